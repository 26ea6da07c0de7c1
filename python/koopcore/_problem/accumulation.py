"""A discount and a running cost as two more variables, for solvers that know only observables.

With dD = -discount D dt and dC = D running dt, the quantity is the mean of D observable + C. In the
transition table these equations are a few more terms.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from .._model.model import Model
from .laws import Fixed
from .problem import Problem
from .readouts import Laws, Points, Readout

# No name in model text has a space.
_WEIGHT, _TOTAL = sp.Symbol("the discount factor"), sp.Symbol("the running total")


def accumulated(problem: Problem) -> Problem:
    if problem.running == 0 and problem.model.generator.killing == 0:
        return problem
    return problem.memo(_accumulated)


def _accumulated(problem: Problem) -> Problem:
    model = problem.model.memo(_with_totals, problem.running)
    added = model.variables[problem.model.size :]
    weight, total = (_WEIGHT if _WEIGHT in added else 1), (_TOTAL if _TOTAL in added else 0)
    first = [float(variable is _WEIGHT) for variable in added]
    starts: Readout
    if (points := problem.starts.points) is not None:
        starts = Points(np.column_stack([points, np.tile(first, (len(points), 1))]))
    else:
        starts = Laws([*problem.starts.laws, *map(Fixed, first)])
    functions = tuple(weight * function + total for function in problem.observables)
    return Problem(model, starts, problem.t0, functions, origin=problem)


def _with_totals(model: Model, running: sp.Expr) -> Model:
    equations, killing = model.equations, model.generator.killing
    drifts = {_WEIGHT: -killing * _WEIGHT} if killing != 0 else {}
    if running != 0:
        drifts[_TOTAL] = running * (_WEIGHT if drifts else 1)
    return Model(
        replace(
            equations,
            variables=(*equations.variables, *drifts),
            drift=(*equations.drift, *drifts.values()),
            diffusion=(*equations.diffusion, *({} for _ in drifts)),
            discount=sp.S.Zero,
        )
    )
