"""Random starts whose moments do not serve: Gaussian quadrature over starting points."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._problem.laws import Laws
from .._problem.questions import Averages
from .._problem.settings import Settings
from .base import Answer

_COUNTS = (4, 6, 9, 13, 19, 28, 42, 63)
_MOST_POINTS = 30_000


def solve(
    question: Averages,
    times: Sequence[float],
    settings: Settings,
    at_points: Callable[[Averages, Settings], Answer],
) -> Answer:
    laws = question.starts
    assert isinstance(laws, Laws)
    random = sum(law.is_random for law in laws.laws)
    best = Answer.unknown(question, times, "series", "")
    best.failure = (
        "the average over the starting distribution does not converge; "
        "raise rtol, or use method=MonteCarlo(...)"
    )
    if _COUNTS[2] ** random > _MOST_POINTS:
        return best
    sums = []
    for count in _COUNTS:
        if count**random > _MOST_POINTS or settings.seconds_left() < 0:
            break
        points, weights = laws.rule(count)
        if len(points) > _MOST_POINTS or not np.isfinite(points).all():
            break
        part = at_points(question.at(points), settings.tightened(10))
        if not np.isfinite(part.errors).all():
            break
        sums.append(part.values @ weights.T)
        if len(sums) >= 3:
            gaps = np.maximum(abs(sums[-1] - sums[-2]), abs(sums[-2] - sums[-3]))
            errors = 2 * gaps + part.errors @ np.abs(weights.T)
            best.absorb(Answer(sums[-1], errors, part.method, effort=f"{len(points)} starts"))
            if settings.met(best.values, best.errors).all():
                best.failure = ""
                break
    return best
