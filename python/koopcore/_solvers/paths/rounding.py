"""Comparisons that rounding does not decide: ten steps of 0.1 reach 1, and do not pass it.

Two things see to that. A sum of decimal steps is put back on its decimal after each jump, so its
error never builds up. And a step function takes an argument within rounding of zero to be zero.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import sympy as sp

from ..._model.model import Model
from ..._model.program import Builder, Value
from ..._numerics.arrays import EPSILON

#: The time since the start. A running cost may only switch with it, and only between two steps.
ELAPSED = sp.Symbol("the time since the start")

# The relative error of a variable, and of a short formula in it.
_ROUNDING = 32 * EPSILON
# That of a constant drift, which is added up over thousands of steps.
_DRIFT_ROUNDING = 1e-12
# A start may have six more decimals than the steps. More would leave fewer digits for large sums.
_FINER_START = 10**6
# A float is taken for a fraction only if that has far fewer digits than it.
_LARGEST_DENOMINATOR = 10**7


class RoundingBuilder(Builder):
    """Its steps and signs allow for the rounding of the variables."""

    def __init__(self, model: Model, t0: float, inputs: int, clock: int) -> None:
        super().__init__((), t0, inputs, clock)
        self._model = model
        self._uncertainties: Mapping[sp.Symbol, Value] | None = None

    def within(self, uncertainties: Mapping[sp.Symbol, Value]) -> RoundingBuilder:
        """For a point that was put somewhere, as on a wall, with these errors beside rounding."""
        other = self.at({key: value for key, value in self._values.items() if key.is_Symbol})
        other._uncertainties = uncertainties
        return other

    def compared(self, expr: sp.Expr) -> Value:
        value = self.value(expr)
        if isinstance(value, float) or (self._uncertainties is None and self._is_sharp(expr)):
            return value
        variables = self._model.variables
        errors = (
            [self.emit("abs", self.slope(expr, symbol)), self._error(symbol)]
            for symbol in sorted(expr.free_symbols.intersection(variables), key=str)
        )
        # An infinite slope, as of a root at zero, bounds nothing.
        bound = self.sum(*errors)
        bound = self.emit("select", self.emit("below", bound, math.inf), bound, 0.0)
        return self.emit("select", self.emit("below", self.emit("abs", value), bound), 0.0, value)

    def _is_sharp(self, expr: sp.Expr) -> bool:
        """Whether it is exact, in whole numbers, or else is zero with no chance at all."""
        model = self._model
        places = [model.index.get(symbol.name) for symbol in expr.free_symbols]
        if any(i is None or model.generator.variance(i) != 0 for i in places):
            return True
        is_whole = all(number.is_Integer for number in expr.atoms(sp.Number))
        return is_whole and model.domain.counts.issuperset(places) and bool(expr.is_polynomial())

    def _error(self, symbol: sp.Symbol) -> Value:
        terms = [[_ROUNDING, self.emit("abs", self.value(symbol))]]
        drift = self._model.generator.drift[self._model.index[symbol.name]]
        if drift.is_number and ELAPSED in self._values:
            terms.append([_DRIFT_ROUNDING * abs(float(drift)), self._values[ELAPSED]])
        return self.sum(*terms, [(self._uncertainties or {}).get(symbol, 0.0)])


def on_decimal(model: Model, builder: Builder, i: int, after: Value) -> Value:
    """Variable i after a jump, on the decimal that it is within rounding of, if there is one."""
    add, emit, generator = builder.sum, builder.emit, model.generator
    sizes = [jump.sizes[i] for jump in generator.jumps if i in jump.sizes]
    if not sizes or i in model.domain.counts or generator.variance(i) != 0:
        return after
    numbers = (number for size in sizes for number in size.as_coefficients_dict().values())
    scale = float(_FINER_START * math.lcm(*map(_denominator, numbers)))
    nearest = emit("quotient", emit("floor", add([scale, after], [0.5])), scale)
    bound = add([_ROUNDING, emit("abs", i)], [_ROUNDING, emit("abs", after)])
    # Where rounding is as coarse as the decimals, every number would be near one.
    bound = add([bound, emit("below", bound, 0.5 / scale)])
    is_near = emit("below", emit("abs", add([after], [-1.0, nearest])), bound)
    return emit("select", is_near, nearest, after)


def _denominator(number: sp.Expr) -> int:
    """1 for a number that is no short fraction."""
    size = abs(float(number))
    if not 1e-100 < size < 1e100:
        return 1
    shift = 10 ** max(0, -math.floor(math.log10(size)))
    fraction = (Fraction(size) * shift).limit_denominator(_LARGEST_DENOMINATOR) / shift
    return fraction.denominator if abs(fraction - size) <= 2 * EPSILON * size else 1
