"""Jumps whose moments do not close: the series on tables with ever higher derivatives."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._model.chains import is_chain
from .._model.features import Feature
from .._model.jump_terms import Orders
from .._model.polynomial import degree
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import LimitError, ModelError
from .._runtime.failures import Code, Failure, Refusal
from . import series
from .base import Answer, Solver, Stage, Step
from .groups import in_groups
from .monomials import Monomials

_BUDGET = 2e7
_SPARE_ORDERS = (4, 8, 16, 32)


class JumpSeries(Solver):
    _title = "the state graph, with jumps up to an order"
    _accumulates = True
    _supports = Monomials._supports

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        is_needed = Feature.DERIVATIVES in problem.features or not problem.model.memo(is_chain)
        if Feature.JUMPS in problem.features and is_needed and problem.has_table:
            budget = _BUDGET * (1 if problem.model.size <= 2 else 100)
            yield Step(self, Stage.FIRST, "quick if T is short", budget, Code.MOMENTS_DO_NOT_CLOSE)

    @in_groups
    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        try:
            return _refined(problem, times, settings)
        except (LimitError, ModelError) as error:
            raise Refusal(Code.CANNOT_EXPAND, error=error) from None


def _refined(problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
    best = Answer.unknown(problem, times, "series", Failure(Code.SERIES_STALLED))
    if not problem.can_expand or problem.centred_sources[0].lifting.jumps is None:
        return best
    centred, sources = problem.centred_sources
    least = max((degree(monomial) for source in sources for monomial in source), default=0)
    earlier = None
    for order in (least + spare for spare in _SPARE_ORDERS):
        orders = Orders(order, tuple((i, order) for i in range(centred.lifting.size)))
        expansion = problem.starts.expansion(centred.up_to(orders), sources)
        answer, _ = series.solve(problem, times, settings.tightened(4), expansion)
        if answer.failures:
            break
        if earlier is not None:
            answer.errors += 2 * np.abs(answer.values - earlier.values) + earlier.errors
            if settings.met(answer.values, answer.errors).all():
                return answer
        earlier = answer
    return best
