"""Refine the degree and the box until neither matters, and count both in the error."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from ..._runtime.blas import one_thread
from .box import Box, changed
from .frame import Frame, Unsuitable
from .galerkin import Galerkin, TooLarge

_COARSER = 0.86
_NARROWER = 0.85
_LARGEST_SIZES = {1: 900, 2: 500, 3: 120}
_MOST_WIDENING = 300
_SAFETY = 1.2
_AMPLE = 0.15
# The share of an extrapolated change that always counts, and the decay per step that it assumes.
_CHANCE = 0.3
_FIRST_TREND = 0.1
_SLOWEST_TREND = 0.25

#: Functions per unit length, and the change from a coarser solution.
_Change = tuple[float, Floats]


@dataclass
class Measurement:
    values: Any
    #: What the resolution is not to blame for, such as time stepping.
    errors: Floats
    extra: Any = None
    #: What starts outside the box might add, which no comparison of boxes would show.
    beyond: Floats | float = 0.0


class Quantity(Protocol):
    def measure(self, galerkin: Galerkin) -> Measurement: ...

    def gap(self, measurement: Measurement, other: Measurement) -> Floats:
        """How far each value of the first is from its counterpart in the second."""

    def tolerance(self, measurement: Measurement) -> Floats: ...


@dataclass
class Refined:
    measurement: Measurement | None = None
    errors: Any = None
    box: Box = ()
    #: Empty if the tolerance was met.
    obstacle: str = ""

    def effort(self) -> str:
        ends = " x ".join(f"[{it.axis.low:.3g}, {it.axis.high:.3g}]" for it in self.box)
        return f"degree {' x '.join(str(it.size - 1) for it in self.box)} on {ends}"


def refine(
    frame: Frame, box: Box, quantity: Quantity, settings: Settings, may_widen: bool
) -> Refined:
    search = _Search(frame, quantity, settings, may_widen)
    try:
        with np.errstate(all="ignore"), one_thread() if len(box) < 3 else nullcontext():
            search.run(box)
    except TooLarge as limit:
        search.best.obstacle = {
            "time": f"it needs more than {settings.time_limit:g} s; raise time_limit or rtol",
            "memory": f"it needs more than {settings.memory_limit / 1e6:,.0f} MB; "
            "raise memory_limit or rtol",
        }[str(limit)]
    except Unsuitable as reason:
        search.best.obstacle = str(reason)
    return search.best


class _Search:
    """Each knob is tested by turning it down, which is cheap. What that changes is about the error
    of the cheaper solution, and so more than the error of this one."""

    def __init__(
        self, frame: Frame, quantity: Quantity, settings: Settings, may_widen: bool
    ) -> None:
        self._frame = frame
        self._quantity = quantity
        self._settings = settings
        self._may_widen = may_widen
        self._known: dict[Box, Measurement] = {}
        self._least_excess = np.inf
        self._changes: list[list[_Change]] = [[] for _ in frame.symbols]
        #: For each axis, its last test. One passed with room to spare need not be repeated.
        self._ample: dict[int, tuple[float, float, Floats]] = {}
        self.best = Refined()

    def _measure(self, box: Box) -> Measurement:
        if box not in self._known:
            sizes = " x ".join(str(span.size - 1) for span in box)
            self._settings.progress.stage = f"spectral, degree {sizes}"
            galerkin = Galerkin(self._frame, [span.axis for span in box], self._settings)
            self._known[box] = self._quantity.measure(galerkin)
        return self._known[box]

    def run(self, box: Box) -> None:
        first = box
        idle = 0
        while True:
            here = self._measure(box)
            tolerance = self._quantity.tolerance(here) + 1e-300

            def excess(errors: Floats, tolerance: Floats = tolerance) -> float:
                return float(
                    np.nan_to_num(errors / tolerance, nan=np.inf, posinf=np.inf).max(initial=0)
                )

            def gap(other: Box, here: Measurement = here) -> Floats:
                return self._quantity.gap(here, self._measure(other))

            before = self._least_excess
            following = self._round(box, here, gap, excess)
            if following is None:
                return
            size = np.abs(here.values).max()
            at_rounding = self.best.errors is not None and self.best.errors.max() < 1e-9 * size
            idle = idle + 1 if at_rounding and self._least_excess > before / 2 else 0
            if idle == 3:
                raise Unsuitable("rounding keeps it from this tolerance; raise rtol or atol")
            self._check_limits(first, following)
            self._known = {box: here}
            box = following

    def _check_limits(self, first: Box, box: Box) -> None:
        for symbol, start, span in zip(self._frame.symbols, first, box, strict=True):
            if span.axis.half_width > _MOST_WIDENING * start.axis.half_width:
                raise Unsuitable(
                    f"the value keeps changing as the box grows in {symbol}, so it may not exist"
                )
            if span.size > _LARGEST_SIZES[len(box)]:
                raise Unsuitable(
                    f"degree {_LARGEST_SIZES[len(box)]} in {symbol} is not enough. The noise may "
                    "be too weak, the tails too heavy, or the value may not exist"
                )

    def _degree_error(
        self, box: Box, i: int, change: Floats, excess: Callable[[Floats], float]
    ) -> Floats:
        """The error that is left after the last change, at the rate seen so far."""
        latest = (box[i].density, change)
        earlier = [it for it in self._changes[i] if it[0] < latest[0] / 1.1]
        self._changes[i].append(latest)
        if not earlier or not 0 < excess(earlier[-1][1]) < np.inf:
            return 2 * change

        def steps(coarse: _Change, fine: _Change) -> float:
            return float(np.log(coarse[0] / fine[0]) / np.log(_COARSER))

        def decay(coarse: _Change, fine: _Change) -> float:
            ratio = excess(fine[1]) / (excess(coarse[1]) + 1e-300)
            return float(min(ratio ** (1 / steps(coarse, fine)), 0.75))

        last = earlier[-1]
        rate = decay(last, latest)
        # Errors oscillate, so a change far below the trend may be two solutions agreeing by chance.
        older = [it for it in earlier if it[0] < last[0] / 1.1]
        trend = min(decay(older[-1], last), _SLOWEST_TREND) if older else _FIRST_TREND
        expected = last[1] * trend ** steps(last, latest)
        return np.maximum(change * max(1.0, 1.5 * rate / (1 - rate)), _CHANCE * expected)

    def _round(
        self,
        box: Box,
        here: Measurement,
        gap: Callable[[Box], Floats],
        excess: Callable[[Floats], float],
    ) -> Box | None:
        """The next box to try; None once the tolerance is met."""
        walled = [i for i, span in enumerate(box) if span.below or span.above]
        raw, by_degree = [], []
        for i, span in enumerate(box):
            density, change, error = self._ample.get(i, (np.inf, 0.0, here.errors))
            if span.density < 0.99 * density or excess(error) > _AMPLE:
                difference = gap(changed(box, [i], "finer", _COARSER))
                if len(box) == 1:  # where one more witness costs little
                    difference = np.maximum(difference, gap(changed(box, [i], "finer", 0.93)))
                change = excess(difference)
                error = self._degree_error(box, i, difference, excess)
                self._ample[i] = span.density, change, error
            raw.append(change)
            by_degree.append(error)
        coarse = [excess(it) for it in by_degree]
        unresolved = sum(by_degree, here.errors + 50 * EPSILON * np.abs(here.values))
        # The narrower box is also a third resolution, in case two agreed by chance.
        narrower = changed(box, walled, "wider", _NARROWER)
        by_walls = np.full_like(unresolved, np.inf)
        # A wall's effect cannot be seen while the degree's is far larger.
        if sum(coarse) < 3 or np.max(unresolved) < 0.01 * np.abs(here.values).max():
            by_walls = gap(narrower if walled else changed(box, range(len(box)), "finer", 0.9))
            by_walls = by_walls + here.beyond
        errors = _SAFETY * (unresolved + by_walls)
        if walled and excess(errors) <= 1 < excess(30 * by_walls * (by_walls > 3 * unresolved)):
            by_walls = _tail(by_walls, gap(changed(box, walled, "wider", _NARROWER**2)), unresolved)
            errors = _SAFETY * (unresolved + by_walls)
        if excess(errors) <= self._least_excess:
            self._least_excess = excess(errors)
            self.best = Refined(here, np.nan_to_num(errors, nan=np.inf, posinf=np.inf), box)
        if excess(errors) <= 1:
            return None

        cramped = excess(by_walls)
        if walled and max(0.4, 1.5 * max(raw)) < cramped < np.inf:
            blame = {i: cramped for i in walled}
            if len(walled) > 1:
                blame = {i: excess(gap(changed(box, [i], "wider", _NARROWER))) for i in walled[:-1]}
                but_last = self._measure(changed(box, walled[:-1], "wider", _NARROWER))
                blame[walled[-1]] = excess(self._quantity.gap(but_last, self._measure(narrower)))
            guilty = [
                i for i, it in blame.items() if it >= min(max(blame.values()), 0.25 + max(raw))
            ]
            if not self._may_widen:
                # Moving walls that matter says nothing of how much they do.
                self.best.errors[by_walls > self._quantity.tolerance(here) / 3] = np.inf
                names = ", ".join(str(self._frame.symbols[i]) for i in guilty)
                raise Unsuitable(f"the given box is too small in {names}")
            for i in guilty:
                box = changed(
                    box, [i], "wider", 1.6 if blame[i] > 100 else 1.35 if blame[i] > 4 else 1.2
                )
            if sum(coarse) < max(0.5, 0.01 * cramped):
                return box
        for i, it in enumerate(coarse):
            if it >= min(max(coarse), max(0.4 / len(box), max(coarse) / 30)):
                box = changed(box, [i], "finer", 1.45 if it > 1000 else 1.25 if it > 15 else 1.15)
        return box


def _tail(last: Floats, both: Floats, noise: Floats) -> Floats:
    """What all further widening could add, if the last two steps go on as a geometric series."""
    ratio = np.minimum(last / (np.maximum(both - last, 0) + 1e-300), 0.95)
    return last * np.where(last > 3 * noise, np.maximum(1, 1.5 * ratio / (1 - ratio)), 1)
