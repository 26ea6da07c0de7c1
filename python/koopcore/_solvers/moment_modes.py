"""Exact eigenvalues and eigenfunctions, where the generator keeps polynomials polynomial."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from .. import _core
from .._model.model import Model
from .._model.polynomial import Monomial, degree, monomial_values, times
from .._numerics.arrays import EPSILON, Floats
from .._problem.expansion import closing
from .._problem.modes import Modes, slowest_first
from .._problem.monomials import up_to_degree
from .._problem.settings import Settings
from .._runtime.failures import Code, Failure, Refusal
from . import closed

_MOST_STATES = 1500


def solve(model: Model, count: int, settings: Settings) -> Modes | None:
    """None if the polynomials do not close."""
    lifting = model.lifting
    if lifting.atoms or lifting.jumps is None:
        return None
    drift_degree = max((degree(m) for drift in lifting.drift for m in drift), default=0)
    noise_degree = max(
        (degree(m) for entry in lifting.covariance.values() for m in entry), default=0
    )
    if drift_degree <= 1 and noise_degree == 0 and not lifting.jumps:
        return _gaussian(model, count)
    return _by_degree(model, count, settings)


def _decomposed(matrix: Floats) -> tuple[Any, Floats, Any]:
    """Eigenvalues, their errors, and left eigenvectors as rows."""
    with np.errstate(invalid="ignore"):  # SciPy casts the scales to integers, and may overflow
        balanced, (scale, _) = scipy.linalg.matrix_balance(matrix, permute=False, separate=True)
    values, left, right = scipy.linalg.eig(balanced, left=True)
    noise = 10 * EPSILON * np.linalg.norm(balanced)
    with np.errstate(divide="ignore"):
        errors = noise / np.abs((left.conj() * right).sum(axis=0))
    # That bound fails at a defective eigenvalue, where an actual perturbation tells more.
    if (errors > 1e4 * noise).any():
        kick = 30 * EPSILON * np.random.default_rng(0).normal(size=(2, *matrix.shape))
        moved = [np.linalg.eigvals(balanced * (1 + perturbation)) for perturbation in kick]
        shifts = np.max(
            [np.abs(values[:, None] - perturbed).min(axis=1) for perturbed in moved], axis=0
        )
        errors = np.minimum(errors, 3 * shifts + noise)
    return values, errors, left.conj().T / scale


def _check_decay(values: Any, errors: Floats) -> None:
    if (values.real >= -errors).any():
        raise Refusal(Code.MOMENTS_NEVER_SETTLE)


def _gaussian(model: Model, count: int) -> Modes:
    """The eigenvalues are sums of those of the drift matrix, whatever the dimension."""
    slopes, constants, covariance = (
        np.zeros((model.size,) * 2),
        np.zeros(model.size),
        np.zeros((model.size,) * 2),
    )
    for i, drift in enumerate(model.lifting.drift):
        for monomial, coefficient in drift.items():
            if monomial:
                slopes[i, monomial[0][0]] = coefficient
            else:
                constants[i] = coefficient
    for (i, j), entry in model.lifting.covariance.items():
        covariance[i, j] = covariance[j, i] = entry[()]
    rates, errors, vectors = _decomposed(slopes)
    _check_decay(rates, errors)
    order = slowest_first(rates)[: 2 * count]
    rates, errors, vectors = rates[order], errors[order], vectors[order]

    found: list[tuple[int, ...]] = []
    frontier: list[tuple[float, tuple[int, ...]]] = [(0.0, ())]
    # A tie may straddle the cut, so some are taken beyond it and sorted with the rest.
    while len(found) < 3 * count + 8:
        decay, quanta = heapq.heappop(frontier)
        found.append(quanta)
        for i in range(quanta[-1] if quanta else 0, len(rates)):
            heapq.heappush(frontier, (decay - rates[i].real, (*quanta, i)))
    values = np.array([rates[list(combination)].sum() for combination in found])
    chosen = slowest_first(values)[:count]

    mean = np.linalg.solve(slopes, -constants)
    moments = -(vectors @ covariance @ vectors.T) / (rates[:, None] + rates)
    deviation = np.zeros(model.size)
    if model.size <= 2:
        deviation = np.sqrt(
            np.abs(scipy.linalg.solve_continuous_lyapunov(slopes, -covariance).diagonal())
        )
    return Modes(
        values[chosen],
        np.array([errors[list(found[i])].sum() for i in chosen]),
        [partial(_wick_product, found[i], vectors, mean, moments) for i in chosen],
        "closed",
        _around(mean, deviation),
    )


def _around(mean: Floats, deviation: Floats) -> Floats:
    return mean[:, None] + np.outer(np.where(deviation > 0, 3 * deviation, 1.0), [-1, 1])


def _wick_product(
    quanta: tuple[int, ...], vectors: Any, mean: Floats, moments: Any, points: Floats
) -> Any:
    """The product of the linear eigenfunctions in `quanta`, less its stationary contractions."""
    linear = {i: (points - mean) @ vectors[i] for i in set(quanta)}
    known: dict[tuple[int, ...], Any] = {(): np.ones(len(points))}

    def product(factors: tuple[int, ...]) -> Any:
        if factors not in known:
            first, rest = factors[0], factors[1:]
            known[factors] = linear[first] * product(rest) - sum(
                rest.count(other) * moments[first, other] * product(rest[:k] + rest[k + 1 :])
                for other in set(rest)
                for k in [rest.index(other)]
            )
        return known[factors]

    return product(quanta)


def _by_degree(model: Model, count: int, settings: Settings) -> Modes | None:
    """Raises the degree until it adds only modes faster than those wanted."""
    centred = model.centred(model.lifting, None, 0.0)
    previous: Any = None
    for highest in range(1, 4 * count + 2):
        if math.comb(model.size + highest, highest) > _MOST_STATES:
            return None
        settings.check(closed.TASK)
        sources = [[(monomial, 1.0)] for monomial in up_to_degree(model.size, highest)]
        table = closing(centred, [dict(source) for source in sources]).table
        system = closed.find(table, _core.Query(sources, []), _MOST_STATES, settings)
        if system is None:
            return None
        if not np.isfinite(system.rates).all():
            # The factorials in a jump's terms have overflowed, but lower degrees hold slower modes.
            fewer = _by_degree(model, min(count, highest) // 2, settings) if highest > 2 else None
            return fewer and replace(fewer, failure=Failure(Code.ROUNDING))
        values, errors, vectors = _decomposed(system.matrix())
        order = slowest_first(values)
        values, errors, vectors = values[order], errors[order], vectors[order]
        if values[0].real > errors[0] or (values[1].real >= -errors[1]):
            if previous is None:
                raise Refusal(Code.MOMENTS_NEVER_SETTLE)
            return None  # heavy tails: the higher modes are not polynomials
        leading = values[:count].real
        if (
            previous is not None
            and len(previous) == count
            and np.allclose(previous, leading, 1e-7, 1e-12)
        ):
            values[0] = errors[0] = 0
            functions = [partial(_polynomial, system.states, vector) for vector in vectors[:count]]
            return Modes(
                values[:count], errors[:count], functions, "closed", _region(model, system)
            )
        previous = leading
    return None


def _polynomial(states: list[Monomial], coefficients: Any, points: Floats) -> Any:
    return coefficients @ monomial_values(states, points)


def _region(model: Model, system: closed.ClosedSystem) -> Floats:
    matrix = system.matrix()
    one = system.states.index(())
    matrix[one, one] = 1
    moment = dict(
        zip(system.states, np.linalg.solve(matrix, np.eye(len(matrix))[one]), strict=True)
    )
    linear = [((i, 1),) for i in range(model.size)]
    mean = np.array([moment[monomial] for monomial in linear])
    return _around(
        mean, np.sqrt(np.abs([moment[times(monomial, monomial)] for monomial in linear] - mean**2))
    )
