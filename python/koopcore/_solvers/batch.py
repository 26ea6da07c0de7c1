"""Many starting points: those near each other share one expansion, and the rest are split."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from .._model.features import Feature
from .._numerics.arrays import Floats
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Code, Refusal
from .base import Answer, Solver, Stage, Step
from .monomials import Monomials, first_budget

Indices = NDArray[np.intp]

# A shared expansion cannot be pruned, so it costs about as much as this many of their own.
_TOO_FEW_TO_SHARE = 4
_MOST_TO_SHARE = 4096
_MANY_POINTS = 64


class SplitStarts(Solver):
    _title = "the state graph, for groups of starts"
    _supports = Monomials._supports - {
        Feature.JUMPS,
        Feature.COUNTS,
        Feature.RANDOM_START,
        Feature.PROJECTION,
        Feature.DERIVATIVES,
    }

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        count = problem.shape[1]
        if count > 1 and any(Monomials()._steps(problem, horizon, rtol)):
            stage = Stage.BRIEF if problem.model.size > 2 or count < _MANY_POINTS else Stage.LAST
            yield Step(self, stage, "the starts may be too far apart", first_budget(problem))

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        return solve(problem, times, settings)


def solve(
    problem: Problem, times: Sequence[float], settings: Settings, persist: bool = False
) -> Answer:
    """It stops at the first point that fails on its own, unless told to `persist`."""
    points = problem.starts.points
    assert points is not None
    answer = Answer.unknown(problem, times, "series")
    pending = _split(points, np.arange(len(points)))
    while pending:
        group = pending.pop()
        if len(group) > _MOST_TO_SHARE:
            pending += _split(points, group)
            continue
        if settings.seconds_left() < 0:
            answer.failures = [settings.failure(Code.OUT_OF_TIME, "the series")]
            break
        try:
            part = Monomials()._solve(problem.at(points[group]), times, settings)
        except Refusal as refusal:
            answer.failures = [refusal.failure]
            break
        answer.absorb(part, np.s_[:, :, group])
        settings.progress.tick()
        if len(group) > 1:
            missed = ~settings.met(part.values, part.errors).all(axis=(0, 1))
            pending += _split(points, group[missed])
        elif part.failures:
            answer.failures = part.failures
            if not persist:
                break
    return answer


def _split(points: Floats, group: Indices) -> list[Indices]:
    if len(group) <= _TOO_FEW_TO_SHARE:
        return list(group[:, None])
    widest = np.ptp(points[group], axis=0).argmax()
    return np.array_split(group[np.argsort(points[group, widest], kind="stable")], 2)
