"""Sampled paths, refined to a tolerance: any horizon in any number of variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._model.features import Feature
from ..._problem.arguments import whole
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._runtime.blas import one_thread
from ..._runtime.failures import Code, Failure
from ..base import Answer, Solver, Stage, Step
from ..montecarlo import ON_PATHS

# From this tolerance on, paths are quicker than a grid in three variables if they suit at all.
_LOOSE_RTOL = 1e-4
_VERY_LOOSE_RTOL = 3e-3
_SECOND_ORDER = {Feature.NOISE, Feature.KINKS, Feature.KILLING, Feature.RUNNING_COST}
_FEW_STARTS = 8
_BRIEF_BUDGET = 2e10
# A solver that ends so has found the value itself to be in doubt, or has left no memory.
_NO_SAFE_VALUE = frozenset(
    {
        *(Code.OVERFLOW, Code.BLOW_UP, Code.SENSITIVE_PATH, Code.START_TOO_HEAVY),
        *(Code.TAILS_TOO_HEAVY, Code.MASS_ESCAPES, Code.COST_NEVER_ENDS, Code.UNDEFINED_ON_GRID),
        *(Code.MOMENTS_GROW, Code.MOMENTS_NEVER_SETTLE, Code.MOMENTS_MAY_BE_FALSE),
        *(Code.MAY_HAVE_NO_STEADY_STATE, Code.RATES_TOO_FAR_APART, Code.ROUNDING),
        *(Code.JUMP_MOMENT_INFINITE, Code.NETWORK_EXPLODES, Code.COUNTS_NEVER_SETTLE),
        *(Code.UNDEFINED_AT_COUNTS, Code.NEGATIVE_RATE_ON_GRID, Code.OUT_OF_MEMORY),
    }
)


@dataclass(frozen=True)
class Sampling(Solver):
    """The mean over sampled paths, with steps and paths chosen to meet `rtol` and `atol`.

    The error covers the bias of the steps and the noise of the sample, at 99.99% confidence. Work
    grows as 1 / rtol^2, so pass an rtol of about 1e-3. A seed gives the same result on any number
    of threads and through any executor.

    Parameters
    ----------
    seed
        A whole number below 2^64.
    """

    __module__ = "koopcore"

    _title = "sampling"
    _supports = ON_PATHS | {Feature.STEADY_STATE, Feature.PASSAGE_LAW, Feature.DENSITY}
    _shares_work = True

    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole(self.seed, "seed", 0, 2**64 - 1))

    def _objection(self, problem: Problem, horizon: Feature) -> Failure | None:
        counts = {problem.model.variables[i] for i in problem.model.domain.counts}
        if problem.is_rate or (problem.places is not None and not counts >= set(problem.functions)):
            return Failure(Code.NO_SAMPLED_DENSITY)
        return super()._objection(problem, horizon)

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        features = problem.features
        if features.isdisjoint({Feature.NOISE, Feature.JUMPS}) and (
            problem.model.size <= 3 or features <= {Feature.RANDOM_START}
        ):
            return
        is_easy = features <= _SECOND_ORDER and horizon is Feature.FINITE_TIME
        is_loose = rtol >= (_LOOSE_RTOL if is_easy else _VERY_LOOSE_RTOL)
        if problem.model.size == 3 and is_loose and problem.shape[1] <= _FEW_STARTS:
            yield Step(
                self, Stage.BRIEF, "the tolerance is loose", _BRIEF_BUDGET, unless=_NO_SAFE_VALUE
            )
        stage = Stage.GENERAL if problem.model.size > 3 else Stage.LAST
        yield Step(self, stage, "any model, to a few digits", unless=_NO_SAFE_VALUE)

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        # Most calls never come here, and need not wait for the imports.
        from .solve import solve

        settings.progress.stage = "sampling"
        with one_thread(), np.errstate(all="ignore"):
            return solve(problem, times, self.seed, settings)
