"""Numbers as spreadsheets spell them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from .._language.tokens import shorten
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError

_PLAIN = str.maketrans("−–\xa0\u202f\u2009’", "--   '")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,' ]*([eEdD][-+]?\d+)?")
_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}


def _spelling(mark: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{_OTHER[mark]}' ]\d{{3}})+"
    return re.compile(rf"[-+]?(({grouped}|\d+)([{mark}]\d*)?|[{mark}]\d+)([eEdD][-+]?\d+)?")


_SPELLINGS = {mark: _spelling(mark) for mark in _OTHER}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}dD", ".ee", f"{other}' ") for mark, other in _OTHER.items()
}


def _plain(cell: str) -> str:
    """With the negatives of accounts, (1.5) and 1.5-, as -1.5."""
    text = cell.translate(_PLAIN)
    if text[:1] + text[-1:] == "()":
        return "-" + text[1:-1].strip()
    return "-" + text[:-1].strip() if text.endswith("-") else text


def looks_numeric(cell: str) -> bool:
    return _NUMERIC.fullmatch(_plain(cell)) is not None


def numbers(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], separator: str, mark: str | None
) -> Floats:
    """[row][column]. `mark` is the decimal mark, or None to tell it from the cells."""
    mark = mark or _decimal_mark(columns, lines, separator)
    return np.stack([_column(name, cells, lines, mark) for name, cells in columns.items()], axis=1)


def _decimal_mark(
    columns: Mapping[str, Sequence[str]], lines: Sequence[int], separator: str
) -> str:
    """The first cell with one reading settles it for the file."""
    doubtful = ""
    for cells in columns.values():
        for line, cell in zip(lines, cells, strict=True):
            if "," in cell or "." in cell:
                text = _plain(cell)
                marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
                if len(marks) == 1:
                    return marks[0]
                if marks and ("," in cell or separator == ";"):
                    doubtful = doubtful or f"line {line}: '{cell}'"
    if doubtful:
        raise ModelError(
            f"{doubtful} may be a decimal or a number of thousands; say which mark is the decimal "
            "one, with --decimal point or --decimal comma"
        )
    return "."


def _column(name: str, cells: Sequence[str], lines: Sequence[int], mark: str) -> Floats:
    if mark == "." and "_" not in "".join(cells):
        try:
            values = np.array(cells, dtype=float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass  # the loop below takes more spellings, and names the cell that it cannot
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        text = _plain(cell)
        fits = _SPELLINGS[mark].fullmatch(text)
        values[row] = float(text.translate(_TO_PYTHON[mark])) if fits else np.nan
        if not np.isfinite(values[row]):
            raise ModelError(f"line {lines[row]}, column {shorten(name)}: {_fault(text, mark)}")
    return values


def _fault(text: str, mark: str) -> str:
    if not text:
        return "the cell is empty; fill it, or delete the row"
    if _SPELLINGS[_OTHER[mark]].fullmatch(text) and not _SPELLINGS[mark].fullmatch(text):
        return f"'{text}' has a decimal {_NAMES[_OTHER[mark]]}, but the file uses a {_NAMES[mark]}"
    return (
        f"{shorten(text)!r} is not a finite number; delete the row, or leave the column out with "
        "--columns"
    )
