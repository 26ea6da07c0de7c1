"""Spread the rows or the starting points of a question over an executor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import wait
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from .._errors import ModelError
from .._problem.questions import Averages, Question
from .._problem.settings import Settings
from .._progress import Progress
from .base import Answer, Method

Outcome = TypeVar("Outcome")

# The parts do not depend on the executor, so neither does the result.
_MOST_PARTS = 32
_ROWS_PER_PART = 4


def gather(
    executor: Any,
    job: Callable[..., Outcome],
    arguments: Sequence[Sequence[Any]],
    progress: Progress,
) -> list[Outcome]:
    """job(*each) for each of `arguments`, in order. If one fails, the rest are cancelled."""
    if not callable(getattr(executor, "submit", None)):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)
    futures = [executor.submit(job, *each) for each in arguments]
    progress.stage = f"{len(futures)} parts"
    try:
        while True:
            done, pending = wait(futures, timeout=0.2, return_when="FIRST_EXCEPTION")
            for future in done:
                future.result()
            if not pending:
                return [future.result() for future in futures]
            progress.fraction = len(done) / len(futures)
            progress.tick()
    finally:
        for future in futures:
            future.cancel()


def solve(
    executor: Any, method: Method, question: Question, times: Sequence[float], settings: Settings
) -> Answer:
    rows, columns = question.shape
    parts: Sequence[Question]
    if isinstance(question, Averages) and isinstance(question.starts, np.ndarray):
        axis = 2
        parts = [
            question.at(it) for it in np.array_split(question.starts, min(columns, _MOST_PARTS))
        ]
    else:
        axis = 1
        count = min(max(rows // _ROWS_PER_PART, 2), rows, _MOST_PARTS)
        parts = [question.rows(it.tolist()) for it in np.array_split(np.arange(rows), count)]
    answers = gather(
        executor, _solve_part, [(method, it, times, settings) for it in parts], settings.progress
    )
    return reduce(lambda first, second: Answer.joined(first, second, axis), answers)


def _solve_part(
    method: Method, question: Question, times: Sequence[float], settings: Settings
) -> Answer:
    """The time limit is each part's own, as it may have waited in a queue."""
    return method._solve(question, times, settings.afresh(settings.time_limit))
