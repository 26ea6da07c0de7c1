"""Turn what a caller passes (text, a sympy object or a number) into an expression."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from typing import Any

import numpy as np
import sympy as sp

from .._language import parse_expression
from .._language.algebra import Algebra
from .._language.equations import TIME
from .._language.names import Scope, explain_unknown
from .._language.numerals import from_decimal, from_float
from .._language.tokens import normal_name, shorten
from .._runtime.errors import KoopcoreError, ModelError
from .symbolic import Translator


@contextmanager
def blaming(what: str) -> Iterator[None]:
    """Put `what` before the message of any error of ours."""
    try:
        yield
    except KoopcoreError as error:
        raise type(error)(f"{what}: {error}") from None


def exact(number: Any) -> sp.Rational:
    """A real number as a fraction. A float goes through its shortest spelling: 0.1 is 1/10."""
    if isinstance(number, np.ndarray) and number.ndim == 0:
        number = number[()]
    if isinstance(number, sp.Rational):
        return number
    if isinstance(number, sp.Float):
        return from_float(number)
    if isinstance(number, sp.Expr) and number.is_number:
        return exact(Algebra().rebuild(number, lambda symbol: symbol).evalf(30))
    if isinstance(number, numbers.Rational) and not isinstance(number, bool):
        return sp.Rational(int(number.numerator), int(number.denominator))
    if isinstance(number, Decimal) and number.is_finite():
        return from_decimal(str(number))
    if isinstance(number, numbers.Real) and not isinstance(number, bool) and math.isfinite(number):
        return from_decimal(str(number if isinstance(number, np.floating) else float(number)))
    raise ModelError(f"{shorten(repr(number))} is not a finite real number")


def to_expression(value: Any, names: Mapping[str, sp.Expr], what: str) -> sp.Expr:
    """Text, a sympy object or a number as an expression in `names`, which are matched by name."""
    return convert(value, names, what, Algebra(), allow_free=False)


def convert(
    value: Any, names: Mapping[str, sp.Expr], what: str, algebra: Algebra, allow_free: bool
) -> sp.Expr:
    """As `to_expression`; with `allow_free`, an unknown sympy symbol is a free parameter."""

    def look_up(symbol: sp.Symbol) -> sp.Expr:
        name = symbol.name if symbol.name in names else normal_name(symbol.name)
        if name in names:
            return names[name]
        if allow_free or name == TIME.name:
            return sp.Symbol(name)
        raise ModelError(explain_unknown(name, Scope(names), is_called=False))

    with blaming(what):
        if isinstance(value, str):
            return parse_expression(value, names)
        if isinstance(value, sp.MatrixBase) and value.shape == (1, 1):
            value = value[0, 0]
        if isinstance(value, sp.Poly):
            value = value.as_expr()
        if isinstance(value, sp.Basic):
            return algebra.rebuild(value, look_up, Translator(names, algebra))
        if isinstance(value, numbers.Number) or getattr(value, "shape", None) == ():
            return algebra.checked(exact(value))
        kind = "None" if value is None else f"a {type(value).__name__}"
        raise ModelError(f"expected a number, a string or a sympy expression, not {kind}")
