"""Smooth expressions as polynomials in a few primitive functions, closed under differentiation.

Exponents may be negative or fractional, so that x * x^(-1/2) cancels as it should.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy as sp

from .._language.equations import TIME
from .._language.functions import FUNCTIONS, RECIPROCALS
from .._language.printing import format_expression
from .._language.tokens import shorten
from .._runtime.errors import ModelError
from .polynomial import Polynomial, add, multiply, power, times

DIGITS = 40
# Differentiating can add primitives to a ring that several threads share.
_NUMBERING = threading.Lock()

_DERIVATIVES = {kind: own.derivative for kind, own in FUNCTIONS.items() if own.derivative}


class NotSmooth(ModelError):
    def __init__(self, expr: sp.Expr) -> None:
        super().__init__(
            f"{shorten(format_expression(expr))} is not smooth, so it cannot be made polynomial. "
            "Use a smooth stand-in, such as sqrt(x^2 + 0.01) for abs(x) or tanh(10 x) for sign(x)"
        )
        self.expr = expr

    def __reduce__(self) -> tuple[Any, ...]:
        return ModelError, self.args


def to_fraction(number: sp.Expr) -> Fraction:
    """Exactly if it is rational, else to far more digits than a double has."""
    rational = number if number.is_Rational else sp.Rational(number.evalf(DIGITS))
    return Fraction(int(rational.p), int(rational.q))


@dataclass
class Primitive:
    """A coordinate, exp(inner), a function of `inner`, or `inner` itself as the base of a power."""

    kind: str
    inner: sp.Expr
    function: Any = None

    def raised(self, exponent: Fraction | int) -> sp.Expr:
        exact = sp.Rational(exponent.numerator, exponent.denominator)
        if self.kind == "exp":
            return sp.exp(exact * self.inner, evaluate=False)
        return (self.function(self.inner) if self.function else self.inner) ** exact


class Ring:
    """The primitives met so far. The first are the coordinates: the variables, then time."""

    def __init__(self, variables: Sequence[sp.Symbol], exact: bool) -> None:
        """With `exact`, coefficients stay sympy expressions; else they become Fractions."""
        self._exact = exact
        self.time = len(variables)
        self.primitives = [Primitive("coordinate", symbol) for symbol in (*variables, TIME)]
        self._coordinates = {TIME: self.time} | {
            variable: i for i, variable in enumerate(variables)
        }
        self._numbers: dict[tuple[str, sp.Expr, Any], int] = {}
        self._gradients: dict[int, dict[int, Polynomial]] = {}

    def convert(self, expr: sp.Expr) -> Polynomial:
        if expr.is_Symbol and expr in self._coordinates:
            return {((self._coordinates[expr], 1),): 1}
        if expr.is_Add:
            return add(map(self.convert, expr.args))
        if expr.is_Mul:
            return reduce(multiply, map(self.convert, expr.args))
        if expr.is_Rational or self._is_constant(expr):
            return {(): expr if self._exact else to_fraction(expr)} if expr != 0 else {}
        if expr.is_Pow:
            return self._power(*expr.args)
        if expr.func is sp.exp:
            return self._exponential(expr.args[0])
        if expr.func in RECIPROCALS:
            return self._power(RECIPROCALS[expr.func](*expr.args), sp.S.NegativeOne)
        if expr.func in _DERIVATIVES:
            return self._primitive("function", expr.args[0], 1, expr.func)
        raise NotSmooth(expr)

    def gradient(self, polynomial: Polynomial) -> dict[int, Polynomial]:
        """The non-zero partial derivatives, by coordinate."""
        parts: dict[int, list[Polynomial]] = {}
        for monomial, coefficient in polynomial.items():
            for number, exponent in monomial:
                outer = {times(monomial, ((number, -1),)): coefficient * exponent}
                for coordinate, inner in self._gradient_of(number).items():
                    parts.setdefault(coordinate, []).append(multiply(outer, inner))
        return {i: total for i, terms in parts.items() if (total := add(terms))}

    def _gradient_of(self, number: int) -> dict[int, Polynomial]:
        if number <= self.time:
            return {number: {(): 1}}
        if number not in self._gradients:
            primitive = self.primitives[number]
            outer: Polynomial = {((number, 1),) if primitive.kind == "exp" else (): 1}
            if primitive.function:
                outer = self.convert(_DERIVATIVES[primitive.function](primitive.inner))
            inner = self.gradient(self.convert(primitive.inner))
            self._gradients[number] = {
                i: multiply(outer, derivative) for i, derivative in inner.items()
            }
        return self._gradients[number]

    def _is_constant(self, expr: sp.Expr) -> bool:
        return not any(symbol in self._coordinates for symbol in expr.free_symbols)

    def _primitive(
        self, kind: str, inner: sp.Expr, exponent: Fraction | int, function: Any = None
    ) -> Polynomial:
        key = (kind, inner, function)
        if key not in self._numbers:
            self.convert(inner)  # refuses what is not smooth
            with _NUMBERING:
                if key not in self._numbers:
                    self.primitives.append(Primitive(*key))
                    self._numbers[key] = len(self.primitives) - 1
        return {((self._numbers[key], exponent),): 1}

    def _exponential(self, argument: sp.Expr) -> Polynomial:
        factor, rest = argument.as_coeff_Mul()
        return self._primitive("exp", rest, to_fraction(factor))

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> Polynomial:
        if not exponent.is_number:
            return self._exponential(exponent * sp.log(base))
        if base.func is sp.Abs and exponent.is_even:
            base = base.args[0]
        inner = self.convert(base)
        if exponent.is_Integer and exponent >= 0:
            return power(inner, int(exponent))
        raised = int(exponent) if exponent.is_Integer else to_fraction(exponent)
        if len(inner) == 1:
            [(monomial, coefficient)] = inner.items()
            if coefficient == 1 and (exponent.is_Integer or [n for _, n in monomial] == [1]):
                return {tuple((number, n * raised) for number, n in monomial): 1}
        if not exponent.is_Integer and _has_square_factor(base):
            raise NotSmooth(base**exponent)
        return self._primitive("base", base, raised)


def _has_square_factor(base: sp.Expr) -> bool:
    """Whether a root of `base` is an absolute value in disguise, as sqrt(x^2) is."""
    if base.is_polynomial() and len(base.free_symbols) <= 4 and sp.total_degree(base) <= 20:
        return any(count > 1 for _, count in sp.sqf_list(base)[1])
    return any(
        factor.is_Pow and factor.exp.is_even and factor.exp > 0 for factor in sp.Mul.make_args(base)
    )
