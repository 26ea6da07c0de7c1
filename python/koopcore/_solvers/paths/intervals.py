"""Bounds on an expression over a span of time, by interval arithmetic in a program."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import sympy as sp

from ..._language.equations import TIME
from ..._language.functions import FUNCTIONS, RECIPROCALS
from ..._model.program import Builder, Value

Range = tuple[Value, Value]

_ARGUMENT = sp.Dummy()


class Intervals:
    def __init__(self, builder: Builder, early: Value, late: Value) -> None:
        self._builder, self._span = builder, (early, late)

    def of(self, expr: sp.Expr) -> Range:
        """The least and the most."""
        builder, add = self._builder, self._builder.sum
        if not expr.has(TIME):
            return builder.value(expr), builder.value(expr)
        if expr == TIME:
            return self._span
        if expr.func in RECIPROCALS:
            return self.of(sp.Pow(RECIPROCALS[expr.func](*expr.args), -1, evaluate=False))
        if expr.is_Pow and expr.exp.has(TIME):
            return self._monotone(sp.exp(_ARGUMENT), self.of(expr.exp * sp.log(expr.base)))
        parts = [self.of(part) for part in expr.args]
        if expr.is_Add:
            return add(*([low] for low, _ in parts)), add(*([high] for _, high in parts))
        if expr.is_Mul:
            return reduce(lambda a, b: self._hull([add([x, y]) for x in a for y in b]), parts)
        if isinstance(expr, sp.Min | sp.Max):
            name = FUNCTIONS[expr.func].name
            low, high = (
                reduce(lambda a, b: builder.emit(name, a, b), ends)
                for ends in zip(*parts, strict=True)
            )
            return low, high
        if isinstance(expr, sp.sin | sp.cos):
            centre, reach = (add([0.5, parts[0][1]], [side, parts[0][0]]) for side in (0.5, -0.5))
            value = builder.emit(FUNCTIONS[expr.func].name, centre)
            low, high = add([value], [-1.0, reach]), add([value], [reach])
            return builder.emit("max", low, -1.0), builder.emit("min", high, 1.0)
        function = expr.func(_ARGUMENT, *expr.args[1:])
        if expr.is_Pow or isinstance(expr, sp.Abs | sp.cosh):
            # These turn only at zero.
            low, high = parts[0]
            nearest = builder.emit("min", builder.emit("max", low, 0.0), high)
            return self._monotone(function, (low, nearest, high))
        if isinstance(expr, sp.tan):
            low, high = (builder.emit("tan", end) for end in parts[0])
            has_pole = builder.emit("below", high, low)
            return low, builder.emit("select", has_pole, math.inf, high)
        return self._monotone(function, parts[0])

    def _monotone(self, function: sp.Expr, places: Sequence[Value]) -> Range:
        return self._hull(
            [self._builder.with_values({_ARGUMENT: x}).value(function) for x in places]
        )

    def _hull(self, values: Sequence[Value]) -> Range:
        emit = self._builder.emit
        return (
            reduce(lambda a, b: emit("min", a, b), values),
            reduce(lambda a, b: emit("max", a, b), values),
        )
