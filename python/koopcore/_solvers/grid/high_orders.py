"""High Taylor coefficients in one variable, which differences of nodes would lose to rounding.

The evolution commutes with the generator L. So the equation L u_f = u_Lf gives each coefficient of
an evolved f from the values and slopes of the evolved f, Lf, LLf...
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._model.features import Feature
from ..._numerics.arrays import EPSILON, Floats
from ..._problem.problem import Problem
from ..._problem.readouts import TaylorCoefficients
from ..._problem.settings import Settings
from ..base import Answer
from .layout import TASK
from .solve import solve

_PLAIN = {Feature.NOISE, Feature.DERIVATIVES}
_HIGHEST = 16
_TIGHTENING = 1e3


def by_recursion(
    problem: Problem, times: Sequence[float], box: Floats | None, settings: Settings
) -> Answer | None:
    """None where it does not apply."""
    starts, generator = problem.starts, problem.model.generator
    if problem.features != _PLAIN or problem.model.size != 1 or problem.uses_time:
        return None
    assert isinstance(starts, TaylorCoefficients)
    orders = [dict(target).get(0, 0) for target in starts.targets]
    (x,), drift, diffusivity = generator.variables, generator.drift[0], generator.variance(0) / 2
    if not 2 <= max(orders) <= _HIGHEST:
        return None
    drifts, diffusivities = (_taylor(problem, part, max(orders)) for part in (drift, diffusivity))
    if not (diffusivities[0] > 0 and np.isfinite([drifts, diffusivities]).all()):
        return None
    weights = _weights(drifts, diffusivities)[orders]
    powers = [list(problem.observables)]

    def applied(f: sp.Expr) -> sp.Expr:
        settings.check(TASK)
        return (drift * f.diff(x) + diffusivity * f.diff(x, 2)).expand()

    for _ in range(max(orders) // 2):
        powers.append([applied(f) for f in powers[-1]])
    # Each row is scaled by its largest weight, so that one atol suits them all.
    scales = np.abs(weights).max(axis=(0, 2)).clip(min=1)
    rows = [sp.Rational(scale) * f for scale, own in zip(scales, powers, strict=True) for f in own]
    low = TaylorCoefficients(starts.centre, ((), ((0, 1),)))
    found = solve(
        replace(problem, starts=low, functions=tuple(rows), monomials=()),
        times,
        box,
        settings.tightened(_TIGHTENING).with_atol(settings.atol / 2 / len(powers)),
    )
    weights, shape = weights / scales[:, None], (len(times), len(powers), -1, 2)
    bounds = found.errors + 8 * EPSILON * np.abs(found.values)
    values = np.einsum("jmk,tmrk->trj", weights, found.values.reshape(shape))
    errors = np.einsum("jmk,tmrk->trj", np.abs(weights), bounds.reshape(shape))
    return Answer(values, np.where(np.isnan(errors), np.inf, errors), "grid", effort=found.effort)


def _taylor(problem: Problem, function: sp.Expr, count: int) -> Floats:
    derivatives = [function]
    for _ in range(count - 2):
        derivatives.append(derivatives[-1].diff(problem.model.variables[0]))
    return np.ravel(problem.at_start(derivatives)) / [math.factorial(k) for k in range(count - 1)]


def _weights(drifts: Floats, diffusivities: Floats) -> Floats:
    """[order][power of L][value, slope]"""
    count = len(drifts) + 2
    weights = np.zeros((count, (count + 1) // 2, 2))
    weights[[0, 1], 0, [0, 1]] = 1
    for order in range(count - 2):
        rest = np.roll(weights[order], 1, axis=0)
        for i in range(order + 1):
            k = order - i + 1
            rest -= drifts[i] * k * weights[k] + diffusivities[i] * (k + 1) * k * weights[k + 1]
        weights[order + 2] = rest / (diffusivities[0] * (order + 2) * (order + 1))
    return weights
