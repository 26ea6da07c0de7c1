"""Polynomial jumps as terms of the table.

A jump of size h at the rate r adds r E[f(x + h) - f(x)], which is the sum over k of
r E[h^k] / k! d^k f. On a monomial the sum ends at its exponents, so a finite table is exact.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple

import sympy as sp

from .._language.limits import MAX_TERMS
from .._runtime.errors import LimitError
from .._runtime.failures import Code, Refusal
from .generator import Jump
from .marks import Mark
from .polynomial import Monomial, Polynomial, add, collect, degree, multiply, scale, shift
from .primitives import to_fraction

#: A sum of (polynomial in the variables) (monomial in the marks). In the latter, -2m - 1 stands
#: for mark m and -2m - 2 for its exponential, so that the two can be multiplied out together.
Size = list[tuple[Polynomial, Monomial]]


class LiftedJump(NamedTuple):
    jump: Jump
    rate: Polynomial
    sizes: dict[int, Size]


class Orders(NamedTuple):
    """The highest derivatives to keep."""

    total: int
    #: (variable, order)
    each: tuple[tuple[int, int], ...]


def split_size(
    size: sp.Expr, marks: Sequence[Mark], convert: Callable[[sp.Expr], Polynomial]
) -> Size | None:
    """None unless the marks enter as powers and as exponentials of multiples."""
    if not marks:
        return [(convert(size), ())]
    places = {mark.symbol: -2 * m - 1 for m, mark in enumerate(marks)}
    parts = []
    for term in sp.Add.make_args(sp.expand(size)):
        plain, random = term.as_independent(*places, as_Add=False)
        powers: dict[int, Any] = {}
        for factor in sp.Mul.make_args(random) if random != 1 else ():
            base, exponent = factor.as_base_exp()
            slope, symbol = exponent.as_independent(*places, as_Add=False)
            if base in places and exponent.is_Integer and exponent > 0:
                place, power = places[base], int(exponent)
            elif base.is_number and symbol in places and slope.is_number:
                place, power = places[symbol] - 1, slope * sp.log(base)
            else:
                return None
            powers[place] = powers.get(place, 0) + power
        parts.append((convert(plain), tuple(sorted(powers.items()))))
    return parts


def mean_size(jump: Jump, variable: int) -> sp.Expr:
    """Over the marks, for a jump that the table holds."""
    parts = split_size(jump.sizes[variable], jump.marks, lambda expr: {(): expr})
    assert parts is not None
    return sp.Add(*(plain[()] * sp.Rational(_mean(dict(marks), jump)) for plain, marks in parts))


def jump_terms(
    lifted: LiftedJump, origin: Sequence[Any], orders: Orders
) -> Iterator[tuple[Any, Monomial, Monomial]]:
    """(c, m, k) for each term c x^m d^k, with x measured from `origin`."""
    highest = dict(orders.each)
    if lifted.jump.reactants is not None and all(degree(part) <= 1 for part in lifted.rate):
        # It passes a moment on to other species. Without them, a cascade would take a table a link.
        highest |= dict.fromkeys(lifted.jump.sizes, orders.total)
    products: list[tuple[Monomial, int, Polynomial]] = [((), 0, shift(lifted.rate, origin))]
    count = 0
    for i in sorted(lifted.sizes.keys() & highest.keys()):
        size = add(multiply(shift(part, origin), {marks: 1}) for part, marks in lifted.sizes[i])
        for derivative, order, product in list(products):
            for k in range(1, min(highest[i], orders.total - order) + 1):
                product = scale(multiply(product, size), Fraction(1, k))
                products.append(((*derivative, (i, k)), order + k, product))
                if (count := count + len(product)) > MAX_TERMS:
                    raise LimitError(f"{lifted.jump.title} has more than {MAX_TERMS:,} terms")
    for derivative, _, product in products[1:]:
        for monomial, coefficient in _averaged(product, lifted.jump).items():
            yield coefficient, monomial, derivative


def _averaged(polynomial: Polynomial, jump: Jump) -> Polynomial:
    if not jump.marks:
        return polynomial
    return collect(
        (
            tuple(factor for factor in monomial if factor[0] >= 0),
            value * _mean(dict(monomial), jump),
        )
        for monomial, value in polynomial.items()
    )


def _mean(powers: Mapping[int, Any], jump: Jump) -> Fraction:
    mean = Fraction(1)
    for m, mark in enumerate(jump.marks):
        mean *= _moment(mark, powers.get(-2 * m - 1, 0), powers.get(-2 * m - 2, 0))
    return mean


@lru_cache(4096)
def _moment(mark: Mark, power: int, slope: Any) -> Fraction:
    moment = mark.moment(power, slope)
    if moment is sp.oo:
        raise Refusal(Code.JUMP_MOMENT_INFINITE, mark=str(mark))
    if moment is sp.nan:
        raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)
    return to_fraction(sp.S.One * moment)
