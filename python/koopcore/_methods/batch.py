"""Many starting points: those near each other share one expansion, and the rest are split."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .._arrays import Floats
from .._problem.questions import Averages
from .._problem.settings import Settings
from .base import Answer

Indices = NDArray[np.intp]

# A shared expansion cannot be pruned, so it costs about as much as this many of their own.
_TOO_FEW_TO_SHARE = 4
_MOST_TO_SHARE = 4096


def unmet(answer: Answer, settings: Settings) -> Indices:
    """The columns that miss the tolerance anywhere."""
    return np.flatnonzero(~settings.met(answer.values, answer.errors).all(axis=(0, 1)))


def complete(
    question: Averages,
    answer: Answer,
    settings: Settings,
    attempt: Callable[[Averages], Answer],
    persist: bool = False,
) -> None:
    """Improves the columns of `answer` that miss the tolerance.

    It stops at the first point that fails on its own, unless told to `persist`.
    """
    points = question.starts
    assert isinstance(points, np.ndarray)
    pending = _split(points, unmet(answer, settings))
    while pending:
        group = pending.pop()
        if len(group) > _MOST_TO_SHARE:
            pending += _split(points, group)
            continue
        if settings.seconds_left() < 0:
            answer.failure = (
                f"not every starting point was done after {settings.time_limit:g} s; "
                "raise time_limit"
            )
            return
        part = attempt(question.at(points[group]))
        answer.absorb(part, np.s_[:, :, group])
        settings.progress.tick()
        if len(group) > 1:
            pending += _split(points, group[unmet(part, settings)])
        elif part.failure:
            answer.failure = part.failure
            if not persist:
                return


def _split(points: Floats, group: Indices) -> list[Indices]:
    if len(group) <= _TOO_FEW_TO_SHARE:
        return list(group[:, None])
    widest = np.ptp(points[group], axis=0).argmax()
    return np.array_split(group[np.argsort(points[group, widest], kind="stable")], 2)
