"""Turn what a caller passes as a condition into one, and say where it holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from .._language.conditions import (
    Condition,
    compared,
    comparisons,
    indicator,
    joined,
    negated,
    parse_condition,
)
from .._language.tokens import shorten
from .._runtime.errors import ModelError
from .chains import is_chain
from .model import Model
from .numeric import evaluate
from .values import blaming, to_expression


def to_condition(model: Model, value: Any, what: str) -> Condition:
    with blaming(what):
        if isinstance(value, str):
            condition = model.memo(_parsed, value)
        else:
            condition = _from_sympy(value, model.names)
        counts = {model.variables[i] for i in model.domain.counts}
        counts.update(model.variables if model.memo(is_chain) else ())
        for part in comparisons(condition):
            if part.is_equality and not part.excess.free_symbols <= counts:
                raise ModelError(
                    "== and != are for counts. For a continuous variable say on which side the "
                    "condition holds, with <= or >="
                )
    return condition


def _parsed(model: Model, text: str) -> Condition:
    return parse_condition(text, model.names)


def _from_sympy(value: Any, names: Mapping[str, sp.Expr]) -> Condition:
    if isinstance(value, sp.And | sp.Or):
        return joined(isinstance(value, sp.And), (_from_sympy(part, names) for part in value.args))
    if isinstance(value, sp.Not):
        return negated(_from_sympy(value.args[0], names))
    if isinstance(value, sp.Rel):
        left, right = (to_expression(side, names, "a side") for side in value.args)
        return compared(left, value.rel_op, right)
    raise ModelError(f"{shorten(repr(value))} is no condition; write one such as 'x > 1'")


def holds(condition: Condition, values: Mapping[sp.Symbol, Any]) -> Any:
    return np.asarray(evaluate(indicator(condition), values) > 0)
