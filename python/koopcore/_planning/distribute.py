"""Share out the rows or the starting points of a problem over an executor."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from .._model.features import Feature
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.executors import gather
from .._solvers.base import Answer, Solver
from . import execution
from .plan import is_sampled

# The parts do not depend on the executor, so neither does the result.
_MOST_PARTS = 32
_ROWS_PER_PART = 4


def solve(
    executor: Any,
    solver: Solver | None,
    problem: Problem,
    times: Sequence[float],
    settings: Settings,
) -> Answer:
    rows, columns = problem.shape
    horizon = Feature.FINITE_TIME if times[0] < math.inf else Feature.STEADY_STATE
    # Rows share their paths, and many starts in `auto` may yet be solved without any.
    if (solver or columns == 1) and is_sampled(problem, solver, horizon, settings.rtol):
        return execution.solve(solver, problem, times, settings.with_executor(executor))
    if (points := problem.starts.points) is not None and (rows == 1 or problem.has_orders):
        axis = 2
        parts = [problem.at(part) for part in np.array_split(points, min(columns, _MOST_PARTS))]
    elif problem.has_orders:
        axis, parts = 1, [problem]
    else:
        axis = 1
        count = min(max(rows // _ROWS_PER_PART, 2), rows, _MOST_PARTS)
        parts = [problem.rows(part.tolist()) for part in np.array_split(np.arange(rows), count)]
    jobs = [(solver, part, times, settings) for part in parts]
    answers = gather(executor, _solve_part, jobs, settings.progress)
    return reduce(lambda first, second: Answer.joined(first, second, axis), answers)


def _solve_part(
    solver: Solver | None, problem: Problem, times: Sequence[float], settings: Settings
) -> Answer:
    """The time limit is each part's own, as it may have waited in a queue."""
    return execution.solve(solver, problem, times, settings.with_new_clock())
