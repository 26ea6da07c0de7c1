"""Sparse polynomials, whose cost follows their terms and not the number of variables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._language.limits import MAX_TERMS
from .._numerics.arrays import Floats
from .._runtime.errors import LimitError

#: (variable, exponent) pairs in ascending order of the variable. Lifting also uses negative and
#: fractional exponents.
Monomial = tuple[tuple[int, Any], ...]
#: Coefficients are Fractions, floats or sympy expressions. None is zero.
Polynomial = dict[Monomial, Any]


def times(first: Monomial, second: Monomial) -> Monomial:
    if not first or not second:
        return first or second
    merged = dict(first)
    for variable, exponent in second:
        merged[variable] = merged.get(variable, 0) + exponent
    return tuple(sorted(item for item in merged.items() if item[1] != 0))


def inverse(monomial: Monomial) -> Monomial:
    return tuple((variable, -exponent) for variable, exponent in monomial)


def divides(divisor: Monomial, monomial: Monomial) -> bool:
    exponents = dict(monomial)
    return all(exponent <= exponents.get(variable, 0) for variable, exponent in divisor)


def degree(monomial: Monomial) -> int:
    return sum(exponent for _, exponent in monomial)


def collect(terms: Iterable[tuple[Monomial, Any]]) -> Polynomial:
    total: Polynomial = {}
    for monomial, coefficient in terms:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return {monomial: value for monomial, value in total.items() if value != 0}


def add(polynomials: Iterable[Polynomial]) -> Polynomial:
    return collect(term for polynomial in polynomials for term in polynomial.items())


def scale(polynomial: Polynomial, factor: Any) -> Polynomial:
    return {monomial: factor * value for monomial, value in polynomial.items()}


def multiply(first: Polynomial, second: Polynomial) -> Polynomial:
    _check_size(len(first) * len(second) // 20)
    return collect((times(m, n), a * b) for m, a in first.items() for n, b in second.items())


def power(polynomial: Polynomial, exponent: int) -> Polynomial:
    if len(polynomial) == 1 and exponent > 0:
        [(monomial, coefficient)] = polynomial.items()
        return {tuple((i, n * exponent) for i, n in monomial): coefficient**exponent}
    result: Polynomial = {(): 1}
    for _ in range(exponent):
        result = multiply(result, polynomial)
    return result


def shift(polynomial: Polynomial, origin: Sequence[Any] | Mapping[int, Any]) -> Polynomial:
    """The same function in powers of x - origin."""
    result: list[tuple[Monomial, Any]] = []
    for monomial, coefficient in polynomial.items():
        terms: list[tuple[Monomial, Any]] = [((), coefficient)]
        for variable, exponent in monomial:
            centre = origin[variable]
            if centre == 0:
                terms = [((*head, (variable, exponent)), value) for head, value in terms]
                continue
            _check_size(len(result) // 20 + len(terms) * exponent)
            weights = [math.comb(exponent, k) * centre ** (exponent - k) for k in range(exponent)]
            terms = [((*head, (variable, exponent)), value) for head, value in terms] + [
                ((*head, (variable, k)) if k else head, value * weight)
                for k, weight in enumerate(weights)
                for head, value in terms
            ]
        result += terms
    return collect(result)


def monomial_values(monomials: Sequence[Monomial], points: Floats) -> Floats:
    """[monomial][point], for points [point][variable]."""
    powers: dict[int, list[Floats]] = {}
    values = np.ones((len(monomials), len(points)))
    for row, monomial in zip(values, monomials, strict=True):
        for variable, exponent in monomial:
            if variable not in powers:
                powers[variable] = [np.ascontiguousarray(points[:, variable])]
            known = powers[variable]
            while len(known) < exponent:
                known.append(known[-1] * known[0])
            row *= known[exponent - 1]
    return values


def _check_size(terms: int) -> None:
    if terms > MAX_TERMS:
        raise LimitError(f"multiplied out, an expression is past the limit of {MAX_TERMS:,} terms")
