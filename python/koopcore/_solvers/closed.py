"""A finite set of states, solved to rounding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._model.polynomial import Monomial, Polynomial, degree, monomial_values
from .._model.polynomial import times as product
from .._numerics.arrays import EPSILON, Floats
from .._numerics.exponential import evolve
from .._problem.expansion import Expansion
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import ModelError
from .._runtime.failures import Code, Failure
from .base import Answer

TASK = "the closed system of moments"
MOST_STATES = 2000
_ENTRIES_AT_ONCE = 2**22
_SMALL = 100


@dataclass
class ClosedSystem:
    """The generator takes states[i] to the sum over j of matrix[i, j] states[j]."""

    states: list[Monomial]
    rows: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    rates: Floats
    #: The size of the terms that cancelled in each diagonal entry.
    cancelled: Floats

    def matrix(self) -> Floats:
        size = len(self.states)
        places = self.rows.astype(np.intp) * size + self.columns
        return np.asarray(np.bincount(places, self.rates, size * size), float).reshape(size, size)

    def nudged(self) -> Floats:
        """The matrix with each term moved by about its rounding."""
        kicks = np.random.default_rng(0).uniform(0.5, 1.5, len(self.rates))
        return replace(self, rates=self.rates + EPSILON * kicks * np.abs(self.rates)).matrix()

    def vectors(self, polynomials: Sequence[Polynomial]) -> Floats:
        """[polynomial][state], leaving out what lies on no path."""
        index = {state: i for i, state in enumerate(self.states)}
        result = np.zeros((len(polynomials), len(index)))
        for row, polynomial in zip(result, polynomials, strict=True):
            for monomial, coefficient in polynomial.items():
                if monomial in index:
                    row[index[monomial]] = coefficient
        return result


def find(
    table: _core.Table, query: _core.Query, max_states: int, settings: Settings
) -> ClosedSystem | None:
    found = _core.closure(table, query, max_states, settings.limits(timed=False))
    if found is None:
        return None
    return ClosedSystem([tuple(state) for state in found[0]], *found[1:])


def find_for(problem: Problem, times: Sequence[float], settings: Settings) -> ClosedSystem | None:
    """None if the states are not known to close within MOST_STATES."""
    expansion = problem.expansion
    table = expansion.centred.table
    if times[-1] == 0:
        table = _core.Table(expansion.centred.lifting.size, [])
    return find(table, expansion.closure_query, MOST_STATES, settings)


def solve(
    system: ClosedSystem, problem: Problem, times: Sequence[float], settings: Settings
) -> Answer:
    expansion = problem.expansion
    size = len(system.states)
    if size == 0:
        zeros = np.zeros((2, len(times), *problem.shape))
        return Answer(zeros[0], zeros[1], "closed", effort="no path")
    settings.progress.stage = f"closed system, {size} states"
    sources, matrix = system.vectors(expansion.sources), system.matrix()
    at_once = max(1, _ENTRIES_AT_ONCE // sources.size)
    parts = []
    # A small system is exact at once, whatever is left of the time.
    tick = (
        partial(settings.check, TASK)
        if size > _SMALL or len(times) > at_once
        else settings.progress.tick
    )
    with np.errstate(all="ignore"):
        for first in range(0, len(times), at_once):
            chunk = np.array(times[first : first + at_once])
            rows, errors = evolve(sources, matrix, chunk, tick, system.cancelled)
            if expansion.centred.lifting.jumps:
                # A jump's terms alternate in sign, so their sum can lose its digits.
                moved, _ = evolve(sources, system.nudged(), chunk, tick, system.cancelled)
                errors = errors + 4 * np.abs(moved - rows)
            parts.append(read(system, expansion, rows, errors))
    values, errors = (np.concatenate(part) for part in zip(*parts, strict=True))
    return checked(values, errors, size, settings)


def checked(values: Floats, errors: Floats, states: int, settings: Settings) -> Answer:
    errors[~np.isfinite(values) | np.isnan(errors)] = np.inf
    answer = Answer(values, errors, "closed", effort=f"{states} states")
    if not np.isfinite(values).all():
        answer.failures = [Failure(Code.OVERFLOW)]
    elif not settings.met(values, errors).all():
        answer.failures = [Failure(Code.ROUNDING)]
    return answer


def read(
    system: ClosedSystem, expansion: Expansion, rows: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """From coefficients [time][row][state] to the problem's columns."""
    starts = expansion.starts
    if starts is None:
        weights = system.vectors(expansion.targets).T
        if any(len(target) > 1 for target in expansion.targets):
            errors = errors + 4 * EPSILON * np.abs(rows)
        return rows @ weights, errors @ np.abs(weights)
    errors = errors + EPSILON * np.abs(rows) * [4 + 2 * degree(state) for state in system.states]
    if starts.ndim == 3:
        weights, perturbed = np.split(_moments(system.states, starts), 2, axis=1)
        return rows @ weights, errors @ np.abs(weights) + np.abs(rows) @ np.abs(perturbed - weights)
    errors = errors + _offset_rounding(system.states, rows, expansion.centred.origin)
    at_once = max(1, _ENTRIES_AT_ONCE // len(system.states))
    values, bounds = [], []
    for first in range(0, len(starts), at_once):
        weights = monomial_values(system.states, starts[first : first + at_once])
        values.append(rows @ weights)
        bounds.append(errors @ np.abs(weights, out=weights))
    return np.concatenate(values, axis=-1), np.concatenate(bounds, axis=-1)


def _offset_rounding(states: list[Monomial], rows: Floats, origin: Sequence[float]) -> Floats:
    """An offset is only as exact as the origin is in a double. This is the slope times that."""
    index = {state: i for i, state in enumerate(states)}
    bound = np.zeros_like(rows)
    for i, state in enumerate(states):
        for variable, exponent in state:
            lower = index.get(product(state, ((variable, -1),)), i)
            bound[..., lower] += exponent * abs(float(origin[variable])) * np.abs(rows[..., i])
    return 2 * EPSILON * bound


def _moments(states: list[Monomial], moments: Floats) -> Floats:
    """[state][column]"""
    variables = np.arange(moments.shape[1])
    weights = np.empty((len(states), len(moments)))
    for row, state in zip(weights, states, strict=True):
        orders = np.zeros_like(variables)
        for variable, exponent in state:
            orders[variable] = exponent
        known = orders.max() < moments.shape[2]
        row[:] = moments[:, variables, orders].prod(axis=1) if known else np.nan
        if np.isnan(row).any():
            raise ModelError(
                f"the answer needs a moment of order {orders.max()} of the initial distribution, "
                "which is infinite or too heavy-tailed to compute"
            )
    return weights
