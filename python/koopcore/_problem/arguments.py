"""Check numbers, times and points as callers give them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Floats, real_array
from .._errors import LimitError, ModelError
from .._model.compiled import Compiled, Point
from .._text.names import suggest
from .._text.tokens import normal_name, shorten

MAX_TIMES = 1_000_000


def number(value: Any, name: str, lowest: float = -math.inf, infinite: bool = False) -> float:
    if type(value) is not float:
        array = real_array(value, name)
        if array.ndim:
            raise ModelError(f"{name} must be a single number, not an array of shape {array.shape}")
        value = float(array)
    if not lowest <= value or (math.isinf(value) and not infinite):
        bound = "" if lowest == -math.inf else f" of at least {lowest:g}"
        raise ModelError(
            f"{name} must be a {'' if infinite else 'finite '}number{bound}, not {value}"
        )
    return float(value)


def whole(value: Any, name: str, lowest: int, highest: float = math.inf) -> int:
    if type(value) is not int:
        usable = isinstance(value, numbers.Real) and not isinstance(value, bool)
        if not (usable and math.isfinite(value) and value == math.floor(value)):
            raise ModelError(f"{name} must be a whole number, not {shorten(repr(value))}")
    if value < lowest:
        raise ModelError(f"{name} must be at least {lowest}, not {value}")
    if value > highest:
        raise LimitError(f"{name} is past its limit of {highest:,}")
    return int(value)


def horizons(given: Any) -> Floats:
    times = real_array(given, "T")
    if times.size == 0:
        raise ModelError("T is empty")
    if times.size > MAX_TIMES:
        raise LimitError(f"T has {times.size:,} entries, past the limit of {MAX_TIMES:,}")
    if not (times >= 0).all():
        raise ModelError(f"T must be a number of at least 0, not {times[~(times >= 0)].flat[0]}")
    return times


def by_variable(model: Compiled, given: Mapping[Any, Any], name: str, default: Any) -> list[Any]:
    """The entries of a dict in the order of the variables. With no `default`, all are needed."""
    entries = [default] * model.size
    for key, value in given.items():
        text = normal_name(str(key))
        if text not in model.index:
            raise ModelError(
                f"{name}: '{shorten(text)}' is not a variable{suggest(text, model.index)}"
            )
        entries[model.index[text]] = value
    if missing := [it.name for it, e in zip(model.variables, entries, strict=True) if e is None]:
        raise ModelError(f"{name} has no value for {shorten(', '.join(missing))}")
    return entries


def points(model: Compiled, given: Any, name: str) -> Floats:
    """One point as shape (D,), or several as (n, D)."""
    if isinstance(given, Mapping):
        columns = [real_array(it, name) for it in by_variable(model, given, name, None)]
        if len({it.shape for it in columns if it.ndim}) > 1:
            raise ModelError(f"the arrays in {name} must have one length")
        given = np.stack(np.broadcast_arrays(*columns), axis=-1)
    array = np.atleast_1d(real_array(given, name))
    if array.ndim > 2 or array.shape[-1] != model.size or array.size == 0:
        hint = ""
        if array.ndim == 2 and array.shape[0] == model.size:
            hint = "; transpose it"
        elif array.ndim == 1 and model.size == 1:
            hint = "; for several points pass a column, such as x[:, None]"
        raise ModelError(
            f"{name} has shape {array.shape}, but the model needs ({model.size},) for one point "
            f"or (n, {model.size}) for several{hint}"
        )
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds NaN or infinity")
    return array


def origin(model: Compiled, given: Any) -> Point | None:
    """None stands for zero."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        given = by_variable(model, given, "origin", 0.0)
    point = points(model, given, "origin")
    if point.ndim != 1:
        raise ModelError(f"origin must be one point, of shape ({model.size},), not {point.shape}")
    return tuple(point.tolist()) if point.any() else None
