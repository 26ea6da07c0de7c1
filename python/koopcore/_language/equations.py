"""A model as it was written: what the text reader and the constructor both produce."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

TIME = sp.Symbol("t")

SparseRow = dict[int, sp.Expr]
#: One side of a reaction: (variable, number of molecules), as written.
Side = tuple[tuple[int, int], ...]


class JumpTerm(NamedTuple):
    """A jump or a reaction."""

    #: The differential, such as dN, or the reaction, such as S + I -> 2 I.
    name: str
    rate: sp.Expr
    #: {variable: its change}
    sizes: SparseRow
    #: None for a jump that is not a reaction.
    reactants: Side | None = None


class MarkLaw(NamedTuple):
    symbol: sp.Symbol
    law: str
    parameters: tuple[sp.Expr, ...]


def reaction(
    variables: tuple[sp.Symbol, ...], reactants: Side, products: Side, rate: sp.Expr
) -> JumpTerm:
    used, made = dict(reactants), dict(products)
    changes = {i: made.get(i, 0) - used.get(i, 0) for i in sorted({*used, *made})}
    name = " -> ".join(
        " + ".join(f"{n} {variables[i]}" if n > 1 else variables[i].name for i, n in side) or "0"
        for side in (reactants, products)
    )
    return JumpTerm(name, rate, {i: sp.Integer(n) for i, n in changes.items() if n}, reactants)


@dataclass(frozen=True)
class Equations:
    """Drift and noise with their parameters still symbolic.

    Rows are sparse, so that size grows with the number of terms and not with its square.
    """

    variables: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    #: One row a variable: {index of the noise: coefficient}. Empty rows if `covariance` is given.
    diffusion: tuple[SparseRow, ...]
    noises: tuple[str, ...]
    #: {(j, k): correlation of noises j < k}
    correlation: dict[tuple[int, int], sp.Expr] = field(default_factory=dict)
    #: {(i, j): entry of B B^T, i <= j}, for a model given by its covariance.
    covariance: dict[tuple[int, int], sp.Expr] | None = None
    stratonovich: bool = False
    #: Parameters and abbreviations, each after those that it uses.
    definitions: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    # Plain defaults from here on, as older pickles lack these fields.
    #: (variable, its default start)
    start: tuple[tuple[int, sp.Expr], ...] = ()
    #: (variable, low, high): reflecting walls. A missing one is None.
    walls: tuple[tuple[int, sp.Expr | None, sp.Expr | None], ...] = ()
    #: The rate at which paths lose weight. A question adds it; model text has none.
    discount: sp.Expr = sp.S.Zero
    jumps: tuple[JumpTerm, ...] = ()
    marks: tuple[MarkLaw, ...] = ()
    #: The variables that reactions count. They come last, and have no drift and no noise.
    species: tuple[int, ...] = ()
    #: (species, time, value): the count is set then, from the state just before.
    resets: tuple[tuple[int, sp.Expr, sp.Expr], ...] = ()
