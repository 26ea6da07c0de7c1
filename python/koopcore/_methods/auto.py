"""The default: the cheapest method that meets the tolerance."""

from __future__ import annotations

from collections.abc import Sequence

from .._problem.questions import Question
from .._problem.settings import Settings
from . import closed, series
from .base import Answer, Method

_SMALL_CLOSED = 300


class Auto(Method):
    def _solve(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        answer = closed.solve(question, times, settings, _SMALL_CLOSED)
        return answer or series.solve(question, times, settings)
