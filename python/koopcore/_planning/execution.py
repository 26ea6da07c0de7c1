"""Carry out a plan: each step takes the times that the steps before it have missed."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from .._language.equations import TIME
from .._model.chains import check_rates_in_time
from .._model.features import Feature
from .._model.lattice import is_lattice
from .._problem.accumulation import accumulated
from .._problem.existence import existence_risk
from .._problem.modes import Modes
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import ModelError
from .._runtime.failures import Code, Failure, Refusal
from .._solvers import series
from .._solvers.base import Answer, Solver, Stage, Step
from .plan import Plan, plan_for

Outcome = TypeVar("Outcome")

_log = logging.getLogger("koopcore")
# These say only that a solver was the wrong one, so they are left out if another has more to say.
_GAVE_WAY = (Code.SERIES_STALLED, Code.OUT_OF_WORK, Code.MOMENTS_DO_NOT_CLOSE)
# There is no value, so another solver could only find a false one.
_NO_VALUE = (Code.JUMP_MOMENT_INFINITE, Code.NETWORK_EXPLODES, Code.UNDEFINED_AT_COUNTS)


def solve(
    solver: Solver | None, problem: Problem, times: Sequence[float], settings: Settings
) -> Answer:
    """`times` ascend. With no `solver`, by the plan of "auto"."""
    if times[-1] < math.inf:
        check_rates_in_time(problem.model, problem.t0, times[-1])
        plan = plan_for(problem, solver, Feature.FINITE_TIME, settings.rtol)
        return _follow(plan, problem, times, settings, advise=solver is None)
    if problem.uses_time:
        raise ModelError("T is infinite, but the model or the observable depends on time")
    plan = plan_for(problem, solver, Feature.STEADY_STATE, settings.rtol)
    # The master equation of a chain sees for itself whether there is a steady state.
    is_formal = solver is None and not is_lattice(problem.model)
    if is_formal and problem.until is None and (risk := existence_risk(problem)):
        failure = Failure(Code.MAY_HAVE_NO_STEADY_STATE, cause=risk)
        answer = Answer.unknown(problem, times[-1:], "none", failure)
    else:
        answer = _follow(plan, problem, times[-1:], settings, advise=False)
    if len(times) == 1:
        return answer
    return Answer.joined(solve(solver, problem, times[:-1], settings), answer)


def modes(solver: Solver | None, problem: Problem, count: int, settings: Settings) -> Modes:
    failures: list[Failure] = []
    for step in _due(
        plan_for(problem, solver, Feature.SPECTRUM, settings.rtol), failures, settings
    ):
        found = _attempt(step.solver._modes, problem, count, settings.with_budget(step.budget))
        if isinstance(found, Modes):
            _log.info("%s ended: %s", step.solver._title, found.failure or "converged")
            return found
        _log.info("%s ended: %s", step.solver._title, found)
        failures.append(found)
        if found.code not in _GAVE_WAY:
            break
    return Modes(np.empty(0), np.empty(0), [], "none", np.empty(0), failures[-1])


def _due(plan: Plan, failures: list[Failure], settings: Settings) -> Iterator[Step]:
    """The steps whose conditions hold, as `failures` grows."""
    _log.info("plan: %s", plan)
    for step in plan:
        codes = [failure.code for failure in failures]
        # A solver that foresees its end leaves time for the next.
        if Code.OUT_OF_TIME in codes and settings.seconds_left() <= 0:
            return
        if (step.after is None or step.after in codes) and step.unless.isdisjoint(codes):
            yield step


def _attempt(job: Callable[..., Outcome], *arguments: object) -> Outcome | Failure:
    try:
        return job(*arguments)
    except Refusal as refusal:
        return refusal.failure
    except np.linalg.LinAlgError:
        return Failure(Code.SINGULAR_MATRIX)


def _follow(
    plan: Plan, problem: Problem, times: Sequence[float], settings: Settings, advise: bool
) -> Answer:
    answer: Answer | None = None
    failures: list[Failure] = []
    missed = np.arange(len(times))
    for step in _due(plan, failures, settings):
        wanted = times if answer is None else [times[i] for i in missed.tolist()]
        given = accumulated(problem) if step.solver._accumulates else problem
        part = _attempt(step.solver._solve, given, wanted, settings.with_budget(step.budget))
        if isinstance(part, Failure):
            _raise_if_singular(problem, part)
            part = Answer.unknown(problem, wanted, "none", part)
            part.final = part.failures[0].code in _NO_VALUE
        _log.info("%s ended: %s", step.solver._title, part.failures or f"met; {part.effort}")
        failures += part.failures
        if answer is None:
            answer = part
        else:
            answer.absorb(part, missed)
        if not part.failures:
            failures.clear()
            break
        missed = np.flatnonzero(~settings.met(answer.values, answer.errors).all(axis=(1, 2)))
        if step.solver._adaptive and not missed.size:
            failures.clear()
        if part.final or not missed.size:
            break
    assert answer is not None
    answer.failures = _telling(failures) if failures else []
    only_series = all(step.stage < Stage.GENERAL for step in plan)
    if advise and failures and only_series and _stalled(answer, problem):
        answer.failures.append(series.reach(accumulated(problem), times[-1], settings))
    if step.solver._formal and times[-1] > 0 and (risk := existence_risk(problem)):
        if not failures:
            answer.cautions.append(Failure(Code.ANSWER_MAY_BE_FALSE, cause=risk))
        else:
            # No error covers a value that may not exist.
            answer.errors = np.where(answer.errors == 0, 0, np.inf)
            if not any(failure.data.get("cause") is risk for failure in failures):
                answer.failures.append(risk)
    return answer


def _stalled(answer: Answer, problem: Problem) -> bool:
    endings = (*_GAVE_WAY, Code.OUT_OF_TIME, Code.OUT_OF_MEMORY)
    is_plain = problem.can_expand and Feature.JUMPS not in problem.features
    return is_plain and all(failure.code in endings for failure in answer.failures)


def _raise_if_singular(problem: Problem, failure: Failure) -> None:
    """No solver can start where the model or an observable is undefined."""
    if failure.code is Code.CANNOT_EXPAND:
        known = {TIME, *problem.model.variables}  # and not the marks of jumps
        parts = [*problem.model.generator.coefficients, *problem.observables]
        parts = [part for part in parts if part.free_symbols <= known]
        if not np.isfinite(problem.at_start(parts)).all():
            raise failure.data["error"]


def _telling(failures: list[Failure]) -> list[Failure]:
    distinct = list({failure.code: failure for failure in failures}.values())
    if any(failure.code not in (*_GAVE_WAY, Code.CANNOT_EXPAND) for failure in distinct):
        distinct = [failure for failure in distinct if failure.code is not Code.CANNOT_EXPAND]
    return [failure for failure in distinct if failure.code not in _GAVE_WAY] or distinct[-1:]
