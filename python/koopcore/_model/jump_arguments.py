"""Read the `jumps` argument of the constructor."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from .._language.algebra import Algebra
from .._language.equations import JumpTerm, MarkLaw
from .._language.expressions import Parser
from .._language.jumps import read_law
from .._language.names import Scope
from .._language.tokens import NEWLINE, Source, is_name, normal_name
from .._runtime.errors import ModelError
from .labels import in_order
from .matrices import as_list
from .symbolic import name_of
from .values import blaming, convert

_FORM = 'a jump is a dict such as {"rate": 2, "size": ["J"], "marks": {"J": "normal(0, 1)"}}'


def read_jumps(
    jumps: Any, variables: Mapping[str, sp.Symbol], names: Mapping[str, sp.Symbol]
) -> tuple[tuple[JumpTerm, ...], tuple[MarkLaw, ...]]:
    """`names` are the variables and the parameters."""
    if jumps is None:
        return (), ()
    entries = [jumps] if isinstance(jumps, Mapping) else as_list(jumps, "jumps")
    terms, marks = [], dict[str, MarkLaw]()
    stem = "dN"
    while any(name.startswith((stem, stem[1:])) for name in names):
        stem = "dJump" if stem == "dN" else stem + "_"
    for k, entry in enumerate(entries):
        with blaming(f"jumps[{k}]"):
            if not isinstance(entry, Mapping) or entry.keys() - {"marks"} != {"rate", "size"}:
                raise ModelError(_FORM)
            own = _marks(entry.get("marks", {}), names)
            for name, mark in own.items():
                if marks.setdefault(name, mark) != mark:
                    raise ModelError(f"{name} has another law in an earlier jump; rename it")
            known = {**names, **{name: mark.symbol for name, mark in own.items()}}

            def read(value: Any, what: str, known: Mapping[str, sp.Symbol] = known) -> sp.Expr:
                return convert(value, known, what, Algebra(), allow_free=True)

            name = stem if len(entries) == 1 else f"{stem}{k + 1}"
            sizes = _sizes(entry["size"], list(variables), read)
            terms.append(JumpTerm(name, read(entry["rate"], "rate"), sizes))
    return tuple(terms), tuple(marks.values())


def _sizes(
    size: Any, variables: list[str], read: Callable[[Any, str], sp.Expr]
) -> dict[int, sp.Expr]:
    if isinstance(size, Mapping):
        named = {name_of(key): value for key, value in size.items()}
        if odd := named.keys() - set(variables):
            raise ModelError(f"size: {min(odd)} is not a variable")
        size = [named.get(name, 0) for name in variables]
    entries = as_list(in_order(variables, size, "size"), "size")
    if len(entries) != len(variables):
        raise ModelError("size needs an entry for each variable, 0 for one that does not jump")
    sizes = {i: read(entry, f"size[{i}]") for i, entry in enumerate(entries)}
    return {i: value for i, value in sizes.items() if value != 0}


def _marks(marks: Any, names: Mapping[str, sp.Symbol]) -> dict[str, MarkLaw]:
    if not isinstance(marks, Mapping):
        raise ModelError(_FORM)
    laws = {}
    for key, text in marks.items():
        name = normal_name(str(key))
        if not is_name(name) or name in names or name == "t":
            raise ModelError(f"marks: {name!r} is not a free name")
        laws[name] = MarkLaw(sp.Symbol(name), *_law(text, names))
    return laws


def _law(text: Any, names: Mapping[str, sp.Symbol]) -> tuple[str, tuple[sp.Expr, ...]]:
    source = Source(text)
    tokens = [token for token in source.tokens() if token.kind != NEWLINE]
    if not tokens:
        raise ModelError(_FORM)
    scope, algebra = Scope(names), Algebra()
    return read_law(
        source, tokens, lambda part: Parser(source, part, scope, algebra).expression("a law")
    )
