"""Trajectories from a CSV file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._files import cells, sheet
from .._language import read_text
from .._language.tokens import shorten
from .._model.values import blaming
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError, warn
from .names import heading_name, names_from

MAX_FILE_SIZE = 200_000_000
_TIME = ("t", "time", "timestamp", "time_s", "t_s", "seconds", "zeit", "temps", "tiempo")
_TRAJECTORY = ("path", "trajectory", "traj", "run", "trial", "track", "id")
_NO_COLUMN = "none"
# Times in a file are often rounded.
_JITTER = 0.05

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Recording:
    #: Each is [time][variable].
    trajectories: list[Floats]
    #: These are None where the file has no header, or no times.
    variables: tuple[str, ...] | None
    step: float | None


def read(
    path: str,
    columns: Sequence[str] | None = None,
    time: str | None = None,
    trajectory: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """A column is given by its heading, or by its number from 1."""
    text = read_text(path, MAX_FILE_SIZE)
    with blaming(path):
        table = sheet.read(text)
        headings = table.headings or [str(i + 1) for i in range(len(table.columns))]
        chosen = [_position(column, headings) for column in columns or ()]
        clock = _role(time, _TIME, headings, chosen, "--time")
        label = _role(trajectory, _TRAJECTORY, headings, chosen, "--trajectory")
        chosen = chosen or _variables(table, headings, (clock, label))
        if not chosen:
            raise ModelError("no column is left for the variables")
        names = names_from([headings[i] or str(i + 1) for i in chosen])
        wanted = dict(zip(names, (table.columns[i] for i in chosen), strict=True))
        if clock is not None:
            wanted[f"{headings[clock]} (the time)"] = table.columns[clock]
        values = cells.numbers(wanted, table.lines, table.separator, decimal)
        runs, step = _runs(table, label), None
        if clock is not None:
            runs, step = _by_time(runs, values[:, -1], table.lines)
    states = values[:, : len(chosen)]
    return Recording([states[run] for run in runs], names if table.headings else None, step)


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
    names = [heading_name(heading).lower().removesuffix("_id") for heading in headings]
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


def _by_time(runs: list[Rows], times: Floats, lines: list[int]) -> tuple[list[Rows], float]:
    """Evenly spaced stretches, and their step."""
    runs = [piece for run in runs for piece in _in_order(run, times, lines)]
    steps = np.concatenate([np.diff(times[run]) for run in runs])
    if not steps.size:
        raise ModelError("no trajectory has two rows")
    usual = float(np.quantile(steps, 0.5, method="lower"))
    pieces = []
    for run in runs:
        multiples = np.diff(times[run]) / usual
        uneven = np.abs(multiples - np.maximum(multiples.round(), 1)) > _JITTER
        if (uneven := np.flatnonzero(uneven & (multiples < 3))).size:
            raise ModelError(
                f"line {lines[run[uneven[0] + 1]]} is {multiples[uneven[0]] * usual:g} after the "
                f"row before, but the usual step is {usual:g}; the times must be evenly spaced, "
                "or use --time none if that column is a variable"
            )
        pieces += np.split(run, np.flatnonzero(multiples > 1.5) + 1)
    if gaps := len(pieces) - len(runs):
        warn(f"the times have {gaps:,} gap{'s' * (gaps > 1)}, which no pair is taken across")
    return pieces, float(steps[steps < 1.5 * usual].mean())


def _in_order(run: Rows, times: Floats, lines: list[int]) -> list[Rows]:
    """Where the times start again, so does a trajectory. Other disorder is sorted."""
    steps = np.diff(times[run])
    pieces = np.split(run, np.flatnonzero(steps <= 0) + 1)
    ordered = run[np.argsort(times[run], kind="stable")]
    repeats = np.flatnonzero(np.diff(times[ordered]) == 0)
    if min(map(len, pieces)) > 1 and len({times[piece[0]] for piece in pieces}) == 1:
        return pieces
    if repeats.size:
        first, second = (lines[row] for row in ordered[repeats[0] : repeats[0] + 2])
        raise ModelError(
            f"lines {first} and {second} have the same time; delete one, or name the column that "
            "tells trajectories apart with --trajectory; use --time none if these are no times"
        )
    if len(pieces) > 1 and (steps > 0).any():
        warn("the rows are not in order of time, and were sorted")
    return [ordered]
