"""The monomial series, refined by the core until it meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._problem.questions import Question
from .._problem.settings import Settings
from .base import Answer

STALLED = "the monomial series does not converge to this tolerance at this T"

_TRIAL_SECONDS = 3.0
_TRIAL_WORK = 5e8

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
    values, errors, outcome, budget, states, closed = _core.series(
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
    return Answer(
        values, errors, "series", failure, f"budget {budget}, {states} states", closed=closed
    )


def advice(question: Question, times: Sequence[float], settings: Settings) -> str:
    """How far the series does reach, from a short trial, and the way forward."""
    trial = settings.afresh(min(_TRIAL_SECONDS, settings.time_limit / 4))
    reach = ""
    for longest in (times[-1] / 8**k for k in range(4)):
        shorter = (longest * np.geomspace(1 / 16, 0.95, 18)).tolist()
        answer = solve(question, shorter, trial, _TRIAL_WORK)
        met = np.append(settings.met(answer.values, answer.errors).all(axis=(1, 2)), False)
        if met[0]:
            reach = (
                f"The longest T that meets the tolerance is about {shorter[met.argmin() - 1]:.2g}. "
            )
            break
    return (
        f". {reach}For a longer one in this many variables, raise rtol, chain short steps with "
        "matrix() and predict(), or use expectation(..., method=MonteCarlo())"
    )
