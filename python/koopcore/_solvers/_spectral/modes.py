"""The slowest eigenvalues of the generator on a box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ..._model.model import Model
from ..._numerics.arrays import Floats
from ..._problem.modes import Modes, slowest_first
from ..._problem.settings import Settings
from ..._problem.starts import any_start
from ..._runtime.failures import Code, Failure
from .axes import Axis
from .frame import Coordinate, Unsuitable
from .galerkin import Galerkin, TooLarge, contract
from .pilot import Survey
from .refine import Measurement, refine
from .setup import prepare

_DENSE = 400
_MOST_VALUES = 160


class _Slowest:
    def __init__(self, count: int, survey: Survey, settings: Settings) -> None:
        self._count = count
        self._survey = survey
        self._settings = settings
        self._searched = 2 * count + 6
        #: The volume of each box that was much larger than the last, and its slowest decay.
        self._gaps: list[tuple[float, float]] = []

    def measure(self, galerkin: Galerkin) -> Measurement:
        """The search finds the eigenvalues in a disc, but a slow one may rotate fast. So the disc
        grows until it would hold the next harmonic of each, and the drift's own rotation."""
        shift = 0.1 * (self._survey.rate or 1.0)
        solve = galerkin.solver(shift)

        def apply(vector: Floats) -> Floats:
            self._settings.progress.tick()
            if self._settings.seconds_left() < 0:
                raise TooLarge("time")
            return solve(galerkin.mass @ vector, False)

        while True:
            inverses, vectors = self._nearest(galerkin, apply, solve)
            values = shift - 1 / inverses
            order = slowest_first(values)
            # Nothing grows between reflecting walls, so such a mode is an artefact.
            order = order[values[order].real < 1e-6 * shift]
            wanted = values[order[: self._count]]
            turning = np.abs(wanted.imag[np.abs(wanted.imag) > 1e-6 * shift])
            step = max(turning.min(initial=np.inf) if turning.size else 0, self._survey.rotation)
            needed = abs(
                shift - wanted.real.min(initial=0) + 1j * (turning.max(initial=0) + 1.1 * step)
            )
            complete = (
                len(values) == galerkin.size or np.abs(shift - values).max() >= 0.999 * needed
            )
            if complete or self._searched >= _MOST_VALUES + 2 * self._count:
                break
            self._searched = 3 * self._searched // 2
        if len(wanted) > 1:
            self._watch_gap(math.prod(it.half_width for it in galerkin.axes), -wanted[1].real)
        wanted = np.append(wanted, np.full(self._count - len(wanted), np.nan))
        errors = np.full(
            self._count, 1e-13 * np.abs(values[order[: self._count + 1]]).max(initial=0)
        )
        if not complete:
            errors[1:] = np.inf
        tensors = [galerkin.tensor(it) for it in vectors.T[order[: self._count]]]
        return Measurement(wanted, errors, (values, galerkin.axes, tensors))

    def _watch_gap(self, volume: float, decay: float) -> None:
        if self._gaps and volume < 1.3 * self._gaps[-1][0]:
            return
        self._gaps.append((volume, decay))
        first, second, third = [0.0, 0.0, *(it for _, it in self._gaps)][-3:]
        if 0 < third < 0.7 * second < 0.5 * first:
            raise Unsuitable(
                "the slowest decay keeps falling as the box grows, so the spectrum seems to be "
                "continuous up to zero, as it is with power-law tails; for the modes of a "
                "dictionary, use matrix(...).eig()"
            )

    def _nearest(self, galerkin: Galerkin, apply: Any, solve: Any) -> tuple[Any, Any]:
        size = galerkin.size
        if size <= max(_DENSE, 3 * self._searched):
            return np.linalg.eig(
                np.column_stack([solve(it, False) for it in galerkin.mass.toarray()])
            )
        start = np.random.default_rng(0).normal(size=size)
        operator = LinearOperator((size, size), apply, dtype=float)
        try:
            return eigs(operator, self._searched, v0=start, tol=1e-12)
        except ArpackNoConvergence as partial_result:
            return partial_result.eigenvalues, partial_result.eigenvectors

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        distances = np.nan_to_num(np.abs(measurement.values[:, None] - other.extra[0]), nan=1e100)
        rows, columns = linear_sum_assignment(distances)
        gaps = np.full(self._count, np.inf)
        gaps[rows] = distances[rows, columns]
        return gaps

    def tolerance(self, measurement: Measurement) -> Floats:
        return self._settings.tolerance(measurement.values)


def solve(model: Model, count: int, ends: Any, settings: Settings) -> Modes:
    frame, box, survey = prepare(model, (), any_start(model)[:, None], (0.0, np.inf), ends)
    refined = refine(frame, box, _Slowest(count, survey, settings), settings, ends is None)
    failure = (
        Failure(Code.SPECTRAL, text=f"does not converge: {refined.obstacle}")
        if refined.obstacle
        else None
    )
    region = np.array(
        [it.variable_at(span) for it, span in zip(frame.coordinates, survey.extremes, strict=True)]
    )
    for i, coordinate in enumerate(frame.coordinates):
        if coordinate.period:
            region[i] = -coordinate.period / 2, coordinate.period / 2
    if refined.measurement is None:
        return Modes(np.empty(0, complex), np.empty(0), [], "spectral", region, failure)
    values, errors = refined.measurement.values.copy(), refined.errors.copy()
    _, axes, tensors = refined.measurement.extra
    if abs(values[0]) <= max(errors[0], 1e-9 * survey.rate):
        values[0] = errors[0] = 0  # constants are in the basis, and never change
    functions = [partial(_evaluate, frame.coordinates, axes, it) for it in tensors]
    angles = tuple(
        f"{symbol} is an angle of period {it.period:.6g}"
        for symbol, it in zip(frame.symbols, frame.coordinates, strict=True)
        if it.period
    )
    return Modes(values, errors, functions, "spectral", region, failure, angles)


def _evaluate(
    coordinates: Sequence[Coordinate], axes: Sequence[Axis], tensor: Any, points: Floats
) -> Any:
    """NaN outside the box, where nothing is known."""
    places = [it.place(column) for it, column in zip(coordinates, points.T, strict=True)]
    values = contract(tensor, [axis.at(it) for axis, it in zip(axes, places, strict=True)])
    for axis, place in zip(axes, places, strict=True):
        if not axis.periodic:
            values[(place < axis.low) | (place > axis.high)] = np.nan
    return values
