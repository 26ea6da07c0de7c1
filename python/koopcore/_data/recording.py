"""Trajectories from a CSV file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._files import cells, sheet
from .._files import clock as stamps
from .._language import read_text
from .._language.tokens import shorten
from .._model.labels import (
    DATE_HEADINGS,
    TIME_HEADINGS,
    TRAJECTORY_HEADINGS,
    heading_name,
    role_name,
)
from .._model.values import blaming
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError, warn
from .names import names_from
from .timing import Rows, Wording, by_time

MAX_FILE_SIZE = 200_000_000
_NO_COLUMN = "none"
_WORDING = Wording("line", " with --trajectory", "use --time none")


@dataclass(frozen=True)
class Recording:
    #: Each is [time][variable].
    trajectories: list[Floats]
    #: These are None where the file has no header, or no times.
    variables: tuple[str, ...] | None
    step: float | None
    #: Of the step, if the times were dates or clock times.
    unit: str | None = None


def read(
    path: str,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    trajectory: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> Recording:
    """A column is given by its heading, or by its number from 1."""
    text = read_text(path, MAX_FILE_SIZE)
    with blaming(path):
        table = sheet.read(text)
        headings = table.headings or [str(i + 1) for i in range(len(table.columns))]
        chosen = [_position(column, headings) for column in columns or ()]
        clock = _role(time, TIME_HEADINGS, headings, chosen, "--time")
        label = _role(trajectory, TRAJECTORY_HEADINGS, headings, chosen, "--trajectory")
        stamped = [] if time == _NO_COLUMN else _stamped(table, headings, clock, label)
        if clock is None and not stamped:  # a spreadsheet may write dates as counts of days
            clock = _role(time, DATE_HEADINGS, headings, chosen, "--time")
            clock = clock if clock is None or cells.looks_numeric(table.columns[clock][0]) else None
        chosen = chosen or _variables(table, headings, (clock, label, *stamped))
        if not chosen:
            raise ModelError("no column is left for the variables")
        names = names_from([headings[i] or str(i + 1) for i in chosen])
        wanted = dict(zip(names, (table.columns[i] for i in chosen), strict=True))
        if clock is not None and not stamped:
            wanted[f"{headings[clock]} (the time)"] = table.columns[clock]
        values = cells.numbers(wanted, table.lines, table.separator, decimal)
        runs, step, unit = _runs(table, label), None, None
        if stamped:
            joined = list(map(" ".join, zip(*(table.columns[i] for i in stamped), strict=True)))
            times, unit = stamps.read(joined, table.lines, dates)
            for run in () if stamps.has_date(joined[0]) else runs:
                times[run] = stamps.past_midnight(times[run])
            runs, step = by_time(runs, times, table.lines, _WORDING)
        elif clock is not None:
            runs, step = by_time(runs, values[:, -1], table.lines, _WORDING)
    states = values[:, : len(chosen)]
    return Recording([states[run] for run in runs], names if table.headings else None, step, unit)


def _stamped(
    table: sheet.Sheet, headings: list[str], clock: int | None, label: int | None
) -> list[int]:
    """The columns of dates or clock times that together give the time, the date first."""
    first = [column[0] for column in table.columns]
    found = [i for i, cell in enumerate(first) if i != label and stamps.is_stamp(cell)]
    dated = [i for i in found if stamps.has_date(first[i])]
    if clock is None:
        # A date that never changes is a remark, such as the day of the experiment.
        found = [i for i in found if len(set(table.columns[i])) > 1]
        named = [i for i in found if role_name(headings[i]) in (*DATE_HEADINGS, "")]
        if not (
            found := [i for i in found if i not in dated]
            if len(found) == 2 and len(dated) == 1
            else named or found
        ):
            return []
        if len(found) > 1:
            listed = " or ".join(repr(headings[i]) for i in found)
            raise ModelError(f"say with --time whether it is the column {listed}")
        clock = found[0]
    if clock not in found:
        return []
    return [*dated, clock] if clock not in dated and len(dated) == 1 else [clock]


def _variables(table: sheet.Sheet, headings: list[str], taken: Sequence[int | None]) -> list[int]:
    found = []
    for i, (heading, column) in enumerate(zip(headings, table.columns, strict=True)):
        # A column without a heading is empty, or holds the row numbers that pandas and R write.
        if i in taken or not (heading or (i > 0 and any(column))):
            continue
        if any(map(cells.looks_numeric, column)):
            found.append(i)
        else:
            warn(f"the column {shorten(heading)!r} holds no numbers, and is left out")
    return found


def _position(given: str, headings: list[str]) -> int:
    given = given.strip()
    for spellings in (headings, list(map(heading_name, headings))):
        if spellings.count(given) == 1:
            return spellings.index(given)
    if given.isdecimal() and 1 <= int(given) <= len(headings):
        return int(given) - 1
    raise ModelError(f"no single column is called {given!r}; there are {shorten(str(headings))}")


def _role(
    given: str | None, usual: Sequence[str], headings: list[str], taken: list[int], option: str
) -> int | None:
    if given is not None:
        return None if given == _NO_COLUMN else _position(given, headings)
    names = list(map(role_name, headings))
    found = [i for i, name in enumerate(names) if name in usual and i not in taken]
    if len(found) > 1:
        listed = " or ".join(repr(headings[i]) for i in found)
        raise ModelError(f"say with {option} whether it is the column {listed}")
    return found[0] if found else None


def _runs(table: sheet.Sheet, label: int | None) -> list[Rows]:
    if label is None:
        return np.split(np.arange(len(table.lines)), table.restarts)
    runs: dict[str, list[int]] = {}
    for row, name in enumerate(table.columns[label]):
        if not name:
            raise ModelError(f"line {table.lines[row]}: the trajectory's cell is empty")
        runs.setdefault(name, []).append(row)
    return [np.array(rows) for rows in runs.values()]
