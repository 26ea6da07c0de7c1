"""Evaluate a sympy expression on arrays, by walking its tree. No code is generated."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

from .._language.functions import FUNCTIONS, RECIPROCALS

_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sp.Add: lambda *terms: reduce(np.add, terms),
    sp.Mul: lambda *factors: reduce(np.multiply, factors),
    sp.Pow: np.power,
    **{kind: function.on_arrays for kind, function in FUNCTIONS.items()},
}

Function = Callable[[Mapping[sp.Symbol, Any]], Any]


def to_function(expr: sp.Expr) -> Function:
    """A function of {symbol: array}, for repeated use. NumPy's warnings are the caller's."""
    if expr.is_Symbol:
        return lambda values: values[expr]
    if expr.is_number:
        constant = np.float64(expr)
        return lambda values: constant
    if expr.func in RECIPROCALS:
        return to_function(1 / RECIPROCALS[expr.func](*expr.args))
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
