"""Exact numbers from their decimal spelling."""

from __future__ import annotations

import sympy as sp

from .._runtime.errors import LimitError
from .limits import MAX_DIGITS


def number_too_large() -> LimitError:
    return LimitError(
        f"a number is past the limit of {MAX_DIGITS} digits (1e-{MAX_DIGITS} to 1e{MAX_DIGITS})"
    )


def from_decimal(text: str) -> sp.Rational:
    """The value of a well-formed decimal such as 12, -0.5 or 5E-1."""
    if len(text) > MAX_DIGITS + 10:
        raise number_too_large()
    mantissa, _, exponent = text.lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    shift = int(exponent or 0) - len(decimals)
    if abs(shift) > MAX_DIGITS:
        raise number_too_large()
    digits = int(whole + decimals)
    return sp.Integer(digits * 10**shift) if shift >= 0 else sp.Rational(digits, 10**-shift)


def from_float(value: sp.Float) -> sp.Rational:
    """A double through its shortest spelling, so 0.1 is 1/10; a longer Float through its digits."""
    double = float(value)
    is_double = value._prec == 53 and sp.Float(double) == value
    return from_decimal(repr(double) if is_double else str(value))
