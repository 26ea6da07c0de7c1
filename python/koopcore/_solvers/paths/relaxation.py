"""The exact step of a variable that relaxes at a constant rate, while the others stand still."""

from __future__ import annotations

from collections.abc import Sequence

import sympy as sp

from ..._model.model import Model
from ..._model.program import Builder, Value

#: Pairs of a variable and its rate.
Fast = tuple[tuple[int, float], ...]


def _terms(model: Model, i: int) -> Sequence[sp.Expr]:
    return sp.Add.make_args(sp.expand_mul(model.generator.drift[i]))


def _is_linear(term: sp.Expr, variable: sp.Symbol) -> bool:
    return bool((term / variable).is_number)


def linear_rate(model: Model, i: int) -> float:
    x = model.variables[i]
    return -sum(float(term / x) for term in _terms(model, i) if _is_linear(term, x))


def split_drift(model: Model, fast: Fast) -> dict[int, tuple[sp.Expr, sp.Expr]]:
    """Beside its linear term: the part that no fast variable enters, and the rest."""
    symbols, parts = {model.variables[i] for i, _ in fast}, {}
    for i, _ in fast:
        terms = [term for term in _terms(model, i) if not _is_linear(term, model.variables[i])]
        forcing = sp.Add(*(term for term in terms if symbols.isdisjoint(term.free_symbols)))
        parts[i] = forcing, sp.Add(*terms) - forcing
    return parts


def relaxed(
    builder: Builder, start: Value, rate: float, forcing: Value, kick: Value, duration: Value
) -> Value:
    """`kick` is what the noise would add without the relaxation."""
    add, emit = builder.sum, builder.emit
    # The floor keeps 1 - decay^2 clear of rounding.
    exponent = emit("max", add([rate, duration]), 1e-9)
    decay = emit("exp", add([-1.0, exponent]))
    share = add([0.5, add([1.0], [-1.0, decay, decay]), emit("reciprocal", exponent)])
    gain = add([1 / rate], [-1 / rate, decay])
    return add([decay, start], [gain, forcing], [emit("root", share), kick])
