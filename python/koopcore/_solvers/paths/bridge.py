"""Whether, when and where a path met an exit between the two ends of a step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from ..._language.conditions import Comparison, Condition, indicator, margin
from ..._language.equations import TIME
from ..._language.functions import DISCONTINUOUS
from ..._model.program import Builder, Value
from .moves import INSIDE, Point
from .quantity import Layout
from .rounding import ELAPSED, RoundingBuilder

_TINY = 1e-100
_LEAST_CHANCE = 1e-14
# A point on a curved or moving wall is put this share of the step past it, so that rounding does
# not leave a recorded path inside. Steps in a payoff take a far larger share to be on the wall.
_PAST = 1e-9
_ON_WALL = 1e-7
_NEWTON_STEPS = 5


def _slopes(layout: Layout, here: Builder, gap: sp.Expr) -> dict[int, Value]:
    places = sorted(layout.index[s] for s in gap.free_symbols & layout.movers)
    return {i: here.slope(gap, layout.variables[i]) for i in places}


def _pushes(layout: Layout, here: Builder, slopes: dict[int, Value]) -> dict[int, Value]:
    """The covariance times the slopes."""
    terms: dict[int, list[list[Value]]] = {}
    for (i, j), entry in layout.generator.covariance.items():
        for row, column in {(i, j), (j, i)}:
            if column in slopes:
                terms.setdefault(row, []).append([here.value(entry), slopes[column]])
    return {i: here.sum(*own) for i, own in terms.items()}


def _variance(layout: Layout, here: Builder, gap: sp.Expr) -> Value:
    slopes = _slopes(layout, here, gap)
    pushes = _pushes(layout, here, slopes)
    total = here.sum(*([slopes[i], push] for i, push in pushes.items() if i in slopes))
    return abs(total) if isinstance(total, float) else here.emit("abs", total)


def leaves_at_once(layout: Layout, here: Builder, condition: Condition) -> Value:
    """1 where the condition holds, and on a strict wall that noise or drift goes through."""
    add, emit = here.sum, here.emit
    if not isinstance(condition, Comparison):
        parts = (leaves_at_once(layout, here, part) for part in condition.parts)
        return reduce(lambda a, b: emit("min" if condition.needs_all else "max", a, b), parts)
    excess = condition.excess
    value = here.compared(excess)
    goes_through: Value = 1.0
    if condition.is_strict:
        slopes = _slopes(layout, here, excess).items()
        drifts = ([slope, here.value(layout.generator.drift[i])] for i, slope in slopes)
        speed = add([here.slope(excess, TIME)], *drifts)
        noise = _variance(layout, here, excess)
        goes_through = emit("max", emit("below", 0.0, speed), emit("below", 0.0, noise))
    return emit("select", value, emit("below", 0.0, value), goes_through)


def _on_wall(payoff: sp.Expr, excess: sp.Expr) -> sp.Expr:
    """With each step that switches where `excess` is zero at its value there."""
    return payoff.xreplace(
        {
            step: step.func(sp.S.Zero, *step.args[1:])
            for step in payoff.atoms(*DISCONTINUOUS)
            if step.args[0] in (excess, -excess)
        }
    )


class Bridge:
    """A Brownian bridge over one step, on which each wall is taken to be flat."""

    def __init__(self, layout: Layout, builder: RoundingBuilder, end: Point, dt: int) -> None:
        self._layout, self._builder, self._end, self._dt = layout, builder, end, dt
        early, late = (builder.sum([layout.size], [share, dt]) for share in (INSIDE, 1 - INSIDE))
        self.first = layout.at(builder, range(len(end)), early)
        self.last = layout.at(builder, end, late)

    def _is_curved(self, gap: sp.Expr) -> bool:
        movers = sorted(self._layout.movers & gap.free_symbols, key=str)
        return bool(movers) and not (
            gap.is_polynomial(*movers) and sp.total_degree(gap, *movers) <= 1
        )

    def _bend(self, here: Builder, gap: sp.Expr) -> Value:
        """The way to the wall along a parabola, over the way along the tangent."""
        add, emit, layout = here.sum, here.emit, self._layout
        pushes = _pushes(self._layout, here, _slopes(self._layout, here, gap))
        length = emit("quotient", here.value(gap), _variance(self._layout, here, gap))
        places = {
            s: add([here.value(s)], [-1.0, length, pushes.get(layout.index.get(s, -1), 0.0)])
            for s in sorted(gap.free_symbols, key=str)
        }
        rest = emit("quotient", here.at(places).value(gap), here.value(gap))
        root = emit("root", emit("max", add([1.0], [-4.0, rest]), 0.0))
        return emit("reciprocal", add([0.5], [0.5, root]))

    def chance(self, condition: Condition) -> Value:
        add, emit = self._builder.sum, self._builder.emit
        if not isinstance(condition, Comparison):
            chances = [self.chance(part) for part in condition.parts]
            if condition.needs_all:
                return add(chances)
            return reduce(lambda p, q: add([p], [q], [-1.0, p, q]), chances)
        gap = -condition.excess
        if self._layout.movers.isdisjoint(gap.free_symbols):
            return self.last.value(indicator(condition))
        early, late = (_variance(self._layout, here, gap) for here in (self.first, self.last))
        # Without noise across the wall, the two ends of the step tell all.
        ends = (leaves_at_once(self._layout, here, condition) for here in (self.first, self.last))
        if isinstance(early, float) and early == 0:
            return emit("max", *ends)
        first: Value
        last: Value
        first, last = (emit("max", here.value(gap), 0.0) for here in (self.first, self.last))
        if self._is_curved(gap) and gap.is_polynomial(*self._layout.variables):
            first, last = (
                add([own, self._bend(here, gap)])
                for own, here in ((first, self.first), (last, self.last))
            )
        # Past the wall the noise may be undefined, and does not matter.
        variance = emit("root", add([early, emit("select", last, late, early)]))
        inverse = emit("reciprocal", add([variance, self._dt], [_TINY]))
        chance: Value = emit("exp", add([-2.0, first, last, inverse]))
        chance = add([chance, emit("below", _LEAST_CHANCE, chance)])
        if condition.is_strict and not isinstance(early, float):
            return emit("select", variance, chance, emit("max", *ends))
        return chance

    def _gaps(self, piece: Condition) -> tuple[Value, Value]:
        """The gap at the start, and the least way that a path which touches the wall must go."""
        gap, emit = -margin(piece), self._builder.emit
        first = emit("max", self.first.value(gap), 0.0)
        return first, self._builder.sum([first], [emit("abs", self.last.value(gap))], [_TINY])

    def share(self, piece: Condition) -> Value:
        """The mean share of the step that passes before a path which leaves does so."""
        add, emit = self._builder.sum, self._builder.emit
        first, way = self._gaps(piece)
        variance = add([2 * math.pi, _variance(self._layout, self.first, -margin(piece)), self._dt])
        # Mills' ratio, to 1%.
        rest = add([math.pi - 1, way], [emit("root", add([way, way], [variance]))])
        return add([math.pi, first, emit("reciprocal", rest)])

    def payments(self, piece: Condition, payoffs: Sequence[sp.Expr]) -> list[Value]:
        """Where the path leaves: on the chord, and then along the noise to the wall."""
        layout, builder, add = self._layout, self._builder, self._builder.sum
        if isinstance(piece, Comparison):
            payoffs = [_on_wall(payoff, piece.excess) for payoff in payoffs]
        symbols = set().union(*(payoff.free_symbols for payoff in payoffs))
        if not symbols:
            return [builder.value(payoff) for payoff in payoffs]
        share, gap = self.share(piece), -margin(piece)
        clock = add([layout.size], [share, self._dt])
        point = list[Value](range(len(self._end)))
        errors: dict[sp.Symbol, Value] = {}
        if symbols - {TIME, ELAPSED}:
            point = [add([i], [share, add([x], [-1.0, i])]) for i, x in enumerate(self._end)]
            is_moved = not layout.movers.isdisjoint(gap.free_symbols)
            for _ in range(_NEWTON_STEPS if self._is_curved(gap) else is_moved):
                point = self._towards(piece, point, clock)
            for i in sorted(layout.index[symbol] for symbol in gap.free_symbols & layout.movers):
                ways = (builder.emit("abs", add([x[i]], [-1.0, i])) for x in (point, self._end))
                errors[layout.variables[i]] = add(*([_ON_WALL, way] for way in ways))
            if is_moved and (level := layout.level_of(piece)):
                point[level.variable], errors = level.place, {}
        there = layout.at(builder, point, clock).within(errors)
        return [there.value(payoff) for payoff in payoffs]

    def _towards(self, piece: Condition, point: Point, clock: Value) -> Point:
        add, gap = self._builder.sum, -margin(piece)
        here = self._layout.at(self._builder, point, clock)
        slopes = _slopes(self._layout, here, gap)
        pushes = _pushes(self._layout, self.first, slopes)
        pushes |= {i: add([pushes.get(i, 0.0)], [_TINY, slope]) for i, slope in slopes.items()}
        rate = add(*([slope, pushes[i]] for i, slope in slopes.items()))
        length = here.emit("quotient", add([here.value(gap)], [_PAST, self._gaps(piece)[1]]), rate)
        return [add([x], [-1.0, length, pushes.get(i, 0.0)]) for i, x in enumerate(point)]
