"""A polynomial SDE about one origin: its table of terms, and its Taylor coefficients."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy as sp

from .. import _core
from .._language.printing import format_expression
from .._language.tokens import shorten
from .._runtime.errors import LimitError, ModelError
from .jump_terms import Orders, jump_terms
from .lift import Lifting
from .polynomial import Monomial, Polynomial, collect, divides, inverse, multiply, shift, times
from .primitives import DIGITS, to_fraction

Term = tuple[Any, Monomial, Monomial]


def generator_terms(lifting: Lifting, origin: Sequence[Any]) -> Iterator[Term]:
    """(c, m, k) for each term c x^m d^k of the generator, with x measured from `origin`."""
    for i, drift in enumerate(lifting.drift):
        for monomial, coefficient in shift(drift, origin).items():
            yield coefficient, monomial, ((i, 1),)
    for (i, j), entry in lifting.covariance.items():
        for monomial, coefficient in shift(entry, origin).items():
            if i == j:
                yield coefficient * Fraction(1, 2), monomial, ((i, 2),)
            else:
                yield coefficient, monomial, ((i, 1), (j, 1))


def to_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        raise LimitError(
            "about this point, a coefficient is too large for a double; rescale the variables"
        ) from None


class Centred:
    """Shifting is done in exact arithmetic, so terms that should cancel do."""

    def __init__(self, lifting: Lifting, point: Sequence[float] | None, t0: float) -> None:
        self.lifting = lifting
        self.t0 = t0
        self._orders: Orders | None = None
        self._with_jumps: dict[Orders, Centred] = {}
        self.origin: list[Any] = [0] * lifting.own if point is None else [*map(_decimal, point)]
        self._values: dict[sp.Symbol, sp.Expr] = {}
        if lifting.atoms:
            coordinates = enumerate([*self.origin, _decimal(t0)])
            self._values = {
                lifting.ring.primitives[i].inner: sp.Float(sp.Rational(value), DIGITS)
                for i, value in coordinates
            }
            self.origin += [self._value(meaning) for meaning in lifting.meanings()]

    @cached_property
    def table(self) -> _core.Table:
        terms = list(generator_terms(self.lifting, self.origin))
        if self.lifting.jumps != []:
            assert self.lifting.jumps is not None
            assert self._orders is not None
            for jump in self.lifting.jumps:
                terms += jump_terms(jump, self.origin, self._orders)
            # Opposite reactions cancel here, exactly, and not in doubles.
            summed: dict[Any, Any] = collect(((m, k), c) for c, m, k in terms)  # type: ignore[misc]
            terms = [(c, m, k) for (m, k), c in summed.items()]
        return _core.Table(self.lifting.size, [(to_float(c), m, k) for c, m, k in terms])

    def up_to(self, orders: Orders) -> Centred:
        """With a table that holds the jumps up to these derivatives."""
        if orders not in self._with_jumps:
            other = copy.copy(self)
            vars(other).pop("table", None)
            other._orders = orders
            self._with_jumps[orders] = other
        return self._with_jumps[orders]

    def shifted(self, polynomial: Polynomial) -> Polynomial:
        return {m: to_float(c) for m, c in shift(polynomial, self.origin).items()}

    def columns(self, targets: Sequence[Monomial]) -> list[Polynomial]:
        """For each target in the model's own variables, the lifted targets that make it up.

        An added variable, less its value at the origin, is a power series with no constant term.
        So only finitely many lifted monomials hold the target in their series.
        """
        if not self.lifting.atoms or not any(targets):
            return [{target: 1.0} for target in targets]
        wanted = _divisors(targets)
        products: dict[Monomial, Polynomial] = {(): {(): 1}}
        for variable, atom in enumerate(self.lifting.atoms, self.lifting.own):
            series = self._series({(atom,): 1}, wanted)
            for monomial, product in list(products.items()):
                while product := {
                    m: c for m, c in multiply(product, series).items() if m in wanted
                }:
                    monomial = times(monomial, ((variable, 1),))
                    products[monomial] = product
        return [
            collect(
                (times(times(target, inverse(part)), monomial), to_float(coefficient))
                for monomial, product in products.items()
                for part, coefficient in product.items()
                if divides(part, target)
            )
            for target in targets
        ]

    def _series(self, function: Polynomial, wanted: set[Monomial]) -> Polynomial:
        """The wanted Taylor coefficients of a function of primitives, but for the constant."""
        ring = self.lifting.ring
        series: Polynomial = {}
        pending: list[tuple[Monomial, Polynomial]] = [((), function)]
        while pending:
            order, derivative = pending.pop()
            for coordinate, partial in ring.gradient(derivative).items():
                higher = times(order, ((coordinate, 1),))
                if higher not in wanted or higher in series:
                    continue
                value = sum(
                    c * math.prod(self._value(ring.primitives[p].raised(n)) for p, n in monomial)
                    for monomial, c in partial.items()
                )
                series[higher] = Fraction(value) / math.prod(math.factorial(n) for _, n in higher)
                pending.append((higher, partial))
        return {monomial: value for monomial, value in series.items() if value != 0}

    def _value(self, expr: sp.Expr) -> Fraction:
        value = size = expr.xreplace(self._values).evalf(DIGITS)
        gap = self._gap_to_one(expr)
        if gap is not None:
            size = gap
        if not (value.is_real and (size == 0 or 1e-300 < abs(size) < 1e300)):
            where = ", ".join(
                f"{symbol.name} = {float(self._values[symbol]):g}"
                for symbol in sorted(expr.free_symbols, key=str)
            )
            problem = "past the range of a double" if value.is_real else "singular or not real"
            raise ModelError(
                f"{shorten(format_expression(expr))}, which the model, the observable or their "
                f"derivatives hold, is {problem} at {where}; choose another starting point "
                "or origin"
            )
        if gap is not None:
            return int(sp.sign(value)) * (1 + to_fraction(gap))
        return to_fraction(value)

    def _gap_to_one(self, expr: sp.Expr) -> sp.Expr | None:
        """|f| - 1 for a tanh or coth near its limit. Rounded away, it would freeze f for good."""
        if expr.func not in (sp.tanh, sp.coth):
            return None
        argument = expr.args[0].xreplace(self._values).evalf(DIGITS)
        if not (argument.is_real and abs(argument) > 1):
            return None
        sign = 1 if expr.func is sp.coth else -1
        return 2 * sign / (sp.exp(2 * abs(argument)) - sign)


def _decimal(number: float) -> Fraction | int:
    """0.1 as 1/10, like the numbers in a model, so that a fixed point is one exactly."""
    return int(number) if number == int(number) else Fraction(repr(float(number)))


def _divisors(monomials: Sequence[Monomial]) -> set[Monomial]:
    found = set(monomials)
    pending = list(found)
    while pending:
        monomial = pending.pop()
        for variable, _ in monomial:
            lower = times(monomial, ((variable, -1),))
            if lower not in found:
                found.add(lower)
                pending.append(lower)
    return found
