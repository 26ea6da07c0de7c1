"""Values that a variable never leaves once it has them, as a population stays at zero."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp

from .._language.equations import TIME
from .model import Model
from .numeric import evaluate
from .roots import real_roots


def traps(model: Model) -> list[list[float]]:
    """For each variable, where both its drift and its variance vanish, whatever the others are."""
    generator = np.random.default_rng(0)
    others = {variable: generator.uniform(0.1, 0.9, 8) for variable in (*model.variables, TIME)}
    for mark in (mark for jump in model.generator.jumps for mark in jump.marks):
        others[mark.symbol] = generator.uniform(0.1, 0.9, 8)
    found = []
    for i, symbol in enumerate(model.variables):
        drift = model.generator.drift[i]
        variance = model.generator.covariance.get((i, i), sp.S.Zero)
        kicks = [jump.rate * jump.sizes[i] for jump in model.generator.jumps if i in jump.sizes]
        places = {0.0, *real_roots(variance if variance != 0 else drift, symbol)}
        found.append(
            [
                place
                for place in sorted(places)
                if all(
                    _vanishes(coefficient, others, symbol, place)
                    for coefficient in (drift, variance, *kicks)
                )
            ]
        )
    return found


def _vanishes(expr: sp.Expr, others: dict[sp.Symbol, Any], symbol: sp.Symbol, place: float) -> bool:
    """Up to rounding, which is judged by the values a little to either side."""
    with np.errstate(all="ignore"):
        there, *beside = (
            np.abs(evaluate(expr, others | {symbol: np.float64(place * scale)}))
            for scale in (1, 0.99, 1.01)
        )
        return bool(np.all(there <= 1e-11 * np.fmax(*beside)))
