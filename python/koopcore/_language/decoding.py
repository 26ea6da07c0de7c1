"""Turn the bytes of a file into text, whichever editor saved it."""

from __future__ import annotations

import codecs
import os
import re
import unicodedata

from .._runtime.errors import LimitError, ModelError
from .._runtime.filenames import FilePath, cause, file_name
from .limits import MAX_TEXT_SIZE

# The mark of UTF-32-LE begins with that of UTF-16-LE, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_OFFICE_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
# In order of preference. Mac Roman decodes every byte, so one of them always fits.
_CODE_PAGES = ("cp1252", "cp1253", "mac-roman", "cp437")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[mK]")  # left in text captured from a terminal
_NOT_ASCII = re.compile(r"[^\x00-\x7f]")
_SAMPLE_SIZE = 2000


def read_text(path: FilePath, limit: int | None = None) -> str:
    """Read and decode a file. Every failure names the file and the cause."""
    limit = limit or MAX_TEXT_SIZE
    name = file_name(path)
    if os.path.isdir(name):
        raise ModelError(f"{name} is a directory, not a file")
    try:
        with open(name, "rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        if "=" in name and not name.lower().endswith(".csv"):
            raise ModelError(
                "no such file. The path looks like a model: SDE.parse reads text, "
                "SDE.load reads a file"
            ) from None
        raise ModelError(f"cannot read {name}: {cause(error)}") from None
    if len(data) > limit:
        raise LimitError(f"{name} is larger than the limit of {limit:,} bytes")
    try:
        return decode(data)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def decode(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, or else the likeliest legacy code page."""
    if data.startswith(_OFFICE_MARKS):
        raise ModelError(
            "this is a workbook, a document or an archive; save it as plain text or CSV"
        )
    text = _decode_marked(data)
    if text is None:
        text = _decode_wide(data) if b"\0" in data else _decode_narrow(data)
    text = _COLOUR_CODE.sub("", data.decode("latin-1") if text is None else text)
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise ModelError(
            f"line {line} has the control character {control.group()!r}, so this is binary or "
            "damaged data; save it as plain text in UTF-8"
        )
    if text.startswith("{\\rtf"):
        raise ModelError("this is rich text (RTF); save it as plain text in UTF-8")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def _try_decoding(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def _decode_marked(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            text = _try_decoding(data, encoding)
            if text is None:
                raise ModelError(
                    f"the text is marked as {encoding.upper()} but is damaged or cut short; "
                    "save it again as UTF-8"
                )
            return text
    return None


def _decode_wide(data: bytes) -> str | None:
    """Only the right width and byte order leave a fair share of ASCII and no NUL."""
    best, best_share = None, 0.25
    for encoding in _WIDE_ENCODINGS:
        text = _try_decoding(data, encoding)
        if text and "\0" not in text:
            share = len(text.encode("ascii", "ignore")) / len(text)
            if share > best_share:
                best, best_share = text, share
    return best


def _decode_narrow(data: bytes) -> str:
    text = _try_decoding(data, "utf-8")
    if text is not None:
        return text
    readings = (_try_decoding(data, page) for page in _CODE_PAGES)
    return max((reading for reading in readings if reading is not None), key=_plausibility)


def _plausibility(text: str) -> tuple[int, int]:
    """Score the characters outside ASCII. Comments only break ties."""
    code = comments = seen = 0
    for line in re.split(r"[\r\n]", text):
        comment_start = line.find("#") if "#" in line else len(line)
        is_formula = "=" in line[:comment_start]
        for match in _NOT_ASCII.finditer(line):
            at = match.start()
            before, after = line[max(0, at - 8) : at], line[at + 1 : at + 9]
            if at < comment_start:
                code += _score(match.group(), before, after, is_formula)
            else:
                comments += _score(match.group(), before, after, False)
            seen += 1
            if seen == _SAMPLE_SIZE:
                return code, comments
    return code, comments


def _score(character: str, before: str, after: str, is_formula: bool) -> int:
    follows_operand = bool(re.search(r"[\w)\]|]\s*$", before))
    precedes_operand = bool(re.match(r"\s*[-\w(\[|.√]", after))
    fits = 5 if is_formula else 2
    if character in "·×÷∙":
        return fits if follows_operand and precedes_operand else -20
    if character in "–—√½":
        return fits if precedes_operand else -20
    if character in "²³":
        return fits if re.search(r"[\w)\]|]$", before) else -20
    if character in "\xa0µπ":
        return 3
    if not character.isalpha():
        return 0
    latin_neighbours = len(re.split(r"[^A-Za-z]", before)[-1] + re.split(r"[^A-Za-z]", after)[0])
    if unicodedata.name(character).startswith("GREEK"):
        return 0 if latin_neighbours > 1 else 2 + character.islower()
    return 3 + character.islower() if latin_neighbours > 1 else 1
