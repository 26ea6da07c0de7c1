"""Point masses of a variable without noise, which a grid smears over a few cells.

One that ends beside a step or a wall is split between the two sides. Every grid that is too coarse
splits it alike, so their agreement would prove nothing.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._language.functions import DISCONTINUOUS
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from .axis import REACH
from .equation import UNBOUNDED, Equation, Wall
from .layout import Layout
from .pilot import PATHS, Paths, Pilot
from .starts import Starts

# No grid that is affordable has cells of this share of its box.
_FINEST_CELL = 1e-4
# The paths of the atoms must be far more exact than a cell, and cost next to nothing.
_FINER_STEPS = 8
_MOST_JUMPS = 40
_LIGHTEST = 1e-16


class Atoms:
    """The paths with no jump, and under a constant drift those with jumps of one size."""

    def __init__(
        self,
        equation: Equation,
        starts: Starts,
        paths: Paths,
        times: Sequence[float],
        settings: Settings,
    ) -> None:
        self._equation, self._settings = equation, settings
        self._times = np.minimum(times, paths.times[-1])
        self._starts = starts.draw(PATHS) if starts.points is None else starts.points
        self._are_columns = starts.points is not None
        low, high = (
            free if end.wall is Wall.EXIT else end
            for end, free in zip(equation.ends[0], UNBOUNDED, strict=True)
        )
        rate = sum((jump.rate for jump in equation.jumps), sp.S.Zero)
        flow = replace(equation.unpaid(), jumps=(), killing=rate, ends=((low, high),))
        clock = np.union1d(paths.times, self._times)
        done = np.interp(clock, paths.times, np.append(0, np.cumsum(paths.steps)))
        steps = np.ceil(_FINER_STEPS * np.diff(done)).astype(np.int64).clip(min=1)
        run, asked = (
            Pilot(flow, settings).run(self._starts, clock, steps),
            np.searchsorted(clock, self._times),
        )
        #: Each is [time][start][atom].
        self._places, self._masses = run.points[asked], run.weights[asked, :, None]
        if equation.drift[0].is_number:
            self._add_jumps()

    @staticmethod
    def matter(equation: Equation, starts: Starts, times: Sequence[float]) -> bool:
        if equation.size > 1 or equation.variance(0) != 0 or times[-1] == math.inf:
            return False
        return starts.have_atoms and equation.places is None and bool(_edges(equation))

    def _add_jumps(self) -> None:
        counts = np.arange(_MOST_JUMPS)
        factorials = np.cumprod(np.maximum(counts, 1.0))
        for jump in self._equation.jumps:
            if jump.sizes[0].is_number:
                rates = self._equation.sample(jump.rate, self._starts.T) + 0 * self._starts[:, 0]
                odds = np.outer(self._times, rates)[..., None, None] ** counts / factorials
                places = self._places[..., None] + float(jump.sizes[0]) * counts
                masses = (self._masses[..., None] * odds).reshape(*odds.shape[:2], -1)
                kept = masses.max(axis=(0, 1)) > _LIGHTEST
                self._places, self._masses = (
                    places.reshape(masses.shape)[..., kept],
                    masses[..., kept],
                )

    def unresolved(self, layout: Layout, fineness: float) -> Floats:
        """[time][1][column]: the mass that lies too near an edge for this grid."""
        axis = layout[0].axis(fineness)
        hopeless = self._within(_FINEST_CELL * (axis.x[-1] - axis.x[0]))
        if (hopeless > self._settings.rtol + self._settings.atol).any():
            raise Refusal(Code.MASS_ON_STEP, name=self._equation.variables[0])
        cells = 1 / axis.slopes[0]
        at_start, at_end = (cells[axis.nearest(x)] for x in (self._starts, self._places))
        return self._within(REACH * np.maximum(at_start, at_end))

    def _within(self, distance: Floats | float) -> Floats:
        is_split = np.zeros(self._places.shape, bool)
        for edge in _edges(self._equation):
            below, above = (
                self._equation.sample(
                    edge, [self._places + side * distance], self._times[:, None, None]
                )
                for side in (-1, 1)
            )
            is_split |= below * above <= 0
        masses = (self._masses * is_split).sum(axis=2)
        return (masses if self._are_columns else masses.mean(axis=1, keepdims=True))[:, None]


def _edges(equation: Equation) -> list[sp.Expr]:
    """Each is zero where the payoff jumps. A wall counts if the drift runs into it."""
    [symbol], [drift] = equation.variables, equation.drift
    steps = [step.args[0] for part in equation.observables for step in part.atoms(*DISCONTINUOUS)]
    walls = [
        symbol - end.place
        for inward, end in zip((1, -1), equation.ends[0], strict=True)
        if end.wall is Wall.EXIT and not inward * equation.sample(drift, [end.place]) >= 0
    ]
    return [step for step in steps if step.has(symbol)] + walls
