"""What is measured on each box: values after a time, or in the steady state."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..grid.axis import Chart
from ..grid.starts import Averages, Derivatives, Starts, Values
from .basis import Basis
from .box import Box
from .form import Form
from .krylov import LARGEST_BASIS, Arnoldi, run
from .refine import Measurement
from .space import Space, contract

# One shift serves times up to this many times apart, and is about this over their middle.
_WINDOW, _SHIFT_TIMES_T = 40, 20
# The Arnoldi iteration is stopped by this many of the columns. All are then compared.
_WATCHED_COLUMNS = 24
# Of the bases that are built together. Most of a basis is seldom touched.
_MOST_DOUBLES = 2**25
# Inverse iteration for the steady state: its shift, beside the generator's slower rates.
_STEADY_SHIFT, _STEADY_ITERATIONS = 1e-9, 4


class _Values:
    def __init__(
        self, form: Form, starts: Starts, times: Sequence[float], settings: Settings
    ) -> None:
        self._form, self._starts, self._times, self._settings = form, starts, times, settings

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        return np.abs(measurement.values - other.values)


class Evolved(_Values):
    """[time][row][column]"""

    def __init__(
        self, form: Form, starts: Starts, times: Sequence[float], settings: Settings
    ) -> None:
        super().__init__(form, starts, times, settings)
        #: By row and shift, the vectors that the last solution needed, as the next will.
        self._due: dict[tuple[int, float], int] = {}

    def _windows(self) -> Iterator[slice]:
        end = len(self._times)
        while end:
            begin = int(np.searchsorted(self._times, self._times[end - 1] / _WINDOW))
            yield slice(begin, end)
            end = begin

    def _factors(self, space: Space, is_coarse: bool) -> list[Floats]:
        """For each axis, [column][function]."""
        starts = self._starts
        parts = zip(
            starts.marginals, space.bases, space.form.charts, starts.choices.T, strict=False
        )
        factors = [_functionals(own, basis, chart, is_coarse)[k] for own, basis, chart, k in parts]
        return factors + [basis.at(np.zeros(len(starts))) for basis in space.bases[len(factors) :]]

    def measure(self, box: Box) -> Measurement:
        space = Space(self._form, box, self._settings)
        count, factors = len(self._starts), self._factors(space, False)
        few = [own[:: math.ceil(count / _WATCHED_COLUMNS)] for own in factors]
        if any(isinstance(marginal, Averages) for marginal in self._starts.marginals):
            # A law's two rules differ by about the error of the lesser.
            factors = [
                np.vstack(pair) for pair in zip(factors, self._factors(space, True), strict=True)
            ]

        def read(vectors: Floats, is_whole: bool) -> Floats:
            return np.array(
                [contract(space.tensor(v), factors if is_whole else few) for v in vectors]
            )

        rows = [space.project(part) for part in space.form.observables]
        values, errors = np.empty((2, len(self._times), len(rows), count))
        at_once = max(1, _MOST_DOUBLES // (LARGEST_BASIS * space.size))
        for window in self._windows():
            times = self._times[window]
            shift = _SHIFT_TIMES_T / (math.sqrt(times[0] * times[-1]) or self._times[-1])
            solve = space.solver(shift)
            for first in range(0, len(rows), at_once):
                iterations = {
                    row: Arnoldi(
                        space, shift, rows[row], times, read, self._due.get((row, shift), 0)
                    )
                    for row in range(len(rows))[first : first + at_once]
                }
                run(list(iterations.values()), solve)
                for row, iteration in iterations.items():
                    self._due[row, shift] = iteration.counts[0]
                    found, error = iteration.result()
                    values[window, row] = found[:, :count]
                    errors[window, row] = error[:, :count] + abs(
                        found[:, :count] - found[:, -count:]
                    )
        return Measurement(values, errors)


def _functionals(marginal: Values, basis: Basis, chart: Chart, is_coarse: bool) -> Floats:
    """[functional][function]"""
    if isinstance(marginal, Averages):
        points, masses = marginal.rule(is_coarse)
        return masses @ basis.at(chart.to_y(points.clip(chart.low, chart.high)))
    places = chart.to_y(marginal.points)
    if isinstance(marginal, Derivatives):
        return np.array(
            [basis.at(places[:1], k)[0] / math.factorial(k) for k in range(len(places))]
        )
    return basis.at(places)


class Steady(_Values):
    """By inverse iteration for the density, from two starts towards opposite corners of the box.
    They differ in the end if there are two wells too deep to weigh against each other."""

    def measure(self, box: Box) -> Measurement:
        space = Space(self._form, box, self._settings)
        rows = np.array([space.project(part) for part in space.form.observables])
        rates = np.abs(space.generator.diagonal() / space.mass.diagonal())
        solve = space.solver(_STEADY_SHIFT * rates[rates > 0].min(initial=rates.max()))
        means = np.empty((2, _STEADY_ITERATIONS, len(rows)))
        for own, share in zip(means, (1 / 3, 2 / 3), strict=True):
            density = space.functional([b.low + share * (b.high - b.low) for b in space.bases])
            for mean in own:
                density = space.mass @ solve(density, True)
                density /= density[0]
                mean[:] = rows @ density
        errors = np.abs(means[0, -1] - means[0, -2]) + np.abs(means[0, -1] - means[1, -1])
        columns = self._starts.of_constant()
        return Measurement(np.outer(means[0, -1], columns)[None], np.outer(errors, columns)[None])
