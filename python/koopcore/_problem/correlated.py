"""A jointly normal start, which an exact change of variables makes independent.

With covariance L D L^T and L unit triangular, x = y + (L - 1)(y - mean) for independent y of
variances D. The change keeps volumes, and the first variable in its order stays as it is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from .._language.conditions import mapped, symbols_of
from .._language.equations import Equations, SparseRow
from .._language.functions import NOT_SMOOTH
from .._model.features import Feature
from .._model.model import Model
from .._model.values import exact
from .._numerics.arrays import EPSILON, Floats
from .._runtime.errors import LimitError, ModelError
from .laws import Fixed, Law, to_law
from .problem import Problem
from .readouts import Laws

MOST_CORRELATED = 24

#: {i: {j: entry}}, for the rows that are not those of the identity.
Rows = dict[int, dict[int, sp.Expr]]


def is_joint_normal(value: Any) -> bool:
    return type(value).__name__ == "multivariate_normal_frozen"


def normal(mean: float, variance: float) -> Law:
    from scipy import stats

    return to_law(stats.norm(mean, variance**0.5), "x0") if variance > 0 else Fixed(mean)


class Correlated(Laws):
    """`laws` are the marginals. No solver takes its feature, so none can mistake it for them."""

    def __init__(self, laws: Sequence[Law], means: Floats, covariance: Floats) -> None:
        super().__init__(laws)
        #: Zero for the variables that are not jointly normal.
        self.means, self.covariance = means, covariance
        self.features |= {Feature.CORRELATED_START}
        is_linked = (covariance - np.diag(np.diag(covariance))).any(axis=0)
        self.linked: list[int] = np.flatnonzero(is_linked).tolist()

    def factors(self, order: Sequence[int]) -> tuple[Floats, Floats]:
        """L and D for the linked variables in this order. The covariance may be singular."""
        rest = self.covariance[np.ix_(order, order)]
        noise = 8 * len(order) * EPSILON * np.diag(rest)
        lower, variances = np.eye(len(order)), np.zeros(len(order))
        for k in range(len(order)):
            if rest[k, k] > noise[k]:
                variances[k] = rest[k, k]
                lower[k + 1 :, k] = rest[k + 1 :, k] / rest[k, k]
                rest = rest - variances[k] * np.outer(lower[:, k], lower[:, k])
        return lower, variances

    def sample(self, count: int, seed: tuple[int, int]) -> Floats:
        points = super().sample(count, seed)
        lower, variances = self.factors(self.linked)
        means = self.means[self.linked]
        scores = (points[:, self.linked] - means) / np.sqrt(np.diag(self.covariance)[self.linked])
        points[:, self.linked] = means + (scores * np.sqrt(variances)) @ lower.T
        return points


def decorrelated(problem: Problem) -> Problem:
    """The same quantity from independent starts."""
    starts, model = problem.starts, problem.model
    if not isinstance(starts, Correlated):
        return problem
    if len(starts.linked) > MOST_CORRELATED:
        raise LimitError(f"x0 is past the limit of {MOST_CORRELATED} correlated variables")
    order = sorted(starts.linked, key=lambda i: _priority(problem, i))
    lower, variances = starts.factors(order)
    symbols, means = model.variables, [exact(mean) for mean in starts.means]
    old: dict[sp.Symbol, sp.Expr] = {}
    inverse: Rows = {}
    laws = list(starts.laws)
    for k, i in enumerate(order):
        laws[i] = normal(starts.means[i], variances[k])
        if row := {order[j]: exact(lower[k, j]) for j in range(k) if lower[k, j]}:
            if i in model.domain.walls:
                raise ModelError("x0: only one of the correlated variables may have walls")
            old[symbols[i]] = symbols[i] + sum(c * (symbols[j] - means[j]) for j, c in row.items())
            inverse[i] = {i: sp.S.One}
            for j, c in row.items():
                for m, entry in inverse.get(j, {j: sp.S.One}).items():
                    inverse[i][m] = inverse[i].get(m, sp.S.Zero) - c * entry
    functions, places = tuple(_put(f, old) for f in problem.observables), problem.places
    if places is not None:
        functions, places = problem.functions, _places(problem, inverse, starts.means)
    return replace(
        problem,
        model=Model(_changed(model.equations, old, inverse)),
        starts=Laws(laws),
        functions=functions,
        monomials=(),
        places=places,
        running=_put(problem.running, old),
        at_exit=_put(problem.at_exit, old),
        until=problem.until and mapped(problem.until, lambda excess: _put(excess, old)),
    )


def _priority(problem: Problem, i: int) -> tuple[bool, ...]:
    """First the variables whose walls and kinks a grid needs along its axes."""
    symbol = problem.model.variables[i]
    return (
        problem.places is not None and symbol not in problem.functions,
        i not in problem.model.domain.walls,
        problem.until is None or symbol not in symbols_of(problem.until),
        problem.kink is None or not problem.kink.has(symbol),
        not any(function.has(symbol) for function in problem.observables),
    )


def _places(problem: Problem, inverse: Rows, means: Floats) -> Floats:
    """The variables of a density come first in the order, so they mix only with each other."""
    assert problem.places is not None
    column = {problem.model.index[symbol.name]: k for k, symbol in enumerate(problem.functions)}
    places = problem.places.copy()
    for i in column.keys() & inverse.keys():
        shifts = (
            float(c) * (problem.places[:, column[j]] - means[j]) for j, c in inverse[i].items()
        )
        places[:, column[i]] = means[i] + sum(shifts)
    return places


def _put(expr: sp.Expr, values: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    if not expr.args or expr.free_symbols.isdisjoint(values):
        return values.get(expr, expr)
    arguments = [_put(argument, values) for argument in expr.args]
    if isinstance(expr, NOT_SMOOTH):
        return expr.func(*arguments, evaluate=False)
    return expr.func(*arguments)


def _changed(equations: Equations, old: Mapping[sp.Symbol, sp.Expr], inverse: Rows) -> Equations:
    """A linear change adds no term in either calculus."""
    size, zero = len(equations.variables), sp.S.Zero

    def row_of(i: int) -> dict[int, sp.Expr]:
        return inverse.get(i, {i: sp.S.One})

    def vector(entries: SparseRow) -> SparseRow:
        put = {i: _put(entry, old) for i, entry in entries.items()}
        mixed = (sp.Add(*(c * put.get(j, zero) for j, c in row_of(i).items())) for i in range(size))
        return {i: entry for i, entry in enumerate(mixed) if entry != 0}

    drift = vector(dict(enumerate(equations.drift)))
    columns = [
        vector({i: row[k] for i, row in enumerate(equations.diffusion) if k in row})
        for k in range(len(equations.noises))
    ]
    covariance = None
    if equations.covariance is not None:
        given = {pair: _put(entry, old) for pair, entry in equations.covariance.items()}
        covariance = {}
        for i in range(size):
            for j in range(i, size):
                pairs = ((m, a, n, b) for m, a in row_of(i).items() for n, b in row_of(j).items())
                terms = (a * b * given.get((min(m, n), max(m, n)), zero) for m, a, n, b in pairs)
                if (entry := sp.Add(*terms)) != 0:
                    covariance[i, j] = entry
    return replace(
        equations,
        drift=tuple(drift.get(i, zero) for i in range(size)),
        diffusion=tuple({k: c[i] for k, c in enumerate(columns) if i in c} for i in range(size)),
        covariance=covariance,
        definitions={name: _put(value, old) for name, value in equations.definitions.items()},
        discount=_put(equations.discount, old),
        start=(),
        jumps=tuple(
            jump._replace(rate=_put(jump.rate, old), sizes=vector(jump.sizes))
            for jump in equations.jumps
        ),
        marks=tuple(
            mark._replace(parameters=tuple(_put(part, old) for part in mark.parameters))
            for mark in equations.marks
        ),
        resets=tuple((i, time, _put(value, old)) for i, time, value in equations.resets),
    )
