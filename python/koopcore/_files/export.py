"""Matrices and paths as tables, for spreadsheets and pandas."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, Any

from .._numerics.arrays import Floats
from .._runtime.errors import KoopcoreError
from .._runtime.filenames import FilePath
from .atomic import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_ROWS_AT_ONCE = 4096


def write_rows(file: IO[str], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_as_text, header))
    writer.writerows(rows)


def write_csv(path: FilePath, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    # Without the byte-order mark, Excel reads Greek letters in a legacy code page.
    with replacing(path, "utf-8" if "".join(header).isascii() else "utf-8-sig") as file:
        write_rows(file, header, rows)


def with_safe_text(rows: Iterable[Sequence[Any]]) -> Iterator[list[Any]]:
    for row in rows:
        yield [_as_text(cell) if isinstance(cell, str) else cell for cell in row]


def matrix_rows(labels: Sequence[str], entries: Floats) -> Iterator[list[Any]]:
    for label, row in zip(labels, entries, strict=True):
        yield [_as_text(label), *row.tolist()]


def path_rows(times: Floats, states: Floats) -> Iterator[list[Any]]:
    # 15 digits print 0.3, not 0.30000000000000004.
    stamps = [f"{time:.15g}" for time in times]
    for number, path in enumerate(states):
        for start in range(0, len(path), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            for stamp, state in zip(stamps[part], path[part].tolist(), strict=True):
                yield [number, stamp, *state]


def pandas() -> Any:
    try:
        import pandas
    except ImportError:
        raise KoopcoreError("to_pandas needs pandas: pip install pandas") from None
    return pandas


def data_frame(labels: Sequence[str], entries: Floats) -> Any:
    return pandas().DataFrame(entries, index=labels, columns=labels, copy=True)


def _as_text(label: str) -> str:
    """Keeps a spreadsheet from running a name as a formula, whichever separator it splits at."""
    for separator in ";\t\r\n":
        first, *rest = label.split(separator)
        label = separator.join([first, *map(_quoted, rest)])
    return _quoted(label)


def _quoted(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
