"""Moment equations that close, but with too many states for a dense matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._model.features import Feature
from .._model.growth import grows_linearly
from .._model.polynomial import degree
from .._numerics.arrays import EPSILON, Floats
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Code, Refusal
from . import closed
from .base import Answer, Solver, Stage, Step
from .monomials import Monomials, table_serves

_MOST_STATES = 200_000
_BUDGET = 2e10
_TASK = "the moment equations"
_STEP_NORM = 2.0
_ORDER = 26
_LARGEST_BLOCK = 1500
_MANY_ROWS = 200


class SparseMoments(Solver):
    """Its error is the change when every rate is moved by its rounding."""

    _title = "the sparse moment equations"
    _accumulates = True
    _supports = Monomials._supports | {Feature.STEADY_STATE}

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        if problem.model.size > 3 and problem.model.memo(grows_linearly) and table_serves(problem):
            stage = Stage.EARLY if problem.shape[0] > _MANY_ROWS else Stage.BRIEF
            yield Step(self, stage, "the model is linear, so its moments close", _BUDGET)

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        from scipy import sparse

        is_steady = times[-1] == math.inf
        if is_steady and problem.origin is not None:
            raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)
        system = None
        if problem.can_expand and not problem.expansion.centred.lifting.atoms:
            expansion = problem.expansion
            query = expansion.unpruned_query if is_steady else expansion.closure_query
            system = closed.find(expansion.centred.table, query, _MOST_STATES, settings)
        fewest = _MANY_ROWS if problem.shape[0] > _MANY_ROWS else closed.MOST_STATES
        if system is None or len(system.states) <= fewest:
            raise Refusal(Code.MOMENTS_DO_NOT_CLOSE if is_steady else Code.SERIES_STALLED)
        size = len(system.states)
        # From one start, its moments go forward together, however many rows read them.
        is_forward = expansion.starts is None and len(expansion.targets) < len(expansion.sources)
        near, far = (expansion.targets, expansion.sources)[:: 1 if is_forward else -1]
        settings.check(_TASK, 8 * size * len(near) * (8 + 4 * len(times)))
        matrix = sparse.csr_array((system.rates, (system.rows, system.columns)), (size, size))
        if is_steady:
            _require_decay(problem, system, matrix)
        vectors, runs = system.vectors(near).T, []
        for shift in (0.0, 1.0, np.random.default_rng(0).choice([-1.0, 1.0], matrix.nnz)):
            moved = matrix.copy()
            moved.data = matrix.data * (1 + 2 * EPSILON * shift)
            moved = moved + sparse.diags(2 * EPSILON * np.mean(shift) * system.cancelled)
            if is_steady:
                runs.append(_limit(system, sparse.csr_array(moved), vectors, is_forward))
            else:
                runs.append(_evolved(moved if is_forward else moved.T, vectors, times, settings))
        found, *others = runs
        errors = 4 * np.abs(np.array(others) - found).max(axis=0) + 64 * EPSILON * np.abs(found)
        if is_forward:
            index = {state: i for i, state in enumerate(system.states)}
            terms = [
                (c, k, index[m]) for k, row in enumerate(far) for m, c in row.items() if m in index
            ]
            weights, *places = zip(*terms, strict=True)
            reader = sparse.csr_array((weights, places), (len(far), size))
            values = np.array([reader @ part for part in found])
            errors = np.array([abs(reader) @ part for part in errors])
        else:
            values, errors = closed.read(
                system, expansion, found.swapaxes(1, 2), errors.swapaxes(1, 2)
            )
        return closed.checked(values, errors, size, settings)


def _evolved(matrix: Any, state: Floats, times: Sequence[float], settings: Settings) -> Floats:
    """[time][state][row], by Taylor steps about the mean rate of decay."""
    from scipy import sparse

    centre = (matrix.diagonal().min() + matrix.diagonal().max()) / 2
    matrix = sparse.csr_array(matrix - centre * sparse.identity(len(state)))
    norm = abs(matrix).sum(axis=0).max() or 1.0
    work = 3 * _ORDER * (matrix.nnz + 1e4) * state.shape[1]
    if work * (norm * times[-1] / _STEP_NORM + len(times)) > settings.budget:
        raise Refusal(Code.OUT_OF_WORK, task=_TASK)
    found = []
    for span in np.diff(times, prepend=0):
        # Steps must also outnumber the jumps to the entries that are far away.
        count = math.ceil(max(norm * span / _STEP_NORM, 32 * span / (times[-1] or 1)))
        for _ in range(count):
            settings.check(_TASK)
            change = state
            for order in range(_ORDER, 0, -1):
                change = state + matrix @ change * (span / count / order)
            state = change * math.exp(centre * span / count)
        found.append(state)
    return np.array(found)


def _require_decay(problem: Problem, system: closed.ClosedSystem, matrix: Any) -> None:
    from scipy.sparse.csgraph import connected_components

    lifting = problem.expansion.centred.lifting
    if not (lifting.jumps or any(m for entry in lifting.covariance.values() for m in entry)):
        # With constant noise, every rate is a sum of those of the drift.
        used = sorted({variable for state in system.states for variable, _ in state})
        rows = [[float(lifting.drift[i].get(((j, 1),), 0)) for j in used] for i in used]
        matrix, kept = np.array(rows), np.arange(len(used))
    else:
        kept = np.flatnonzero([degree(state) > 0 for state in system.states])
    matrix = matrix[kept][:, kept]
    _, labels = connected_components(matrix != 0, connection="strong")
    for block in np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1]):
        if len(block) > _LARGEST_BLOCK:
            raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)
        part = matrix[block][:, block]
        rates = np.linalg.eigvals(part if isinstance(part, np.ndarray) else part.toarray())
        if rates.real.max() >= -1e-11 * np.abs(rates).max():
            raise Refusal(Code.MOMENTS_GROW if rates.real.max() > 0 else Code.MOMENTS_NEVER_SETTLE)


def _limit(system: closed.ClosedSystem, matrix: Any, vectors: Floats, is_forward: bool) -> Floats:
    """[1][state][vector]"""
    from scipy.sparse.linalg import splu

    is_constant = np.array([not state for state in system.states])
    kept = np.flatnonzero(~is_constant)
    moments = 1.0 * is_constant
    try:
        moments[kept] = splu(-matrix[kept][:, kept].tocsc()).solve((matrix @ moments)[kept])
    except RuntimeError:
        raise Refusal(Code.SINGULAR_MATRIX) from None
    left, right = (moments, is_constant) if is_forward else (is_constant, moments)
    return np.outer(left, right @ vectors)[None]
