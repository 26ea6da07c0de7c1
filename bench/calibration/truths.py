"""True values, by methods that share no code with koopcore. Each is done at two resolutions."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg
import sympy as sp
from scipy.interpolate import BarycentricInterpolator

from .problem import Truth, x

_ROUNDING = 3e-14


def settled(coarse: float, fine: float, rounding: float = _ROUNDING) -> Truth:
    return float(fine), float(2 * abs(fine - coarse) + rounding * max(abs(fine), 1))


def sampled(expression: sp.Expr, variables: Sequence[sp.Symbol], *places: Any) -> Any:
    # sympy 1.12 writes a Max that does not broadcast.
    for kind, name in ((sp.Max, "maximum"), (sp.Min, "minimum")):
        expression = expression.replace(kind, lambda *parts, f=name: reduce(sp.Function(f), parts))
    with np.errstate(over="ignore"):
        return sp.lambdify(variables, expression)(*places) + 0 * sum(places)


def gaussian(f: sp.Expr, variables: Sequence[sp.Symbol], mean: Any, covariance: Any) -> Truth:
    """The trapezoid rule, which converges geometrically for an analytic f."""
    scores = np.linspace(-20, 20, 6001) if len(variables) == 1 else np.linspace(-13, 13, 601)
    grid = np.array(np.meshgrid(*[scores] * len(variables)))
    places = np.tensordot(np.linalg.cholesky(np.atleast_2d(covariance)), grid, 1)
    weights = np.exp(-(grid**2).sum(axis=0) / 2)
    terms = weights * sampled(f, variables, *map(np.add, places, np.atleast_1d(mean)))
    half = (slice(None, None, 2),) * len(variables)
    return settled(terms[half].sum() / weights[half].sum(), terms.sum() / weights.sum())


def gauss_hermite(f: sp.Expr, variables: Sequence[sp.Symbol], mean: Any, covariance: Any) -> Truth:
    """For three variables, where the trapezoid rule takes too many points."""
    values = []
    for count in (48, 64):
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
        grid = np.array(np.meshgrid(*[scores] * len(variables)))
        places = np.tensordot(np.linalg.cholesky(covariance), grid, 1)
        total = sampled(f, variables, *map(np.add, places, mean))
        for _ in variables:
            total = total @ weights / weights.sum()
        values.append(total)
    return settled(*values)


def panels(edges: Any, count: int) -> tuple[Any, Any]:
    """Gauss-Legendre nodes and weights, as [panel][node]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    halves = np.diff(edges)[:, None] / 2
    return np.asarray(edges)[:-1, None] + halves * (nodes + 1), halves * weights


def closed(value: float) -> Truth:
    """A formula's value, which is good to a relative error however small it is."""
    return float(value), 1e-12 * abs(float(value))


def product(first: Truth, second: Truth) -> Truth:
    (a, da), (b, db) = first, second
    return a * b, abs(a) * db + abs(b) * da


def linear_law(matrix: Any, noise: Any, start: Any, T: float) -> tuple[Any, Any]:
    """The mean and covariance of dX = matrix X dt + noise dW, for a stable matrix."""
    matrix, noise = np.array(matrix, float), np.array(noise, float)
    steady = scipy.linalg.solve_continuous_lyapunov(matrix, -noise @ noise.T)
    flow = scipy.linalg.expm(T * matrix) if math.isfinite(T) else 0 * matrix
    return flow @ np.array(start, float), steady - flow @ steady @ flow.T


def gibbs(f: sp.Expr, energy: sp.Expr) -> Truth:
    places = np.linspace(-12, 12, 8001)
    weights = np.exp(-sampled(energy, [x], places))
    terms = weights * sampled(f, [x], places)
    return settled(terms[::2].sum() / weights[::2].sum(), terms.sum() / weights.sum())


def pade_roots(degree: int, total: int) -> Any:
    terms = [math.comb(degree, k) / math.perm(total, k) for k in range(degree + 1)]
    return np.roots(terms[::-1])


def evolved(operator: Any, values: Any, T: float, steps: int) -> Any:
    """exp(T operator) values. A stiff operator would lose digits to scaling and squaring."""
    if math.isinf(T):
        # The constant c in operator u + c = values is the stationary mean.
        bordered = np.column_stack([np.ones(len(values)), operator[:, 1:]])
        return np.full(len(values), np.linalg.solve(bordered, values)[0])
    poles, zeros = -pade_roots(4, 7), pade_roots(3, 7)
    identity = np.eye(len(values))
    factors = [scipy.linalg.lu_factor(identity - T / steps / pole * operator) for pole in poles]
    for _ in range(steps):
        values = scipy.linalg.lu_solve(factors[-1], values, check_finite=False)
        for factor, ratio in zip(factors, poles[:-1] / zeros, strict=False):
            solved = scipy.linalg.lu_solve(factor, values, check_finite=False)
            values = ratio * values + (1 - ratio) * solved
    return values


def chebyshev(low: float, high: float, count: int) -> tuple[Any, Any]:
    """Nodes, and the matrix that differentiates on them."""
    nodes = low + (high - low) * np.sin(np.pi * np.arange(count + 1) / (2 * count)) ** 2
    signs = np.r_[2, np.ones(count - 1), 2] * (-1) ** np.arange(count + 1)
    slope = np.outer(signs, 1 / signs) / (nodes[:, None] - nodes + np.eye(count + 1))
    return nodes, slope - np.diag(slope.sum(axis=1))


def collocation(
    drift: sp.Expr,
    variance: sp.Expr,
    f: sp.Expr,
    start: float,
    ends: Callable[[float], tuple[float, float]],
    T: float,
    potential: sp.Expr = sp.S.Zero,
) -> Truth:
    """The backward equation on ends(depth), where the drift points inward and noise is dropped."""
    values = []
    for count, depth, steps in ((180, 36, 100), (240, 44, 160)):
        nodes, slope = chebyshev(*ends(depth), count)
        a, b, c, data = (sampled(term, [x], nodes) for term in (drift, variance / 2, potential, f))
        b[[0, -1]] = 0
        operator = a[:, None] * slope + b[:, None] * (slope @ slope)
        operator = operator + np.diag(c - operator.sum(axis=1))
        values.append(BarycentricInterpolator(nodes, evolved(operator, data, T, steps))(start).real)
    # Against an exact Taylor sum, these dense matrices lose up to 1.1e-13 to rounding.
    return settled(*values, rounding=1.5e-13)


def confined(drift: sp.Expr, variance: sp.Expr, f: sp.Expr, start: float, T: float) -> Truth:
    """On the whole line, cut off where the stationary density is negligible."""
    places, step = np.linspace(-60, 60, 24001, retstep=True)
    climb = -2 * step * sampled(drift / variance, [x], places)
    here = int(np.searchsorted(places, start))

    def ends(depth: float) -> tuple[float, float]:
        below, above = np.cumsum(-climb[here::-1]) > depth, np.cumsum(climb[here:]) > depth
        if not (below.any() and above.any()):
            raise ValueError("the tails are too heavy for this reference")
        return places[here - below.argmax()], places[here + above.argmax()]

    if math.isinf(T):  # collocation loses more digits to rounding than its two grids reveal
        return settled(
            *(_stationary(drift, variance, f, ends(depth), 10 * depth) for depth in (36, 44))
        )
    return collocation(drift, variance, f, start, ends, T)


def _stationary(
    drift: sp.Expr, variance: sp.Expr, f: sp.Expr, ends: tuple[float, float], panels: int
) -> float:
    """The density is exp(integral of 2 drift / variance) / variance, outwards from its peak."""
    places, step = np.linspace(*ends, 4 * panels, retstep=True)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    slopes = sampled(drift / variance, [x], places[:-1, None] + step * (nodes + 1) / 2)
    climbs = step * slopes @ weights
    peak = np.cumsum(climbs).argmax() + 1
    logs = np.r_[-np.cumsum(climbs[:peak][::-1])[::-1], 0, np.cumsum(climbs[peak:])]
    density = np.exp(logs) / sampled(variance, [x], places)
    return float(density @ sampled(f, [x], places) / density.sum())


def on_circle(drift: sp.Expr, variance: sp.Expr, f: sp.Expr, start: float, T: float) -> Truth:
    """In Fourier modes about the start."""
    values = []
    for count, steps in ((121, 200), (161, 300)):
        nodes, k = 2 * np.pi * np.arange(count) / count, np.fft.fftfreq(count, 1 / count)
        a, b, data = (
            np.fft.fft(sampled(term, [x], start + nodes)) / count
            for term in (drift, variance / 2, f)
        )
        operator = scipy.linalg.circulant(a) * 1j * k - scipy.linalg.circulant(b) * k**2
        if math.isinf(T):
            operator[0, 0] = 1
            values.append(np.linalg.solve(operator, data)[0].real)
        else:
            values.append(evolved(operator, data, T, steps).sum().real)
    return settled(*values)


def differences(count: int, step: float, reach: int = 10) -> tuple[Any, Any]:
    """Central first and second derivatives of order 2 * reach, between mirrors."""
    slope, curvature = np.zeros((2, count, count))
    rows = np.arange(count)
    for k in (*range(-reach, 0), *range(1, reach + 1)):
        weight = -((-1) ** k) * math.comb(2 * reach, reach + k) / math.comb(2 * reach, reach) / k
        columns = count - 1 - abs(count - 1 - abs(rows + k))
        slope[rows, columns] += weight / step
        curvature[rows, columns] += 2 * weight / k / step**2
    return slope, curvature - np.diag(curvature.sum(axis=1))
