"""From a problem to an answer that may be given: the path that every public function takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from .._planning import distribute, execution
from .._planning.plan import Unsupported
from .._planning.units import with_scaled_atol
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import ConvergenceError, LimitError, ModelError, warn
from .._runtime.failures import Code, Failure
from .._solvers import registry
from .._solvers.base import Answer, Solver
from .display import with_error
from .messages import describe, describe_all

Outcome = TypeVar("Outcome")


def chosen_solver(method: str | Solver) -> Solver | None:
    """None for "auto"."""
    if isinstance(method, Solver):
        return method
    if not isinstance(method, str) or method not in registry.method_names():
        raise ModelError(
            f"method must be one of {', '.join(map(repr, registry.method_names()))} or a method "
            f"object such as Resolvent(m_max=80), not {method!r}"
        )
    return registry.named(method)


@contextmanager
def unsupported_as_error() -> Iterator[None]:
    try:
        yield
    except Unsupported as refusal:
        raise ModelError(describe(refusal.failure)) from None


def find_answer(
    problem: Problem,
    times: Sequence[float],
    method: str | Solver,
    settings: Settings,
    executor: Executor | None = None,
) -> tuple[Answer, tuple[str, ...]]:
    """The answer, and notes on how it was got."""
    solver = chosen_solver(method)
    rows, columns = problem.shape
    if (size := 64 * len(times) * rows * columns) > settings.memory_limit:
        raise LimitError(
            f"{len(times) * rows * columns:,} values need about {size / 1e6:,.0f} MB to compute, "
            f"past the memory limit of {settings.memory_limit / 1e6:,.0f} MB"
        )

    def solve(settings: Settings) -> Answer:
        if executor is None:
            return execution.solve(solver, problem, times, settings)
        return distribute.solve(executor, solver, problem, times, settings)

    with unsupported_as_error():
        if solver is None or solver._adaptive:
            answer, settings = with_scaled_atol(solve, problem, times, settings)
        else:
            answer = solve(settings)
    for caution in () if answer.failures else answer.cautions:
        warn(describe(caution), depth=1)
    if solver is not None and not solver._adaptive:
        return answer, (answer.effort,)
    verdict = "missed" if answer.failures else "met"
    atol = "" if settings.floor else f", atol {settings.atol:g}"
    return answer, (answer.effort, f"{verdict} rtol {settings.rtol:g}{atol}")


def unless_failed(result: Outcome, answer: Answer, settings: Settings) -> Outcome:
    if not answer.failures:
        return result
    for failure in answer.failures:
        if failure.code is Code.TOO_MANY_STATES:
            raise LimitError(describe_all(answer.failures))
        if failure.code is Code.CANNOT_EXPAND:
            raise type(failure.data["error"])(describe_all(answer.failures))
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(answer.errors / settings.tolerance(answer.values), nan=np.inf)
    worst = np.unravel_index(np.where(answer.errors == 0, 0, excess).argmax(), excess.shape)
    value, error = answer.values[worst], answer.errors[worst]
    which = "the best estimate" if excess.size == 1 else "the worst entry"
    estimate = f"{which} is {with_error(value, error)}" if np.isfinite(error) else ""
    failures = answer.failures
    with np.errstate(all="ignore"):
        reached = float(1.5 * settings.tightening * error / np.abs(value))
    if failures[0].code is Code.OUT_OF_TIME and reached < 1:
        # The sampler's advice is of no use where another solver has already come closer.
        kept = [own for own in failures if own.data.get("reachable", 0) <= reached]
        if not any(own.code is Code.OUT_OF_REACH for own in kept):
            failures = [*kept, Failure(Code.LOOSER_IS_MET, reached=reached)]
    raise ConvergenceError(describe_all(failures, estimate), result)
