"""What the two kinds of infinite T share: a first time scale, and the limits of their search."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.numeric import evaluate
from ..._model.periods import common_period
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from ..paths.nodes import Nodes
from .job import Job

NO_MARKS = np.empty(0)
MOST_DOUBLINGS = 40
#: For each variable, in finding the horizon.
MOST_WORK = 2.5e9
#: The share of the tolerance that is left for what comes after the horizon.
LATE_SHARE = 0.1
# The scales of time that are tried, in whatever units the model has.
_TIMES = 4.0 ** np.arange(-25, 30)


def digits_wanted(job: Job) -> float:
    """By how many powers of ten what is left out must fall. No check depends on this."""
    return float(np.clip(1 - math.log10(job.settings.rtol or 1e-4), 3, 8))


def wrapping(job: Job) -> Callable[[Floats], Floats]:
    """Makes [...][variable] bounded and periodic in each angle, which itself spreads for ever."""
    model, generator = job.model, job.model.generator
    parts = [*generator.coefficients, *job.quantity.parts]
    waves = set().union(*(w.free_symbols for part in parts for w in part.atoms(sp.sin, sp.cos)))
    periods = {
        i: period
        for i, symbol in enumerate(model.variables)
        if symbol in waves and job.quantity.until is None and i not in dict(model.domain.walls)
        if (period := common_period([part for part in parts if part.has(symbol)], symbol))
    }

    def wrapped(states: Floats) -> Floats:
        phases = 2 * np.pi * states[..., list(periods)] / list(periods.values())
        others = np.delete(states, list(periods), axis=-1)
        return np.concatenate([np.cos(phases), np.sin(phases), others], axis=-1)

    return wrapped


def _wait_for_a_jump(job: Job) -> float:
    """Without noise, the paths do not begin to spread before it. Zero with noise or an exit."""
    generator = job.model.generator
    if generator.covariance or job.walker.has_weight:
        return 0.0
    start = {TIME: job.quantity.t0, **dict(zip(job.model.variables, job.centre, strict=True))}
    rate = float(sum(evaluate(jump.rate, start) for jump in generator.jumps))
    return min(1 / rate, _TIMES[-1]) if rate > 0 else 0.0


def first_time(job: Job) -> float:
    """When the paths first stop spreading as they began to, in whatever units."""
    watched, size, last, wrapped = job.with_states(), job.model.size, 0.0, wrapping(job)
    start = watched.trace(Nodes.through([0.0], NO_MARKS, 1.0), 64)[0][:, 0, -size - 1 :]
    for time in _TIMES[_wait_for_a_jump(job) / 4 <= _TIMES]:
        states = watched.trace(Nodes.through([time], NO_MARKS, time / 4), 64)[0][:, 0, -size - 1 :]
        moved = np.abs(wrapped(states) - wrapped(start)).sum()
        if not states[:, -1].sum() > start[:, -1].sum() / 2 or (
            last > 1e-9 * np.abs(start).sum() and not 1.3 < moved / last < 30
        ):
            return time / 4
        last = moved
    raise Refusal(
        Code.PATHS_DO_NOT_END if job.walker.has_weight else Code.PATHS_DO_NOT_MIX, time=time
    )
