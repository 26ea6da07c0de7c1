"""From the condition that ends a path to walls. A change of variable pins one that moves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from ..._language.conditions import (
    Comparison,
    Condition,
    comparisons,
    joined,
    margin,
    pieces,
    symbols_of,
)
from ..._language.equations import TIME
from ..._language.functions import DISCONTINUOUS
from ..._model.numeric import evaluate
from ..._model.scales import crossings
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .equation import End, Equation, Wall
from .starts import Starts

_DISTANCES = np.geomspace(1e-30, 1e30, 6001)
# Once two walls are this close, beside where they began, next to no path is left between them.
_NEARLY_MET = 0.004
# A share of a wall's place that tells its two sides apart: above rounding, below any feature.
_NUDGE = 1e-11
# A step that is on a moving wall at both of these times moves with it.
_SOME_TIMES = np.array([0.0, 0.0437])
# Over six powers of ten in the distance, these lie about 1% apart.
_SAMPLES_PAST_WALL = 1024


@dataclass(frozen=True)
class Bounded:
    #: Which columns of the answer.
    columns: Any
    equation: Equation
    starts: Starts
    #: When two moving walls have all but met.
    closing_time: float = math.inf


def bounded(
    equation: Equation, starts: Starts, until: Condition, payoff: sp.Expr, last: float
) -> Iterator[Bounded]:
    """Starts between different walls get an equation each. None may have left already."""
    variables, others = equation.variables, []
    squares: dict[int, list[Condition]] = {}
    for piece in pieces(until):
        own = [i for i, variable in enumerate(variables) if variable in symbols_of(piece)]
        is_timed = TIME in symbols_of(piece)
        if len(own) == 1 and (not is_timed or _moving_wall(piece, variables[own[0]])):
            squares.setdefault(own[0], []).append(piece)
        elif is_timed:
            raise Refusal(Code.EXIT_TOO_IRREGULAR)
        else:
            others.append(piece)
    if others:
        gap = -margin(joined(False, others))
        equation = replace(equation, gap=gap, gap_payoff=_on_curved_exit(payoff, others))

    centres = starts.points if starts.points is not None else np.median(starts.draw(257), 0)[None]
    places = {
        axis: _places(own, variables[axis], centres[:, axis]) for axis, own in squares.items()
    }
    inside = {
        axis: _off_walls(centres[:, axis], own, squares[axis], variables[axis])
        for axis, own in places.items()
    }
    sides = [np.searchsorted(own, inside[axis]) for axis, own in places.items()]
    groups = np.unique(np.array([[0] * len(centres), *sides]).T, axis=0, return_inverse=True)[
        1
    ].ravel()
    for group in range(groups.max() + 1):
        columns = (
            np.flatnonzero(groups == group) if starts.points is not None else np.arange(len(starts))
        )
        part = Bounded(columns, equation, Starts.at(centres[columns]) if groups.max() else starts)
        for axis in squares:
            centre = inside[axis][groups == group][0]
            part = _walled(part, axis, squares[axis], places[axis], centre, payoff, last)
        part = replace(part, equation=_paid_on_walls(part.equation, part.starts))
        if not _pays_alike_past_walls(part.equation, part.starts):
            raise Refusal(Code.LAW_PAST_EXIT)
        yield part


def _moving_wall(piece: Condition, variable: sp.Symbol) -> tuple[int, sp.Expr] | None:
    """Its side, and its place as a function of time."""
    if not isinstance(piece, Comparison) or piece.excess.has(*DISCONTINUOUS):
        return None
    slope = piece.excess.diff(variable)
    if not (slope.is_number and slope != 0):
        return None
    return int(bool(slope > 0)), -piece.excess.xreplace({variable: sp.S.Zero}) / slope


def _places(own: list[Condition], variable: sp.Symbol, centres: Floats) -> Floats:
    """Where the fixed walls are, in ascending order."""
    found: list[Floats] = [np.empty(0)]
    for piece in (piece for piece in own if TIME not in symbols_of(piece)):
        if wall := _moving_wall(piece, variable):
            found.append(np.array([float(wall[1])]))
            continue
        middle, excess = np.median(centres), margin(piece)
        points = np.unique(
            [*middle - _DISTANCES, *-_DISTANCES, 0, *_DISTANCES, *middle + _DISTANCES]
        )
        found.append(crossings(lambda x, f=excess: evaluate(f, {variable: x}), points))  # type: ignore[misc]
    return np.unique(np.concatenate(found))


def _sides_of(place: float) -> Floats:
    return place + np.array([-1, 1]) * (_NUDGE * abs(place) or _DISTANCES[0])


def _off_walls(starts: Floats, places: Floats, own: list[Condition], variable: sp.Symbol) -> Floats:
    """A start on a strict wall has not left, and belongs to the side where paths go on."""
    fixed = [piece for piece in own if TIME not in symbols_of(piece)]
    for place in places:
        low, high = sides = _sides_of(place)
        excess = evaluate(margin(joined(False, fixed)), {variable: sides})
        is_on = (low < starts) & (starts < high) & (np.abs(starts - place) < (high - low) / 1e3)
        starts = np.where(is_on, sides[excess.argmin()], starts)
    return starts


def _is_strict(own: list[Condition], variable: sp.Symbol, place: float) -> bool:
    fixed = (part for piece in own for part in comparisons(piece) if not part.excess.has(TIME))
    sides = {variable: _sides_of(place)}
    return all(part.is_strict for part in fixed if np.ptp(np.sign(evaluate(part.excess, sides))))


def _walled(
    part: Bounded,
    axis: int,
    own: list[Condition],
    places: Floats,
    centre: float,
    payoff: sp.Expr,
    last: float,
) -> Bounded:
    equation, variable = part.equation, part.equation.variables[axis]
    ends = list(equation.ends[axis])
    walls: list[list[sp.Expr]] = [[], []]
    nearest = (
        places[places < centre].max(initial=-np.inf),
        places[places > centre].min(initial=np.inf),
    )
    for side, place in enumerate(nearest):
        if not math.isfinite(place):
            continue
        depth = (1 - 2 * side) * (place - ends[side].place)
        is_strict = _is_strict(own, variable, place)
        # A strict wall that lies on a reflecting one is never passed.
        if depth > 0 or (depth == 0 and not is_strict):
            ends[side] = End(
                place, Wall.EXIT, payoff=payoff, payoff_beyond=payoff, is_strict=is_strict
            )
    for piece in (piece for piece in own if TIME in symbols_of(piece)):
        side, place = _moving_wall(piece, variable)  # type: ignore[misc]
        walls[side].append(place)
    low, high = part.starts.extent[:, axis]
    is_past = [
        ends[0].wall is Wall.EXIT and low < ends[0].place,
        ends[1].wall is Wall.EXIT and high > ends[1].place,
    ]
    if any(is_past) and payoff.xreplace(dict.fromkeys(payoff.atoms(*DISCONTINUOUS), sp.S.One)).has(
        variable
    ):
        raise Refusal(Code.LAW_PAST_EXIT)
    equation = replace(
        equation, ends=(*equation.ends[:axis], (ends[0], ends[1]), *equation.ends[axis + 1 :])
    )
    # A jump could clear an exit that has a far side.
    if equation.jumps_on(axis) and (any(walls) or _has_far_side(own, variable, nearest)):
        raise Refusal(Code.JUMPS_TOO_GENERAL)
    if not any(walls):
        return replace(part, equation=equation)

    for side, end in enumerate(ends):
        if walls[side] and end.wall is Wall.REFLECTING:
            raise Refusal(Code.EXIT_TOO_IRREGULAR)
        if end.wall is not Wall.OPEN:
            walls[side].append(sp.Rational(repr(float(end.place))))
    lower, upper = (
        kind(*own) if own else None for kind, own in zip((sp.Max, sp.Min), walls, strict=True)
    )
    return _pinned(replace(part, equation=equation), axis, lower, upper, payoff, last)


def _has_far_side(own: list[Condition], variable: sp.Symbol, walls: tuple[float, float]) -> bool:
    beyond = np.concatenate([walls[0] - _DISTANCES, walls[1] + _DISTANCES])
    beyond = beyond[
        np.isfinite(beyond)
        & (np.abs(beyond[:, None] - walls) > 1e-9 * np.abs(beyond[:, None])).all(axis=1)
    ]
    return bool((evaluate(margin(joined(False, own)), {variable: beyond}) < 0).any())


def _pinned(
    part: Bounded,
    axis: int,
    lower: sp.Expr | None,
    upper: sp.Expr | None,
    payoff: sp.Expr,
    last: float,
) -> Bounded:
    """In z = (x - origin) / width, with the walls at 0 and 1, or one wall at 0."""
    equation, variable = part.equation, part.equation.variables[axis]
    origin = upper if lower is None else lower
    width = sp.S.One if lower is None or upper is None else upper - lower
    places = (
        -math.inf if lower is None else 0.0,
        math.inf if upper is None else float(lower is not None),
    )
    ends = [
        End(place) if math.isinf(place)
        else replace(end, place=place) if end.wall is Wall.REFLECTING
        else End(place, Wall.EXIT, payoff=payoff, payoff_beyond=payoff)
        for place, end in zip(places, equation.ends[axis], strict=True)
    ]  # fmt: skip
    equation = replace(
        equation, ends=(*equation.ends[:axis], (ends[0], ends[1]), *equation.ends[axis + 1 :])
    )
    equation = equation.substituted({variable: origin + width * variable})
    drift = list(equation.drift)
    drift[axis] = (drift[axis] - _rate(origin) - variable * _rate(width)) / width
    covariance = {pair: b / width ** pair.count(axis) for pair, b in equation.covariance.items()}

    def at(expr: sp.Expr, time: Any) -> Any:
        return evaluate(expr, {TIME: equation.t0 + time}) + 0 * time

    first = np.float64(0)
    closings = crossings(
        lambda t: at(width, t) - _NEARLY_MET * at(width, first), np.linspace(0, last, 4097)
    )
    return Bounded(
        part.columns,
        replace(equation, drift=tuple(drift), covariance=covariance),
        part.starts.rescaled(axis, at(origin, first), at(width, first)),
        closings.min(initial=part.closing_time),
    )


def _rate(expr: sp.Expr) -> sp.Expr:
    clock = sp.Dummy(real=True)
    return expr.xreplace({TIME: clock}).diff(clock).xreplace({clock: TIME})


def _paid_on_walls(equation: Equation, starts: Starts) -> Equation:
    """A path that creeps is paid on the wall itself. A step there has its value at zero."""
    others, ends = starts.draw(1)[0], []
    for axis, (variable, pair) in enumerate(zip(equation.variables, equation.ends, strict=True)):
        changed = list(pair)
        for side, end in enumerate(pair):
            if end.wall is not Wall.EXIT:
                continue
            nudge = _NUDGE * max(abs(end.place), np.abs(starts.extent[:, axis] - end.place).min())
            point = [*others[:axis], end.place + np.array([[-1], [1]]) * (nudge or _DISTANCES[0])]
            point += list(others[axis + 1 :])
            steps = {}
            for step in (own for own in end.payoff.atoms(*DISCONTINUOUS) if own.has(variable)):
                below, above = equation.sample(step.args[0], point, _SOME_TIMES)
                is_on_wall = (
                    step.args[0].free_symbols <= {variable, TIME} and (below * above < 0).all()
                )
                on_wall = step.xreplace({variable: sp.Float(end.place, 17)})
                steps[step] = step.func(0, *step.args[1:]) if is_on_wall else on_wall
            changed[side] = replace(end, payoff=end.payoff.xreplace(steps))
        ends.append((changed[0], changed[1]))
    return replace(equation, ends=tuple(ends))


def _pays_alike_past_walls(equation: Equation, starts: Starts) -> bool:
    """The part of a start's law that lies past a wall is paid as if it were on the wall."""
    for axis, side in product(range(equation.size), (0, 1)):
        end, farthest = equation.ends[axis][side], starts.extent[side, axis]
        is_past = starts.points is None and (2 * side - 1) * (farthest - end.place) > 0
        if not is_past or end.wall is not Wall.EXIT:
            continue
        points = starts.draw(_SAMPLES_PAST_WALL).T
        points[axis] = end.place + (farthest - end.place) * np.geomspace(1e-6, 1, points.shape[1])
        on, past = (equation.sample(f, points) for f in (end.payoff, end.payoff_beyond))
        if np.any(on != past):
            return False
    return True


def _on_curved_exit(payoff: sp.Expr, exits: Sequence[Condition]) -> sp.Expr:
    """The grid reads it just outside, where a step on the exit must still have its value at 0."""
    steps = {}
    excesses = [piece.excess for piece in exits if isinstance(piece, Comparison)]
    for step, excess in product(payoff.atoms(*DISCONTINUOUS), excesses):
        if (ratio := sp.cancel(step.args[0] / excess)).is_number:
            inside, on = (step.func(value, *step.args[1:]) for value in (-ratio, 0))
            steps[step] = inside + (on - inside) * sp.Heaviside(excess, 1)
    return payoff.xreplace(steps)
