"""Many costly observables, a few at a time, with a look at the clock in between."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce, wraps
from typing import Any

from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Refusal
from .base import Answer

Solve = Callable[[Any, Problem, Sequence[float], Settings], Answer]


def in_groups(solve: Solve) -> Solve:
    """For the `_solve` of a solver that expands its observables. It ends at a group that fails."""

    @wraps(solve)
    def by_groups(
        solver: Any, problem: Problem, times: Sequence[float], settings: Settings
    ) -> Answer:
        first, *others = problem.groups
        parts = [solve(solver, first, times, settings)]
        for group in others:
            if parts[-1].failures:
                parts.append(Answer.unknown(group, times, parts[-1].method, *parts[-1].failures))
                continue
            try:
                settings.check(solver._title)
                parts.append(solve(solver, group, times, settings))
            except Refusal as refusal:
                parts.append(Answer.unknown(group, times, parts[-1].method, refusal.failure))
        return reduce(lambda above, below: Answer.joined(above, below, axis=1), parts)

    return by_groups
