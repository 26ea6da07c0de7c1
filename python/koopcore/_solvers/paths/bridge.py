"""Whether, when and where a path met an exit between the two ends of a step."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from ..._language.conditions import Comparison, Condition, indicator, margin
from ..._language.equations import TIME
from ..._model.program import Builder, Value
from .moves import INSIDE, Point
from .quantity import ELAPSED, Layout

_TINY = 1e-100
_LEAST_CHANCE = 1e-14
# A point of exit is put this share of the step past the wall, so that conditions hold there.
_PAST = 1e-9
_NEWTON_STEPS = 5


class Bridge:
    """A Brownian bridge over one step, on which each wall is taken to be flat."""

    def __init__(self, layout: Layout, builder: Builder, end: Point, dt: int) -> None:
        self._layout, self._builder, self._end, self._dt = layout, builder, end, dt
        early, late = (builder.sum([layout.size], [share, dt]) for share in (INSIDE, 1 - INSIDE))
        self.first = layout.at(builder, range(len(end)), early)
        self.last = layout.at(builder, end, late)

    def _slopes(self, here: Builder, gap: sp.Expr) -> dict[int, Value]:
        places = sorted(self._layout.index[s] for s in gap.free_symbols & self._layout.movers)
        return {i: here.slope(gap, self._layout.variables[i]) for i in places}

    def _pushes(self, here: Builder, slopes: dict[int, Value]) -> dict[int, Value]:
        """The covariance times the slopes."""
        terms: dict[int, list[list[Value]]] = {}
        for (i, j), entry in self._layout.generator.covariance.items():
            for row, column in {(i, j), (j, i)}:
                if column in slopes:
                    terms.setdefault(row, []).append([here.value(entry), slopes[column]])
        return {i: here.sum(*own) for i, own in terms.items()}

    def _variance(self, here: Builder, gap: sp.Expr) -> Value:
        slopes = self._slopes(here, gap)
        pushes = self._pushes(here, slopes)
        terms = ([slopes[i], push] for i, push in pushes.items() if i in slopes)
        return here.emit("abs", here.sum(*terms))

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
        first, last = (emit("max", here.value(gap), 0.0) for here in (self.first, self.last))
        early, late = (self._variance(here, gap) for here in (self.first, self.last))
        # Past the wall the noise may be undefined, and does not matter.
        variance = emit("root", add([early, emit("select", last, late, early)]))
        inverse = emit("reciprocal", add([variance, self._dt], [_TINY]))
        chance = emit("exp", add([-2.0, first, last, inverse]))
        return add([chance, emit("below", _LEAST_CHANCE, chance)])

    def _gaps(self, piece: Condition) -> tuple[Value, Value]:
        """The gap at the start, and the least way that a path which touches the wall must go."""
        gap, emit = -margin(piece), self._builder.emit
        first = emit("max", self.first.value(gap), 0.0)
        return first, self._builder.sum([first], [emit("abs", self.last.value(gap))], [_TINY])

    def share(self, piece: Condition) -> Value:
        """The mean share of the step that passes before a path which leaves does so."""
        add, emit = self._builder.sum, self._builder.emit
        first, way = self._gaps(piece)
        variance = add([2 * math.pi, self._variance(self.first, -margin(piece)), self._dt])
        # Mills' ratio, to 1%.
        rest = add([math.pi - 1, way], [emit("root", add([way, way], [variance]))])
        return add([math.pi, first, emit("reciprocal", rest)])

    def payments(self, piece: Condition, payoffs: Sequence[sp.Expr]) -> list[Value]:
        """Where the path leaves: on the chord, and then along the noise to the wall."""
        layout, builder, add = self._layout, self._builder, self._builder.sum
        if isinstance(piece, Comparison):
            payoffs = [payoff.xreplace({indicator(piece): sp.S.One}) for payoff in payoffs]
        symbols = set().union(*(payoff.free_symbols for payoff in payoffs))
        if not symbols:
            return [builder.value(payoff) for payoff in payoffs]
        share, gap = self.share(piece), -margin(piece)
        clock = add([layout.size], [share, self._dt])
        point = list[Value](range(len(self._end)))
        if symbols - {TIME, ELAPSED}:
            point = [add([i], [share, add([x], [-1.0, i])]) for i, x in enumerate(self._end)]
            movers = sorted(layout.movers & gap.free_symbols, key=str)
            is_flat = gap.is_polynomial(*movers) and sp.total_degree(gap, *movers) <= 1
            for _ in range(0 if not movers else 1 if is_flat else _NEWTON_STEPS):
                point = self._towards(piece, point, clock)
        there = layout.at(builder, point, clock)
        return [there.value(payoff) for payoff in payoffs]

    def _towards(self, piece: Condition, point: Point, clock: Value) -> Point:
        add, gap = self._builder.sum, -margin(piece)
        here = self._layout.at(self._builder, point, clock)
        slopes = self._slopes(here, gap)
        pushes = self._pushes(self.first, slopes)
        pushes |= {i: add([pushes.get(i, 0.0)], [_TINY, slope]) for i, slope in slopes.items()}
        rate = add(*([slope, pushes[i]] for i, slope in slopes.items()))
        length = here.emit("quotient", add([here.value(gap)], [_PAST, self._gaps(piece)[1]]), rate)
        return [add([x], [-1.0, length, pushes.get(i, 0.0)]) for i, x in enumerate(point)]
