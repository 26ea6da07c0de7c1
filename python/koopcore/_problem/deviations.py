"""The variables of a linear model as their mean plus a deviation, both variables of a new model.

The variance of a billion molecules is lost to rounding in E[X^2] - E[X]^2. That of the deviation,
whose mean is zero at all times, is no difference at all.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from .._language.equations import Equations, JumpTerm, MarkLaw
from .._model.jump_terms import mean_size
from .._model.model import Model
from .problem import Problem
from .readouts import Points


def covariances(problem: Problem) -> Problem:
    """Its rows are the upper triangle of the covariance. The starts must be points."""
    points, variables = problem.starts.points, problem.model.variables
    assert points is not None
    products = tuple(a * b for i, a in enumerate(variables) for b in variables[i:])
    starts = Points(np.column_stack([np.zeros_like(points), points]))
    return Problem(problem.model.memo(_split), starts, problem.t0, products, origin=problem)


def _split(model: Model) -> Model:
    generator = model.generator
    # No name in model text has a space.
    means = {variable: sp.Symbol(f"the mean of {variable}") for variable in model.variables}
    whole = {variable: variable + mean for variable, mean in means.items()}
    velocity = list(generator.drift)
    for jump in generator.jumps:
        for i in jump.sizes:
            velocity[i] += jump.rate * mean_size(jump, i)
    velocity = [part.xreplace(means) for part in velocity]
    drift = [own.xreplace(whole) - v for own, v in zip(generator.drift, velocity, strict=True)]
    jumps = (
        JumpTerm(j.name, j.rate.xreplace(whole), {i: s.xreplace(whole) for i, s in j.sizes.items()})
        for j in generator.jumps
    )
    return Model(
        Equations(
            variables=(*model.variables, *means.values()),
            drift=(*drift, *velocity),
            diffusion=tuple({} for _ in range(2 * model.size)),
            noises=(),
            covariance={
                pair: entry.xreplace(whole) for pair, entry in generator.covariance.items()
            },
            jumps=tuple(jumps),
            marks=tuple(
                {
                    MarkLaw(m.symbol, m.law, m.parameters): 0
                    for j in generator.jumps
                    for m in j.marks
                }
            ),
        )
    )
