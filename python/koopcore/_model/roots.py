"""Where in one variable an expression vanishes or is singular, whatever the others are."""

from __future__ import annotations

import numpy as np
import sympy as sp

_HIGHEST_DEGREE = 24


def real_roots(expr: sp.Expr, symbol: sp.Symbol) -> dict[float, int]:
    """{root: multiplicity}, from the factors that are polynomials in `symbol` alone."""
    roots: dict[float, int] = {}
    for part in sp.Mul.make_args(sp.factor_terms(expr)):
        base, exponent = part.as_base_exp()
        if not (exponent.is_Integer and exponent > 0 and base.has(symbol) and base.is_polynomial()):
            continue
        if sp.total_degree(base) > _HIGHEST_DEGREE:
            continue
        rational = base.xreplace(
            {number: sp.Rational(number.evalf(30)) for number in _irrationals(base)}
        )
        for factor, count in sp.factor_list(rational)[1]:
            if factor.free_symbols == {symbol}:
                for root in np.roots(
                    [float(coefficient) for coefficient in sp.Poly(factor).all_coeffs()]
                ):
                    if root.imag == 0:
                        place = float(root.real) + 0.0
                        roots[place] = roots.get(place, 0) + count * int(exponent)
    return roots


def _irrationals(expr: sp.Expr) -> list[sp.Expr]:
    return [node for node in sp.preorder_traversal(expr) if node.is_number and not node.is_Rational]


def singular_points(expr: sp.Expr, symbol: sp.Symbol, poles_only: bool = False) -> set[float]:
    """Zeros of what `expr` divides by, or takes a root or a logarithm of."""
    bases = {power.base for power in expr.atoms(sp.Pow) if power.exp.is_negative}
    if not poles_only:
        bases |= {power.base for power in expr.atoms(sp.Pow) if not power.exp.is_Integer}
        bases |= {logarithm.args[0] for logarithm in expr.atoms(sp.log)}
        bases |= {1 - arc.args[0] ** 2 for arc in expr.atoms(sp.asin, sp.acos)}
    return {root for base in bases for root in real_roots(base, symbol)}
