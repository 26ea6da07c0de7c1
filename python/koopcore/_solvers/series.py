"""The monomial series, refined by the core until it meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .. import _core
from .._language.equations import TIME
from .._model.features import Feature
from .._problem.expansion import Expansion
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Code, Failure
from .base import Answer

# Of the trial that finds the series' reach: its work, and its share of the time limit.
_TRIAL_BUDGET, _TRIAL_SHARE = 5e8, 0.5
# Under noise, a function such as tanh(x) makes the series level off sooner than its changes show.
_MARGIN_IF_LIFTED = 4.0
# In the order of the core's enum.
_OUTCOMES = (None, Code.SERIES_STALLED, Code.OUT_OF_WORK, Code.OUT_OF_TIME, Code.OUT_OF_MEMORY)


def solve(
    problem: Problem, times: Sequence[float], settings: Settings, expansion: Expansion | None = None
) -> tuple[Answer, bool]:
    """Also whether the states were finitely many."""
    expansion = expansion or problem.expansion
    settings.progress.stage = "monomial series"
    meanings = expansion.centred.lifting.meanings()
    is_lifted = (
        any(own.free_symbols - {TIME} for own in meanings) and Feature.NOISE in problem.features
    )
    margin = _MARGIN_IF_LIFTED if is_lifted else 1.0
    values, errors, outcome, jumps, states, is_closed = _core.series(
        expansion.centred.table,
        expansion.query,
        times,
        settings.rtol / margin,
        settings.atol / margin,
        settings.budget,
        settings.limits(),
    )
    code, errors = _OUTCOMES[outcome], margin * errors
    if expansion.starts is not None:
        values, errors = expansion.fold(values, errors)
        errors[~(errors >= 0)] = math.inf
        code = None if settings.met(values, errors).all() else code or Code.SERIES_STALLED
    failures = [settings.failure(code, "the series")] if code else []
    return Answer(values, errors, "series", failures, f"budget {jumps}, {states} states"), is_closed


def reach(problem: Problem, horizon: float, settings: Settings) -> Failure:
    """About the longest T at which the series converges, from a short trial."""
    # The call has failed already, perhaps by running out of time, and this only advises.
    trial = settings.with_new_clock(_TRIAL_SHARE).with_budget(_TRIAL_BUDGET)
    for longest in (horizon / 8**k for k in range(4)):
        shorter = (longest * np.geomspace(1 / 16, 0.95, 18)).tolist()
        answer, _ = solve(problem.groups[0], shorter, trial)
        met = np.append(settings.met(answer.values, answer.errors).all(axis=(1, 2)), False)
        if met[0]:
            return Failure(Code.BEYOND_SERIES, longest=shorter[met.argmin() - 1])
    return Failure(Code.BEYOND_SERIES, longest=None)
