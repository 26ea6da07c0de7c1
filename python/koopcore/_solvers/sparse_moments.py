"""Moment equations that close, but with too many states for a dense matrix."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._model.features import Feature
from .._model.growth import grows_linearly
from .._model.lift import Lifting
from .._model.polynomial import degree
from .._numerics.arrays import EPSILON, Floats
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Code, Refusal
from . import closed
from .base import Answer, Solver, Stage, Step
from .groups import in_groups
from .monomials import Monomials, table_serves

_MOST_STATES = 200_000
_BUDGET = 2e10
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

    @in_groups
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
        settings.check(closed.TASK, 8 * size * len(near) * (8 + 4 * len(times)))
        matrix = sparse.csr_array((system.rates, (system.rows, system.columns)), (size, size))
        if is_steady:
            _require_decay(problem, system, matrix, settings)
        degrees = np.array([degree(state) for state in system.states])
        vectors, runs = system.vectors(near).T, []
        for shift in (0.0, 1.0, np.random.default_rng(0).choice([-1.0, 1.0], matrix.nnz)):
            moved = matrix.copy()
            moved.data = matrix.data * (1 + 2 * EPSILON * shift)
            moved = moved + sparse.diags(2 * EPSILON * np.mean(shift) * system.cancelled)
            if is_steady:
                runs.append(_limit(system, sparse.csr_array(moved), vectors, is_forward))
            else:
                own = moved if is_forward else moved.T
                runs.append(_evolved(own, degrees, vectors, times, settings))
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
        answer = closed.checked(values, errors, size, settings)
        # With a floor the caller judges rounding against the size of the rows, and tries again.
        answer.final = bool(settings.floor) and bool(np.isfinite(errors).all())
        return answer


def _evolved(
    matrix: Any, degrees: Any, state: Floats, times: Sequence[float], settings: Settings
) -> Floats:
    """[time][state][row], by Taylor steps about the mean rate of decay."""
    from scipy import sparse

    centre = (matrix.diagonal().min() + matrix.diagonal().max()) / 2
    matrix = sparse.csr_array(matrix - centre * sparse.identity(len(state)))
    entries, highest = matrix.tocoo(), _ORDER
    changes, sizes = degrees[entries.row] - degrees[entries.col], np.abs(entries.data)
    if (changes >= 0).all() or (changes <= 0).all():
        # Terms that only ever lower the degree are nilpotent. However large, they need no shorter
        # steps, but only as many more orders as they can act in a row.
        sizes, highest = sizes * (changes == 0), _ORDER + degrees.max()
    norm = np.bincount(entries.col, sizes).max(initial=0) or 1.0
    work = 3 * highest * (matrix.nnz + 1e4) * state.shape[1]
    if work * (norm * times[-1] / _STEP_NORM + len(times)) > settings.budget:
        raise Refusal(Code.OUT_OF_WORK, task=closed.TASK)
    found = []
    for span in np.diff(times, prepend=0):
        # Steps must also outnumber the jumps to the entries that are far away.
        count = math.ceil(max(norm * span / _STEP_NORM, 32 * span / (times[-1] or 1)))
        for _ in range(count):
            settings.check(closed.TASK)
            change = state
            for order in range(highest, 0, -1):
                change = state + matrix @ change * (span / count / order)
            state = change * math.exp(centre * span / count)
        found.append(state)
    return np.array(found)


def _require_decay(
    problem: Problem, system: closed.ClosedSystem, matrix: Any, settings: Settings
) -> None:
    from scipy.sparse.csgraph import connected_components

    lifting, states = problem.expansion.centred.lifting, set(system.states)
    used = sorted({variable for state in states for variable, _ in state})
    if not (lifting.jumps or any(m for entry in lifting.covariance.values() for m in entry)):
        # With constant noise, every rate is a sum of those of the drift.
        rows = [[float(lifting.drift[i].get(((j, 1),), 0)) for j in used] for i in used]
        matrix, kept = np.array(rows), np.arange(len(used))
    elif _has_weak_noise(lifting) and all(((i, 1),) in states for i in used):
        kept = np.flatnonzero([degree(state) == 1 for state in system.states])
    else:
        kept = np.flatnonzero([degree(state) > 0 for state in system.states])
    matrix = matrix[kept][:, kept]
    _, labels = connected_components(matrix != 0, connection="strong")
    for block in np.split(np.argsort(labels), np.cumsum(np.bincount(labels))[:-1]):
        settings.check(closed.TASK)
        if len(block) > _LARGEST_BLOCK:
            raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)
        part = matrix[block][:, block]
        rates = np.linalg.eigvals(part if isinstance(part, np.ndarray) else part.toarray())
        if rates.real.max() >= -1e-11 * np.abs(rates).max():
            raise Refusal(Code.MOMENTS_GROW if rates.real.max() > 0 else Code.MOMENTS_NEVER_SETTLE)


def _has_weak_noise(lifting: Lifting) -> bool:
    """Whether the noise only lowers the degree. Every rate is then a sum of those of the means."""
    jumps = lifting.jumps or []
    linear = [*lifting.covariance.values(), *(jump.rate for jump in jumps)]
    sizes = [part for jump in jumps for own in jump.sizes.values() for part, _ in own]
    return all(degree(m) <= 1 for p in linear for m in p) and not any(m for p in sizes for m in p)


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
