"""A model as it was written: what the text reader and the constructor both produce."""

from __future__ import annotations

from dataclasses import dataclass, field

import sympy as sp

TIME = sp.Symbol("t")

SparseRow = dict[int, sp.Expr]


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
