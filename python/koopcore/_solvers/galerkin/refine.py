"""A higher degree and a wider box until neither matters, with both counted in the error.

Each is tested by turning it down, which is cheap. What that changes is about the error of the
cheaper solution, and so more than the error of this one.
"""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Refusal
from .box import Box, finer, wider

_log = logging.getLogger("koopcore")
# The cheaper solutions. On a line a second degree costs little, and two may agree by chance.
_COARSER, _LESS_COARSE, _NARROWER = 0.86, 0.93, 0.85
# Functions along an axis, by the number of axes. A smooth problem needs far fewer.
_LARGEST_SIZES = {1: 900, 2: 300, 3: 100}
_SAFETY = 1.2
# Of the arithmetic that every resolution shares, as a share of the value.
_ROUNDING = 100 * EPSILON
# Further degrees that measure rounding, and the multiple of their largest change that is stated.
# In several variables they cost more, and are for tolerances below _NEAR_ROUNDING of the values.
_REPLICAS, _SCATTER, _NEAR_ROUNDING = 4, 2, 1e-10
# What is left after a change is taken as a geometric series, with at most this ratio.
_SLOWEST_RATIO = 0.9
# Rounds that may pass without halving the error, by the number of axes.
_PATIENCE = {1: 3, 2: 2, 3: 2}
# (the least error, in tolerances, for which it is taken; the factor)
_DEGREE_STEPS = ((1000, 1.45), (15, 1.25), (0, 1.15))
_MARGIN_STEPS = ((1000, 1.45), (15, 1.3), (0, 1.2))
# The shares of the tolerance from which the axes are improved, and below which one is left alone.
_SHARE, _AMPLE = 0.6, 0.15
# Below this share, the degree has digits to spare for a wider box.
_LAVISH = 1e-5
# One change is not another's noise if it is so many times larger; or it dwarfs the other.
_CLEARLY, _FAR = 2, 50


@dataclass
class Measurement:
    values: Any
    #: What neither the degree nor the box is to blame for.
    errors: Floats
    extra: Any = None


class Quantity(Protocol):
    def measure(self, box: Box) -> Measurement: ...

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        """How far each value of the first is from its counterpart in the second."""


def refine(
    box: Box,
    quantity: Quantity,
    settings: Settings,
    may_widen: bool,
    merit: Callable[[Measurement], int] = lambda found: 0,
    slack: Floats | float = 1.0,
) -> Measurement | None:
    """The best by `merit` and then by its errors, which are whole and may miss the tolerance.

    `slack` multiplies the tolerance of each value.
    """
    trials: list[_Trial] = []
    least, idle = math.inf, 0
    with suppress(Refusal, np.linalg.LinAlgError):
        while max(side.size for side in box) <= _LARGEST_SIZES[len(box)]:
            trial = _Trial(box, quantity, settings, slack, trials[-1] if trials else None)
            trials.append(trial)
            if trial.excess(trial.errors) <= 1:
                trial.complete()
            excess = trial.excess(trial.errors)
            _log.debug("Galerkin %s: %.2g of the tolerance", trial, excess)
            has_gained = excess < least / 2 or merit(trial.found) > max(
                (merit(own.found) for own in trials[:-1]), default=0
            )
            least, idle = min(least, excess), 0 if has_gained else idle + 1
            following = trial.following(may_widen)
            if excess <= 1 or following is None or idle == _PATIENCE[len(box)]:
                break
            box = following
    if not trials:
        return None
    best = max(trials, key=lambda own: (merit(own.found), -own.excess(own.errors)))
    best.complete()
    return best.found


class _Trial:
    """One box, against cheaper ones."""

    def __init__(
        self,
        box: Box,
        quantity: Quantity,
        settings: Settings,
        slack: Floats | float,
        before: _Trial | None,
    ) -> None:
        self._box, self._quantity, self._is_complete = box, quantity, False
        self.here = here = quantity.measure(box)
        self._tolerance = slack * settings.tolerance(here.values) + 1e-300
        self._open = [i for i, side in enumerate(box) if side.is_open]
        #: By axis, the change with a lower degree, and that with a narrower box.
        self._by_degree: dict[int, Floats] = {}
        self._by_faces: dict[int, Floats] = {}
        # An axis that is unchanged and has passed with room to spare is not tested again.
        for i, side in enumerate(box):
            if before and before._box[i] == side and before._is_ample(i):
                self._by_degree[i] = before._by_degree[i]
                self._by_faces[i] = before._by_faces[i]
            else:
                factors = (_COARSER, _LESS_COARSE) if len(box) == 1 else (_COARSER,)
                gaps = [self._gap(finer(box, [i], factor)) for factor in factors]
                self._by_degree[i] = np.max(gaps, axis=0)
                self._by_faces[i] = self._gap(self._narrowed(i, 1))
        own = here.errors + _ROUNDING * np.abs(here.values)
        self.errors = _SAFETY * sum(map(self._of_axis, range(len(box))), own)
        self.errors[np.isnan(self.errors)] = np.inf

    @property
    def found(self) -> Measurement:
        return replace(self.here, errors=self.errors)

    def complete(self) -> None:
        if not self._is_complete:
            self.errors = np.maximum(self.errors + _SAFETY * self._remainder(), self._scatter())
            self._is_complete = True

    def __str__(self) -> str:
        return ", ".join(
            f"{side.size} on [{side.basis.low:.3g}, {side.basis.high:.3g}] (degree "
            f"{self.excess(self._by_degree[i]):.2g}, faces {self.excess(self._by_faces[i]):.2g})"
            for i, side in enumerate(self._box)
        )

    def _of_axis(self, i: int) -> Floats:
        return self._by_degree[i] + self._by_faces[i]

    def _is_ample(self, i: int) -> bool:
        return self.excess(self._of_axis(i)) < _AMPLE

    def _gap(self, other: Box) -> Floats:
        gap = self._quantity.gap(self.here, self._quantity.measure(other))
        return np.where(np.isnan(gap), np.inf, gap)

    def _narrowed(self, i: int, steps: int) -> Box:
        """A narrower box is a further resolution too. With no open face, only that."""
        return (wider if i in self._open else finer)(self._box, [i], _NARROWER**steps)

    def _scatter(self) -> Floats:
        """Rounding differs at random between degrees, so the few changes that were measured may be
        small by chance, the more so as trials go on until they are. These are fresh ones."""
        box, gaps = self._box, [np.zeros(self.errors.shape)]
        is_fine = (self._tolerance < _NEAR_ROUNDING * np.abs(self.here.values)).any()
        try:
            for _ in range(_REPLICAS if len(box) == 1 else _REPLICAS // 2 * is_fine):
                box = finer(box, range(len(box)), math.nextafter(1, 2))
                gaps.append(self._gap(box))
        except (Refusal, np.linalg.LinAlgError):
            gaps.append(self.errors)
        return _SCATTER * np.max(gaps, axis=0)

    def _remainder(self) -> Floats:
        """What further steps could add beyond the last change, if the last two go on as a geometric
        series. It tells only where the solution converges slowly, as under a heavy tail."""
        total = np.zeros(self.here.errors.shape)
        for i in range(len(self._box)):
            degree, faces = self._by_degree[i], self._by_faces[i]
            for last, other, noise in (
                (degree, finer(self._box, [i], _COARSER**2), np.minimum(degree, faces)),
                (faces, self._narrowed(i, 2), degree),
            ):
                # Rounding does not fall from step to step, and has no remainder either.
                floor = self.here.errors + noise + _ROUNDING * np.nanmax(np.abs(self.here.values))
                last = np.where(last > 3 * floor, last, 0)
                ratio = np.array(_SLOWEST_RATIO)
                if self.excess(last * ratio / (1 - ratio)) > _AMPLE:
                    with suppress(Refusal, np.linalg.LinAlgError):
                        earlier = np.maximum(self._gap(other) - last, 0)
                        ratio = np.fmin(last / (earlier + 1e-300), ratio)
                total += last * np.maximum(0, ratio / (1 - ratio) - 1)
        return total

    def excess(self, errors: Floats) -> float:
        return float(np.nan_to_num(errors / self._tolerance, nan=np.inf, posinf=np.inf).max())

    def following(self, may_widen: bool) -> Box | None:
        box, axes = self._box, range(len(self._box))
        worst = max(self.excess(self._of_axis(i)) for i in axes)
        least = min(worst, _SHARE / len(box)) / 2
        noise = max(map(self.excess, self._by_degree.values()))
        for i in axes:
            degree, faces = self.excess(self._by_degree[i]), self.excess(self._by_faces[i])
            # A face's effect cannot be seen while the degree's is as large.
            is_cramped = i in self._open and max(least, _CLEARLY * degree) < faces < math.inf
            if is_cramped and not may_widen and faces > _CLEARLY * noise:
                return None
            if is_cramped and may_widen:
                box = wider(box, [i], _step(_MARGIN_STEPS, faces))
                if degree < _LAVISH:
                    box = (*box[:i], replace(box[i], size=self._box[i].size), *box[i + 1 :])
            # A wider box at the same resolution has a higher degree too, which may be enough.
            is_coarse = degree >= least and not (is_cramped and faces > _FAR * degree)
            if is_coarse or (faces >= least and box[i] == self._box[i]):
                box = finer(box, [i], _step(_DEGREE_STEPS, degree))
        return box


def _step(steps: tuple[tuple[float, float], ...], excess: float) -> float:
    return next(factor for least, factor in steps if excess >= least)
