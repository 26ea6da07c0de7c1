"""Conditions, such as `x > 1 and abs(y) <= 2`.

condition  = conjunct {"or" conjunct}
conjunct   = negation {"and" negation}
negation   = {"not"} ("(" condition ")" | sum comparison sum {comparison sum})
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import sympy as sp

from .._runtime.errors import LimitError
from .algebra import Algebra
from .expressions import Parser
from .latex import source_of
from .names import Scope
from .tokens import CLOSER, COMPARISONS, NAME, NEWLINE, Source, Token

_MOST_PARTS = 64
_TOO_MANY = f"a condition is past the limit of {_MOST_PARTS} parts"


@dataclass(frozen=True)
class Comparison:
    """`excess` is above zero, or on it unless `is_strict`."""

    excess: sp.Expr
    is_strict: bool
    #: Whether it is one half of an == or a !=.
    is_equality: bool = False


@dataclass(frozen=True)
class Junction:
    """All of its parts hold, or any of them does."""

    needs_all: bool
    parts: tuple[Condition, ...]


Condition = Comparison | Junction


def joined(needs_all: bool, parts: Iterable[Condition]) -> Condition:
    flat = tuple(dict.fromkeys(piece for part in parts for piece in pieces(part, needs_all)))
    return flat[0] if len(flat) == 1 else Junction(needs_all, flat)


def pieces(condition: Condition, needs_all: bool = False) -> tuple[Condition, ...]:
    """By default its alternatives."""
    is_split = isinstance(condition, Junction) and condition.needs_all == needs_all
    return condition.parts if is_split else (condition,)  # type: ignore[union-attr]


def negated(condition: Condition) -> Condition:
    if isinstance(condition, Comparison):
        return Comparison(-condition.excess, not condition.is_strict, condition.is_equality)
    return Junction(not condition.needs_all, tuple(map(negated, condition.parts)))


def compared(left: sp.Expr, sign: str, right: sp.Expr) -> Condition:
    if sign in ("==", "!="):
        both = joined(True, (Comparison(side * (left - right), False, True) for side in (1, -1)))
        return both if sign == "==" else negated(both)
    low, high = (left, right) if sign[0] == "<" else (right, left)
    return _opened(high - low, len(sign) == 1)


def _opened(excess: sp.Expr, is_strict: bool, depth: int = 3) -> Condition:
    """With abs(x) >= 1 as x >= 1 or x <= -1, so that each wall is a comparison of its own."""
    for term in sp.Add.make_args(excess) if depth else ():
        factor, call = term.as_coeff_Mul()
        if isinstance(call, sp.Abs | sp.Max | sp.Min):
            options = (call.args[0], -call.args[0]) if isinstance(call, sp.Abs) else call.args
            parts = (_opened(excess - term + factor * o, is_strict, depth - 1) for o in options)
            return joined(isinstance(call, sp.Min) == bool(factor > 0), parts)
    return Comparison(excess, is_strict)


def comparisons(condition: Condition) -> Iterator[Comparison]:
    if isinstance(condition, Comparison):
        yield condition
    else:
        for part in condition.parts:
            yield from comparisons(part)


def symbols_of(condition: Condition) -> set[sp.Symbol]:
    return set().union(*(part.excess.free_symbols for part in comparisons(condition)))


def mapped(condition: Condition, change: Callable[[sp.Expr], sp.Expr]) -> Condition:
    if isinstance(condition, Comparison):
        return Comparison(change(condition.excess), condition.is_strict, condition.is_equality)
    return Junction(condition.needs_all, tuple(mapped(part, change) for part in condition.parts))


def indicator(condition: Condition) -> sp.Expr:
    """1 where it holds, else 0."""
    if isinstance(condition, Comparison):
        excess, at_zero = condition.excess, int(not condition.is_strict)
        return sp.Heaviside(excess, at_zero, evaluate=excess.is_number)
    if condition.needs_all:
        return sp.Mul(*map(indicator, condition.parts))
    # A sum, as one minus a product would lose a small probability to rounding.
    first, *rest = condition.parts
    if not rest:
        return indicator(first)
    return indicator(first) + indicator(negated(first)) * indicator(joined(False, rest))


def margin(condition: Condition) -> sp.Expr:
    """Continuous, positive where the condition holds and negative where it does not."""
    if isinstance(condition, Comparison):
        return condition.excess
    return (sp.Min if condition.needs_all else sp.Max)(
        *map(margin, condition.parts), evaluate=False
    )


def parse_condition(text: str, names: Mapping[str, sp.Expr]) -> Condition:
    source = source_of(text, names)
    *tokens, end = source.tokens(comparisons=True)
    tokens = [token for token in tokens if token.kind != NEWLINE]
    return _Reader(source, Scope(names)).condition(tokens, end)


class _Reader:
    def __init__(self, source: Source, scope: Scope) -> None:
        self._source, self._scope, self._algebra = source, scope, Algebra()

    def condition(self, tokens: list[Token], after: Token) -> Condition:
        """`after` is the token to point at if there are none."""
        if not tokens:
            raise self._source.error(after, "a condition is missing here, such as x > 1")
        for word in ("or", "and"):
            parts, marks = _cut(tokens, lambda token, word=word: _is_word(token, word))  # type: ignore[misc]
            if marks:
                if len(marks) >= _MOST_PARTS:
                    raise self._source.error(marks[-1], _TOO_MANY, LimitError)
                return joined(word == "and", map(self.condition, parts, [*marks, after]))
        count = next(
            (k for k, token in enumerate(tokens) if not _is_word(token, "not")), len(tokens)
        )
        if count:
            inner = self.condition(tokens[count:], after)
            return negated(inner) if count % 2 else inner
        sides, signs = _cut(tokens, lambda token: token.kind in (*COMPARISONS, "="))
        if not signs and tokens[0].kind in CLOSER and tokens[-1].kind == CLOSER[tokens[0].kind]:
            return self.condition(tokens[1:-1], tokens[-1])
        return self._chain(sides, signs, tokens[0])

    def _chain(self, sides: list[list[Token]], signs: list[Token], first: Token) -> Condition:
        if not signs:
            raise self._source.error(first, "this is no condition; compare it, as in x > 1")
        if len(signs) >= _MOST_PARTS:
            raise self._source.error(signs[-1], _TOO_MANY, LimitError)
        values = []
        for side, sign in zip(sides, [*signs, signs[-1]], strict=True):
            if sign.kind == "=":
                raise self._source.error(sign, "compare with <=, >= or, for counts, ==")
            if not side:
                raise self._source.error(sign, f"{sign.text} needs a value on each side")
            parser = Parser(self._source, side, self._scope, self._algebra)
            values.append(parser.expression("a condition"))
        links = zip(pairwise(values), signs, strict=True)
        return joined(True, (compared(left, sign.kind, right) for (left, right), sign in links))


def _is_word(token: Token, word: str) -> bool:
    return token.kind == NAME and token.text == word


def _cut(
    tokens: list[Token], is_mark: Callable[[Token], bool]
) -> tuple[list[list[Token]], list[Token]]:
    """At the marks that are in no bracket."""
    parts: list[list[Token]] = [[]]
    marks, depth = [], 0
    for token in tokens:
        depth += (token.kind in CLOSER) - (token.kind in CLOSER.values())
        if depth == 0 and is_mark(token):
            marks.append(token)
            parts.append([])
        else:
            parts[-1].append(token)
    return parts, marks
