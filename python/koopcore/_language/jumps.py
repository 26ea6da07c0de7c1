"""Read the two sides of a reaction and the law of a mark."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import accumulate

import sympy as sp

from .equations import Side
from .names import suggest
from .tokens import CLOSER, NAME, NUMBER, Source, Token

#: The laws of marks, with the names of their parameters.
LAWS = {
    "normal": ("mean", "sd"),
    "exponential": ("mean",),
    "gamma": ("shape", "scale"),
    "uniform": ("low", "high"),
    "lognormal": ("mu", "sigma"),
    "geometric": ("mean",),
}
MAX_MOLECULES = 1_000_000
_MAX_ORDER = 20


def read_side(source: Source, tokens: list[Token]) -> list[tuple[Token, int]]:
    """`A + 2 B` as the species and their numbers. `0` is nothing."""
    if [token.text for token in tokens] in ([], ["0"]):
        return []
    side = []
    for term in _cut(tokens, "+"):
        kinds = [token.kind for token in term]
        if kinds == [NAME]:
            side.append((term[0], 1))
        elif kinds in ([NUMBER, NAME], [NUMBER, "*", NAME]):
            number = term[0].text
            if not (number.isdigit() and len(number) < 10 and 0 < int(number) <= MAX_MOLECULES):
                cause = f"a number of molecules is a whole number from 1 to {MAX_MOLECULES:,}"
                raise source.error(term[0], cause)
            side.append((term[-1], int(number)))
        else:
            raise source.error(
                (term or tokens)[0],
                "a side of a reaction is a sum of species, such as A + 2 B, or 0 for nothing",
            )
    return side


def read_call(tokens: list[Token]) -> list[list[Token]] | None:
    """The arguments, if the tokens are one call `name(...)` and no more."""
    depths = _depths(tokens[1:])
    if len(tokens) < 4 or tokens[1].kind != "(" or tokens[-1].kind != ")" or 0 in depths[:-1]:
        return None
    return _cut(tokens[2:-1], ",")


def read_law(
    source: Source, tokens: list[Token], read: Callable[[list[Token]], sp.Expr]
) -> tuple[str, tuple[sp.Expr, ...]]:
    law = tokens[0].text.lower()
    if law not in LAWS:
        hint = suggest(law, LAWS) or f"; the laws are {', '.join(LAWS)}"
        raise source.error(tokens[0], f"unknown law '{source.between(tokens[0], tokens[0])}'{hint}")
    arguments = read_call(tokens)
    if arguments is None or len(arguments) != len(LAWS[law]) or not all(arguments):
        raise source.error(tokens[0], f"write this law as {law}({', '.join(LAWS[law])})")
    return law, tuple(map(read, arguments))


def combinations(
    source: Source, at: Token, reactants: Side, variables: tuple[sp.Symbol, ...]
) -> list[sp.Expr]:
    """The factors of the number of ways to pick the reactants."""
    if sum(n for _, n in reactants) > _MAX_ORDER:
        raise source.error(at, f"mass_action takes at most {_MAX_ORDER} reactants")
    ways = math.prod(math.factorial(n) for _, n in reactants)
    return [sp.Rational(1, ways), *(variables[i] - k for i, n in reactants for k in range(n))]


def _depths(tokens: list[Token]) -> list[int]:
    return list(accumulate((t.kind in CLOSER) - (t.kind in CLOSER.values()) for t in tokens))


def _cut(tokens: list[Token], sign: str) -> list[list[Token]]:
    parts: list[list[Token]] = [[]]
    for token, depth in zip(tokens, _depths(tokens), strict=True):
        if token.kind == sign and depth == 0:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts
