"""From a problem to a job for each start, and from their outcomes to an answer."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._problem.problem import Problem
from ..._problem.readouts import Laws
from ..._problem.settings import Settings
from ..._problem.sliding import require_no_sliding
from ..._runtime.failures import Code, Refusal
from ..base import Answer
from ..paths.nodes import Nodes
from ..paths.quantity import Quantity
from .ending import until_the_end
from .job import Job, Meter
from .refine import Outcome, refine
from .steady import steady
from .survey import survey_with_long_steps

_NO_STEPS = Nodes.through([0.0], np.empty(0), 1.0)


def solve(problem: Problem, times: Sequence[float], seed: int, settings: Settings) -> Answer:
    require_no_sliding(problem)
    answer = Answer.unknown(problem, times, "sampling")
    quantity, points, meter = Quantity.of(problem), problem.starts.points, Meter()
    answer.sizes = np.zeros(problem.shape[0])
    for column in range(problem.shape[1]):
        start = problem.starts if points is None else points[column]
        assert isinstance(start, Laws | np.ndarray)
        job = Job(problem.model, quantity, start, seed, settings, meter)
        values, errors = answer.values[..., column], answer.errors[..., column]
        known = 0
        if points is not None:
            known = len(times) if _leaves_at_once(job) else int(times[0] == 0)
        if known:
            values[:known] = job.trace(_NO_STEPS, 1)[0][0]
            errors[:known] = 1e-15 * np.abs(values[:known])
            if not np.isfinite(values[0]).all():
                raise Refusal(Code.SAMPLES_DIVERGE, steps=0)
        if known == len(times):
            continue
        outcome = _outcome(job, times[known:])
        values[known:], errors[known:] = outcome.values, outcome.errors
        answer.sizes = np.fmax(answer.sizes, outcome.sizes.max(axis=0))
        answer.effort, answer.failures = outcome.effort, outcome.failures
        answer.cautions = answer.cautions or outcome.cautions
        if outcome.failures:
            break
    return answer


def _leaves_at_once(job: Job) -> bool:
    return job.quantity.until is not None and job.with_states().trace(_NO_STEPS, 1)[0].flat[-1] == 0


def _outcome(job: Job, times: Sequence[float]) -> Outcome:
    if times[-1] < math.inf:
        return refine(*survey_with_long_steps(job, times), is_stratified=times[0] > 0)
    if job.walker.has_weight:
        return until_the_end(job)
    if job.quantity.accounts:
        raise Refusal(Code.PATHS_DO_NOT_END, time=math.inf)
    return steady(job)
