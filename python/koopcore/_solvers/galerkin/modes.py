"""The slowest eigenvalues, where they are more, or need more digits, than the grid can give."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.modes import Eigenfunction, Modes
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Failure, Refusal
from ..grid.axis import Chart
from ..grid.equation import Wall
from ..grid.layout import TASK, Layout
from .basis import Basis
from .box import Box, first_box
from .form import Form, is_smooth
from .handover import TIGHT_RTOL, roughly
from .refine import Measurement, Quantity, refine
from .space import Space, contract

# Beyond this many eigenvalues the grid finds only the first few, as a check.
_MANY, _CHECKED = 12, 4
# Functions for each half wave of the last mode. Legendre polynomials need pi / 2 at least.
_FUNCTIONS_PER_MODE = 2.5
_LARGEST_DENSE = 400
# Of eigenvalues beyond those wanted, the most that are searched for a slow one that turns fast.
_MOST_SPARE = 160
# ARPACK's tolerance, as a share of rtol and at best.
_ARPACK_SHARE, _BEST_ACCURACY = 1e-5, 1e-14
# The disc reaches this many of the slowest turns beyond the fastest that is wanted.
_NEXT_HARMONIC = 1.1
# Rates of decay within this share may be ordered by their turns.
_TIE = 1e-3
# The share of a symmetrised mode's peak below which it is noise, and so is its quotient.
_FAINTEST = 1e-7

#: The indices of the slowest, in order.
Order = Callable[[Any], Any]


def with_galerkin(
    on_grids: Callable[[int, Settings], Modes],
    layout: Layout,
    count: int,
    order: Order,
    is_fixed: bool,
    settings: Settings,
) -> Modes:
    """The modes of the grids, or more of them if they agree with those."""
    equation, rough = layout[0].line.equation, _roughly(settings)
    if not (_is_symmetric(layout) or is_smooth(equation)):
        return _by_halves(on_grids, count, settings)

    def extended(grid: Modes) -> Modes:
        if converged(grid, rough) < min(count, _CHECKED):
            return grid
        return _extended(grid, layout, count, order, is_fixed, settings)

    if count <= _MANY and settings.rtol >= TIGHT_RTOL:
        grid = on_grids(count, settings)
        return extended(grid) if grid.failure else grid
    found = extended(on_grids(min(count, _CHECKED), rough))
    if converged(found, settings) == count:
        return replace(found, failure=None)
    return _longer(found, _by_halves(on_grids, count, settings), settings)


def _by_halves(on_grids: Callable[[int, Settings], Modes], count: int, settings: Settings) -> Modes:
    """Modes that a grid cannot resolve spoil those that it can, or use up their time."""
    if count <= _MANY:
        return on_grids(count, settings)
    fewer = _by_halves(on_grids, (count + 1) // 2, settings) if count > 2 * _MANY else None
    if fewer is not None and fewer.failure:
        return fewer
    found = on_grids(count, settings)
    if fewer is None and converged(found, settings) < count // 2:
        fewer = on_grids(count // 2, settings)
    return found if fewer is None else _longer(fewer, found, settings)


def _longer(other: Modes, last: Modes, settings: Settings) -> Modes:
    """With the reason that the `last` attempt gives."""
    is_longer = converged(other, settings) > converged(last, settings)
    return replace(other, failure=last.failure) if is_longer else last


def _roughly(settings: Settings) -> Settings:
    return roughly(settings).with_floor(0)


def converged(modes: Modes | Measurement, settings: Settings) -> int:
    """How many of the first values meet the tolerance."""
    return int(np.append(settings.met(np.abs(modes.values), modes.errors), False).argmin())


def _is_symmetric(layout: Layout) -> bool:
    """A diffusion on a line is reversible, and its generator similar to a symmetric operator."""
    equation = layout[0].line.equation
    walls = (Wall.OPEN, Wall.NATURAL, Wall.REFLECTING, Wall.EXIT)
    return len(layout) == 1 and not layout[0].is_periodic and is_smooth(equation, walls)


def _extended(
    grid: Modes, layout: Layout, count: int, order: Order, is_fixed: bool, settings: Settings
) -> Modes:
    charts = [span.line.chart for span in layout]
    form = Form(layout[0].line.equation, charts)
    box = first_box(layout, charts, grid.region.T, None, is_fixed)
    least = 2 * math.ceil(_FUNCTIONS_PER_MODE * count ** (1 / len(box)) / 2)
    box = tuple(replace(side, size=max(side.size, least + side.is_periodic)) for side in box)
    known = grid.values[: converged(grid, _roughly(settings))]
    quantity: Quantity
    if _is_symmetric(layout):
        exits = [end.wall is Wall.EXIT for end in layout[0].ends]
        quantity = _Symmetric(form, count, exits, settings)
    else:
        quantity = _General(form, count, order, known, settings)
    found = refine(box, quantity, settings, not is_fixed, partial(converged, settings=settings))
    if found is None:
        return grid
    values, errors, functions = found.values, found.errors, found.extra[1]
    checked = slice(len(known))
    # Equal rates of decay may be in another order at another tolerance.
    misses = np.abs(known[:, None] - found.extra[0]).min(axis=1)
    slack = grid.errors[checked] + errors[checked]
    lags = np.abs(known.real - values[checked].real)
    agrees = (misses <= slack).all() and (lags <= slack + _TIE * np.abs(known).max()).all()
    if not agrees or converged(found, settings) < converged(grid, settings):
        return grid
    is_met = converged(found, settings) == count
    failure = None if is_met else grid.failure or Failure(Code.GRID_STALLED)
    return replace(grid, values=values, errors=errors, functions=functions, failure=failure)


class _Symmetric:
    """The Liouville transform: with p the stationary density, v = u sqrt(p) obeys a Schroedinger
    equation. Its eigenvalues are well conditioned, as the generator's high ones are not.

    With a the variance and g = (log p)' / 2, an eigenvalue is -(a/2 (v' - g v)^2) / (v^2), each
    integrated. That is a sum of squares, so a tiny one keeps its digits.
    """

    def __init__(self, form: Form, count: int, exits: list[bool], settings: Settings) -> None:
        self._form, self._count, self._exits, self._settings = form, count, exits, settings

    def measure(self, box: Box) -> Measurement:
        basis, form = box[0].basis, self._form
        nodes, weights = basis.nodes(), basis.weights().astype(float)
        self._settings.check(TASK, 8 * 10 * len(nodes) * basis.size)
        variance = form.sample(form.covariance[0][0], [nodes])
        slope = form.sample(form.transport[0], [nodes]) / variance
        if not (variance > 0).all():
            raise Refusal(Code.SINGULAR_MATRIX)
        # The two linear functions that each vanish at one end, unless that leaves an exit free.
        change = np.eye(basis.size)
        change[:2, :2] = [[1, 1], [-1, 1]]
        change = np.delete(change, np.flatnonzero(self._exits), axis=1)
        plain = basis.on_nodes(0).astype(float) @ change
        flux = basis.on_nodes(1).astype(float) @ change - slope[:, None] * plain
        plain = np.sqrt(weights)[:, None] * plain
        flux = np.sqrt(weights * variance / 2)[:, None] * flux
        mass, size = plain.T @ plain, change.shape[1]
        # Inverted, about the last rate of a free particle, so that the fastest rates are harmless.
        shift = np.median(variance) * (self._count / basis.half_width) ** 2
        wanted = (max(size - self._count, 0), size - 1)
        vectors = scipy.linalg.eigh(mass, flux.T @ flux + shift * mass, subset_by_index=wanted)[1]
        vectors = vectors[:, ::-1]
        values = -np.square(flux @ vectors).sum(axis=0) / np.square(plain @ vectors).sum(axis=0)
        # The coefficients of the series for the integral of g.
        series = np.polynomial.legendre.legvander(basis.scaled(nodes), basis.size - 1).T
        series = series @ (weights * slope) * (np.arange(basis.size) + 0.5)
        potential = np.polynomial.legendre.legint(series, scl=basis.half_width)
        functions: list[Eigenfunction] = [
            partial(_unweighted, form.charts[0], basis, potential, own)
            for own in (change @ vectors).T
        ]
        # Two modes that the eigensolver cannot tell apart come out mixed.
        blur = size * EPSILON * shift
        gaps = np.abs(np.diff(values, prepend=np.inf, append=-np.inf))
        errors = blur * np.minimum(1, blur / np.minimum(gaps[1:], gaps[:-1]))
        if not any(self._exits):
            values[0], errors[0], functions[0] = 0, 0, _constant
        return Measurement(values, errors, (values, functions))

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        missing = np.full(self._count - len(other.values), np.inf)
        return np.abs(measurement.values - np.append(other.values, missing))


def _constant(points: Floats) -> Floats:
    return np.ones(len(points))


def _unweighted(chart: Chart, basis: Basis, potential: Floats, mode: Floats, points: Floats) -> Any:
    """NaN far out, where the mode is too faint to be divided by the root of the density."""
    nodes = basis.nodes()
    sizes = np.abs(basis.at(nodes) @ mode)
    clear = np.flatnonzero(sizes >= _FAINTEST * sizes.max())
    low, high = np.concatenate([[basis.low], nodes, [basis.high]])[[clear[0], clear[-1] + 2]]
    with np.errstate(all="ignore"):
        places = chart.to_y(points[:, 0])
        depths = np.polynomial.legendre.legval(basis.scaled(places), potential)
        peak = np.polynomial.legendre.legval(basis.scaled(nodes), potential).max()
        values = basis.at(places) @ mode * np.exp(peak - depths)
    return np.where((low <= places) & (places <= high), values, np.nan)


class _General:
    """Shift-and-invert Arnoldi finds the eigenvalues in a disc, but a slow one may turn fast. So
    the disc grows until it would hold the next harmonic of each."""

    def __init__(
        self, form: Form, count: int, order: Order, known: Any, settings: Settings
    ) -> None:
        self._form, self._count, self._order, self._settings = form, count, order, settings
        self._shift, self._known = np.abs(known.real).max() or 1.0, known
        self._searched = 3 * count // 2 + 6
        self._accuracy = max(_ARPACK_SHARE * settings.rtol, _BEST_ACCURACY)

    def measure(self, box: Box) -> Measurement:
        space, count, shift = Space(self._form, box, self._settings), self._count, self._shift
        solve = space.solver(shift)
        while True:
            inverses, vectors = self._nearest(space, lambda v: solve(space.mass @ v, False))
            values = shift - 1 / inverses
            values[np.abs(values).argmin()] = 0  # a constant never changes
            # Nothing grows between reflecting faces, so such a mode is an artefact.
            decaying = np.flatnonzero(values.real < math.sqrt(EPSILON) * shift)
            chosen = decaying[np.argsort(-values.real[decaying])[: 2 * count]]
            chosen = chosen[self._order(values[chosen])]
            turns = np.abs(np.append(values[chosen], self._known).imag)
            turns = turns[turns > math.sqrt(EPSILON) * shift]
            harmonic = turns.max() + _NEXT_HARMONIC * turns.min() if turns.size else 0
            radius = abs(shift - values[chosen].real.min(initial=0) + 1j * harmonic)
            is_complete = len(values) == space.size or np.abs(shift - values).max() >= radius
            if is_complete or self._searched >= _MOST_SPARE + 2 * count:
                break
            self._searched = 3 * self._searched // 2
        wanted = np.append(values[chosen], np.full(count - len(chosen), np.nan))
        errors = self._accuracy * np.abs(shift - wanted) * (wanted != 0)
        if not is_complete:
            errors[np.abs(shift - wanted.real + 1j * harmonic) > np.abs(shift - values).max()] = (
                np.inf
            )
        functions = [
            partial(_evaluate, self._form.charts, space.bases, space.tensor(own))
            for own in vectors.T[chosen]
        ]
        return Measurement(wanted, errors, (values, functions))

    def _nearest(self, space: Space, apply: Callable[[Floats], Floats]) -> tuple[Any, Any]:
        size, searched = space.size, self._searched
        if size <= max(_LARGEST_DENSE, 3 * searched):
            return np.linalg.eig(apply(np.eye(size)))

        def timed(vector: Floats) -> Floats:
            self._settings.check(TASK, 8 * 8 * searched * size)
            return apply(vector)

        start = np.random.default_rng(0).normal(size=size)
        operator = LinearOperator((size, size), timed, dtype=float)
        try:
            return eigs(operator, searched, v0=start, tol=self._accuracy)
        except ArpackError:
            raise Refusal(Code.GRID_STALLED) from None

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        distances = np.abs(measurement.values[:, None] - other.extra[0])
        rows, columns = linear_sum_assignment(np.fmin(distances, 1 / EPSILON * self._shift))
        gaps = np.full(self._count, np.inf)
        gaps[rows] = distances[rows, columns]
        return gaps


def _evaluate(charts: Sequence[Chart], bases: Sequence[Basis], tensor: Any, points: Floats) -> Any:
    """NaN outside the box, where nothing is known."""
    with np.errstate(all="ignore"):
        places = [chart.to_y(own) for chart, own in zip(charts, points.T, strict=True)]
        values = contract(tensor, [b.at(own) for b, own in zip(bases, places, strict=True)])
    for basis, own in zip(bases, places, strict=True):
        if not basis.is_periodic:
            values[(own < basis.low) | (own > basis.high)] = np.nan
    return values
