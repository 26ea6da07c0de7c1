"""Where the variables live."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import sympy as sp

from .._language.algebra import Algebra
from .._language.equations import Equations
from .._runtime.errors import ModelError
from .features import Feature
from .values import blaming


@dataclass(frozen=True)
class Domain:
    """By default, all of real space."""

    #: {variable: (low, high)}: reflecting walls. An end without one is infinite.
    walls: dict[int, tuple[float, float]] = field(default_factory=dict)
    #: The variables that take only whole values.
    counts: frozenset[int] = frozenset()

    @property
    def features(self) -> frozenset[Feature]:
        parts = {Feature.WALLS: self.walls, Feature.COUNTS: self.counts}
        return frozenset(feature for feature, present in parts.items() if present)


def build_domain(equations: Equations, definitions: Mapping[str, sp.Expr]) -> Domain:
    walls = {}
    for i, *ends in equations.walls:
        what = f"reflect({equations.variables[i]})"
        if i in equations.species:
            raise ModelError(f"{what}: a species has no walls; let its propensities vanish there")
        low, high = (
            none if end is None else constant(end, definitions, what)
            for end, none in zip(ends, (-math.inf, math.inf), strict=True)
        )
        if not low < high:
            raise ModelError(f"{what}: the first wall, {low:g}, must be below the second, {high:g}")
        if math.isfinite(low) or math.isfinite(high):
            walls[i] = (low, high)
    return Domain(walls, frozenset(equations.species))


def constant(expr: sp.Expr, definitions: Mapping[str, sp.Expr], what: str) -> float:
    with blaming(what):
        used = {s: definitions[s.name] for s in expr.free_symbols if s.name in definitions}
        value = Algebra().substitute(expr, used)
    if not (value.is_number and value.is_real and math.isfinite(value)):
        raise ModelError(f"{what} must be a constant: a number, or made of parameters")
    return float(value)
