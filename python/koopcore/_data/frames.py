"""Data frames, whose columns have the roles that they have in a CSV file."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._files import cells, clock
from .._model import labels
from .._model.labels import DATE_HEADINGS, TIME_HEADINGS, TRAJECTORY_HEADINGS, role_name
from .._model.values import blaming
from .._numerics.arrays import Floats, real_array, refuse_masked
from .._runtime.errors import ModelError, warn
from . import roles
from .timing import Rows, Wording, by_time

_WORDING = Wording("row", " 'trajectory'", "list the column in variables=")
_ROLES = (*TIME_HEADINGS, *DATE_HEADINGS, *TRAJECTORY_HEADINGS)


@dataclass(frozen=True)
class Table:
    #: [row][variable]
    states: Floats
    headings: tuple[str, ...] | None
    times: Floats | None
    runs: list[Rows]
    #: A numeric index without a role. It may show that rows were dropped or joined.
    index: Floats | None = None
    #: Whether the times are dates or an index, whose unit need not be that of the model.
    has_own_unit: bool = False
    #: Whether they are the index, which a frame may have for other reasons.
    is_indexed: bool = False
    #: Whether the index has a frequency, so that its rows are one step apart on its own calendar.
    is_regular: bool = False

    def trajectories(self, name: str) -> tuple[list[Floats], float | None]:
        """And their step."""
        runs, step = self.runs, None
        if self.times is not None and len(self.times) > 1:
            if self.is_regular and len(runs) == 1 and (np.diff(self.times) > 0).all():
                return [self.states], float(np.quantile(np.diff(self.times), 0.5, method="lower"))
            try:
                with blaming(name):
                    runs, step = by_time(runs, self.times, range(len(self.times)), _WORDING)
            except ModelError:
                if not self.is_indexed:
                    raise
                warn(
                    f"the times in the index of {name} are not evenly spaced, but the rows are "
                    "taken to be one step apart; if they are not, resample them"
                )
        elif self.index is not None:
            _warn_of_jumps(self.index, runs, name)
        return [self.states[run] for run in runs], step


def _warn_of_jumps(index: Floats, runs: list[Rows], name: str) -> None:
    for run in runs:
        steps = np.diff(index[run])
        if len(steps) > 1 and np.ptp(steps) > abs(np.median(steps)) / 2:
            row = run[np.abs(steps - np.median(steps)).argmax() + 1]
            warn(
                f"the index of {name} jumps at row {row}, but the rows are taken to be one step "
                "apart; if they are not, call the index t, as in .rename_axis('t')"
            )
            return


def read(given: Any, name: str, variables: Sequence[str] | None, later: Any = None) -> Table | None:
    """None if there are no labels. Columns that name `variables` are put in their order.

    `later` holds the same rows one step on, if the data are pairs.
    """
    if labels.is_series(given):
        given = given.to_frame()
    columns = labels.labelled(given)
    if not columns or getattr(given, "ndim", 2) > 2:
        return None
    if len({np.shape(column) for _, column in columns}) > 1 or np.ndim(columns[0][1]) != 1:
        raise ModelError(f"the columns of {name} must be flat, and of one length")
    for label, column in columns:
        refuse_masked(column, f"{name}[{label!r}]")
    kept = [role_name(variable) for variable in variables or ()]
    levels = []
    if hasattr(given, "iloc"):
        levels = [(n, given.index.get_level_values(k)) for k, n in enumerate(given.index.names)]
    kept = kept or _states_named_as_roles(columns, levels, later, name)
    taken = [role for role in _ROLES if role not in kept]
    states = [
        pair for pair in columns if role_name(pair[0]) not in taken and not _is_dated(pair[1])
    ]
    for label, column in states:
        if _is_text(column):
            warn(f"the column {label!r} of {name} holds no numbers, and is left out")
    states = [pair for pair in states if not _is_text(pair[1])]
    if not states or (variables and len(states) < len(variables) == len(columns)):
        states = columns
    others = [pair for pair in columns if all(pair is not state for state in states)]
    index = None
    if hasattr(given, "iloc"):
        index = np.asarray(given.index, float) if given.index.dtype.kind in "fiu" else None
    others += levels
    headings = tuple(label for label, _ in states if isinstance(label, str))
    named = [label for label, _ in states]
    if variables and (places := _places(variables, named, name)):
        states, headings = [states[k] for k in places], tuple(variables)
    values = np.stack([real_array(column, f"{name}[{label!r}]") for label, column in states], 1)
    time = _single(others, TIME_HEADINGS, name)
    dated = [c for label, c in others if _is_dated(c) or role_name(label) in DATE_HEADINGS]
    time = next(iter(dated), None) if time is None else _on_days(time, dated)
    is_indexed = any(time is level for _, level in levels)
    return Table(
        values,
        headings if len(headings) == len(states) else None,
        None if time is None else _times(time, name),
        _runs(_single(others, TRAJECTORY_HEADINGS, name), len(values), name),
        index,
        is_indexed or (time is not None and _is_dated(time)),
        is_indexed,
        is_indexed and getattr(time, "freq", None) is not None,
    )


def _states_named_as_roles(
    columns: list[tuple[Any, Any]], levels: list[tuple[Any, Any]], later: Any, name: str
) -> list[str]:
    """The roles whose columns hold what no time and no label would, as a temperature t does."""
    everything, after = [*columns, *levels], dict(labels.labelled(later) or ())
    doubtful = {}
    for label, column in columns:
        if role_name(label) in _ROLES and np.asarray(column).dtype.kind in "fiu":
            values, moved = np.asarray(column, float), np.asarray(after.get(label, ()))
            is_paired = moved.shape == values.shape and moved.dtype.kind in "fiu"
            if not (is_paired and np.allclose(moved - values, moved[:1] - values[:1], atol=0)):
                doubtful[role_name(label)] = values
    clocks = [
        column
        for label, column in everything
        if role_name(label) in (*TIME_HEADINGS, *DATE_HEADINGS) or _is_dated(column)
    ]
    found = [
        role
        for role, values in doubtful.items()
        if role in TRAJECTORY_HEADINGS and not roles.is_label(values, clocks)
    ]
    if times := [role for role in doubtful if role not in TRAJECTORY_HEADINGS]:
        parting = [role for role in TRAJECTORY_HEADINGS if role not in found]
        runs = _runs(_single(everything, parting, name), len(columns[0][1]), name)
        found += [role for role in times if not roles.is_time(doubtful[role], runs)]
    return found


def _places(variables: Sequence[str], named: list[Any], name: str) -> list[int] | None:
    """Columns may be renamed, as long as each that keeps its name keeps its place."""
    try:
        return labels.order(variables, named, name)
    except ModelError:
        pairs = zip(named, variables, strict=False)
        if all(label == variable or label not in variables for label, variable in pairs):
            return None
        raise


def _kind(column: Any) -> str:
    return getattr(getattr(column, "dtype", None), "kind", "")


def _first(column: Any) -> str:
    return str(next(iter(column), ""))


def _is_dated(column: Any) -> bool:
    return _kind(column) in ("m", "M") or clock.is_stamp(_first(column))


def _is_text(column: Any) -> bool:
    return all(isinstance(cell, str) and not cells.looks_numeric(cell) for cell in column)


def _on_days(time: Any, dated: list[Any]) -> Any:
    """Clock times with their dates, if one other column has those."""
    days = [column for column in dated if clock.has_date(_first(column))]
    if len(days) != 1 or not clock.is_stamp(_first(time)) or clock.has_date(_first(time)):
        return time
    pairs = zip(days[0], time, strict=True)
    return [f"{str(day).removesuffix(' 00:00:00')} {hour}" for day, hour in pairs]


def _single(columns: list[tuple[Any, Any]], usual: Collection[str], name: str) -> Any:
    found = {label: column for label, column in columns if role_name(label) in usual}
    if len(found) > 1:
        raise ModelError(f"{name} has the columns {' and '.join(found)}, of one role; drop one")
    return next(iter(found.values()), None)


def _without_zone(stamps: Any) -> Any:
    """Dates alone count in days, also where summer time makes one of them short."""
    is_daily = (stamps.normalize() == stamps).all()
    return stamps.tz_localize(None) if is_daily else stamps.tz_convert(None)


def _times(column: Any, name: str) -> Floats:
    if getattr(getattr(column, "dtype", None), "tz", None) is not None:
        column = _without_zone(getattr(column, "array", column))
    array = np.asarray(column)
    if array.dtype.kind in "OU" and clock.is_stamp(str(array[0])):
        with blaming(name):
            times = clock.read(list(map(str, array)), range(len(array)), None)[0]
        return times if clock.has_date(str(array[0])) else clock.past_midnight(times)
    if array.dtype.kind == "m":
        array = array / np.timedelta64(1, "s")
    elif array.dtype.kind == "M" and not np.isnat(array).any():
        days = array.astype("datetime64[D]")
        array = clock.since_first(days, (array - days) / np.timedelta64(1, "s"))[0]
    times = real_array(array, f"the times of {name}")
    if not np.isfinite(times).all():
        raise ModelError(f"{name} has no time in row {np.isfinite(times).argmin()}")
    return times


def _runs(column: Any, count: int, name: str) -> list[Rows]:
    if column is None:
        return [np.arange(count)]
    runs: dict[str, list[int]] = {}
    for row, label in enumerate(map(str, np.asarray(column).tolist())):
        if label in ("nan", "None", "<NA>", ""):
            raise ModelError(f"{name} has no trajectory in row {row}")
        runs.setdefault(label, []).append(row)
    return [np.array(rows) for rows in runs.values()]
