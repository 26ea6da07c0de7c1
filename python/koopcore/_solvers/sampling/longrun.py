"""An infinite T: paths that all leave or are discounted away, or that forget their start."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._model.numeric import evaluate
from ..._model.periods import common_period
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from ..paths.nodes import Nodes
from ..paths.quantity import Row
from ..paths.rounding import ELAPSED
from .job import Job
from .refine import Outcome, refine
from .survey import Survey, survey

_NO_MARKS = np.empty(0)
_MOST_DOUBLINGS = 40
_MOST_EXTENSIONS = 3
# For each variable, in finding the horizon.
_MOST_WORK = 2.5e9
# The share of the tolerance that is left for what comes after the horizon.
_LATE_SHARE = 0.1
# Starts are tried this many times as far out as the paths go, each by a group of paths.
_REACHES = np.repeat([1.0, 3.0, 10.0, 100.0], 4)
_GROUP = 256


def at_infinity(job: Job) -> Outcome:
    if job.walker.has_weight:
        return _until_the_end(job)
    if job.quantity.accounts:
        raise Refusal(Code.PATHS_DO_NOT_END, time=math.inf)
    return _steady(job)


def _digits(job: Job) -> float:
    return float(np.clip(1 - math.log10(job.settings.rtol or 1e-4), 3, 8))


def _wrapping(job: Job) -> Callable[[Floats], Floats]:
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


def _first_time(job: Job) -> float:
    """When the paths first stop spreading as they began to, in whatever units."""
    watched, size, last, wrapped = job.with_states(), job.model.size, 0.0, _wrapping(job)
    start = watched.trace(Nodes.through([0.0], _NO_MARKS, 1.0), 64)[0][:, 0, -size - 1 :]
    for time in 4.0 ** np.arange(-25, 30):
        states = watched.trace(Nodes.through([time], _NO_MARKS, time / 4), 64)[0][:, 0, -size - 1 :]
        moved = np.abs(wrapped(states) - wrapped(start)).sum()
        if not states[:, -1].sum() > start[:, -1].sum() / 2 or (
            last > 1e-9 * np.abs(start).sum() and not 1.3 < moved / last < 30
        ):
            return time / 4
        last = moved
    raise Refusal(
        Code.PATHS_DO_NOT_END if job.walker.has_weight else Code.PATHS_DO_NOT_MIX, time=time
    )


def _until_the_end(job: Job) -> Outcome:
    time, dt, began = _first_time(job), math.inf, job.meter.work
    for doubling in range(_MOST_DOUBLINGS + 1):
        found = survey(job, [time], dt=2 * dt)
        if found.weights.mean() <= 0.01:
            break
        if doubling == _MOST_DOUBLINGS or job.meter.work - began > _MOST_WORK * job.model.size:
            raise Refusal(Code.PATHS_DO_NOT_END, time=time)
        time, dt = 2 * time, found.dt
    is_discounted = job.model.generator.killing != 0
    # A horizon costs nothing once the paths have left.
    rate = -math.log10(max(found.weights.mean(), 1e-8))
    half = time * ((_digits(job) + 1) / rate if is_discounted else 8)
    weighed = job.with_rows([*job.quantity.rows, Row(sp.S.One)])
    wanted = np.zeros((2, len(weighed.quantity.rows)), bool)
    wanted[1, :-1] = True
    for _ in range(_MOST_EXTENSIONS):
        outcome = refine(
            weighed,
            survey(weighed, [half, 2 * half], dt=found.dt),
            wanted,
            1 - _LATE_SHARE,
            is_discounted,
        )
        (earlier, values), (before, left) = outcome.values[:, :-1], outcome.sizes[:, -1]
        late = 2 * np.abs(values - earlier)
        errors, sizes = outcome.errors[1:, :-1] + late, outcome.sizes[1:, :-1]
        allowed = job.settings.tolerance(values) + job.settings.floor * sizes
        has_ended = left <= 0.01 * before if is_discounted else left == 0
        if has_ended and (outcome.failures or (errors <= allowed).all()):
            return replace(outcome, values=values[None], errors=errors, sizes=sizes)
        half *= 3
    raise Refusal(Code.PATHS_DO_NOT_END, time=half / 1.5)


def _steady(job: Job) -> Outcome:
    """The mean over a window of time, after many times what it takes to mix."""
    mixing, found = _mixing_time(job)
    digits = _digits(job)
    begin, width = digits * mixing, 2 * digits * mixing
    window = sp.Heaviside(ELAPSED - sp.Float(begin, 17), evaluate=False) / sp.Float(width, 17)
    averaged = job.with_rows([Row(sp.S.Zero, row.final * window) for row in job.quantity.rows])
    pilot = survey(averaged, [begin + width], [begin], found.dt)
    outcome = refine(averaged, pilot, share=1 - _LATE_SHARE, is_stratified=False)
    # In each mixing time, what is left of the start falls tenfold at least.
    late = found.values.std(axis=0) * 10**-digits * mixing / width
    allowed = job.settings.tolerance(outcome.values) + job.settings.floor * outcome.sizes
    outcome.errors = outcome.errors + late
    if not outcome.failures and (outcome.errors > allowed).any():
        raise Refusal(Code.PATHS_DO_NOT_MIX, time=begin)
    return outcome


def _mixing_time(job: Job) -> tuple[float, Survey]:
    """When groups of paths from starts far apart can no longer be told from each other."""
    time = 4 * _first_time(job)
    found, watched, size = survey(job, [time]), job.with_states(), job.model.size
    starts, dt, began = _far_starts(job, found.cloud), min(found.dt / 2, time), job.meter.work
    points, passed, wrapped = np.repeat(starts, _GROUP, axis=0), 0.0, _wrapping(job)
    for attempt in range(2 * _MOST_DOUBLINGS):
        # Far out the drift may be much stiffer, so the first steps are much shorter.
        marks = _NO_MARKS if passed else dt * 2.0 ** np.arange(-30, 4, 0.125)
        span = max(time, passed / 2)
        nodes = Nodes.through([span], marks[marks < span], dt if job.walker.has_flow else span)
        values, troubles = watched.trace(nodes, len(points), points, stream=1 + attempt)
        if job.meter.work - began > _MOST_WORK * job.model.size:
            break
        if troubles.diverged or not np.isfinite(values).all():
            dt /= 2
            continue
        points, passed = np.ascontiguousarray(values[:, 0, -size - 1 : -1]), passed + span
        seen = np.column_stack([values[:, 0, : -size - 1], wrapped(points)])
        if _have_mixed(seen.reshape(len(starts), _GROUP, -1)):
            return passed, survey(job, [passed], dt=found.dt)
    raise Refusal(Code.PATHS_DO_NOT_MIX, time=passed)


def _have_mixed(values: Floats) -> bool:
    """`values` is [group][path][quantity]. Both their means and their spreads must agree."""
    for part in (values, np.abs(values - values.mean(axis=(0, 1)))):
        means, noise = part.mean(axis=1), np.sqrt(part.var(axis=1).mean(axis=0) / _GROUP)
        allowed = (3 + math.log10(means.size) / 2) * noise + 1e-9 * np.abs(values).max()
        if (np.abs(means - means.mean(axis=0)) > allowed).any():
            return False
    return True


def _far_starts(job: Job, cloud: Floats) -> Floats:
    """[group][variable]: the start itself, and others all around it that the model allows."""
    model, random = job.model, np.random.default_rng(0)
    scale = np.abs(cloud).mean(axis=0) + 3 * cloud.std(axis=0)
    signs = random.choice([-1.0, 1.0], (len(_REACHES), model.size))
    signs[::4], signs[1::4] = 1, -1
    reaches = _REACHES[:, None] * random.uniform(0.7, 1, signs.shape)
    starts = cloud.mean(axis=0) + signs * reaches * scale
    here = dict(zip(model.variables, cloud.T, strict=True))
    for i, variable in enumerate(model.variables):
        if cloud[:, i].min() >= 0 or cloud[:, i].max() <= 0:
            side, edge = np.sign(cloud[:, i].sum()), here | {variable: np.float64(0)}
            drift, variance = (
                evaluate(part, edge)
                for part in (model.generator.drift[i], model.generator.variance(i))
            )
            if not np.isfinite(drift + variance).all() or (
                np.all(variance == 0) and np.all(side * drift >= 0)
            ):
                starts[:, i] = side * scale[i] * (2 * reaches[:, i]) ** signs[:, i]
    for i, (low, high) in model.domain.walls.items():
        starts[:, i] = starts[:, i].clip(low, high)
    if counts := sorted(model.domain.counts):
        starts[:, counts] = [
            _reacted(job, reach * scale[counts].max(), random)[counts]
            for reach in _REACHES.clip(max=10)
        ]
    return np.vstack([job.centre, starts])


def _reacted(job: Job, reach: float, random: np.random.Generator) -> Floats:
    """Counts that keep every conserved sum: each reaction in turn fires many times."""
    point, jumps = np.round(job.centre), job.model.generator.jumps
    here = dict(zip(job.model.variables, point + 1, strict=True))
    for k in random.permutation(len(jumps)):
        marks = {mark.symbol: np.float64(1) for mark in jumps[k].marks}
        change = np.zeros(len(point))
        for i, size in jumps[k].sizes.items():
            change[i] = np.round(evaluate(size, here | marks))
        most = np.min(point[change < 0] // -change[change < 0], initial=math.ceil(reach))
        point = point + change * max(most, 0) * random.integers(2)
    return point
