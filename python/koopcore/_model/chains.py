"""What can be told of the rates of jumps from their form, and from a few probes."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import sympy as sp

from .._language.equations import TIME
from .._runtime.errors import ModelError
from .generator import Jump
from .model import Model
from .numeric import evaluate

_TIMES = np.concatenate([[0.0], np.geomspace(1e-6, 1e6, 20_000)])
_PROBES = 256
_ROUNDS = 24
# Stands for the infinite end of a mark's range, as a multiple of its usual values.
_FAR_MARK = 1e6


def is_chain(model: Model) -> bool:
    """Whether it moves only by whole steps that do not depend on the state."""
    generator = model.generator
    if generator.covariance or any(drift != 0 for drift in generator.drift):
        return False
    return bool(model.domain.counts or generator.jumps) and all(
        map(has_whole_steps, generator.jumps)
    )


def has_whole_steps(jump: Jump) -> bool:
    if len(jump.marks) > 1 or not all(mark.is_discrete for mark in jump.marks):
        return False
    allowed = {sp.S.One, *(mark.symbol for mark in jump.marks)}
    terms = (term for size in jump.sizes.values() for term in size.as_coefficients_dict().items())
    return all(factor in allowed and number.is_Integer for factor, number in terms)


def conserves_a_sum(model: Model) -> bool:
    """Of a chain: whether some combination of the variables never changes."""
    rows = [
        [float(jump.sizes.get(i, sp.S.Zero).xreplace(values)) for i in range(model.size)]
        for jump in model.generator.jumps
        for k in range(1 + len(jump.marks))
        for values in [{mark.symbol: sp.Integer(k) for mark in jump.marks}]
    ]
    return not rows or int(np.linalg.matrix_rank(np.array(rows))) < model.size


def is_linear(model: Model, variables: Collection[int]) -> bool:
    """Whether the jumps of these variables grow at most linearly, so that all moments exist."""
    for jump in model.generator.jumps:
        for i in jump.sizes.keys() & set(variables):
            if degree(jump.rate, model) + degree(jump.sizes[i], model) > 1:
                return False
    return True


def degree(expr: sp.Expr, model: Model) -> float:
    symbols = [symbol for symbol in expr.free_symbols if symbol.name in model.index]
    if not symbols:
        return 0
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(expr) if not factor.is_number]
    if all(base in symbols and n.is_Integer and n > 0 for base, n in powers):
        return sum(int(n) for _, n in powers)  # mass action, for which sympy's way is slow
    return sp.total_degree(expr, *symbols) if expr.is_polynomial(*symbols) else math.inf


def reactions_are_sound(model: Model, t0: float) -> bool:
    """Whether no propensity is negative or fires without its reactants, at any counts at all.

    So it is if each is a positive combination of binomial coefficients that hold the reactants.
    """
    for jump in model.generator.jumps:
        if jump.reactants is None:
            continue
        used = {model.index[s.name] for s in jump.rate.free_symbols if s.name in model.index}
        if not used <= model.domain.counts:
            return False
        parts = [(jump.rate, True)]
        for i in sorted(used | dict(jump.reactants).keys()):
            symbol, least = model.variables[i], dict(jump.reactants).get(i, 0)
            if (order := degree(jump.rate, model)) > 8 or len(parts) > 100:
                return False
            parts = [
                (difference, is_allowed and k >= least)
                for part, is_allowed in parts
                for k, difference in enumerate(_differences(part, symbol, int(order)))
                if difference != 0
            ]
        for part, is_allowed in parts:
            if not (is_allowed and np.all(evaluate(part, {TIME: t0 + _TIMES}) >= 0)):
                return False
    return True


def _differences(expr: sp.Expr, symbol: sp.Symbol, order: int) -> list[sp.Expr]:
    values = [expr.xreplace({symbol: sp.Integer(n)}) for n in range(order + 1)]
    return [
        sp.expand(sum((-1) ** (k - n) * math.comb(k, n) * values[n] for n in range(k + 1)))
        for k in range(order + 1)
    ]


def mark_values(jump: Jump, count: int) -> dict[sp.Symbol, Any]:
    """Quantiles of each mark, in an order of its own."""
    random, levels = np.random.default_rng(0), (np.arange(count) + 0.5) / count
    return {m.symbol: m.distribution.ppf(random.permutation(levels)) for m in jump.marks}


def extreme_marks(jump: Jump, count: int) -> dict[sp.Symbol, Any]:
    """With the ends of each range among them: a normal jump can go either way, however unlikely."""
    marks = mark_values(jump, count)
    for mark in jump.marks:
        values = marks[mark.symbol]
        farthest = _FAR_MARK * np.abs(values).max()
        values[::3], values[1::3] = np.clip(mark.support, -farthest, farthest)
    return marks


def check_rates_in_time(model: Model, t0: float, span: float) -> None:
    """Raise if the factor of a rate that depends on time alone makes it negative."""
    for jump in model.generator.jumps:
        if jump.reactants is None and jump.rate.has(TIME):
            factor, rest = jump.rate.as_independent(*model.variables, as_Add=False)
            values = evaluate(factor, {TIME: t0 + np.linspace(0, span, 4097)}) + np.zeros(4097)
            slack = 1e-12 * np.abs(values).max()
            if values.min() < -slack and (rest == 1 or values.max() > slack):
                raise ModelError(f"the rate of {jump.title} turns negative; write max(..., 0)")


def doubtful_rate(model: Model, start: Sequence[float], t0: float) -> Jump | None:
    """A jump whose rate may turn negative. One that is so at the start is an error."""
    jumps = [jump for jump in model.generator.jumps if not jump.rate.is_number]
    at_start = {TIME: np.float64(t0), **dict(zip(model.variables, np.array(start), strict=True))}
    for jump in jumps:
        if (rate := evaluate(jump.rate, at_start)) < -1e-12:
            raise ModelError(f"{jump.title} has a negative rate at the start, {rate:g}")
    # How far the time runs is not known here; see `check_rates_in_time`.
    jumps = [jump for jump in jumps if jump.rate.free_symbols - {TIME}]
    if not jumps:
        return None
    values = _reachable(model, start, t0)
    return next((jump for jump in jumps if np.any(evaluate(jump.rate, values) < -1e-9)), None)


def _reachable(model: Model, start: Sequence[float], t0: float) -> dict[sp.Symbol, Any]:
    """Points after a few jumps. What also flows is anywhere on the side of zero that it keeps."""
    generator, random = model.generator, np.random.default_rng(0)
    flowing = {i for i, a in enumerate(generator.drift) if a != 0 or generator.variance(i) != 0}
    positive = {i for i in flowing if start[i] >= 0}
    marks = [mark_values(jump, _PROBES) for jump in generator.jumps]
    values = {s: np.full(_PROBES, x) for s, x in zip(model.variables, start, strict=True)}
    values[TIME] = np.full(_PROBES, t0)
    for _ in range(_ROUNDS):
        for i in flowing:
            signs = 1 if i in positive else random.choice([-1, 1], _PROBES)
            drawn = signs * (abs(start[i]) or 1) * 10 ** random.uniform(-4, 1, _PROBES)
            values[model.variables[i]] = drawn.clip(*model.domain.walls.get(i, (-np.inf, np.inf)))
        for i in positive - model.domain.walls.keys():
            edge = values | {model.variables[i]: np.zeros(_PROBES)}
            if np.any(evaluate(generator.drift[i], edge) < 0) or np.any(
                evaluate(generator.variance(i), edge) > 0
            ):
                positive.discard(i)
        before = dict(values)
        chosen = random.integers(len(marks), size=_PROBES)
        for k, jump in enumerate(generator.jumps):
            fires = (chosen == k) & (evaluate(jump.rate, before) > 1e-12)
            for i, size in jump.sizes.items():
                symbol = model.variables[i]
                values[symbol] = values[symbol] + np.where(
                    fires, evaluate(size, before | marks[k]), 0
                )
                if np.any(values[symbol] < 0):
                    positive.discard(i)
    return values
