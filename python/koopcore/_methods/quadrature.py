"""Random starts whose moments do not serve: Gaussian quadrature over starting points."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._arrays import EPSILON
from .._problem.laws import Law, Laws
from .._problem.questions import Averages
from .._problem.settings import Settings
from .base import Answer

# Odd and even in turn, or the nodes near the middle would nearly repeat.
_COUNTS = (4, 7, 10, 13, 20, 29, 42, 63)
_MOST_POINTS = 30_000
_MOST_GROWTH = 1.1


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
    sums, sizes, counts = [], [], []
    for count in _COUNTS:
        if count**random > _MOST_POINTS or settings.seconds_left() < 0:
            break
        points, weights = laws.rule(count)
        if len(points) > _MOST_POINTS or not np.isfinite(points).all():
            break
        if len(points) == 0:
            continue
        part = at_points(question.at(points), settings.tightened(10))
        if not np.isfinite(part.errors).all():
            break
        sums.append(part.values @ weights.T)
        sizes.append(np.abs(part.values) @ np.abs(weights.T))
        counts.append(count)
        if len(sums) < 3 or not all(_is_refined(law, counts[-3:]) for law in laws.laws):
            continue
        gaps = np.maximum(abs(sums[-1] - sums[-2]), abs(sums[-2] - sums[-3]))
        errors = 2 * gaps + part.errors @ np.abs(weights.T) + 4 * count * EPSILON * sizes[-1]
        # Two infinite tails can cancel in every rule, but then the sizes keep growing.
        errors[sizes[-1] > _MOST_GROWTH * np.maximum(sizes[-2], sizes[-3])] = np.inf
        best.absorb(Answer(sums[-1], errors, part.method, effort=f"{len(points)} starts"))
        if settings.met(best.values, best.errors).all():
            best.failure = ""
            break
    return best


def _is_refined(law: Law, counts: Sequence[int]) -> bool:
    """False if the rules of a discrete law agree only because all leave out the same rare atoms."""
    first, second, third, finest = (len(law.rule(it)[0]) for it in (*counts, _COUNTS[-1]))
    return first < second < third or third == finest
