"""An infinite T, for paths that all leave or are discounted away."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._runtime.failures import Code, Refusal
from ..paths.quantity import Row
from .job import Job
from .longrun import LATE_SHARE, MOST_DOUBLINGS, MOST_WORK, digits_wanted, first_time
from .refine import Outcome, refine
from .risks import is_bounded
from .scouts import Scouts
from .survey import Survey, survey

# A horizon that proves too short is made this much longer, so many times at most.
_EXTENSION, _MOST_EXTENSIONS = 3, 4
# The share of the weight that is left when most paths count as ended.
_MOSTLY_ENDED = 0.01
# What is left must fall to this share from one stretch of time to the next, to have a bounded sum.
_FALL = 0.1
# A chance of staying that no later cost is taken to make up for.
_NO_CHANCE = 1e-18
# Growth is watched over this many stretches, each with so many powers of ten of the discount.
# Together they span the digits of a double, less those that rounding takes from a total.
_STRETCHES, _DECADES, _ROUNDING = 4, 4, 1e-13


def until_the_end(job: Job) -> Outcome:
    time, found = _when_most_have_ended(job)
    is_discounted = job.model.generator.killing != 0
    # A horizon costs nothing once the paths have left.
    half = 8 * time
    if is_discounted:
        decade = time / -math.log10(max(found.weights.mean(), 1e-8))
        half = (digits_wanted(job) + 1) * _outlasting_growth(job, decade, found.dt)
    weighed = job.with_rows([*job.quantity.rows, Row(sp.S.One)])
    wanted = np.zeros((2, len(weighed.quantity.rows)), bool)
    wanted[1, :-1] = True
    # The error of a probability allows for the paths that a sample misses. A time has no bound.
    has_cost = any(row.running != 0 for row in job.quantity.rows)
    needs_scouts = job.is_random and (has_cost or not is_bounded(job).all())
    for _ in range(_MOST_EXTENSIONS):
        pilot, scouts = survey(weighed, [half, 2 * half], dt=found.dt), None
        if needs_scouts:
            half, pilot, scouts = _outlasting_rare_paths(weighed, half, pilot)
        outcome = refine(weighed, pilot, wanted, 1 - LATE_SHARE, is_discounted, scouts)
        (earlier, values), (before, left) = outcome.values[:, :-1], outcome.sizes[:, -1]
        late = 2 * np.abs(values - earlier)
        errors, sizes = outcome.errors[1:, :-1] + late, outcome.sizes[1:, :-1]
        allowed = job.settings.tolerance(values) + job.settings.floor * sizes
        has_ended = left <= _MOSTLY_ENDED * before if is_discounted else left == 0
        if has_ended and (outcome.failures or (errors <= allowed).all()):
            return replace(outcome, values=values[None], errors=errors, sizes=sizes)
        half *= _EXTENSION
    raise Refusal(Code.PATHS_DO_NOT_END, time=2 * half / _EXTENSION)


def _when_most_have_ended(job: Job) -> tuple[float, Survey]:
    time, dt, began = first_time(job), math.inf, job.meter.work
    for _ in range(MOST_DOUBLINGS):
        found = survey(job, [time], dt=2 * dt)
        if found.weights.mean() <= _MOSTLY_ENDED:
            return time, found
        if job.meter.work - began > MOST_WORK * job.model.size:
            break
        time, dt = 2 * time, found.dt
    raise Refusal(Code.PATHS_DO_NOT_END, time=time)


def _outlasting_rare_paths(
    weighed: Job, half: float, pilot: Survey
) -> tuple[float, Survey, Scouts]:
    """Half a horizon within which even the scouts' chance of staying falls fast."""
    began = weighed.meter.work
    for _ in range(MOST_DOUBLINGS):
        scouts = Scouts(weighed, pilot)
        staying = scouts.most[:, -1]
        if staying[-1] <= max(_FALL * staying[0], _NO_CHANCE):
            return half, pilot, scouts
        if weighed.meter.work - began > MOST_WORK * weighed.model.size:
            break
        half *= _EXTENSION
        pilot = survey(weighed, [half, 2 * half], dt=pilot.dt)
    raise Refusal(Code.PATHS_DO_NOT_END, time=2 * half)


def _outlasting_growth(job: Job, decade: float, dt: float) -> float:
    """The time in which the discount falls tenfold, or more if what is paid grows against it."""
    for _ in range(_MOST_EXTENSIONS):
        times = _DECADES * decade * np.arange(1, _STRETCHES + 1)
        values = survey(job, times.tolist(), dt=dt).values
        paid, size = np.abs(np.diff(values, axis=1)).mean(axis=0), np.abs(values).mean(axis=0)
        if (paid[-1] <= _FALL * paid[-2] + _ROUNDING * size[-1]).all():
            return decade
        decade *= _EXTENSION
    raise Refusal(Code.PATHS_DO_NOT_END, time=times[-1])
