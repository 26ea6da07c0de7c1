"""Check numbers, times and points as callers give them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._language.names import suggest
from .._language.tokens import shorten
from .._model.labels import by_label
from .._model.model import Point
from .._model.symbolic import entries_by_name, name_of
from .._numerics.arrays import Floats, real_array
from .._runtime.errors import LimitError, ModelError

#: The place of each variable, by name and in order.
Index = Mapping[str, int]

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


def by_variable(index: Index, given: Mapping[Any, Any], name: str, default: Any) -> list[Any]:
    """The entries of a dict in the order of the variables. With no `default`, all are needed."""
    entries = [default] * len(index)
    for key, value in entries_by_name(given):
        text = name_of(key)
        if text not in index:
            raise ModelError(f"{name}: '{shorten(text)}' is not a variable{suggest(text, index)}")
        entries[index[text]] = value
    if missing := [variable for variable, e in zip(index, entries, strict=True) if e is None]:
        raise ModelError(f"{name} has no value for {shorten(', '.join(missing))}")
    return entries


def points(index: Index, given: Any, name: str) -> Floats:
    """One point as shape (D,), or several as (n, D)."""
    given = by_label(index, given, name)
    if isinstance(given, Mapping):
        columns = [real_array(entry, name) for entry in by_variable(index, given, name, None)]
        if len({column.shape for column in columns if column.ndim}) > 1:
            raise ModelError(f"the arrays in {name} must have one length")
        given = np.stack(np.broadcast_arrays(*columns), axis=-1)
    array = np.atleast_1d(real_array(given, name))
    if array.ndim > 2 or array.shape[-1] != len(index) or array.size == 0:
        hint = ""
        if array.ndim == 2 and array.shape[0] == len(index):
            hint = "; transpose it"
        elif array.ndim == 1 and len(index) == 1:
            hint = "; for several points pass a column, such as x[:, None]"
        raise ModelError(
            f"{name} has shape {array.shape}, but the model needs ({len(index)},) for one point "
            f"or (n, {len(index)}) for several{hint}"
        )
    if not np.isfinite(array).all():
        raise ModelError(f"{name} holds NaN or infinity")
    return array


def origin(index: Index, given: Any) -> Point | None:
    """None stands for zero."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        given = by_variable(index, given, "origin", 0.0)
    point = points(index, given, "origin")
    if point.ndim != 1:
        raise ModelError(f"origin must be one point, of shape ({len(index)},), not {point.shape}")
    return tuple(point.tolist()) if point.any() else None
