"""Match the labels of series, data frames and record arrays to variables."""

from __future__ import annotations

import numbers
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from .._language.tokens import is_name, normal_name, shorten
from .._runtime.errors import ModelError
from .symbolic import name_of

TIME_HEADINGS = ("t", "time", "timestamp", "time_s", "t_s", "seconds", "zeit", "temps", "tiempo")
DATE_HEADINGS = ("date", "datetime", "date_time", "datum", "fecha")
TRAJECTORY_HEADINGS = ("path", "trajectory", "traj", "run", "trial", "track", "id")
_UNIT = re.compile(r"\s*(\([^()]*\)|\[[^\[\]]*\])\s*$")


def as_name(text: str) -> str:
    name = normal_name(text.strip())
    if not is_name(name):
        name = re.sub(r"\W+", "_", name).strip("_")
    return name if is_name(name) else f"x{name}"


def heading_name(heading: str) -> str:
    return as_name(_UNIT.sub("", heading) or heading)


def role_name(heading: Any) -> str:
    """The spelling that the lists of usual headings use."""
    return heading_name(str(heading)).lower().removesuffix("_id")


def is_series(given: Any) -> bool:
    return getattr(given, "ndim", None) == 1 and hasattr(given, "iloc")


def columns_of(given: Any) -> list[tuple[Any, Any]] | None:
    """The labels along the last axis, each with its entries. None if there are no labels."""
    if is_series(given):
        return list(given.items())
    if hasattr(given, "columns"):
        if hasattr(given, "iloc"):
            return list(given.items())
        return [(label, np.asarray(given[label])) for label in given.columns]
    if names := getattr(getattr(given, "dtype", None), "names", None):
        return [(name, given[name]) for name in names]
    if isinstance(given, tuple) and hasattr(given, "_fields"):
        return list(zip(given._fields, given, strict=True))
    if getattr(given, "dims", None) and given.dims[-1] in getattr(given, "coords", ()):
        labels = given.coords[given.dims[-1]].values.tolist()
        return list(zip(labels, np.moveaxis(np.asarray(given), -1, 0), strict=True))
    return None


def order(variables: Collection[str], labels: Sequence[Any], what: str) -> list[int] | None:
    """The place of each variable among the labels. None if no label names a variable."""
    # A number is a position, though as a heading 1 would become x1.
    texts = ["" if isinstance(label, numbers.Real) else name_of(label) for label in labels]
    places: dict[str, int] = {}
    for spell in (str, as_name, heading_name, lambda text: heading_name(text).casefold()):
        taken = set(places.values())
        free: dict[str, list[int]] = {}
        for k, text in enumerate(texts):
            if text and k not in taken:
                free.setdefault(spell(text), []).append(k)
        for name in variables:
            if name not in places and (found := free.pop(spell(name), None)):
                if len(found) > 1:
                    raise ModelError(f"{what} has {len(found)} labels for {name}")
                places[name] = found[0]
        if len(places) == len(variables):
            return [places[name] for name in variables]
    if places:
        missing = ", ".join(name for name in variables if name not in places)
        raise ModelError(
            f"{what} has the labels {shorten(', '.join(map(str, labels)))}, which leave out "
            f"{shorten(missing)}; label every variable, or pass a plain array in their order"
        )
    return None


def by_label(variables: Collection[str], given: Any, what: str) -> Any:
    """A dict by variable if the labels name them, and else `given` with its rows in order."""
    if type(given) is np.ndarray and given.dtype.names is None:
        return given
    if (columns := columns_of(given)) is None:
        if isinstance(given, list | tuple) and not set(map(type, given)) <= {float, int, list}:
            return _rows(variables, given, what)
        return given
    places = order(variables, [label for label, _ in columns], what)
    if places is None:
        if is_series(given):
            is_column = len(given) > 1 and list(variables) == [given.name]
            return {given.name: given} if is_column else given
        flipped = (
            columns_of(given.T) if getattr(given, "ndim", 0) == 2 and len(given) < 10**4 else None
        )
        columns = flipped or []
        if (places := order(variables, [label for label, _ in columns], what)) is None:
            return given
    for k in sorted(set(range(len(columns))) - set(places)):
        if role_name(columns[k][0]) not in (*TIME_HEADINGS, *DATE_HEADINGS, *TRAJECTORY_HEADINGS):
            raise ModelError(f"{what}: '{shorten(str(columns[k][0]))}' is not a variable; drop it")
    return {name: columns[k][1] for name, k in zip(variables, places, strict=True)}


def _rows(variables: Collection[str], rows: Sequence[Any], what: str) -> Any:
    """Series that are named after the variables are columns, though."""
    names = [row.name if is_series(row) and isinstance(row.name, str) else 0 for row in rows]
    if len(names) == len(variables) and (places := order(variables, names, what)):
        return {name: rows[k] for name, k in zip(variables, places, strict=True)}
    return [_row(variables, row, what) for row in rows]


def labelled(given: Any) -> list[tuple[Any, Any]] | None:
    """As `columns_of`, and the items of a dict."""
    return list(given.items()) if isinstance(given, Mapping) else columns_of(given)


def arranged(variables: Collection[str], given: Any, what: str) -> Any:
    """A list with an entry for each variable if the labels name them, and else `given`."""
    pairs = labelled(given) or []
    places = order(variables, [label for label, _ in pairs], what)
    if places is None and not isinstance(given, Mapping):
        return given
    if places is None or len(places) < len(pairs):
        raise ModelError(f"the labels of {what} must be {shorten(', '.join(variables))}")
    return [pairs[k][1] for k in places]


def _row(variables: Collection[str], row: Any, what: str) -> Any:
    if isinstance(row, Mapping):
        places, entries = order(variables, list(row), what), list(row.values())
        return [entries[k] for k in places] if places and len(row) == len(places) else row
    named = row if columns_of(row) is None else by_label(variables, row, what)
    return list(named.values()) if isinstance(named, dict) else row


def in_order(variables: Collection[str], given: Any, what: str, axes: int = 1) -> Any:
    """A series or a data frame with its first `axes` axes in the order of the variables."""
    for axis in range(min(axes, given.ndim)) if hasattr(given, "iloc") else ():
        labels = list(given.axes[axis])
        if len(labels) == len(variables) and (places := order(variables, labels, what)):
            given = given.take(places, axis=axis)
    return given
