"""Points, times and monomials as they are typed on a command line."""

from __future__ import annotations

import math
import re
from typing import Any

from .._model.values import to_expression
from .._problem.arguments import MAX_TIMES
from .._runtime.errors import LimitError, ModelError

_EXPONENTS = re.compile(r"[(\[]\s*\d+\s*(,\s*\d+\s*)*,?\s*[)\]]|\d+(\s*,\s*\d+)+|\d+,")


def items(text: str) -> list[str]:
    """Commas separate, unless there is a semicolon; then they are decimal commas."""
    text = text.strip()
    if text[:1] + text[-1:] == "[]" or (text[:1] + text[-1:] == "()" and text.count("(") == 1):
        text = text[1:-1]
    return [item.strip() for item in text.rstrip(",;").split(";" if ";" in text else ",")]


def number(text: str, what: str) -> float:
    if text.lower() in ("inf", "infinity", "∞"):
        return math.inf
    value = to_expression(text, {}, what)
    if not value.is_number:
        raise ModelError(f"{what} must be a number, not '{text}'")
    return float(value)


def assignments(texts: list[str], what: str) -> dict[str, str]:
    named: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise ModelError(f"{what} takes name=value, not '{text}'")
        if name in named:
            raise ModelError(f"{what}: {name} is given twice")
        named[name] = value
    return named


def point(text: str | None, what: str) -> Any:
    """A list, or a dict by name."""
    if text is None:
        return None
    if "=" in text:
        return {
            name: number(numeral, what) for name, numeral in assignments(items(text), what).items()
        }
    return [number(item, what) for item in items(text)]


def times(text: str) -> float | list[float]:
    if ":" in text:
        return _range(text)
    listed = [number(item, "-T") for item in items(text)]
    return listed[0] if len(listed) == 1 else listed


def _range(text: str) -> list[float]:
    parts = [number(part.strip(), "-T") for part in text.split(":")]
    if len(parts) != 3 or not (parts[0] <= parts[1] < math.inf and 0 < parts[2] < math.inf):
        raise ModelError(f"a range of times is first:last:step, such as 0:5:0.1, not '{text}'")
    first, last, step = parts
    if (last - first) / step > MAX_TIMES:
        raise LimitError(f"-T gives more than the limit of {MAX_TIMES:,} times")
    # 15 digits give 0.3, not 0.30000000000000004.
    return [float(f"{first + k * step:.15g}") for k in range(int((last - first) / step + 1e-9) + 1)]


def monomial(text: str) -> str | tuple[int, ...]:
    return tuple(map(int, items(text))) if _EXPONENTS.fullmatch(text.strip()) else text
