"""Turn what a caller passes as a condition into one, and say where it holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from .._language.conditions import (
    Condition,
    comparisons,
    indicator,
    parse_condition,
)
from .._runtime.errors import ModelError
from .lattice import is_lattice
from .model import Model
from .numeric import evaluate
from .symbolic import condition_of
from .values import blaming, to_expression


def to_condition(model: Model, value: Any, what: str) -> Condition:
    with blaming(what):
        if isinstance(value, str):
            condition = model.memo(_parsed, value)
        else:
            condition = condition_of(value, lambda side: to_expression(side, model.names, "a side"))
        counts = {model.variables[i] for i in model.domain.counts}
        counts.update(model.variables if is_lattice(model) else ())
        for part in comparisons(condition):
            if part.is_equality and not part.excess.free_symbols <= counts:
                raise ModelError(
                    "== and != are for counts. For a continuous variable say on which side the "
                    "condition holds, with <= or >="
                )
    return condition


def _parsed(model: Model, text: str) -> Condition:
    return parse_condition(text, model.names)


def holds(condition: Condition, values: Mapping[sp.Symbol, Any]) -> Any:
    return np.asarray(evaluate(indicator(condition), values) > 0)
