"""The default: the cheapest method that meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .._equations import TIME
from .._errors import LimitError, ModelError
from .._model.hazard import has_wild_addition
from .._model.numeric import evaluate
from .._problem.laws import Laws
from .._problem.questions import Averages, Question
from .._problem.settings import Settings
from . import batch, closed, flow, quadrature, series, spectral, steady
from .base import Answer, Method
from .doubts import doubt

# A dense exponential is the first choice up to the first size, and the last resort to the second.
_SMALL_CLOSED = 300
_LARGE_CLOSED = 2000
_WORK_PER_SHARED_POINT = 1e6
# Multiply-adds for the series before the spectral method takes over, by the number of variables.
_WORK_BEFORE_SPECTRAL = {1: 1e7, 2: 1e8, 3: 1.5e9}
# That count leaves out the search for states, which is slow when many variables have been added.
_SECONDS_BEFORE_SPECTRAL = {_WORK_BEFORE_SPECTRAL[1]: 0.5, _WORK_BEFORE_SPECTRAL[2]: 2.0}
_SECONDS_FOR_ATOMS = 5.0
_MANY_POINTS = 64
_MAY_BE_FALSE = "the moment equations close, but their solution may be false"


class Auto(Method):
    def _solve(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        if times[-1] < math.inf:
            return _finite(question, times, settings)
        answer = _stationary(question, settings)
        return (
            Answer.joined(_finite(question, times[:-1], settings), answer) if times[1:] else answer
        )


def _finite(question: Question, times: Sequence[float], settings: Settings) -> Answer:
    one_path = isinstance(question, Averages) and not question.model.coefficients.covariance
    if times[-1] > 0 and one_path and doubt(question):
        return _follow_paths(question, times, settings)  # only this notices a blow-up
    axes = spectral.axes_needed(question)
    max_work = _WORK_BEFORE_SPECTRAL.get(1 if one_path else axes, math.inf)
    try:
        answer = _expand(question, times, settings, max_work)
    except (LimitError, ModelError) as error:
        # Added variables and exponents have limits that the model itself does not share.
        if (axes > spectral.MOST_AXES and not one_path) or not _is_regular(question):
            raise
        other = _follow_paths if one_path else spectral.Spectral()._solve
        answer = other(question, times, settings)
        if answer.failure:
            raise type(error)(f"{error}. And {answer.failure}") from None
        return answer
    if not answer.failure or answer.final:
        return answer

    starts = question.starts if isinstance(question, Averages) else None
    is_batch = isinstance(starts, np.ndarray) and len(starts) > 1
    if is_batch and (
        axes > 2 or len(batch.unmet(answer, settings)) < _MANY_POINTS or times[-1] == 0
    ):
        _split_points(question, answer, times, settings, max_work)
        is_batch = False
    if isinstance(starts, Laws) and starts.is_discrete and not one_path:
        # Atoms may lie too far apart for one box, so they are first tried one by one.
        brief = settings.afresh(min(settings.seconds_left(), _SECONDS_FOR_ATOMS))
        _mend(answer, lambda part: _over_laws(question, part, brief), times, settings)
    if one_path:
        _mend(answer, lambda part: _follow_paths(question, part, settings), times, settings)
    elif axes <= spectral.MOST_AXES:
        method = spectral.Spectral()
        _mend(answer, lambda part: method._solve(question, part, settings), times, settings)
    if answer.failure and is_batch:
        _split_points(question, answer, times, settings, max_work)
    if answer.failure and isinstance(starts, Laws) and not one_path:
        _mend(answer, lambda part: _over_laws(question, part, settings), times, settings)
    if answer.failure and axes > spectral.MOST_AXES and not one_path:
        answer.failure += series.advice(question, times, settings)
    return answer


def _is_regular(question: Question) -> bool:
    """Whether the model and the observables are finite at the starts."""
    model = question.model
    starts = getattr(question, "starts", None)
    points = starts if isinstance(starts, np.ndarray) else np.array([question.centre])
    values = {TIME: np.float64(question.t0), **dict(zip(model.variables, points.T, strict=True))}
    parts = (*model.coefficients.drift, *model.coefficients.covariance.values())
    return all(np.isfinite(evaluate(it, values)).all() for it in (*parts, *question.observables))


def _mend(
    answer: Answer,
    solve: Callable[[list[float]], Answer],
    times: Sequence[float],
    settings: Settings,
) -> None:
    """Gives the times that miss the tolerance to another method."""
    missed = np.flatnonzero(~settings.met(answer.values, answer.errors).all(axis=(1, 2)))
    if missed.size:
        other = solve([times[i] for i in missed.tolist()])
        answer.absorb(other, missed)
        distrusted = answer.failure.startswith(_MAY_BE_FALSE) and other.failure
        answer.failure = f"{answer.failure}. And {other.failure}" if distrusted else other.failure
    if settings.met(answer.values, answer.errors).all():
        answer.failure = ""


def _expand(
    question: Question, times: Sequence[float], settings: Settings, max_work: float
) -> Answer:
    """By one expansion in monomials."""
    if isinstance(question, Averages) and not question.can_expand:
        return Answer.unknown(question, times, "series", series.STALLED)
    system = closed.find_for(question, times, settings, _LARGE_CLOSED)
    if system is None:
        seconds = _SECONDS_BEFORE_SPECTRAL.get(max_work, math.inf)
        brief = settings.afresh(seconds) if seconds < settings.seconds_left() else settings
        if isinstance(question, Averages) and question.shape[1] > 1:
            max_work = min(max_work, _WORK_PER_SHARED_POINT * max(question.shape[1], 100))
        answer = series.solve(question, times, brief, max_work)
        if answer.failure and brief is not settings and brief.seconds_left() < 0:
            answer.failure = series.STALLED
        if answer.closed and (
            reason := _distrust(question, range(question.expansion.centred.lifting.size))
        ):
            return Answer.unknown(question, times, "series", reason)
        return answer
    used = {variable for state in system.states for variable, _ in state}
    if times[-1] > 0 and (reason := _distrust(question, used)):
        return Answer.unknown(question, times, "closed", reason)
    if len(system.states) > _SMALL_CLOSED:
        answer = series.solve(question, times, settings, len(system.states) ** 3)
        if not answer.failure:
            return answer
    answer = closed.solve(system, question, times, settings)
    answer.final = question.expansion.starts is None or question.expansion.starts.ndim == 3
    return answer


def _distrust(question: Question, used: Iterable[int]) -> str:
    """A finite system gives no sign when it is wrong, as it is for dx = x^2 dW."""
    model = question.model
    if has_wild_addition(question.expansion.centred.lifting, used):
        reason = "the noise is too strong near a singularity"
    elif not (reason := doubt(question)):
        return ""
    start = dict(zip(model.variables, map(np.float64, question.centre), strict=True))
    start[TIME] = np.float64(question.t0)
    coefficients = (*model.coefficients.drift, *model.coefficients.covariance.values())
    at_rest = question.expansion.starts is None and not any(
        evaluate(it, start) for it in coefficients
    )
    if at_rest or not model.coefficients.covariance:
        return ""
    return f"{_MAY_BE_FALSE}: {reason}"


def _split_points(
    question: Any, answer: Answer, times: Sequence[float], settings: Settings, max_work: float
) -> None:
    batch.complete(question, answer, settings, lambda it: _expand(it, times, settings, max_work))
    if settings.met(answer.values, answer.errors).all():
        answer.failure = ""


def _over_laws(question: Any, times: Sequence[float], settings: Settings) -> Answer:
    def at_points(points: Averages, tighter: Settings) -> Answer:
        answer = Answer.unknown(points, times, "series", series.STALLED)
        # A far node that cannot be expanded about ends the quadrature: the user did not choose it.
        with suppress(LimitError, ModelError):
            batch.complete(
                points, answer, tighter, lambda it: _expand(it, times, tighter, 1e8), persist=True
            )
        return answer

    return quadrature.solve(question, times, settings, at_points)


def _follow_paths(question: Any, times: Sequence[float], settings: Settings) -> Answer:
    if isinstance(question.starts, Laws):
        return quadrature.solve(
            question, times, settings, lambda points, tighter: flow.solve(points, times, tighter)
        )
    return flow.solve(question, times, settings)


def _stationary(question: Question, settings: Settings) -> Answer:
    axes = spectral.axes_needed(question)
    if axes > question.model.size:
        raise ModelError("T is infinite, but the model or the observable depends on time")
    if reason := doubt(question):
        why = f"there may be no steady state: {reason}. For a state that lasts, try a long finite T"
        return Answer.unknown(question, [math.inf], "none", why)
    if not isinstance(question, Averages) or question.can_expand:
        answer = steady.solve(question, settings, _LARGE_CLOSED)
        if answer is not None:
            return answer
    if axes <= spectral.MOST_AXES and question.model.coefficients.covariance:
        return spectral.Spectral()._solve(question, [math.inf], settings)
    return Answer.unknown(
        question,
        [math.inf],
        "none",
        f"a stationary value needs moment equations that close within {_LARGE_CLOSED} states, or "
        f"a model with noise in at most {spectral.MOST_AXES} variables; try a long finite T",
    )
