"""The drift that turns a Stratonovich equation into Ito's form."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from .._language.algebra import Algebra
from .._language.equations import SparseRow
from .._language.functions import DISCONTINUOUS, FUNCTIONS
from .._runtime.errors import ModelError


def correction(
    row: SparseRow,
    diffusion: Sequence[SparseRow],
    index_of: Mapping[sp.Symbol, int],
    correlated: Mapping[int, SparseRow],
    algebra: Algebra,
) -> list[sp.Expr]:
    """The terms of 1/2 sum over j, k, l of R[j, k] B[l, k] d row[j] / d x_l."""
    terms = []
    for j, coefficient in row.items():
        for index, slopes in _gradient(coefficient, index_of).items():
            for k, rho in correlated[j].items():
                if k in diffusion[index]:
                    # Term by term, so that the sqrt(v) of B cancels the 1/sqrt(v) of its slope.
                    terms += [
                        algebra.multiply([sp.S.Half, rho, diffusion[index][k], slope])
                        for slope in slopes
                    ]
    return terms


def _gradient(expr: sp.Expr, index_of: Mapping[sp.Symbol, int]) -> dict[int, list[sp.Expr]]:
    """The terms of each non-zero derivative, in one pass. sp.diff takes a pass a variable."""
    if expr in index_of:
        return {index_of[expr]: [sp.S.One]}
    gradient: dict[int, list[sp.Expr]] = {}
    for place, argument in enumerate(expr.args):
        inner = _gradient(argument, index_of)
        outer = _partial(expr, place) if inner else sp.S.Zero
        for index, slopes in inner.items():
            gradient.setdefault(index, []).extend(outer * slope for slope in slopes)
    return gradient


def _partial(expr: sp.Expr, place: int) -> sp.Expr:
    """The derivative of `expr` by its argument number `place`, for real arguments."""
    if expr.is_Add:
        return sp.S.One
    argument = expr.args[place]
    others = expr.args[:place] + expr.args[place + 1 :]
    if expr.is_Mul:
        return sp.Mul(*others)
    if expr.is_Pow:
        return expr * sp.log(expr.base) if place else expr.exp * expr.base ** (expr.exp - 1)
    if expr.func is sp.Abs:
        return sp.sign(argument, evaluate=False)
    if expr.func in (sp.Min, sp.Max):
        lead = argument - expr.func(*others, evaluate=False)
        return sp.Heaviside(lead if expr.func is sp.Max else -lead, evaluate=False)
    if expr.func in DISCONTINUOUS:
        raise ModelError(
            "Stratonovich noise cannot have a jump (sign or step) in its coefficient; "
            "smooth it with tanh, or write the equation in Ito's form"
        )
    if expr.func in (sp.sinh, sp.cosh):  # built by Algebra, which keeps sympy from running away
        return Algebra().call("cosh" if expr.func is sp.sinh else "sinh", [argument])
    if expr.func is sp.tanh:
        return 1 - expr**2
    derivative = FUNCTIONS[expr.func].derivative
    assert derivative is not None
    return derivative(argument)
