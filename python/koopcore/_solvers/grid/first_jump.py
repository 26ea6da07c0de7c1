"""The density of a passage time at time 0, when only a jump can have left."""

from __future__ import annotations

import numpy as np
import sympy as sp

from ..._language.conditions import comparisons, indicator
from ..._language.equations import TIME
from ..._model.creeping import on_ties
from ..._model.generator import Jump
from ..._model.numeric import evaluate
from ..._model.scales import crossings, switches
from ..._numerics.arrays import EPSILON, Floats
from ..._problem.problem import Problem
from .marks import on_panels, panel_edges, product_rule, quantile

# Two rules that share no edge. Their gap, widened as for a rule of low order, is the error.
_PANELS, _MARGIN = (37, 64), 10


def first_rate(problem: Problem) -> tuple[Floats, Floats]:
    """[start]: the rate at which jumps from it are paid, and its error."""
    assert problem.starts.points is not None
    jumps = problem.model.generator.jumps
    rough, fine = np.array(
        [
            [
                sum(_paid(problem, jump, start, panels) for jump in jumps)
                for start in problem.starts.points
            ]
            for panels in _PANELS
        ]
    )
    return fine, _MARGIN * (np.abs(fine - rough) + EPSILON * np.abs(fine))


def _paid(problem: Problem, jump: Jump, start: Floats, panels: int) -> float:
    assert problem.until is not None
    variables = problem.model.variables
    here = {TIME: np.float64(problem.t0), **dict(zip(variables, start, strict=True))}
    moves = {variables[i]: variables[i] + size for i, size in jump.sizes.items()}
    if len(jump.marks) == 1 and not (mark := jump.marks[0]).is_discrete:
        edges = panel_edges(panels)
        gaps = [*(part.excess for part in comparisons(problem.until)), *switches([problem.at_exit])]
        for gap in (own.xreplace(moves) for own in gaps):

            def excess(scores: Floats, gap: sp.Expr = gap) -> Floats:
                return evaluate(gap, here | {mark.symbol: quantile(mark)(scores)}) + 0 * scores

            edges = np.union1d(edges, crossings(excess, edges))
        marks, weights = on_panels(mark, edges)
    else:
        marks, weights = product_rule(jump.marks, panels)
    leaves, paid = (
        on_ties(part.xreplace(moves), here | marks)
        for part in (indicator(problem.until), problem.at_exit)
    )
    return float(evaluate(jump.rate, here) * (weights * np.where(leaves > 0, paid, 0)).sum())
