"""Split a model text into statements, and tell from each left side what it states."""

from __future__ import annotations

import enum
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from .names import CONSTANTS, GREEK, is_noise
from .tokens import CLOSER, NAME, NEWLINE, NUMBER, Source, Token, is_name

_OPERATORS = {"+", "-", "*", "/", "^", "∘"}
_STATEMENT_SIGNS = ("=", "->", "~")
_START = [NAME, "(", NUMBER, ")", "="]
_DOT_ABOVE = "\u0307"
_USUAL_VARIABLE = re.compile(rf"(?:[^\W\d_]|{'|'.join(GREEK.values())})[0-9]*(?:_\w+)?")


class Kind(enum.Enum):
    EQUATION = "dx = ..."
    RELATIVE = "dx/x = ..."
    RATE = "dx/dt = ..."
    DEFINITION = "name = ..."
    CORRELATION = "corr(dW1, dW2) = ..."
    COVARIATION = "dW1 dW2 = ... dt"
    CALCULUS = "calculus = ..."
    START = "x(0) = ..."
    WALLS = "reflect(x) = [..., ...]"
    JUMP_RATE = "rate(dN) = ..."
    MARK = "J ~ law(...)"
    REACTION = "A + B -> C @ ..."
    RESET = "reset(X, time) = ..."


EQUATION_KINDS = (Kind.EQUATION, Kind.RELATIVE, Kind.RATE)


@dataclass
class Statement:
    kind: Kind
    #: The variable or parameter as it was spelled; empty for the other kinds.
    name: str
    #: The tokens that name the subject: two for a correlation, else one.
    subject: list[Token]
    right: list[Token]
    #: The two sides of a reaction, the time of a reset, or the tau of `tau*dx/dt`.
    parts: list[list[Token]] = field(default_factory=list)


def read_statements(source: Source, extra_names: Collection[str]) -> list[Statement]:
    statements = [_classify(source, tokens) for tokens in _split(source)]
    _find_equations(statements, extra_names)
    return statements


def _lines(source: Source) -> Iterator[list[Token]]:
    line: list[Token] = []
    for token in source.tokens():
        if token.kind != NEWLINE:
            line.append(token)
        elif line:
            yield line
            line = []


def _depth_change(token: Token) -> int:
    return (token.kind in CLOSER) - (token.kind in ")]}")


def _joined_lines(source: Source) -> Iterator[list[Token]]:
    """A line with no '=' continues the last, if a bracket or an operator shows that it must."""
    joined: list[Token] = []
    depth = 0
    for line in _lines(source):
        if joined and joined[-1].kind == "\\":
            joined.pop()
        elif joined:
            is_open = depth > 0 or joined[-1].kind in _OPERATORS or joined[-1].kind in ("=", "@")
            is_statement = any(token.kind in _STATEMENT_SIGNS for token in line)
            if is_statement or not (is_open or line[0].kind in (*_OPERATORS, "@")):
                yield joined
                joined, depth = [], 0
        joined += line
        depth += sum(map(_depth_change, line))
    yield joined


def _split(source: Source) -> Iterator[list[Token]]:
    """Cut at semicolons, and at the comma in `a = 1, b = 2` or at the end of a line."""
    for line in _joined_lines(source):
        start = depth = 0
        for at, token in enumerate(line):
            depth += _depth_change(token)
            if token.kind == "," and depth == 0:
                following = [other.kind for other in line[at + 1 : at + 3]]
                is_start = [other.kind for other in line[at + 1 : at + 6]] == _START
                is_cut = is_start or following in ([], [NAME, "="], [NAME, "~"])
            else:
                is_cut = token.kind == ";"
            if is_cut:
                if at > start:
                    yield line[start:at]
                start = at + 1
        if start < len(line):
            yield line[start:]


def _without_time_arguments(left: list[Token]) -> list[Token]:
    kept: list[Token] = []
    for token in left:
        kept.append(token)
        if len(kept) > 3 and [other.text for other in kept[-3:]] == ["(", "t", ")"]:
            del kept[-3:]
    return kept


def _is_differential(name: str) -> bool:
    return name[0] == "d" and is_name(name[1:])


def _reaction(source: Source, tokens: list[Token]) -> Statement:
    kinds = [token.kind for token in tokens]
    arrow = kinds.index("->")
    if kinds.count("->") > 1:
        raise source.error(tokens[arrow], "write one reaction on each line, or put ; between them")
    if "@" not in kinds[arrow:-1]:
        raise source.error(
            tokens[arrow],
            "a reaction needs its propensity, as in 'A -> B @ k*A' or 'A -> B @ mass_action(k)'",
        )
    at = kinds.index("@", arrow)
    sides = [tokens[:arrow], tokens[arrow + 1 : at]]
    return Statement(Kind.REACTION, "", [tokens[arrow]], tokens[at + 1 :], sides)


def _classify(source: Source, tokens: list[Token]) -> Statement:
    if any(token.kind == "->" for token in tokens):
        return _reaction(source, tokens)
    if len(tokens) > 2 and (tokens[0].kind, tokens[1].kind) == (NAME, "~"):
        return Statement(Kind.MARK, tokens[0].text, tokens[:1], tokens[2:])
    at = next((at for at, token in enumerate(tokens) if token.kind == "="), None)
    if at is None:
        raise source.error(
            tokens[0],
            "expected a statement with '=', such as 'dx = -x dt + dW' or 'a = 1'; "
            "a comment starts with #",
        )
    left, right = _without_time_arguments(tokens[:at]), tokens[at + 1 :]
    if not left or not right:
        side = "after" if left else "before"
        raise source.error(tokens[at], f"there is nothing {side} this '='")
    shape = "".join("n" if token.kind == NAME else token.kind[0].upper() for token in left)
    names = [token for token in left if token.kind == NAME]
    first, last = left[0].text, left[-1].text
    if shape == "n":
        decomposed = unicodedata.normalize("NFD", first)
        if first.lower() == "calculus":
            return Statement(Kind.CALCULUS, "", names, right)
        if decomposed[1:2] == _DOT_ABOVE:
            name = unicodedata.normalize("NFC", decomposed.replace(_DOT_ABOVE, "", 1))
            return Statement(Kind.RATE, name, names, right)
        return Statement(Kind.DEFINITION, first, names, right)
    if shape == "n'":
        return Statement(Kind.RATE, first, names, right)
    if shape == "n/n" and _is_differential(first) and last in ("dt", first[1:]):
        return Statement(Kind.RATE if last == "dt" else Kind.RELATIVE, first[1:], names[:1], right)
    if shape in ("nn/n", "n*n/n") and _is_differential(left[-3].text) and last == "dt":
        return Statement(Kind.RATE, left[-3].text[1:], [left[-3]], right, [left[:1]])
    if shape in ("nn'", "n*n'"):
        return Statement(Kind.RATE, left[-2].text, [left[-2]], right, [left[:1]])
    if shape == "n(n,n)" and first.lower() == "corr":
        return Statement(Kind.CORRELATION, "", names[1:], right)
    if shape in ("nn", "n*n") and is_noise(first) and is_noise(last):
        return Statement(Kind.COVARIATION, "", names, right)
    if shape == "n(n)" and first.lower() == "reflect":
        return Statement(Kind.WALLS, names[1].text, names[1:], right)
    if shape == "n(n)" and first.lower() == "rate" and _is_differential(names[1].text):
        return Statement(Kind.JUMP_RATE, names[1].text, names[1:], right)
    if shape.startswith("n(n,") and len(shape) > 5 and (first.lower(), last) == ("reset", ")"):
        return Statement(Kind.RESET, names[1].text, names[1:2], right, [left[4:-1]])
    if shape == "n(N)" and float(left[2].text if left[2].kind == NUMBER else 1) == 0:
        return Statement(Kind.START, first, names, right)
    if shape == "n(N)":
        cause = f"a start is written {first}(0) = ...; pass another starting time as t0"
    elif shape.startswith("n(n") and first.lower() != "corr":
        cause = f"functions cannot be defined; write '{first} = ...', and use {first} alone"
    elif shape == "n''":
        cause = f"write a second derivative as two equations: d{first} = v dt and dv = ..."
    else:
        cause = (
            "the left side must be dx, dx/dt, dx/x, a name, x(0), reflect(x), rate(dN), "
            "corr(dW1, dW2) or calculus"
        )
    raise source.error(left[0], cause)


def _find_equations(statements: list[Statement], extra_names: Collection[str]) -> None:
    """Tell `dx = ...` from `delta = ...`, both of which were taken for definitions so far."""
    definitions = [statement for statement in statements if statement.kind is Kind.DEFINITION]
    defined = {statement.name for statement in definitions}.union(extra_names)
    used = {token.text for statement in statements for token in statement.right}
    used.update(token.text for s in statements if s.kind is Kind.RESET for token in s.parts[0])
    jumps = {s.name.removesuffix("_t") for s in statements if s.kind is Kind.JUMP_RATE}
    for statement in definitions:
        name, stem = statement.name, statement.name[1:]
        if not _is_differential(name):
            continue
        has_differential = any(
            token.text == "dt"
            or token.text.removesuffix("_t") in jumps
            or (is_noise(token.text) and token.text not in defined)
            for token in statement.right
            if token.text[0] == "d"
        )
        # An unused `dy = x` is an equation that lacks its dt. It must not vanish as a parameter.
        is_forgotten = (
            name not in used
            and name not in extra_names
            and stem not in defined
            and ((stem in used and stem not in CONSTANTS) or _USUAL_VARIABLE.fullmatch(stem))
        )
        if has_differential or is_forgotten or name == "dt":
            statement.kind, statement.name = Kind.EQUATION, stem
