"""What is measured on each box: values after a time, or in the steady state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._numerics.arrays import Floats
from ..._problem.problem import Problem
from ..._problem.readouts import Laws
from ..._problem.settings import Settings
from . import columns
from .frame import Frame
from .galerkin import Galerkin
from .krylov import propagate
from .pilot import Survey
from .refine import Measurement

_WIDEST_RANGE_OF_TIMES = 40
_SHIFT_TIMES_T = 40
_WATCHED_COLUMNS = 24


class _Values:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        return np.abs(measurement.values - other.values)

    def tolerance(self, measurement: Measurement) -> Floats:
        return self._settings.tolerance(measurement.values)


class Evolution(_Values):
    """[time][row][column], for positive times or for zero alone."""

    def __init__(self, problem: Problem, times: Sequence[float], settings: Settings) -> None:
        super().__init__(settings)
        self._question = problem
        self._times = times

    def _groups(self) -> Iterator[slice]:
        end = len(self._times)
        while end:
            begin = int(np.searchsorted(self._times, self._times[end - 1] / _WIDEST_RANGE_OF_TIMES))
            yield slice(begin, end)
            end = begin

    def measure(self, galerkin: Galerkin) -> Measurement:
        problem = self._question
        count = problem.shape[1]
        factors = columns.factors(problem, galerkin)
        watched = np.unique(np.linspace(0, count - 1, _WATCHED_COLUMNS).astype(int))
        few = [it[watched] for it in factors]
        if isinstance(problem.starts, Laws):
            halved = columns.factors(problem, galerkin, coarse=True)
            factors = [np.vstack(pair) for pair in zip(factors, halved, strict=True)]

        def read(vectors: Floats, every: bool) -> Floats:
            return galerkin.read(vectors, factors if every else few)

        starts = [galerkin.project(it) for it in galerkin.frame.observables]
        values, errors = np.empty((2, len(self._times), *problem.shape))
        if self._times[-1] == 0:
            found = read(np.array(starts), True)[None]
            values[:] = found[..., :count]
            errors[:] = abs(found[..., :count] - found[..., -count:])
            return Measurement(values, errors, beyond=columns.beyond(problem, galerkin, values))
        for group in self._groups():
            times = self._times[group]
            shift = _SHIFT_TIMES_T / math.sqrt(times[0] * times[-1])
            solve = galerkin.solver(shift)
            for row, start in enumerate(starts):
                found, error = propagate(galerkin, solve, shift, start, times, read, self._settings)
                values[group, row] = found[:, :count]
                errors[group, row] = error[:, :count] + abs(found[:, :count] - found[:, -count:])
        return Measurement(values, errors, beyond=columns.beyond(problem, galerkin, values))


class Steady(_Values):
    """The stationary mean of each observable, and then of a bump on each axis.

    Walls give every model a steady state. Where it has none of its own, the mass under the bumps
    keeps falling as the box grows, even if the observables do not change.
    """

    def __init__(self, frame: Frame, survey: Survey, settings: Settings) -> None:
        super().__init__(settings)
        self._rate = survey.rate or 1.0
        self._bumps = [
            lambda values, x=x, low=low, high=high: (
                1 / (1 + ((2 * values[x] - low - high) / (high - low or 1)) ** 2)
            )
            for x, (low, high), it in zip(
                frame.symbols, survey.core, frame.coordinates, strict=True
            )
            if not it.period
        ]
        self.count = len(frame.observables)

    def measure(self, galerkin: Galerkin) -> Measurement:
        functions = [*galerkin.frame.observables, *self._bumps]
        projected = np.array([galerkin.project(it) for it in functions])
        # Inverse iteration for the density, from two starts that favour opposite ends of the box.
        # They differ in the end if there are two wells too deep to weigh against each other.
        solve = galerkin.solver(1e-9 * self._rate)
        corners = [
            [axis.at(np.array([end * axis.low + (1 - end) * axis.high])) for axis in galerkin.axes]
            for end in (0.3, 0.7)
        ]
        means = []
        for corner in corners:
            density = galerkin.functional(corner)
            for _ in range(4):
                density = galerkin.mass @ solve(density, True)
                density /= density[0]
                means.append(projected @ density)
        return Measurement(means[3], abs(means[3] - means[2]) + abs(means[3] - means[7]))

    def tolerance(self, measurement: Measurement) -> Floats:
        tolerance = super().tolerance(measurement)
        tolerance[self.count :] = 2e-3 * np.abs(measurement.values[self.count :])
        return tolerance
