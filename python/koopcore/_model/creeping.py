"""How drift and noise take paths across the walls of a condition: at once, or only barely."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from .._language.conditions import Comparison, Condition, comparisons
from .._language.equations import TIME
from .._numerics.arrays import EPSILON, Floats
from .model import Model
from .numeric import evaluate

# A difference within this many roundings of its terms is zero, as 3*0.1 - 0.3 is.
_ROUNDINGS = 4
# A share of the way to a wall at which coefficients follow their leading powers.
_CLOSE = 1e-8

Place = Mapping[sp.Symbol, Any]


def excess_at(excess: sp.Expr, place: Place) -> Floats:
    terms = [evaluate(term, place) for term in sp.Add.make_args(excess)]
    total, size = sum(terms), sum(map(np.abs, terms))
    is_zero = np.isfinite(size) & (np.abs(total) <= _ROUNDINGS * EPSILON * size)
    return np.where(is_zero, 0.0, total)


def on_ties(expr: sp.Expr, place: Place) -> Floats:
    """Its value, with no step decided by rounding."""
    steps = {step: sp.Dummy() for step in expr.atoms(sp.Heaviside, sp.sign)}
    values = {own: excess_at(step.args[0], place) for step, own in steps.items()}
    sharp = {step: step.func(own, *step.args[1:]) for step, own in steps.items()}
    return evaluate(expr.xreplace(sharp), {**place, **values})


def holds_at_once(model: Model, condition: Condition, place: Place) -> Any:
    if not isinstance(condition, Comparison):
        parts = np.broadcast_arrays(*(holds_at_once(model, c, place) for c in condition.parts))
        return (np.all if condition.needs_all else np.any)(parts, axis=0)
    excess = excess_at(condition.excess, place)
    if not condition.is_strict:
        return excess >= 0
    if not (excess == 0).any():
        return excess > 0
    return (excess > 0) | ((excess == 0) & _creeps_across(model, condition.excess, place))


def _creeps_across(model: Model, excess: sp.Expr, place: Place) -> Any:
    """From a point where `excess` is zero: whether noise or drift makes it positive at once."""
    generator = model.generator
    slopes = [_slope(excess, variable, place) for variable in model.variables]
    is_blocked: Any = False
    for i, (low, high) in model.domain.walls.items():
        at, slope = place[model.variables[i]], slopes[i]
        if excess.free_symbols == {model.variables[i]}:
            is_blocked = is_blocked | ((at == low) & (slope < 0)) | ((at == high) & (slope > 0))
    with np.errstate(all="ignore"):
        variance = sum(
            (2 - (i == j)) * slopes[i] * slopes[j] * on_ties(entry, place)
            for (i, j), entry in generator.covariance.items()
        )
        speed = _slope(excess, TIME, place) + sum(
            np.where(slope == 0, 0, slope * excess_at(drift, place))
            for slope, drift in zip(slopes, generator.drift, strict=True)
        )
    # An infinite drift, as a Bessel process has at zero, outweighs the noise.
    return ((variance > 0) | (speed > 0)) & (speed > -np.inf) & ~np.asarray(is_blocked)


def _slope(expr: sp.Expr, symbol: sp.Symbol, place: Place) -> Floats:
    if not expr.has(symbol):
        return np.zeros(())
    real = {own: sp.Dummy(real=True) for own in expr.free_symbols}
    slope = expr.xreplace(real).diff(real[symbol]).replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return evaluate(slope.xreplace({dummy: own for own, dummy in real.items()}), place)


def slowest_approach(model: Model, until: Condition, place: Place) -> float:
    """The power of the time step at which sampled paths converge beside the worst wall.

    Where drift and noise all but balance at a wall, Feller's scale function is a small power of
    the distance. Whether a path reaches the wall is then decided on ever shorter times.
    """
    slowest, generator = np.inf, model.generator
    for part, (i, symbol) in product(comparisons(until), enumerate(model.variables)):
        if (
            part.excess.free_symbols != {symbol}
            or not (slope := part.excess.diff(symbol)).is_number
        ):
            continue
        wall = float(-part.excess.xreplace({symbol: sp.S.Zero}) / slope)
        reach = _CLOSE * (abs(wall) + abs(place[symbol] - wall))
        offsets = -np.sign(float(slope)) * reach * np.array([1, 2])
        near = {**place, symbol: wall + offsets}
        with np.errstate(all="ignore"):
            variance = evaluate(generator.variance(i), near) + 0 * offsets
            balance = (2 * evaluate(generator.drift[i], near) * offsets / variance)[0]
            timing = 2 - np.log2(variance[1] / variance[0])
        if abs(balance) > _CLOSE**0.5 and timing > _CLOSE**0.5:
            slowest = np.fmin(slowest, abs(1 - balance) / timing)
        elif balance > -(_CLOSE**-0.5) and timing <= _CLOSE**0.5:
            slowest = 0.0  # geometric noise never arrives, but long steps and underflow do
    return float(slowest)
