"""What can be told of an exit without solving for it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .._language.conditions import (
    Comparison,
    Condition,
    comparisons,
    indicator,
    joined,
    margin,
    pieces,
    symbols_of,
)
from .._language.equations import TIME
from .._model.chains import extreme_marks
from .._model.features import Feature
from .._model.lattice import is_lattice
from .._model.numeric import evaluate
from .._model.roots import real_roots
from .._model.scales import crossings
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError
from .._runtime.spelling import spelled
from .problem import Problem

_MOST_PAST = 0.34
_RAYS = 2048
# Four decades of distance, over which the trend of an integrand is judged.
_LAST_CELLS = 400
# A share of the way to a wall that is well above the error of its bisection.
_NUDGE = 1e-8
_REACHES = np.geomspace(1e-15, 1e15, 200)[:, None]
_DISTANCES = np.geomspace(1e-20, 1e40, 6001)


class _Crossings(NamedTuple):
    """Where rays from the start meet the exit."""

    before: dict[Any, Floats]
    past: dict[Any, Floats]
    #: [variable][ray]. NaN for a ray that meets none.
    steps: Floats


def _first_crossings(problem: Problem, times: Any) -> _Crossings:
    assert problem.until is not None
    model, generator = problem.model, np.random.default_rng(0)
    points = problem.starts.points
    points = np.array([problem.starts.centre]) if points is None else points
    origins = points[generator.integers(len(points), size=_RAYS)].T
    rays = generator.normal(size=origins.shape)
    rays[:, ::2] *= 10 ** generator.normal(0, 3, rays[:, ::2].shape)
    excess = margin(problem.until)

    def at(reach: Floats) -> dict[Any, Floats]:
        moved = (origin + reach * ray for origin, ray in zip(origins, rays, strict=True))
        return {TIME: problem.t0 + times, **dict(zip(model.variables, moved, strict=True))}

    has_left = evaluate(excess, at(_REACHES)) + np.zeros((len(_REACHES), _RAYS)) > 0
    high = np.where(has_left.any(axis=0), _REACHES[has_left.argmax(axis=0), 0], np.nan)
    low = high / 1.5
    for _ in range(30):
        middle = (low + high) / 2
        is_past = evaluate(excess, at(middle)) > 0
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    # A start on the wall is crossed at once, at a distance that rounding would swallow.
    nudge = _NUDGE * np.fmax(high, 1e-4 * np.abs(origins / rays).min(axis=0))
    return _Crossings(at(high - nudge), at(high + nudge), high * rays)


def part_of_exit(problem: Problem, through: Condition) -> Condition:
    """`through` as it is read where paths land.

    A strict comparison that lies on a wall picks the paths that jump past it. Where none can, it
    would pick no path at all, so it is taken to name that wall.
    """
    assert problem.until is not None
    walls = {part.excess for part in comparisons(problem.until)}
    parts = list(comparisons(through))
    is_named = any(part.excess in walls for part in parts) and len(pieces(through)) == len(parts)
    if is_lattice(problem.model) or (is_named and not any(part.is_strict for part in parts)):
        return through
    times = np.random.default_rng(1).permutation(np.geomspace(1e-9, 1e9, _RAYS))
    before, past, steps = _first_crossings(problem, times)

    def read(condition: Condition) -> Condition:
        if not isinstance(condition, Comparison):
            return joined(condition.needs_all, map(read, condition.parts))
        excess = condition.excess
        is_on_wall = (evaluate(excess, before) < 0) & (evaluate(excess, past) > 0)
        is_wall = np.any(is_on_wall) or excess in walls
        if is_wall and not _jumps_past(problem, excess, before, is_on_wall):
            return replace(condition, is_strict=False)
        return condition

    through, is_hit = read(through), np.isfinite(steps[0])
    holds = np.fmax(*(evaluate(indicator(through), side) for side in (before, past))) > 0
    # A jump can land anywhere past the exit.
    if is_hit.any() and not (is_named or problem.model.generator.jumps or (is_hit & holds).any()):
        raise ModelError(
            spelled("{through} is no part of the exit: it does not hold where paths leave")
        )
    return through


def _jumps_past(problem: Problem, excess: sp.Expr, before: dict[Any, Floats], chosen: Any) -> bool:
    """Whether some jump from the `chosen` of the places just `before` a wall raises `excess`."""
    variables = problem.model.variables
    for jump in problem.model.generator.jumps:
        moves = {variables[i]: variables[i] + size for i, size in jump.sizes.items()}
        gain = evaluate(excess.xreplace(moves) - excess, before | extreme_marks(jump, _RAYS))
        if np.any((gain > 0) & (chosen | ~np.any(chosen))):
            return True
    return False


def require_one_side(problem: Problem, earliest: float) -> None:
    """A grid lies between the walls nearest to the median of a sample of starts, and takes what is
    past them to have left. That is wrong if the median has left, or if some mass is free beyond.
    At time 0 it cannot resolve the step at the wall."""
    if problem.until is None or problem.starts.points is not None or problem.model.domain.counts:
        return
    for symbol, law in zip(problem.model.variables, problem.starts.laws, strict=False):
        walls = [piece for piece in pieces(problem.until) if symbols_of(piece) - {TIME} == {symbol}]
        if not (walls and law.is_random):
            continue
        excess = margin(joined(False, walls)).xreplace({TIME: sp.Float(problem.t0)})
        along, (nodes, weights) = partial(_along, excess, symbol), law.fine_rule(False)
        edges, past = crossings(along, nodes) - law.centre, weights[0] @ (along(nodes) >= 0)
        if past > _MOST_PAST or max((edges < 0).sum(), (edges > 0).sum()) > 1:
            raise ModelError(
                f"x0: the distribution of {symbol} may have a third of its mass past the exit at "
                "most, and none on the far side of it; ask for each side with a truncated one"
            )
        if earliest == 0 and past > 1e-12:
            raise ModelError(f"x0: some of {symbol} starts past the exit; ask for times above 0")


def crossing_time(problem: Problem) -> float:
    """About how long the coefficients at the start would take to reach the exit."""
    if is_lattice(problem.model):
        rates = problem.at_start([jump.rate for jump in problem.model.generator.jumps])
        return 1 / (float(np.sum(rates, axis=0).max()) or 1.0)
    steps = _first_crossings(problem, 0.0).steps
    generator, size = problem.model.generator, problem.model.size
    rates = problem.at_start([*generator.drift, *map(generator.variance, range(size))])
    drift, variance = np.abs(rates).max(axis=1).reshape(2, size, 1)
    with np.errstate(all="ignore"):
        times = np.fmin(np.abs(steps) / drift, steps**2 / variance).max(axis=0)
    times = times[(times > 0) & (times < np.inf)]
    return float(times.min()) if len(times) else 1.0


def closing_time(problem: Problem) -> float:
    """When two walls on one variable meet, so that no path is left. Infinite if none do."""
    assert problem.until is not None
    sides: dict[tuple[sp.Symbol, bool], list[sp.Expr]] = {}
    for piece in pieces(problem.until):
        names = piece.excess.free_symbols - {TIME} if isinstance(piece, Comparison) else set()
        if isinstance(piece, Comparison) and len(names) == 1:
            slope = piece.excess.diff(name := names.pop())
            if slope.is_number and slope != 0:
                excess = piece.excess.xreplace({name: sp.S.Zero}) / abs(slope)
                sides.setdefault((name, bool(slope > 0)), []).append(excess)
    overlaps = [
        low + high
        for name, is_upper in sides
        for high in sides[name, is_upper] * is_upper
        for low in sides.get((name, False), [])
    ]
    times = problem.t0 + _DISTANCES
    meetings = [crossings(partial(_along, overlap, TIME), times) for overlap in overlaps]
    return float(np.concatenate([[math.inf], *meetings]).min() - problem.t0)


def _along(expr: sp.Expr, symbol: sp.Symbol, places: Floats) -> Floats:
    return evaluate(expr, {symbol: places}) + 0 * places


def finite_moments(problem: Problem, order: int) -> Any:
    """[start]: False where a moment of the time to leave, among the paths that do, is infinite."""
    return ~_at_open_ends(problem, lambda way, _: _diverges(order, *way))


def may_escape(problem: Problem) -> Any:
    """[start]: True where some paths are known to go to infinity, however few they are."""
    return _at_open_ends(problem, lambda way, end: math.isinf(end) and _attracts(*way))


def _at_open_ends(problem: Problem, test: Callable[[list[Floats], float], bool]) -> Any:
    """[start]: whether a test holds on the way to an end of the line that no wall bars. It gets
    places, drifts and variances along the way, and the end. False but in one variable."""
    model, until = problem.model, problem.until
    found = np.full(len(problem.starts), False)
    is_plain = (
        problem.features.isdisjoint({Feature.JUMPS, Feature.COUNTS}) and not problem.uses_time
    )
    if until is None or model.size > 1 or not is_plain or Feature.NOISE not in problem.features:
        return found
    points = problem.starts.points
    starts = np.array(problem.starts.centre) if points is None else points[:, 0]
    for side in (-1, 1):
        # Starts with a free way to the same end share its verdict.
        verdicts: dict[float, bool] = {}
        for k, start in enumerate(starts):
            end, places = _way_out(problem, start, side)
            if places is None:
                continue
            if end not in verdicts:
                symbol, generator = model.variables[0], model.generator
                drift = _along(generator.drift[0], symbol, places)
                noise = _along(generator.variance(0), symbol, places)
                verdicts[end] = test([side * places, side * drift, noise], end)
            found[k if points is not None else ...] |= verdicts[end]
    return found if points is None else found & ~problem.left_at_start()[0]


def _noiseless_places(problem: Problem) -> list[float]:
    return list(real_roots(problem.model.generator.variance(0), problem.model.variables[0]))


def _places_in_exit(problem: Problem) -> Floats:
    """Some in each stretch of the line where the exit holds, however narrow it is."""
    assert problem.until is not None
    symbol, line = problem.model.variables[0], np.concatenate([-_DISTANCES[::-1], _DISTANCES])
    edges: list[float] = []
    for part in comparisons(problem.until):
        edges += [
            *real_roots(part.excess, symbol),
            *crossings(partial(_along, part.excess, symbol), line),
        ]
    ends = np.unique(edges)
    places = np.concatenate([line, ends, (ends[1:] + ends[:-1]) / 2])
    return places[_along(margin(problem.until), symbol, places) >= 0]


def _way_out(problem: Problem, start: float, side: int) -> tuple[float, Floats | None]:
    """The end of the line on one side of a start, and places towards it if no wall is between."""
    roots = [root for root in problem.memo(_noiseless_places) if side * (root - start) > 0]
    end = min(roots, key=lambda root: abs(root - start), default=side * math.inf)
    exits = side * problem.memo(_places_in_exit)
    wall = problem.model.domain.walls.get(0, (-math.inf, math.inf))[side > 0]
    if math.isfinite(wall) or ((side * start <= exits) & (exits < side * end)).any():
        return end, None
    if not roots:
        return end, start + side * _DISTANCES
    return end, end + (start - end) * np.geomspace(1, 1e-80 if end == 0 else 1e-10, len(_DISTANCES))


def _cells(places: Floats, drift: Floats, variance: Floats) -> tuple[Floats, Floats, Floats]:
    """Widths, variances, and the fall in the logarithm of Feller's scale density across each."""
    is_new = np.diff(places) > 0
    widths = np.diff(places)[is_new]
    drift, variance = ((part[1:] + part[:-1])[is_new] / 2 for part in (drift, variance))
    return widths, variance, 2 * drift / variance * widths


def _attracts(places: Floats, drift: Floats, variance: Floats) -> bool:
    """Feller's test: whether the scale function stays finite."""
    with np.errstate(all="ignore"):
        widths, _, pushes = _cells(places, drift, variance)
        scale = np.log(widths) - np.cumsum(pushes)
        # A drift that changes sign far out, as a sine does, is only sampled at random there.
        return bool(
            np.isfinite(scale).all() and (pushes[-_LAST_CELLS:] > 0).all() and _converges(scale)
        )


def _diverges(order: int, places: Floats, drift: Floats, variance: Floats) -> bool:
    """With `places` ascending towards the open end. The moment is an iterated integral, and all
    is in logarithms."""
    with np.errstate(all="ignore"):
        widths, variance, pushes = _cells(places, drift, variance)
        # A drift that outweighs the noise gives every moment, whichever way it goes.
        if not np.isfinite(pushes).all() or abs(pushes[-1]) > 1:
            return False
        potential = np.cumsum(pushes) - pushes / 2
        scale, speed = np.log(widths) - potential, np.log(2 * widths / variance) + potential
        if _converges(scale):
            # Only some paths come back. Those that do move as if with this scale and speed.
            back = np.logaddexp.accumulate(scale[::-1])[::-1]
            kept = slice(0, -len(scale) // 3)
            scale, speed = (scale - 2 * back)[kept], (speed + 2 * back)[kept]
        moment = np.zeros(len(scale))
        for _ in range(order):
            if not _converges(speed + moment):
                return True
            outside = np.logaddexp.accumulate((speed + moment)[::-1])[::-1]
            moment = np.logaddexp.accumulate(scale + outside)
            scale, speed, moment = (part[: -len(part) // 4] for part in (scale, speed, moment))
        return False


def _converges(terms: Floats) -> bool:
    return bool(terms[-1] < terms[-_LAST_CELLS] - 0.02)
