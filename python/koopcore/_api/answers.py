"""From a problem to an answer that may be given: the path that every public function takes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import TypeVar

import numpy as np

from .._numerics.arrays import Floats, rounded_up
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
from .result import Result

Outcome = TypeVar("Outcome")

# A second call takes other grids or paths, and must end within the same time.
_ADVICE_MARGIN = 2
# A value that needs a looser rtol is near zero, and is better served by an atol.
_LOOSEST_ADVICE = 0.3
_SAMPLER_ADVICE = (Code.OUT_OF_REACH, Code.SAMPLED_NEAR_ZERO, Code.EVENT_TOO_RARE)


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
    advice = looser_tolerance(answer.values, answer.errors, settings)
    failures = _with_advice(answer.failures, advice)
    raise ConvergenceError(describe_all(failures, _estimate(result, answer, settings)), result)


def looser_tolerance(values: Floats, errors: Floats, settings: Settings) -> Failure | None:
    """One that these estimates meet with room to spare. None if an error is unknown."""
    if not (np.isfinite(errors).all() and np.isfinite(values).all()):
        return None
    is_open = errors > settings.tolerance(values)
    needed = _ADVICE_MARGIN * settings.tightening * errors[is_open]
    if not needed.size:
        return None
    with np.errstate(all="ignore"):
        rtol = (needed / np.abs(values[is_open])).max()
    if rtol <= _LOOSEST_ADVICE:
        return Failure(Code.LOOSER_IS_MET, reached=rounded_up(rtol))
    return Failure(Code.ABSOLUTE_IS_MET, reached=rounded_up(needed.max()))


def _with_advice(failures: list[Failure], advice: Failure | None) -> list[Failure]:
    """The sampler foresees what it could meet, unless another solver has already come closer."""
    if advice is None:
        return failures
    closest = advice.data["reached"] if advice.code is Code.LOOSER_IS_MET else np.inf
    kept = [own for own in failures if own.data.get("reachable", 0) <= closest] or failures
    has_advice = any(own.code in _SAMPLER_ADVICE for own in kept)
    return kept if has_advice else [*kept, advice]


def _estimate(result: object, answer: Answer, settings: Settings) -> str:
    """The worst entry of the result, which may be derived from the rows that were solved for."""
    is_plain = isinstance(result, Result)
    values = np.ravel(result.value if is_plain else answer.values)  # type: ignore[attr-defined]
    errors = np.ravel(result.error if is_plain else answer.errors)  # type: ignore[attr-defined]
    with np.errstate(all="ignore"):
        excess = np.nan_to_num(errors / settings.tolerance(values), nan=np.inf)
    worst = np.where(errors == 0, 0, excess).argmax()
    if not np.isfinite(errors[worst]) or not (is_plain or hasattr(result, "errors")):
        return ""
    which = "the best estimate" if excess.size == 1 else "the worst entry"
    return f"{which} is {with_error(values[worst], errors[worst])}"
