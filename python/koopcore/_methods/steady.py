"""The limit T -> infinity of a closed set of states."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import EPSILON
from .._errors import ModelError
from .._problem.questions import Averages, Question
from .._problem.settings import Settings
from . import closed
from .base import Answer

_ZERO = 1000 * EPSILON
_NO_STEADY_STATE = "there is no steady state: the moments that this depends on {}"


def solve(question: Question, settings: Settings, max_states: int) -> Answer | None:
    """None if the states do not close."""
    system = _everything_reached(question, settings, max_states)
    if system is None:
        return None
    slowest, neutral, growing = _rates(system)
    if growing:
        return _refusal(question, "grow without bound")
    if neutral and _hides_a_slow_rate(system):
        why = "the rates of decay are too far apart to tell whether the slowest is zero"
        return Answer.unknown(question, [math.inf], "closed", f"{why}; try a long finite T")
    if neutral:
        # A conserved mean is a steady state only if the spread stays bounded too.
        points = np.array([question.centre])
        squares = Averages(question.model, tuple(it**2 for it in question.observables), points, 0.0)
        second = _everything_reached(squares, settings, max_states)
        if second is None:
            return None
        rate, _, growing = _rates(second)
        if growing or _limit(second, squares, rate, settings).failure:
            return _refusal(question, "never settle")
        if isinstance(question, Averages) and question.any_start:
            raise ModelError("the steady state depends on where the paths start; pass x0")
    answer = _limit(system, question, slowest, settings)
    return _refusal(question, "never settle") if answer.failure and neutral else answer


def _refusal(question: Question, why: str) -> Answer:
    return Answer.unknown(question, [math.inf], "closed", _NO_STEADY_STATE.format(why))


def _everything_reached(
    question: Question, settings: Settings, max_states: int
) -> closed.ClosedSystem | None:
    """Not only the states on a path to the target: an unstable one shows even if it reads zero."""
    expansion = question.expansion
    return closed.find(expansion.centred.table, expansion.unpruned_query, max_states, settings)


def _rates(system: closed.ClosedSystem) -> tuple[float, bool, bool]:
    """The slowest decay; whether a mode besides the constant does not decay; whether one grows."""
    kept = [i for i, state in enumerate(system.states) if state]
    rates = np.linalg.eigvals(system.matrix()[np.ix_(kept, kept)]) if kept else np.array([-1.0])
    zero = _ZERO * np.abs(rates).max()
    decays = -rates.real[rates.real < -zero]
    slowest = decays.min() if decays.size else np.abs(rates).max() or 1.0
    return slowest, decays.size < rates.size, bool(rates.real.max() > 1e4 * zero)


def _hides_a_slow_rate(system: closed.ClosedSystem) -> bool:
    """Whether a rate that is rounding beside the fastest is no rounding in its own equations."""
    from scipy.sparse.csgraph import connected_components

    matrix = system.matrix()
    count, labels = connected_components(matrix != 0, connection="strong")
    blocks = [matrix[np.ix_(labels == k, labels == k)] for k in range(count)]
    rates = [np.linalg.eigvals(it) for it in blocks]
    doubtful = 1e4 * _ZERO * max(np.abs(it).max() for it in rates)
    return any(
        ((_ZERO * np.abs(block).max() < abs(own.real)) & (abs(own.real) <= doubtful)).any()
        for block, own in zip(blocks, rates, strict=True)
    )


def _limit(
    system: closed.ClosedSystem, question: Question, rate: float, settings: Settings
) -> Answer:
    # Long enough for e^-t times any power of t that a degenerate system brings.
    time = (100 + 5 * min(len(system.states), 100)) / rate
    answer = closed.solve(system, question, [time, math.sqrt(2) * time, math.e * time], settings)
    with np.errstate(invalid="ignore"):
        errors = answer.errors[0] + 2 * np.abs(answer.values - answer.values[0]).max(axis=0)
    return closed.checked(answer.values[:1], errors[None], len(system.states), settings)
