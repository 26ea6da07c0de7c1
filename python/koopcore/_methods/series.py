"""The monomial series, refined by the core until it meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .. import _core
from .._problem.questions import Question
from .._problem.settings import Settings
from .base import Answer

STALLED = "the monomial series does not converge to this tolerance at this T"

# By the core's outcome.
_FAILURES = (
    "",
    STALLED,
    STALLED,
    "the series had not converged after {seconds:g} s; raise time_limit or rtol",
    "the series had not converged within {megabytes:,.0f} MB; raise memory_limit or rtol",
)


def solve(
    question: Question, times: Sequence[float], settings: Settings, max_work: float = math.inf
) -> Answer:
    expansion = question.expansion
    settings.progress.stage = "monomial series"
    values, errors, outcome, budget, states = _core.series(
        expansion.centred.table,
        expansion.query,
        times,
        settings.rtol,
        settings.atol,
        max_work,
        settings.limits(),
    )
    failure = _FAILURES[outcome]
    if outcome:
        failure = failure.format(seconds=settings.time_limit, megabytes=settings.memory_limit / 1e6)
    if expansion.starts is not None:
        values, errors = expansion.fold(values, errors)
        errors[~(errors >= 0)] = math.inf
        failure = "" if settings.met(values, errors).all() else failure or STALLED
    return Answer(values, errors, "series", failure, f"budget {budget}, {states} states")
