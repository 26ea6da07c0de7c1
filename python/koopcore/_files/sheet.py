"""The header and the rows of a CSV file, however a spreadsheet saved it."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from .._runtime.errors import ModelError
from .cells import looks_numeric
from .clock import is_stamp

# A comma comes after the others because it may also be in the numbers.
_SEPARATORS = ("\t", ";", "|", ",", " ")
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t]*(?=[\r\n])', re.IGNORECASE)
_UNIT = re.compile(r"\(.*\)|\[.*\]|")
_SYMBOL = (
    r"(?:[pnuµμmcdhkMG]?(?:m|s|g|N|J|W|V|A|K|Pa|Hz|[lL]|mol|M|rad|bar|T|F|C|S|eV|Ω|[Oo]hm)|°[CF]?|%"
    r"|(?i:sec(?:ond)?s?|min(?:ute)?s?|h|hrs?|hours?|d|days?|y(?:ea)?rs?|deg(?:rees?)? ?[CF]?|rpm"
    r"|met(?:er|re)s?|volts?|a\.?u\.?|ppm|dB|px|ft|in|lb|psi|counts?|units?|usd|eur|[$€£]))"
    r"(?:\^?-?\d|⁻?[¹²³])?"
)
_BARE_UNIT = re.compile(rf"(?:1/)?{_SYMBOL}(?:[/*· ]{_SYMBOL}){{0,4}}|[-–1]|{_UNIT.pattern}")
_SPREADSHEET_ERROR = r"#(N/[AV]|[A-Z/0]+[!?]|#+)"
_MISSING = re.compile(rf"{_SPREADSHEET_ERROR}|(?i:nan|n/a|[-+]?inf)")
_COMMENT = re.compile(rf"(?!{_SPREADSHEET_ERROR}$)#")
_SAMPLE_ROWS = 200
# A last row of the reader's own, which only a quote that is never closed takes in.
_END = "\ufffc"

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Sheet:
    #: None if the file has no header.
    headings: list[str] | None
    columns: list[tuple[str, ...]]
    #: The line of the file that each row is on.
    lines: list[int]
    #: The rows that follow a repeat of the header.
    restarts: list[int]
    separator: str


def read(text: str, separator: str | None = None) -> Sheet:
    if declared := _DECLARED.match(text):
        separator, text = separator or declared[1], text[declared.end() :]
    is_guess = separator is None
    separator = separator or _likeliest_separator(text)
    *rows, last = _rows(f"{text}\n{_END}", separator)
    if last[1] != [_END]:
        raise _open_quote(last[0], last[1][-1])
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if first is None:
        _check_quotes(rows, separator, 1)
        raise ModelError("there are no rows of numbers")
    # A dated row is data even if its numbers are missing, and must not pass for a title.
    while first and all(is_stamp(cells[0]) for _, cells in rows[first - 1 : first + 1]):
        first -= 1
    widths = Counter(len(cells) for _, cells in rows[first : first + _SAMPLE_ROWS])
    width = widths.most_common(1)[0][0]
    _check_quotes(rows, separator, width)
    if _counts_columns(rows[first:]):
        first += 1
    units = _units(rows, first, width)
    if units is not None:
        first = max(first, units + 1)
    headings = _header(rows[: first if units is None else units], width)
    if is_guess and _may_be_one_column(rows[first:], separator, headings):
        return _as_one_column(text, rows[:first], rows[first])
    width = len(headings) if headings else width

    body: list[Row] = []
    restarts: list[int] = []
    for line, cells in rows[first:]:
        is_units = units is not None and cells == rows[units][1] and restarts[-1:] == [len(body)]
        if cells == headings:
            restarts.append(len(body))
        elif is_units or cells == ["```"] or _COMMENT.match(cells[0]):  # ``` is from Markdown
            continue
        elif len(cells) > width or (len(cells) < width and not headings):
            raise ModelError(f"line {line} has {len(cells)} cells, where {width} are expected")
        else:
            body.append((line, cells + [""] * (width - len(cells))))
    if not body:
        raise ModelError("there are no rows of numbers")
    columns = list(zip(*(cells for _, cells in body), strict=True))
    return Sheet(headings, columns, [line for line, _ in body], restarts, separator)


def _rows(text: str, separator: str) -> Iterator[Row]:
    """Without blank rows, and without the blank cells that end a row."""
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num}: {error}; is a quote left open?") from None


def _open_quote(last_line: int, cell: str) -> ModelError:
    return ModelError(
        f"line {last_line - len(cell.splitlines()) + 1}: a quote is left open, and takes in the "
        "rows after it; close it or delete it"
    )


def _check_quotes(rows: list[Row], separator: str, width: int) -> None:
    """A cell may have several lines, but not a whole row of numbers."""
    for line, cells in rows:
        for cell in cells:
            if ("\n" in cell or "\r" in cell) and cell.count(separator) >= max(
                width, len(cells)
            ) - 1:
                lines = cell.splitlines()
                if any(
                    looks_numeric(part.strip()) for text in lines for part in text.split(separator)
                ):
                    raise _open_quote(line, cell)


def _units(rows: list[Row], first: int, width: int) -> int | None:
    """The row of units under the header. With a 1 for no unit, it may look like data."""
    for k in range(max(first - 1, 1), min(first + 1, len(rows) - 1)):
        above, cells, below = (rows[k + step][1] for step in (-1, 0, 1))
        is_header = len(above) >= max(width, len(cells)) and not above[0].startswith("#")
        if not (is_header and all(map(_BARE_UNIT.fullmatch, cells))) or all(
            map(_UNIT.fullmatch, above)
        ):
            continue
        if k < first:
            # One column of m under a title is as likely a variable.
            if width > 1 or _UNIT.fullmatch(cells[0]):
                return k
        elif any(
            not looks_numeric(a) and a and looks_numeric(b)
            for a, b in zip(cells, below, strict=False)
        ):
            if not any(looks_numeric(cell) and cell.strip("()") != "1" for cell in cells):
                return k
        elif all(re.fullmatch(r"\(\d\)", cell) for cell in cells):
            later = (cell for _, row in rows[k + 1 :] for cell in row)
            if not any(cell.startswith("(") for cell in later):
                return k
    return None


def _is_data(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    numbers = sum(1 for cell in filled if looks_numeric(cell) or _MISSING.fullmatch(cell))
    stamps = sum(map(is_stamp, filled)) if numbers and 3 * numbers < len(filled) else 0
    is_remark = _COMMENT.match(cells[0]) or cells[0].endswith(":")
    return not is_remark and numbers > 0 and 3 * numbers >= len(filled) - stamps


def _likeliest_separator(text: str) -> str:
    """The first that cuts most rows into numbers."""
    for separator in _SEPARATORS:
        sample = [cells for _, cells in islice(_rows(text, separator), _SAMPLE_ROWS)]
        split = [cells for cells in sample if len(cells) > 1 and _is_data(cells)]
        if 2 * len(split) >= len(sample) > 0:
            return separator
    return next((separator for separator in _SEPARATORS if separator in text[-200:]), ",")


def _counts_columns(rows: list[Row]) -> bool:
    """Whether the first row is 0, 1, 2, ..., which pandas writes for columns without names."""
    cells = [cell for cell in rows[0][1] if cell]
    counts = len(cells) > 1 and cells == list(map(str, range(len(cells))))
    return (
        counts and len(rows) > 1 and not any(cell.isdigit() for cell in rows[1][1][-len(cells) :])
    )


def _header(preamble: list[Row], width: int) -> list[str] | None:
    """A title is narrower than the data, and a row of units is in brackets."""
    wide = [
        (line, cells)
        for line, cells in preamble
        if len(cells) >= width and not all(map(_UNIT.fullmatch, cells))
    ]
    plain = [row for row in wide if not row[1][0].startswith("#")]
    if len(plain) > 1 and len(plain[-2][1]) == len(plain[-1][1]) > 1:
        raise ModelError(
            f"lines {plain[-2][0]} and {plain[-1][0]} could both be the header; delete one, or "
            "start it with #"
        )
    if plain:
        return plain[-1][1]
    for _, (first, *others) in wide[-1:]:  # numpy.savetxt writes the header as a comment
        cells = [first.lstrip("# "), *others] if first.strip("#") else others
        if len(cells) == width:
            return cells
    if preamble and width > len(preamble[-1][1]) > 1 and not preamble[-1][1][0].startswith("#"):
        line, cells = preamble[-1]
        raise ModelError(
            f"the header on line {line} has {len(cells)} cells, but the rows have {width}; name "
            "every column, or quote numbers that have a decimal comma"
        )
    return None


def _may_be_one_column(rows: list[Row], separator: str, headings: list[str] | None) -> bool:
    """0,5 is one number or two."""
    return (
        separator == ","
        and headings is None
        and all(
            re.fullmatch(r"[-+]?\d+(,\d+([eE][-+]?\d+)?)?", ",".join(cells)) for _, cells in rows
        )
        and any(len(cells) == 2 for _, cells in rows)
    )


def _as_one_column(text: str, preamble: list[Row], example: Row) -> Sheet:
    if not preamble:
        raise ModelError(
            f"line {example[0]}: '{','.join(example[1])}' may be one number or two; add a header"
        )
    return read(text, ";")
