"""Narrow zones, which steps of any usual length would all pass over, and so agree without.

A zone is a peak or a dip of an expression along one variable. It is looked for where the argument
of one of the expression's functions is nearest to zero, so its width does not matter to the search.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..._language.conditions import comparisons, indicator
from ..._language.equations import TIME
from ..._model import scales
from ..._model.numeric import evaluate, to_function
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from ..paths.rounding import ELAPSED
from .job import Job

# Each zoom narrows the search 32 times, so ten reach the precision of a double.
_ZOOMS, _SAMPLES = 10, np.linspace(0, 1, 65)
_HALVINGS = 2.0 ** -np.arange(44)
# From half as far, a smooth peak stands out a quarter as much and a cusp half; a zone, as much.
_STANDS_OUT = 0.8
# A function that still changes by this share of its height over the last halvings has a pole.
_UNSETTLED, _LAST_HALVINGS = 1e-3, 10
# Zones are sought this many steps beyond the pilot's range, and half that range beyond it.
_STEPS_BEYOND = 3
# A pilot is sure to meet a zone that is wider than this share of its spread.
_NARROW = 1 / 16
# A run of the fewest paths on this many steps takes about the default time limit.
_MOST_STEPS = 2**16
# The share of the time to cross between two walls that a step may take.
_CROSSINGS = 0.5

Point = dict[sp.Symbol, Any]


class Zone(NamedTuple):
    variable: int
    place: float
    width: float
    height: float


def resolving_step(
    job: Job, cloud: Floats, dt: float, end: float, visited: Floats | None = None
) -> float:
    """At most dt, and so short that no zone is missed. The `cloud` tells how fast paths move, and
    also where they go unless `visited` does."""
    generator, until = job.model.generator, job.quantity.until
    rates = (generator.killing, *(jump.rate for jump in generator.jumps))
    motion = (*generator.drift, *generator.covariance.values())
    walls = [] if until is None else list(comparisons(until))
    # Each with its marker, and the longest step on which noise alone samples a zone of that height
    # fairly: any for a sum of costs, or for an exit, where the bridge looks between the steps.
    sought: list[tuple[sp.Expr, sp.Expr, Callable[[float], float]]] = [
        *((part, marker, lambda _: 0.0) for part in motion for marker in _markers(part)),
        *((part, marker, lambda height: 1 / height) for part in rates for marker in _markers(part)),
        *(
            (part, marker, lambda _: math.inf)
            for part, _ in job.quantity.accounts
            for marker in _markers(part)
        ),
        *(
            (indicator(wall), -wall.excess, lambda _: math.inf)
            for wall in walls
            if not _is_flat(wall.excess)
        ),
    ]
    if not sought:
        return dt
    # Under geometric noise most paths end where they hardly move, so the start counts too.
    speeds, variances = np.maximum(*(_motion(job, own, end) for own in (cloud, job.centre[None])))
    strides, longest = speeds * dt + np.sqrt(variances * dt), dt
    search = _Search(job, cloud if visited is None else visited, strides, end / 2)
    for part, marker, fair_step in sought:
        for zone in search.zones(part, marker):
            beside = cloud.copy()
            beside[:, zone.variable] = zone.place + zone.width
            speed, variance = _motion(job, beside, end)[:, zone.variable]
            if part == generator.drift[zone.variable]:
                speed = max(speed, zone.height)
            # The step that goes one width, and the one below which noise outweighs the drift.
            within = (
                2 * zone.width / (variance**0.5 + (variance + 4 * speed * zone.width) ** 0.5)
            ) ** 2
            noisy = variance / speed**2 if speed else math.inf
            longest = min(longest, max(within, min(noisy, fair_step(zone.height))))
            if longest < dt and longest * _MOST_STEPS < end:
                name = job.model.variables[zone.variable].name
                raise Refusal(Code.ZONE_TOO_NARROW, name=name, place=zone.place)
    return float(longest)


def layer_time(job: Job, cloud: Floats, dt: float, end: float) -> float:
    """How long paths take to cross the layer in which a drift holds them: against a reflecting
    wall, or about a place where it turns sharply. Longer steps overshoot it, so a bounded
    observable reads the same on all of them. A polynomial does not, and needs no such limit."""
    model, shortest = job.model, math.inf
    for i, (low, high) in model.domain.walls.items():
        # Between two walls every observable is bounded, and the whole range is such a layer.
        if math.isfinite(width := high - low):
            speed, noise = _motion(job, cloud, end)[:, i]
            shortest = min(shortest, _CROSSINGS / (speed / width + noise / width**2))
    if shortest == math.inf and all(
        part.is_polynomial() for row in job.quantity.rows for part in row
    ):
        return shortest
    for i, (symbol, drift) in enumerate(zip(model.variables, model.generator.drift, strict=True)):
        walls = [place for place in model.domain.walls.get(i, ()) if math.isfinite(place)]
        variance = model.generator.variance(i)
        if variance == 0 or not (places := [*walls, *landmarks(job, drift, cloud, symbol)]):
            continue
        speed, noise = _motion(job, cloud, end)[:, i]
        stride, middle = speed * dt + math.sqrt(noise * dt), _at(job, np.median(cloud, 0), end / 2)
        for place in places:
            if np.abs(cloud[:, i] - place).min() > _STEPS_BEYOND * stride:
                continue
            offsets = np.outer([-stride, stride], _HALVINGS)
            beside = middle | {symbol: place + offsets}
            pull = -evaluate(drift, beside) * offsets
            is_held = pull > evaluate(variance, beside)
            # A wall holds from one side, and a turn of the drift only from both.
            low, high = model.domain.walls.get(i, (-math.inf, math.inf))
            is_held &= (low < beside[symbol]) & (beside[symbol] < high)
            if place in walls or is_held.any(axis=1).all():
                shortest = min(shortest, np.min(offsets**2 / pull, initial=np.inf, where=is_held))
            if shortest < dt and shortest * _MOST_STEPS < end:
                raise Refusal(Code.ZONE_TOO_NARROW, name=symbol.name, place=place)
    return float(shortest)


def _motion(job: Job, points: Floats, end: float) -> Floats:
    """[speed, variance][variable]: the medians over some points."""
    here, generator = _at(job, points, end / 2), job.model.generator
    rows = (generator.drift, map(generator.variance, range(job.model.size)))
    return np.nan_to_num(
        [[np.median(np.abs(evaluate(part, here))) for part in own] for own in rows]
    )


def narrow_height(job: Job, expr: sp.Expr, cloud: Floats, end: float) -> float:
    """Of the highest zone that is so narrow that a sample may miss it."""
    if not (markers := _markers(expr)):
        return 0.0
    search = _Search(job, cloud, _NARROW * cloud.std(axis=0), end)
    return max((zone.height for own in markers for zone in search.zones(expr, own)), default=0.0)


def landmarks(job: Job, expr: sp.Expr, cloud: Floats, symbol: sp.Symbol) -> list[float]:
    """Values of one variable, in the range of the cloud, around which `expr` may have a zone."""
    search = _Search(job, cloud, np.zeros(job.model.size), 0.0)
    return [float(search.lowest(own)[symbol]) for own in _markers(expr) if own.has(symbol)]


def _markers(expr: sp.Expr) -> list[sp.Expr]:
    """Expressions that are least at or beside each zone. Waves have their own rule."""
    return [
        sp.Abs(argument, evaluate=False)
        for shape, argument in scales.arguments(expr)
        if shape is not scales.Shape.WAVE and argument.free_symbols - {TIME, ELAPSED}
    ]


def _is_flat(excess: sp.Expr) -> bool:
    symbols = sorted(excess.free_symbols - {TIME}, key=str)
    return not symbols or bool(
        excess.is_polynomial(*symbols) and sp.total_degree(excess, *symbols) <= 1
    )


def _at(job: Job, points: Floats, elapsed: float) -> Point:
    times = {TIME: np.float64(job.quantity.t0 + elapsed), ELAPSED: np.float64(elapsed)}
    return times | dict(zip(job.model.variables, points.T, strict=True))


class _Search:
    """For zones that are narrower than the strides, in a box around a cloud."""

    def __init__(self, job: Job, cloud: Floats, strides: Floats, elapsed: float) -> None:
        self._job, self._strides = job, strides
        self._middle = _at(job, np.median(cloud, axis=0), elapsed)
        margin = np.ptp(cloud, axis=0) / 2 + _STEPS_BEYOND * strides
        self._box = np.stack([cloud.min(axis=0) - margin, cloud.max(axis=0) + margin], axis=1)
        for i, ends in job.model.domain.walls.items():
            self._box[i] = self._box[i].clip(*ends)

    def _moving(self, marker: sp.Expr) -> list[int]:
        """Counts are left out, as they pass over nothing."""
        model = self._job.model
        places = {model.index[s.name] for s in marker.free_symbols if s.name in model.index}
        return sorted(places - model.domain.counts)

    def lowest(self, marker: sp.Expr) -> Point:
        """By descent along one variable after another."""
        point, function, moving = dict(self._middle), to_function(marker), self._moving(marker)
        for i in moving * min(len(moving), 2):
            symbol, (low, high) = self._job.model.variables[i], self._box[i]
            own = {name: point[name] for name in marker.free_symbols}
            for _ in range(_ZOOMS):
                own[symbol] = places = low + (high - low) * _SAMPLES
                k = int(np.fmin(function(own), np.inf).argmin())
                low, high = places[max(k - 1, 0)], places[min(k + 1, len(places) - 1)]
            point[symbol] = places[k]
        return point

    def zones(self, expr: sp.Expr, marker: sp.Expr) -> Iterator[Zone]:
        moving = [i for i in self._moving(marker) if self._strides[i] > 0]
        if not moving:
            return
        point, function = self.lowest(marker), to_function(expr)
        for i in moving:
            symbol = self._job.model.variables[i]

            def along(places: Floats, symbol: sp.Symbol = symbol) -> Floats:
                return function(point | {symbol: places}) + 0 * places

            if found := _zone_near(along, point[symbol], self._strides[i]):
                yield Zone(i, *found)


def _zone_near(
    along: Callable[[Floats], Floats], place: float, stride: float
) -> tuple[float, float, float] | None:
    """Its place, width and height, if it is narrower than the stride."""
    offsets = np.outer([-stride, stride], _HALVINGS)
    values = along(place + offsets)
    heights = _prominence(values, *values[:, 0])
    unsettled = np.abs(values[:, -1] - values[:, -_LAST_HALVINGS]).max()
    if not unsettled < _UNSETTLED * heights.max() or heights.max() < 1e-12 * np.abs(values).max():
        return None
    place += offsets.flat[heights.argmax()]
    heights = _prominence(values.flat[heights.argmax()], *along(place + offsets))
    halvings = int(np.argmax(heights[1:] <= _STANDS_OUT * heights[:-1]))
    return (place, stride * _HALVINGS[halvings], heights[0]) if halvings else None


def _prominence(middle: Any, left: Any, right: Any) -> Floats:
    """How far a value lies outside the range of its two neighbours."""
    beyond = np.maximum(middle - np.maximum(left, right), np.minimum(left, right) - middle)
    return np.fmax(beyond, 0)
