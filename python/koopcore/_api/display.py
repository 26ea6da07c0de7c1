"""Numbers and tables, for a terminal or a notebook."""

from __future__ import annotations

import html
import math
from collections.abc import Sequence
from decimal import Decimal

Cells = Sequence[Sequence[str]]


def with_error(value: float, error: float, most_digits: int = 17) -> str:
    """The digits that the error supports, and the error, rounded up to cover their rounding."""
    if error == 0:
        return f"{value:.17g}" + " (exact)" * math.isfinite(value)
    if not (math.isfinite(value) and math.isfinite(error)):
        return f"{value:.6g} +- inf"
    digits = 1
    if value != 0:
        digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    shown = f"{value:#.{min(max(digits, 1), most_digits)}g}".replace(".e", "e").rstrip(".")
    # Read back as a double, the digits would hide up to half a bit of their own rounding.
    rounding = float(abs(Decimal(shown) - Decimal(value)))
    return f"{shown} +- {rounded_up(error + rounding)}"


def rounded_up(error: float) -> str:
    if error == 0 or not math.isfinite(error):
        return f"{error:g}"
    shown = f"{error:.1e}"
    return shown if float(shown) >= error else f"{float(shown) + 10.0 ** (int(shown[4:]) - 1):.1e}"


def shortened(count: int, most: int) -> list[int | None]:
    """The indices to show of `count`, with None where some are left out."""
    if count <= most:
        return list(range(count))
    return [*range(most - 3), None, count - 2, count - 1]


def side_by_side(tables: Sequence[Cells]) -> list[list[str]]:
    """Tables that differ only in their last column, as one."""
    return [[*rows[0][:-1], *(row[-1] for row in rows)] for rows in zip(*tables, strict=True)]


def text_table(cells: Cells, left: int = 1) -> str:
    """The first `left` columns are aligned left, the rest right."""
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if i < left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def html_table(cells: Cells, caption: str = "") -> str:
    def row(texts: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    title = f"<caption>{html.escape(caption)}</caption>" if caption else ""
    body = "".join(row(texts, "td") for texts in cells[1:])
    return f"<table>{title}<thead>{row(cells[0], 'th')}</thead><tbody>{body}</tbody></table>"
