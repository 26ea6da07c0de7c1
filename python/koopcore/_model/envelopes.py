"""Bounds on an expression by sums of powers, up to constant factors, at finite times."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

import sympy as sp

#: The product of |base|^exponent. A base is a variable, or else a part that has no simpler bound.
Power = frozenset[tuple[sp.Expr, Fraction]]
#: The sum of its powers, times some constant. The empty one is zero.
Bound = frozenset[Power]

ZERO: Bound = frozenset()
ONE: Bound = frozenset({frozenset()})

# Past this many powers a product is not multiplied out, which loses the bound and saves the time.
_MOST_POWERS = 400
# A logarithm is below any power. This one is small beside those that models use.
_LOGARITHM = Fraction(1, 64)
_BOUNDED = (sp.sin, sp.cos, sp.asin, sp.acos)
_BOUNDED_AND_ODD = (sp.tanh, sp.atan, sp.erf, sp.sign)


class Envelope(NamedTuple):
    """The expression lies between -below and above."""

    above: Bound
    below: Bound

    @property
    def size(self) -> Bound:
        return self.above | self.below


def product(first: Bound, second: Bound) -> Bound:
    return frozenset(_times(a, b) for a in first for b in second)


def _times(first: Power, second: Power) -> Power:
    exponents = dict(first)
    for base, exponent in second:
        exponents[base] = exponents.get(base, 0) + exponent
    return frozenset(pair for pair in exponents.items() if pair[1])


def raised(bound: Bound, exponent: Fraction) -> Bound:
    """(a + b)^p is within a constant of a^p + b^p, for p > 0."""
    return frozenset(frozenset((base, n * exponent) for base, n in power) for power in bound)


def _itself(expr: sp.Expr) -> Bound:
    return frozenset({frozenset({(expr, Fraction(1))})})


def _union(bounds: Iterable[Bound]) -> Bound:
    return ZERO.union(*bounds)


class Envelopes:
    """Symbols other than the variables, such as time, count as bounded."""

    def __init__(self, variables: Collection[sp.Symbol], positive: Collection[sp.Symbol]) -> None:
        self._variables, self._positive = frozenset(variables), frozenset(positive)
        self.of = lru_cache(None)(self._envelope)

    def _envelope(self, expr: sp.Expr) -> Envelope:
        if expr.is_number and expr.is_comparable:
            return Envelope(ONE if expr > 0 else ZERO, ONE if expr < 0 else ZERO)
        if expr.is_Symbol:
            size = _itself(expr) if expr in self._variables else ONE
            return Envelope(size, ZERO if expr in self._positive else size)
        found = self._by_form(expr)
        if self._variables.isdisjoint(expr.free_symbols):
            return Envelope(ONE if found.above else ZERO, ONE if found.below else ZERO)
        return found

    def _by_form(self, expr: sp.Expr) -> Envelope:
        if expr.is_Mul or (expr.is_Pow and expr.exp.is_Rational):
            return self._of_product(expr)
        if expr.is_Pow and expr.base.is_number and expr.base > 0:
            return self._of_exponential(expr, expr.exp if expr.base > 1 else -expr.exp)
        if expr.func is sp.exp:
            return self._of_exponential(expr, expr.args[0])
        parts = [self.of(argument) for argument in expr.args]
        above, below = [part.above for part in parts], [part.below for part in parts]
        if expr.is_Add:
            return Envelope(_union(above), _union(below))
        if expr.func is sp.Max:
            return Envelope(_union(above), min(below, key=_steepness))
        if expr.func is sp.Min:
            return Envelope(min(above, key=_steepness), _union(below))
        if expr.func is sp.Abs:
            return Envelope(parts[0].size, ZERO)
        if expr.func is sp.Heaviside:
            return Envelope(ONE, ZERO)
        if expr.func in _BOUNDED_AND_ODD:
            return Envelope(above[0] and ONE, below[0] and ONE)
        if expr.func in _BOUNDED:
            return Envelope(ONE, ONE)
        if expr.func is sp.log:
            is_clear_of_zero = self._floors(expr.args[0]) >= ONE
            return Envelope(
                raised(above[0], _LOGARITHM), ONE if is_clear_of_zero else _itself(expr)
            )
        return Envelope(_itself(expr), _itself(expr))

    def _of_exponential(self, expr: sp.Expr, exponent: sp.Expr) -> Envelope:
        return Envelope(ONE if self.of(exponent).above <= ONE else _itself(expr), ZERO)

    def _of_product(self, expr: sp.Expr) -> Envelope:
        above, below, divisors = ONE, ZERO, []
        for factor in sp.Mul.make_args(expr):
            if not (factor.is_Pow and factor.exp.is_Rational) or (
                factor is not expr and self._variables.isdisjoint(factor.free_symbols)
            ):
                up, down = self.of(factor)
            elif factor.exp > 0:
                up, down = self._of_power(factor.base, Fraction(factor.exp.p, factor.exp.q))
            elif floors := self._floors(1 / factor):
                divisors.append(floors)
                continue
            else:
                up, down = _itself(factor), self.of(factor.base).below and _itself(factor)
            if len(above | below) * len(up | down) > _MOST_POWERS:
                return Envelope(_itself(expr), _itself(expr))
            above, below = (
                product(above, up) | product(below, down),
                product(above, down) | product(below, up),
            )
        return Envelope(reduce(_divided, divisors, above), reduce(_divided, divisors, below))

    def _of_power(self, base: sp.Expr, exponent: Fraction) -> Envelope:
        above, below = (raised(bound, exponent) for bound in self.of(base))
        if exponent.denominator > 1:  # it is defined only where the base is not negative
            return Envelope(above, ZERO)
        return Envelope(above, below) if exponent % 2 else Envelope(above | below, ZERO)

    def _floors(self, expr: sp.Expr) -> Bound:
        """Powers that each stay below a multiple of the expression."""
        if self.of(expr).below:
            return ZERO
        if expr.is_number:
            return self.of(expr).above
        if expr.is_Add or expr.func is sp.Max:
            return _union(map(self._floors, expr.args))
        if expr.is_Mul:
            return reduce(product, map(self._floors, expr.args))
        if expr.is_Pow and expr.exp.is_Rational and expr.exp > 0:
            base = _itself(expr.base) if expr.base in self._variables else self._floors(expr.base)
            return raised(base, Fraction(expr.exp.p, expr.exp.q))
        return _itself(expr) if self.of(expr).above == _itself(expr) else ZERO


def _divided(bound: Bound, floors: Bound) -> Bound:
    """Each power over the floor that suits it best, as x y / (1 + x) is below y."""

    def quotients(power: Power) -> Iterable[Bound]:
        for floor in sorted(floors, key=lambda floor: sorted(map(str, floor))):
            # Above both 1 and a power, the divisor is above each root of that power too.
            shares = (dict(power).get(base, 0) / n for base, n in floor)
            share = min([Fraction(1), *shares]) if floors >= ONE else Fraction(1)
            yield product(frozenset({power}), raised(frozenset({floor}), -share))

    return _union(min(quotients(power), key=_steepness) for power in bound)


def _steepness(bound: Bound) -> tuple[bool, Fraction, int]:
    """Orders bounds from the most useful."""
    is_wild = any(n < 0 or not base.is_Symbol for power in bound for base, n in power)
    degrees = (sum((n for _, n in power), Fraction(0)) for power in bound)
    return is_wild, max(degrees, default=Fraction(0)), len(bound)
