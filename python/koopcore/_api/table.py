"""The transition table of a model, for reading."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import sympy as sp

from .._files.export import pandas
from .._language import format_expression
from .._model.centred import generator_terms
from .._model.lift import Lifting
from .._model.polynomial import Monomial, inverse, times
from .display import html_table, text_table

# Beyond this many variables, a change is shown by name and not as a vector.
_WIDEST_VECTOR = 8


class Transition(NamedTuple):
    """One term of the generator: it takes the exponents n to n + change, at this rate."""

    term: str
    rate: sp.Expr
    change: dict[str, int]


class TransitionTable:
    """The rows of `SDE.table`, in order. ``n_x`` in a rate is the exponent of ``x``."""

    def __init__(
        self, lifting: Lifting, variables: Sequence[sp.Symbol], origin: Sequence[sp.Expr]
    ) -> None:
        self._names = [variable.name for variable in variables]
        rows = []
        for coefficient, power, derivative in generator_terms(lifting, origin):
            constant = sp.expand(sp.S.One * coefficient)
            if constant != 0:
                change = times(power, inverse(derivative))
                order = (derivative[0][0], len(derivative), _vector_order(change))
                rows.append((order, self._row(constant, power, derivative, change, variables)))
        self._rows = [row for _, row in sorted(rows, key=lambda pair: pair[0])]

    def _row(
        self,
        constant: sp.Expr,
        power: Monomial,
        derivative: Monomial,
        change: Monomial,
        variables: Sequence[sp.Symbol],
    ) -> Transition:
        factor = constant * sp.Mul(*(variables[i] ** n for i, n in power))
        shown = f"({format_expression(factor)})" if factor.is_Add else format_expression(factor)
        operators = [f"d_{self._names[i]}" + (f"^{n}" if n > 1 else "") for i, n in derivative]
        counts = [sp.Symbol(f"n_{self._names[i]}") - k for i, n in derivative for k in range(n)]
        return Transition(
            " ".join([shown, *operators]),
            sp.Mul(constant, *counts),
            {self._names[i]: amount for i, amount in change},
        )

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Transition]:
        return iter(self._rows)

    def __getitem__(self, index: int) -> Transition:
        return self._rows[index]

    def to_pandas(self) -> Any:
        """A row for each term: the term, its rate in sympy, and the change of each n_x."""
        rows = [
            [term, rate, *(change.get(name, 0) for name in self._names)]
            for term, rate, change in self
        ]
        return pandas().DataFrame(rows, columns=["term", "rate", *(f"n_{x}" for x in self._names)])

    def _cells(self) -> list[list[str]]:
        cells = [["term", "rate", "state change"]]
        for term, rate, change in self._rows:
            if len(self._names) <= _WIDEST_VECTOR:
                shown = str([change.get(name, 0) for name in self._names])
            else:
                shown = ", ".join(f"{name} {n:+d}" for name, n in change.items()) or "none"
            cells.append([term, format_expression(rate), shown])
        return cells

    def __repr__(self) -> str:
        return text_table(self._cells(), left=3)

    def _repr_html_(self) -> str:
        return html_table(self._cells())


def _vector_order(change: Monomial) -> list[tuple[int, int, int]]:
    """Sorts sparse vectors as their dense forms would sort."""
    return [*((-1, i, n) if n < 0 else (1, -i, n) for i, n in change), (0, 0, 0)]
