"""Evaluate a sympy expression on arrays, by walking its tree. No code is generated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp


def _erf(values: Any) -> Any:
    from scipy.special import erf

    return erf(values)


_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: reduce(np.add, terms),
    sp.Mul: lambda *factors: reduce(np.multiply, factors),
    sp.Pow: np.power,
    sp.exp: np.exp,
    sp.log: np.log,
    sp.sin: np.sin,
    sp.cos: np.cos,
    sp.tan: np.tan,
    sp.cot: lambda u: 1 / np.tan(u),
    sp.sec: lambda u: 1 / np.cos(u),
    sp.csc: lambda u: 1 / np.sin(u),
    sp.sinh: np.sinh,
    sp.cosh: np.cosh,
    sp.tanh: np.tanh,
    sp.coth: lambda u: 1 / np.tanh(u),
    sp.sech: lambda u: 1 / np.cosh(u),
    sp.asin: np.arcsin,
    sp.acos: np.arccos,
    sp.atan: np.arctan,
    sp.erf: _erf,
    sp.Abs: np.abs,
    sp.sign: np.sign,
    sp.Heaviside: np.heaviside,
    sp.Min: lambda *values: reduce(np.minimum, values),
    sp.Max: lambda *values: reduce(np.maximum, values),
}

Function = Callable[[Mapping[sp.Symbol, Any]], Any]


def to_function(expr: sp.Expr) -> Function:
    """A function of {symbol: array}, for repeated use. NumPy's warnings are the caller's."""
    if expr.is_Symbol:
        return lambda values: values[expr]
    if expr.is_number:
        constant = np.float64(expr)
        return lambda values: constant
    operation = _OPERATIONS[expr.func]
    if expr.is_Pow and expr.exp.is_Integer and 2 <= expr.exp <= 8:
        # NumPy's general power is many times slower than a few products.
        base, count = to_function(expr.base), int(expr.exp)
        return lambda values: reduce(np.multiply, [base(values)] * count)
    arguments = [to_function(argument) for argument in expr.args]
    return lambda values: operation(*[argument(values) for argument in arguments])


def evaluate(expr: sp.Expr, values: Mapping[sp.Symbol, Any]) -> Any:
    """NaN or infinity where the expression is undefined."""
    with np.errstate(all="ignore"):
        return to_function(expr)(values)
