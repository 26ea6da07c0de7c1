"""Random starts whose moments do not serve: Gaussian quadrature over starting points."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._model.features import Feature
from .._numerics.arrays import EPSILON
from .._problem.laws import Distribution, Law
from .._problem.problem import Problem
from .._problem.readouts import Laws
from .._problem.settings import Settings
from .._runtime.failures import Code, Failure
from . import batch
from .base import Answer, Solver, Stage, Step
from .flow import Flow
from .monomials import Monomials, first_budget

# Odd and even in turn, or the nodes near the middle would nearly repeat.
_COUNTS = (4, 7, 10, 13, 20, 29, 42, 63)
_MOST_POINTS = 30_000
_MOST_GROWTH = 1.1
_FEW_ATOMS = 100
_BUDGET_PER_POINT = 1e8


class Quadrature(Solver):
    _title = "quadrature over the start"
    _supports = Monomials._supports - {Feature.DERIVATIVES, Feature.JUMPS, Feature.COUNTS}

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        laws = [law for law in problem.starts.laws if law.is_random]
        if not laws:
            return
        if Feature.NOISE not in problem.features:
            yield Step(self, Stage.BRIEF, "without noise, each start has one path")
        elif math.prod(map(_atoms, laws)) <= _FEW_ATOMS:
            yield Step(self, Stage.BRIEF, "atoms may lie far apart", first_budget(problem))
        else:
            yield Step(self, Stage.LAST, "the start is random", _BUDGET_PER_POINT)

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        if Feature.NOISE in problem.features:
            return _average(problem, times, settings, partial(batch.solve, persist=True))
        return _average(problem, times, settings, Flow()._solve)


def _atoms(law: Law) -> float:
    is_discrete = isinstance(law, Distribution) and law.is_discrete
    return len(law.rule(_COUNTS[2])[0]) if is_discrete else math.inf


def _average(
    problem: Problem,
    times: Sequence[float],
    settings: Settings,
    at_points: Callable[[Problem, Sequence[float], Settings], Answer],
) -> Answer:
    laws = problem.starts
    assert isinstance(laws, Laws)
    random = sum(law.is_random for law in laws.laws)
    best = Answer.unknown(problem, times, "series", Failure(Code.QUADRATURE_STALLED))
    if _COUNTS[2] ** random > _MOST_POINTS:
        return best
    sums, sizes, counts = [], [], []
    for count in _COUNTS:
        if settings.seconds_left() < 0:
            best.failures = [settings.failure(Code.OUT_OF_TIME, "the starting distribution")]
            break
        if count**random > _MOST_POINTS:
            break
        points, weights = laws.rule(count)
        if len(points) > _MOST_POINTS or not np.isfinite(points).all():
            break
        if len(points) == 0:
            continue
        part = at_points(problem.at(points), times, settings.tightened(10))
        if not np.isfinite(part.errors).all():
            break
        sums.append(part.values @ weights.T)
        sizes.append(np.abs(part.values) @ np.abs(weights.T))
        counts.append(count)
        if len(sums) < 3 or not all(_is_refined(law, counts[-3:]) for law in laws.laws):
            continue
        gaps = np.maximum(abs(sums[-1] - sums[-2]), abs(sums[-2] - sums[-3]))
        errors = 2 * gaps + part.errors @ np.abs(weights.T) + 4 * count * EPSILON * sizes[-1]
        errors += 2 * _unplaced(laws, count) * np.abs(part.values).max(axis=-1, keepdims=True)
        # Two infinite tails can cancel in every rule, but then the sizes keep growing.
        errors[sizes[-1] > _MOST_GROWTH * np.maximum(sizes[-2], sizes[-3])] = np.inf
        best.absorb(Answer(sums[-1], errors, part.method, effort=f"{len(points)} starts"))
        if settings.met(best.values, best.errors).all():
            best.failures = []
            break
    return best


def _unplaced(laws: Laws, count: int) -> float:
    """The probability in heavy tails that a rule leaves out, or only lumps."""
    heavy = [law for law in laws.laws if isinstance(law, Distribution) and law.misplaced]
    return sum(law.misplaced + abs(1 - law.rule(count)[1].sum()) for law in heavy)


def _is_refined(law: Law, counts: Sequence[int]) -> bool:
    """False if the rules of a discrete law agree only because all leave out the same rare atoms."""
    first, second, third, finest = (len(law.rule(count)[0]) for count in (*counts, _COUNTS[-1]))
    return first < second < third or third == finest
