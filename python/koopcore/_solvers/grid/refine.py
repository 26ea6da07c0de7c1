"""Finer and wider grids until the answer has converged, leaks little, and has a witness."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._model.scales import switches
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..._runtime.errors import LimitError
from ..._runtime.failures import Code, Failure, Refusal
from .layout import TASK, Layout
from .level import Face, Level

#: From a layout, a fineness, the level before, and the number of levels so far.
Measure = Callable[[Layout, float, Level | None, int], Level]

_log = logging.getLogger("koopcore")
# The order that is trusted. The differences have 7 or 8.
_ORDER = 5
_SLOWEST_RATIO = 0.9
_USUAL_MOVES, _MOST_WIDENINGS = 3, 16
_WIDEST_STEP = 3.0
_MOST_BOOST = 2.5
_MOST_OBJECTIONS = 2
# Until changes are below this share of the answer, they need not fall at the order of the method.
_ASYMPTOTIC_CHANGE = 1e-3
# Grids that differ by this share of the answer's size resolve nothing, and bound no error.
_GROSS_CHANGE = 0.1
# Two ratios of changes that agree to this share are no chance.
_STEADY_RATIOS = 0.1
# Changes that do not fall at all must still be small enough to pass in the end.
_STALLED_RATIO = 0.999
# Agreement among coarse grids proves little. So while grids are cheap they aim at this rtol,
# whatever was asked for. Each pair is for one variable, and for more.
_STRICT_RTOL = (1e-6, 1e-4)
# A grid of this many nodes takes some milliseconds. Jumps and time steps cost more for each node.
_CHEAP_NODES, _CHEAP_SHARE = (2000, 6000), 0.15


@dataclass
class Refined:
    values: Any = np.nan
    errors: Any = np.inf
    failure: Failure | None = None
    last: Level | None = None


@dataclass
class Box:
    layout: Layout
    is_fixed: bool
    #: How often a face is moved though that does not halve its leak.
    patience: int = 7
    #: Each face's leak before each of its moves.
    history: dict[Face, list[float]] = field(default_factory=dict)

    def widen(self, excess: dict[Face, float], level: Level) -> bool:
        spans = list(self.layout)
        for (axis, side), leak in excess.items():
            past = self.history.setdefault((axis, side), [])
            is_vain = len(past) >= self.patience and leak > past[-self.patience] / 2
            if not (self.is_fixed or is_vain or len(past) >= _MOST_WIDENINGS):
                blind = min(0.34 * 1.6 ** len(past), _WIDEST_STEP)
                decay = level.reached.get((axis, side), 0) * self.layout[axis].per_unit(side)
                wanted = 0.7 * math.log(20 * leak) / decay if decay > 0 else blind
                spans[axis] = spans[axis].widened(side, np.clip(wanted, blind / 3, 2 * blind))
                past.append(leak)
        if all(new.box == old.box for new, old in zip(spans, self.layout, strict=True)):
            return False
        self.layout = tuple(
            span.centred_on(*own) for span, own in zip(spans, level.occupied, strict=True)
        )
        return True

    @property
    def moves(self) -> int:
        return max(map(len, self.history.values()), default=0)

    @property
    def has_walls(self) -> bool:
        spans = (span for span in self.layout if not span.is_periodic)
        return any(not span.is_open(side) for span in spans for side in (0, 1))

    @property
    def has_lasting_kinks(self) -> bool:
        """Those that the equation keeps renewing, that no noise smooths, or that run across the
        axes. Differences have a lower order there, as they have at a wall."""
        equation = self.layout[0].line.equation
        variables = set(equation.variables)
        noisy = [{v} for i, v in enumerate(equation.variables) if equation.variance(i) != 0]
        at_end = [kink.free_symbols & variables for kink in switches(equation.observables)]
        renewed = switches((*equation.coefficients, equation.running))
        return any(own and own not in noisy for own in at_end) or any(
            kink.free_symbols & variables for kink in renewed
        )

    def balance(self, ripples: Floats | None) -> None:
        """An axis that is rougher than the others is refined faster. None is refined slower."""
        if ripples is not None and ripples.max() > 4 * ripples.min() > 0:
            gains = np.minimum((ripples / ripples.min() / 2) ** (1 / 8), 1.25).clip(min=1)
            pairs = zip(self.layout, gains, strict=True)
            self.layout = tuple(
                replace(s, boost=min(s.boost * g, _MOST_BOOST)) if g > 1 else s for s, g in pairs
            )

    def failure(self, face: Face) -> Failure:
        line = self.layout[face[0]].line
        is_steady = self.layout[face[0]].is_steady
        code = Code.MASS_ESCAPES if is_steady else Code.TAILS_TOO_HEAVY
        return Failure(Code.BOX_TOO_SMALL if self.is_fixed else code, name=line.symbol.name)


def for_steps(settings: Settings, size: int) -> Settings:
    """For the time steps of a grid, whose errors must not hide those that `_aim` looks for."""
    return settings.tightened(max(settings.rtol / _STRICT_RTOL[size > 1], 1))


def _aim(level: Level, box: Box, tolerance: Floats) -> Floats:
    """The tolerance that steers refinement, so that a loose one weakens no check."""
    equation = box.layout[0].line.equation
    share = _CHEAP_SHARE if equation.jumps or equation.varies_in_time else 1
    if math.prod(level.shape) > share * _CHEAP_NODES[equation.size > 1]:
        return tolerance
    strict = _STRICT_RTOL[equation.size > 1] * level.size
    return np.where(strict < tolerance / 2, strict, tolerance)


def refine(
    measure: Measure,
    box: Box,
    settings: Settings,
    is_confirmed: Callable[[Level], bool] = lambda level: True,
    is_low_order: bool = False,
) -> Refined:
    best = Refined()
    try:
        best.failure = _refine(measure, box, is_confirmed, is_low_order, settings, best)
    except Refusal as refusal:
        best.failure = refusal.failure
        if best.failure.code is Code.GRID_STALLED and best.last is not None:
            leaks = best.last.leaks.items()
            if gross := [face for face, leak in leaks if (leak > 0.01 * best.last.scale).any()]:
                best.failure, best.errors = box.failure(gross[0]), np.inf + np.abs(best.errors)
    except LimitError:
        best.failure = out_of_resources(settings).failure
    return best


def out_of_resources(settings: Settings) -> Refusal:
    """For a LimitError from the core."""
    failure = settings.failure(
        Code.OUT_OF_TIME if settings.seconds_left() <= 0 else Code.OUT_OF_MEMORY, TASK
    )
    return Refusal(failure.code, **failure.data)


def _refine(
    measure: Measure,
    box: Box,
    is_confirmed: Callable[[Level], bool],
    is_low_order: bool,
    settings: Settings,
    best: Refined,
) -> Failure | None:
    ratio = 1.4 if len(box.layout) == 1 else 1.25 if len(box.layout) == 2 else 1.2
    fineness = float(np.clip((1e-6 / (settings.rtol or 1e-6)) ** (1 / 12), 0.7, 1))
    fineness, objections, repeats = fineness if len(box.layout) > 1 else 1.0, 0, 0
    refinements = 0
    same_box: list[Level] = []
    levels: list[Level] = []
    while True:
        began, before = time.monotonic(), best.last
        best.last = level = measure(box.layout, fineness, before, len(levels))
        levels.append(level)
        if not np.isfinite(level.values).all():
            if len(levels) > 2:
                return Failure(Code.OVERFLOW)
            best.last, fineness = None, fineness * ratio
            continue
        tolerance = level.tolerance(settings)
        remainder = _remainder(levels)
        resolution = np.maximum(_resolution(levels, ratio, is_low_order, box), remainder)
        resolution = resolution + level.unresolved
        errors = resolution + level.noise
        unresolved = np.maximum(_GROSS_CHANGE * (np.abs(level.values) + level.scale), settings.atol)
        errors = np.where(np.isnan(errors) | (resolution > unresolved), np.inf, errors)
        _log.debug(
            "grid %s in %.3f s: value %s; of the tolerance: resolution %.2g, leaks %s, clock "
            "%.2g (cap %.3g), rounding %.2g",
            *(level.shape, time.monotonic() - began, level.values.flat[-1]),
            _excess(resolution, tolerance),
            {face: float(f"{_excess(part, tolerance):.2g}") for face, part in level.leaks.items()},
            *(_excess(level.slowing, tolerance), level.cap, _excess(level.rounding, tolerance)),
        )
        # A finer grid that lies or heads outside an earlier error refutes it, whatever its own.
        distance = np.abs(level.values - best.values) + remainder / 2
        is_better = ~(errors > best.errors) | (distance > best.errors + level.noise)
        best.values = np.where(is_better, level.values, best.values)
        best.errors = np.where(is_better, errors, best.errors)
        is_open = ~(best.errors <= settings.tolerance(best.values) + settings.floor * level.scale)
        aim = _aim(level, box, tolerance)
        fixed = level.rounding + level.slowing
        is_unsure = (aim < tolerance) & (errors - fixed > np.maximum(aim, fixed))
        if not (is_open | is_unsure).any():
            if is_confirmed(level):
                return None
            best.errors = np.full_like(errors, np.inf)
            if (objections := objections + 1) > _MOST_OBJECTIONS:
                return Failure(Code.WITNESS_DISAGREES)
            is_open[:] = True

        faces = _leaking(level, same_box, np.where(is_open | is_unsure, aim, np.inf), resolution)
        same_box.append(level)
        excess = {face: _excess(level.leaks[face], aim) for face in faces}
        if faces and box.widen(excess, level):
            same_box.clear()
            if any((level.leaks[face] > 0.01 * level.scale).any() for face in faces):
                levels.clear()
                repeats += 1
                if repeats % 3:
                    continue
            elif box.moves > _USUAL_MOVES and (resolution < aim / 10).all():
                # A heavy tail needs many moves, which must not each make the grid finer too.
                levels, fineness = [], fineness / ratio**2
                continue
        elif faces and len(levels) > 2 and is_open.any():
            worst = max(faces, key=excess.__getitem__)
            if (sum(level.leaks.values()) > 0.5 * tolerance)[is_open].all():
                best.errors = np.where(is_open, np.inf, best.errors)
                return box.failure(worst)
        is_rounded = level.rounding > np.maximum(tolerance, (errors - level.rounding) / 30)
        if is_open.any() and is_rounded[is_open].all():
            return Failure(Code.ROUNDING)
        growth = _least_growth(np.where(is_open, resolution, 0), tolerance, len(box.layout))
        if len(box.layout) == 3 and before is not None and (refinements := refinements + 1) > 1:
            # Steps shrink with the cells. Fewer variables can afford to hope for a sudden gain.
            change = np.where(is_open, np.abs(level.values - before.values), 0)
            growth = max(growth, math.sqrt(_excess(change, tolerance)) / 2)
        if (time.monotonic() - began) * growth > settings.seconds_left():
            return settings.failure(Code.OUT_OF_TIME, TASK)
        fineness *= ratio
        box.balance(level.ripples)


def _least_growth(resolution: Any, tolerance: Floats, size: int) -> float:
    """Of the cost from this grid to one that meets the tolerance, at the best order."""
    needed = _excess(resolution, tolerance) ** (size / 8)
    return min(needed, 8) if needed < math.inf else 0.0


def _excess(errors: Any, tolerance: Floats) -> float:
    return float(np.nan_to_num(errors / tolerance, nan=0, posinf=np.inf).max(initial=0))


def _leaking(level: Level, same_box: list[Level], tolerance: Floats, resolution: Any) -> list[Face]:
    """The ripples of a coarse grid look like a leak too, but they fade as it is refined."""
    faces = []
    for face, leak in level.leaks.items():
        is_large = leak > 0.15 * tolerance
        if face not in level.reached:
            lasts = len(same_box) > 1 and leak >= 0.3 * same_box[-2].leaks[face]
            is_large &= (
                lasts | (bool(same_box) & (leak > 0.1 * level.scale)) | (leak > 30 * resolution)
            )
        faces += [face] * bool(is_large.any())
    return faces


def _resolution(levels: Sequence[Level], ratio: float, is_low_order: bool, box: Box) -> Any:
    """From the last changes. One alone can be small by chance."""
    drains = np.array([level.drain for level in levels[-3:]])
    if len(levels) < 3 or not (np.abs(np.diff(np.log(drains))) < [1.5, 0.7]).all():
        return np.full(levels[-1].values.shape, np.inf)
    recent = levels[-4:]
    *older, last = np.abs(np.diff([level.values for level in recent], axis=0))
    gain = ratio**_ORDER
    earlier = np.maximum(older[-1], older[0] / gain)
    noise = levels[-2].noise + levels[-1].noise
    rate = np.clip(np.nan_to_num((last - noise) / earlier), 0, _SLOWEST_RATIO)
    cautious = 2 * np.maximum(last, earlier / ratio**2) * np.maximum(2, rate / (1 - rate))
    if is_low_order:
        return cautious
    # Three grids cannot show that the changes have begun to fall at the order of the method.
    floor = older[-1] / gain if len(levels) > 3 else 1.5 * np.maximum(last, older[-1])
    if len(levels) > 3 and ((is_kinked := box.has_lasting_kinks) or box.has_walls):
        # Errors of two orders cancel on one grid, and then stay level over two close ones.
        # At a kink they also depend on where it falls in its cell.
        oldest = older[0] / gain**2 * (is_kinked or len(box.layout) > 1)
        floor = 1.5 * np.maximum(np.maximum(last, floor), oldest)
    hopeful = np.maximum(last, floor) * np.maximum(1, 2 * rate / (1 - rate))
    is_early = older[-1] > _ASYMPTOTIC_CHANGE * levels[-1].size
    return np.where(is_early, np.maximum(cautious, hopeful), hopeful)


def _remainder(levels: Sequence[Level]) -> Any:
    """What is still to come if the changes keep one sign and one ratio, however near to 1: the
    tail of a geometric series, as in Aitken's extrapolation, with a margin of two."""
    if len(levels) < 4 or np.iscomplexobj(levels[-1].values):
        return 0.0
    changes = np.diff([level.values for level in levels[-4:]], axis=0)
    first, second = changes[1:] / changes[:-1]
    is_steady = np.abs(second - first) < _STEADY_RATIOS * second
    ratio = np.minimum(np.maximum(first, second), _STALLED_RATIO)
    tail = 2 * np.abs(changes[-1]) * ratio / (1 - ratio)
    return np.where(is_steady & (np.abs(changes[-1]) > levels[-1].noise), tail, 0)
