"""Order parameters and abbreviations by what they use, and work out their values."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

import sympy as sp

from .._runtime.errors import KoopcoreError, LimitError, ModelError
from .algebra import Algebra
from .equations import TIME
from .tokens import shorten

Definitions = dict[sp.Symbol, sp.Expr]
#: Makes the error for a definition from its symbol, the cause and the error's type.
Blame = Callable[[sp.Symbol, str, type[KoopcoreError]], KoopcoreError]


def blame_by_name(symbol: sp.Symbol, cause: str, kind: type[KoopcoreError]) -> KoopcoreError:
    return kind(f"parameter {symbol}: {cause}")


def checked_definitions(definitions: Definitions, blame: Blame = blame_by_name) -> Definitions:
    """Put each definition after those that it uses; refuse circles and values past a limit."""
    ordered = _in_order(definitions, blame)
    algebra = Algebra()
    values: Definitions = {}
    for symbol, expr in ordered.items():
        try:
            values[symbol] = algebra.substitute(expr, values)
        except LimitError as error:
            raise blame(symbol, str(error), LimitError) from None
        except ModelError:
            # Such as 1/a with a = 0: the caller may yet give a another value.
            continue
    return ordered


def _in_order(definitions: Definitions, blame: Blame) -> Definitions:
    def uses(symbol: sp.Symbol) -> list[sp.Symbol]:
        used = (other for other in definitions[symbol].free_symbols if other in definitions)
        return sorted(used, key=lambda other: other.name, reverse=True)

    ordered: Definitions = {}
    for root in definitions:
        # An explicit stack, since a chain of definitions may be longer than Python's.
        path = [] if root in ordered else [(root, uses(root))]
        on_path = {root}
        while path:
            symbol, pending = path[-1]
            if not pending:
                ordered[symbol] = definitions[symbol]
                on_path.remove(path.pop()[0])
            elif (used := pending.pop()) in on_path:
                names = [step.name for step, _ in path]
                circle = " -> ".join([*names[names.index(used.name) :], used.name])
                raise blame(used, f"circular definition: {shorten(circle)}", ModelError)
            elif used not in ordered:
                path.append((used, uses(used)))
                on_path.add(used)
    return ordered


def varying_symbols(
    definitions: Mapping[sp.Symbol, sp.Expr],
    variables: Collection[sp.Symbol],
    with_time: bool = True,
) -> set[sp.Symbol]:
    """The variables, and the ordered definitions that depend on them."""
    varying = set(variables)
    if with_time and TIME not in definitions:
        varying.add(TIME)
    for symbol, expr in definitions.items():
        if not varying.isdisjoint(expr.free_symbols):
            varying.add(symbol)
    return varying
