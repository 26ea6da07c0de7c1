"""Cut text into tokens, and point at a token in an error."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from .._runtime.errors import KoopcoreError, LimitError, ModelError
from .limits import MAX_NESTING, MAX_TEXT_SIZE

NAME, NUMBER, FRACTION, SUPERSCRIPT = "name", "number", "fraction", "superscript"
NEWLINE, END = "newline", "end"
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CLOSER = {"(": ")", "[": "]", "{": "}"}

# One character for one, so that columns stay as they were typed.
_LOOKALIKES = {
    "-": "−–—‐‑‒﹣",
    "*": "·×⋅∙∗•✕⨯\u2062",
    "/": "÷∕⁄",
    "∘": "◦○°⚬",
    "'": "′’",
    "^": "ˆ",
    "~": "∼",
    " ": "\t\v\f\xa0\u2000\u2001\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u200b"
    "\u200c\u200d\u200e\u200f\u202f\u205f\u2060\u2061\u3000\ufeff",
}
_PLAIN = {ord(typed): plain for plain, group in _LOOKALIKES.items() for typed in group}
_PLAIN.update({0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)})  # full-width ASCII

_LINE_BREAK = re.compile(r"\r\n|[\r\x85\u2028\u2029]")
# Unicode counts raised characters and fractions as letters or digits; a name must end at one.
_NOT_IN_NAMES = r"\W²³¹ªº¼-¾\u02b0-\u02ff\u1d2c-\u1d61\u1d9b-\u1dbf\u2070-\u207f\u2150-\u218f"
_NAME = rf"[^{_NOT_IN_NAMES}\d](?:_\{{\w+\}}|[^{_NOT_IN_NAMES}]|[\u0300-\u036f])*"
_TOKEN = re.compile(
    rf"""[ ]*(?:
      (?P<name>{_NAME})
    | (?P<comparison><=|>=|==|!=|[<>≤≥≠⩽⩾])
    | (?P<sign>\*\*|:=|--?>|[-+*/^()\[\]{{}}|=,;'∘√\\@~→⟶])
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<newline>(?:\#[^\n]*)?(?:\n[ \n]*|\Z))
    | (?P<superscript>[⁺⁻]?[⁰¹²³⁴-⁹]+)
    | (?P<fraction>[¼-¾⅐-⅞])
    | (?P<other>.)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"**": "^", ":=": "=", "≤": "<=", "⩽": "<=", "≥": ">=", "⩾": ">=", "≠": "!="}
_SPELLINGS |= dict.fromkeys(("-->", "→", "⟶"), "->")
_REVERSIBLE = "write a reversible reaction as two, each with -> and its own propensity"
_HINTS = {
    "⇌": _REVERSIBLE,
    "↔": _REVERSIBLE,
    "∅": "nothing is written 0",
    "%": "a comment starts with #, and 5% is written 0.05",
    ".": "write functions and operators plainly, such as sin(x) and x^2",
    "&": "join conditions with and",
    '"': "leave out the quotes",
    "\ufffd": "a character was lost when the text was saved; type it again",
}
# Brian2 ends an equation with the unit of its variable.
_UNIT = re.compile(
    r"(/ ?dt ?=[^\n:;#]{1,2000})"
    r": *(?:1|volt|amp|siemens|second|hertz|Hz|meter|mmolar)(?= *(?:[\n;#]|\Z))"
)
_EXCERPT_WIDTH = 60


class Token(NamedTuple):
    """`kind` is one of the constants above, or the sign itself."""

    kind: str
    text: str
    start: int
    end: int


def normal_name(name: str) -> str:
    """One spelling for names that look alike: µ and μ, x₁ and x1, x_{1} and x_1."""
    if "{" in name:
        name = re.sub(r"_\{(\w+)\}", r"_\1", name)
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def shorten(text: str) -> str:
    return text if len(text) <= _EXCERPT_WIDTH else text[: _EXCERPT_WIDTH - 3] + "..."


class Source:
    """A text, and errors that say where in it they are."""

    def __init__(self, text: str) -> None:
        if not isinstance(text, str):
            raise ModelError(f"expected text, not {type(text).__name__}")
        if len(text) > MAX_TEXT_SIZE:
            raise LimitError(f"the text is longer than the limit of {MAX_TEXT_SIZE:,} characters")
        self.text = _LINE_BREAK.sub("\n", text.lstrip("\ufeff"))

    def line_of(self, token: Token) -> int:
        return self.text.count("\n", 0, token.start) + 1

    def between(self, first: Token, last: Token) -> str:
        return shorten(" ".join(self.text[first.start : last.end].split()))

    def error(
        self, token: Token, cause: str, kind: type[KoopcoreError] = ModelError
    ) -> KoopcoreError:
        line_start = self.text.rfind("\n", 0, token.start) + 1
        shown_start = max(line_start, token.start - _EXCERPT_WIDTH)
        shown = self.text[shown_start : token.start + _EXCERPT_WIDTH].split("\n")[0]
        shown = "".join(character if character.isprintable() else " " for character in shown)
        return kind(
            f"line {self.line_of(token)}, column {token.start - line_start + 1}: {cause}\n"
            f"    {shown.rstrip()}\n    {' ' * (token.start - shown_start)}^"
        )

    def tokens(self, comparisons: bool = False) -> list[Token]:
        """The tokens, the last of them a NEWLINE."""
        tokens = []
        depth = 0
        plain = _UNIT.sub(lambda unit: unit[1].ljust(len(unit[0])), self.text.translate(_PLAIN))
        for match in _TOKEN.finditer(plain):
            kind = str(match.lastgroup)
            start, end = match.span(kind)
            text = match.group(kind)
            if kind == NAME:
                text = normal_name(text)
            elif kind == "comparison" and not comparisons:
                cause = (
                    f"unexpected {text!r}; write a condition with step(...), min(...) or max(...)"
                )
                if self.text.startswith(("<->", "<-->", "<=>"), start):
                    cause = _REVERSIBLE
                raise self.error(Token(kind, text, start, end), cause)
            elif kind in ("sign", "comparison"):
                kind = text = _SPELLINGS.get(text, text)
            token = Token(kind, text, start, end)
            if kind in CLOSER:
                depth += 1
                if depth > MAX_NESTING:
                    raise self.too_deep(token)
            elif kind in ")]}":
                depth -= 1
            elif kind == "=":
                depth = 0
            elif kind == "other":
                name = unicodedata.name(text, "no name").lower()
                hint = f"; {_HINTS[text]}" if text in _HINTS else ""
                raise self.error(token, f"unexpected character {text!r} ({name}){hint}")
            tokens.append(token)
        return tokens

    def too_deep(self, token: Token) -> KoopcoreError:
        cause = f"brackets and exponents are nested past the limit of {MAX_NESTING} levels"
        return self.error(token, cause, LimitError)
