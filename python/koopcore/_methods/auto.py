"""The default: the cheapest method that meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._problem.laws import Laws
from .._problem.questions import Averages, Question
from .._problem.settings import Settings
from . import batch, closed, quadrature, series
from .base import Answer, Method

# A dense exponential is the first choice up to the first size, and the last resort to the second.
_SMALL_CLOSED = 300
_LARGE_CLOSED = 2000
_WORK_PER_SHARED_POINT = 1e6


class Auto(Method):
    def _solve(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        if isinstance(question, Averages) and not question.can_expand:
            answer = Answer.unknown(question, times, "series", series.STALLED)
        else:
            answer = _expand(question, times, settings)
        if not answer.failure or not isinstance(question, Averages):
            return answer
        if isinstance(question.starts, Laws):
            answer.absorb(
                other := quadrature.solve(
                    question, times, settings, lambda part, it: _at_points(part, times, it)
                )
            )
            answer.failure = other.failure
        elif len(question.starts) > 1:
            batch.complete(question, answer, settings, lambda part: _expand(part, times, settings))
        if settings.met(answer.values, answer.errors).all():
            answer.failure = ""
        return answer


def _expand(
    question: Question, times: Sequence[float], settings: Settings, max_work: float = math.inf
) -> Answer:
    """By one expansion in monomials."""
    system = closed.find_for(question, times, settings, _LARGE_CLOSED)
    if system is not None and len(system.states) <= _SMALL_CLOSED:
        return closed.solve(system, question, times, settings)
    if system is not None:
        max_work = len(system.states) ** 3
    elif isinstance(question, Averages) and question.expansion.starts is not None:
        is_batch = isinstance(question.starts, np.ndarray)
        max_work = min(
            max_work, _WORK_PER_SHARED_POINT * len(question.starts) if is_batch else 1e10
        )
    answer = series.solve(question, times, settings, max_work)
    if answer.failure and system is not None:
        return closed.solve(system, question, times, settings)
    return answer


def _at_points(question: Averages, times: Sequence[float], settings: Settings) -> Answer:
    answer = Answer.unknown(question, times, "series", series.STALLED)
    batch.complete(
        question, answer, settings, lambda part: _expand(part, times, settings, 1e8), persist=True
    )
    return answer
