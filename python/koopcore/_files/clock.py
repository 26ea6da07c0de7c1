"""Dates and clock times as a column of numbers."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence

import numpy as np

from .._language.tokens import shorten
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError

DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = re.compile(
    r"""(?:(?P<date>\d{1,4}([-/.])\d{1,2}\2\d{1,4}|\d{4}-\d\d
        |\d{1,2}[- ][a-z]{3,9}\.?[- ]\d{2,4}|[a-z]{3,9}\.?[ ]\d{1,2},?[ ]\d{4})(?:,?[ t]+|$))?
    (?:(?P<h>\d{1,4}):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d))?(?P<fraction>[.,]\d{1,12})?
        \s?(?P<half>[ap]m)?\s?(?:z|utc|gmt|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?)?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)


def _match(cell: str) -> re.Match[str] | None:
    return _STAMP.fullmatch(cell.replace("\u202f", " ").replace("\xa0", " ")) if cell else None


def is_stamp(cell: str) -> bool:
    return _match(cell) is not None


def has_date(cell: str) -> bool:
    return bool((match := _match(cell)) and match["date"])


def read(cells: Sequence[str], lines: Sequence[int], order: str | None) -> tuple[Floats, str]:
    """The times since the first day, and their unit. `order` is dmy, mdy or None."""
    stamps: list[re.Match[str]] = []
    for line, cell in zip(lines, cells, strict=True):
        if (match := _match(cell)) is None or (
            stamps and bool(match["date"]) != has_date(cells[0])
        ):
            raise ModelError(
                f"line {line}: {shorten(cell)!r} is not a date or time like the others"
            )
        stamps.append(match)
    seconds = np.array(list(map(_seconds, stamps)))
    if not stamps[0]["date"]:
        return seconds, "seconds"
    first_lines = {m["date"]: line for m, line in zip(stamps[::-1], lines[::-1], strict=True)}
    days = _days(dict(reversed(first_lines.items())), order)
    return since_first(np.array([days[m["date"]] for m in stamps], "datetime64[D]"), seconds)


def since_first(days: np.ndarray, seconds: Floats) -> tuple[Floats, str]:
    """Dates alone count in days, or in months if each is the same day of one, or its last.

    Daily dates that skip every weekend count in business days.
    """
    elapsed = (days - days[0]).astype(float)
    if np.ptp(seconds) == 0 and _are_business_days(np.unique(days)):
        counts = np.busday_count(days.min(), days).astype(float)
        return (counts * DAY, "seconds") if seconds.any() else (counts, "business days")
    if seconds.any():
        return elapsed * DAY + seconds, "seconds"
    months = days.astype("datetime64[M]")
    is_last = (days + np.timedelta64(1, "D")).astype(months.dtype) != months
    if elapsed.any() and (is_last.all() or np.ptp((days - months).astype(int)) == 0):
        return (months - months[0]).astype(float), "months"
    return elapsed, "days"


def _are_business_days(days: np.ndarray) -> bool:
    steps = np.busday_count(days[:-1], days[1:])
    spans_weekend = (np.diff(days).astype(int) > steps).any()
    return bool(np.is_busday(days).all() and spans_weekend and np.median(steps) == 1)


def past_midnight(times: Floats) -> Floats:
    """A clock that falls back by most of a day, one usual step on, has gone into the next."""
    steps = np.diff(times)
    usual = np.median(steps[steps > 0]) if (steps > 0).any() else 0
    wraps = (steps < 0) & (steps + DAY < min(3.5 * usual, DAY / 2 + 1))
    return times + DAY * np.concatenate([[0], np.cumsum(wraps)])


def _seconds(stamp: re.Match[str]) -> float:
    if stamp["h"] is None:
        return 0.0
    first, second = int(stamp["h"]), int(stamp["m"])
    fraction = float((stamp["fraction"] or "0").replace(",", "."))
    if stamp["fraction"] and not stamp["s"]:  # a stopwatch: 01:02.5
        return 60 * first + second + fraction
    if stamp["half"]:
        first = first % 12 + 12 * (stamp["half"].lower() == "pm")
    if zone := stamp["zone"]:
        first, second = first - int(zone), second - int(zone[0] + (stamp["minutes"] or "0"))
    return 3600 * first + 60 * second + int(stamp["s"] or 0) + fraction


def _date(text: str, order: str) -> datetime.date | None:
    parts = re.findall(r"\d+|[a-z]+", text.lower())
    if len(parts[0]) == 4 and parts[0].isdigit():
        year, month, day = (*parts, "1")[:3]
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdigit()):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        number = int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1
        century = 0 if len(year) > 2 else 2000 if int(year) < 69 else 1900
        return datetime.date(century + int(year), number, int(day))
    except ValueError:
        return None


def _days(lines: dict[str, int], order: str | None) -> dict[str, datetime.date | None]:
    """`lines` has the first line of each date. One date with a single reading settles the rest."""
    orders = [order] if order else ["dmy"] if all("." in text for text in lines) else ["dmy", "mdy"]
    readings = [{text: _date(text, each) for text in lines} for each in orders]
    valid = [reading for reading in readings if None not in reading.values()]
    if not valid:
        bad = max((next(t for t in lines if not r[t]) for r in readings), key=lines.__getitem__)
        raise ModelError(f"line {lines[bad]}: '{bad}' is not a date, read as the others are")
    if len(lines) > 1 and valid[0] != valid[-1]:
        text = next(text for text in lines if valid[0][text] != valid[-1][text])
        raise ModelError(
            f"line {lines[text]}: day and month are ambiguous in '{text}'; say which comes first, "
            "with --dates dmy or --dates mdy"
        )
    return valid[0]
