"""The state graph of monomials: solved exactly where it closes, else refined as a series."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._model.chains import is_chain
from .._model.features import Feature
from .._model.growth import has_noisy_pole
from .._problem.existence import existence_risk
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import LimitError, ModelError
from .._runtime.failures import Code, Failure, Refusal
from . import closed, series
from .base import Answer, Solver, Stage, Step
from .groups import in_groups

# Up to this many states a dense exponential is the first choice; beyond, the series goes first.
_SMALL_CLOSED = 300
_CLOSED_BUDGET = 1e9
_WORK_PER_SHARED_POINT = 1e6
# By the number of variables: about what the general solver would need at the default tolerance.
_FIRST_BUDGETS = {1: 2.5e7, 2: 1e8, 3: 1.5e9}


_RANDOM = frozenset({Feature.NOISE, Feature.JUMPS})


def table_serves(problem: Problem) -> bool:
    """A chain that may explode is left to its master equation, which sees whether it does."""
    return problem.has_table and not (problem.model.memo(is_chain) and existence_risk(problem))


def first_budget(problem: Problem) -> float:
    size = (problem.origin or problem).model.size if Feature.NOISE in problem.features else 1
    return _FIRST_BUDGETS.get(size, math.inf)


def _before_sampling(rtol: float) -> float:
    """A small part of what sampled paths would need, unless they have no chance."""
    return max(1e8, 1e2 / rtol**2) if rtol >= 1e-4 else math.inf


class Monomials(Solver):
    _title = "the state graph"
    _accumulates = True
    _supports = frozenset(
        {
            Feature.NOISE,
            Feature.JUMPS,
            Feature.COUNTS,
            Feature.FINITE_TIME,
            Feature.RANDOM_START,
            Feature.PROJECTION,
            Feature.DERIVATIVES,
        }
    )

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        if Feature.JUMPS in problem.features:
            if table_serves(problem) or (
                problem.has_table and Feature.DERIVATIVES in problem.features
            ):
                yield Step(self, Stage.FIRST, "exact if the moments close", _CLOSED_BUDGET)
            return
        has_flow = problem.features.isdisjoint({Feature.NOISE, Feature.DERIVATIVES})
        if has_flow and existence_risk(problem):
            return  # only the flow notices a blow-up
        budget = first_budget(problem) if has_flow or problem.model.size <= 3 else math.inf
        if (
            budget == math.inf
            and problem.shape[1] == 1
            and Feature.DERIVATIVES not in problem.features
        ):
            budget = _before_sampling(rtol)
        yield Step(self, Stage.FIRST, "exact if the moments close, quick if T is short", budget)
        if budget < math.inf and not has_flow:
            yield Step(
                self,
                Stage.LAST,
                "it may reach digits that the others cannot",
                3 * budget,
                Code.OUT_OF_WORK,
            )

    @in_groups
    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        try:
            return _expand(problem, times, settings)
        except (LimitError, ModelError) as error:
            # Added variables and exponents have limits that the model itself does not share.
            raise Refusal(Code.CANNOT_EXPAND, error=error) from None


def _expand(problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
    if not problem.can_expand:
        return Answer.unknown(problem, times, "series", Failure(Code.SERIES_STALLED))
    system = closed.find_for(problem, times, settings)
    if system is None:
        if problem.functions and problem.shape[1] > 1:
            shared = _WORK_PER_SHARED_POINT * max(problem.shape[1], 100)
            settings = settings.with_budget(min(settings.budget, shared))
        answer, is_closed = _series_if_promising(problem, times, settings)
        if is_closed and (risk := _risk(problem, range(problem.expansion.centred.lifting.size))):
            return Answer.unknown(problem, times, "series", risk)
        return answer
    used = {variable for state in system.states for variable, _ in state}
    if times[-1] > 0 and (risk := _risk(problem, used)):
        return Answer.unknown(problem, times, "closed", risk)
    if len(system.states) > _SMALL_CLOSED:
        answer, _ = series.solve(problem, times, settings.with_budget(len(system.states) ** 3))
        if not answer.failures:
            return answer
    answer = closed.solve(system, problem, times, settings)
    answer.final = problem.expansion.starts is None or problem.expansion.starts.ndim == 3
    return answer


def _series_if_promising(
    problem: Problem, times: Sequence[float], settings: Settings
) -> tuple[Answer, bool]:
    """Where a grid is waiting, a series that has no digit after a glance is not pursued."""
    if settings.budget == first_budget(problem) < math.inf and Feature.NOISE in problem.features:
        answer, is_closed = series.solve(problem, times, settings.with_budget(settings.budget / 12))
        is_cut_short = any(failure.code is Code.OUT_OF_WORK for failure in answer.failures)
        if not (is_cut_short and answer.errors[-1].max() < 0.1 * np.abs(answer.values[-1]).max()):
            return answer, is_closed
    return series.solve(problem, times, settings)


def _risk(problem: Problem, used: Iterable[int]) -> Failure | None:
    """A finite system gives no sign when it is wrong, as it is for dx = x^2 dW."""
    cause: Failure | None = Failure(Code.NOISE_NEAR_SINGULARITY)
    if not has_noisy_pole(problem.expansion.centred.lifting, used):
        cause = existence_risk(problem)
    if cause is None or problem.features.isdisjoint(_RANDOM):
        return None
    at_rest = problem.expansion.starts is None and not any(
        values.any() for values in problem.at_start(problem.model.generator.coefficients)
    )
    return None if at_rest else Failure(Code.MOMENTS_MAY_BE_FALSE, cause=cause)
