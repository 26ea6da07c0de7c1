"""A few paths, which show the longest steps worth taking and where the paths go."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model import scales
from ..._model.numeric import evaluate
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from ..paths.nodes import Nodes, marks_of
from . import stiffness, zones
from .job import Job

_PATHS = 128
_SNAPSHOTS = 8
_LEAST_STEPS = 2
# Steps that still diverge after this much work in one pilot are not the cause.
_MOST_WORK = 3e9
_MOST_STEPS = 2**22
_MOST_UNDEFINED = 8
# Exact relaxation has a lower order, so it must allow steps of this many relaxation times.
_LEAST_GAIN = 10


class _NoGain(Exception):
    pass


@dataclass(frozen=True)
class Survey:
    #: The longest steps on which the pilot stayed in bounds.
    nodes: Nodes
    dt: float
    #: [path][time][row]
    values: Floats
    #: [path][time]: the discount, times the chance of not having left.
    weights: Floats
    #: [point][variable]: where paths were, at the start and at some times.
    cloud: Floats
    #: How long a path keeps its weight, on average.
    lifetime: float = math.inf


def survey(
    job: Job, times: Sequence[float], marks: Sequence[float] = (), dt: float = math.inf
) -> Survey:
    """`times` ascend. Steps will land on `marks`, and be at most dt."""
    end = times[-1]
    stops = np.union1d(marks_of(job.model, job.quantity, job.centre.tolist(), end), marks)
    watched, undefined = job.with_states(), 0
    lifetime = _lifetime(watched, end) if end else math.inf
    if not job.walker.has_flow or end == 0:
        found = _look(watched, Nodes.through(times, stops, end or 1.0), math.inf)[0]
        return replace(found, lifetime=lifetime)
    rates = [rate for _, rate in job.fast] or stiffness.rates_at(job, job.centre).tolist()
    dt = min(dt, end / _LEAST_STEPS, lifetime / 2)
    while True:
        if job.fast and dt * min(rates) < _LEAST_GAIN:
            raise _NoGain
        is_stiff = max(rates) * end > stiffness.STIFF
        more = stiffness.graded(job, max(rates), times, stops, dt) if is_stiff else stops
        nodes = Nodes.through(times, np.union1d(stops, more), dt)
        _, size, work = _look(watched, nodes, dt)
        # Shorter steps do not cure an observable that is undefined where the paths are.
        undefined += bool(np.isnan(size).any())
        if np.isfinite(size).all():
            fine, finer_size, work = _look(watched, nodes.finer(2), dt)
            if (size <= 2 * finer_size).all() and (finer_size <= 2 * size).all():
                resolved = _resolving_step(job, fine.cloud, dt, end)
                resolved = zones.resolving_step(job, fine.cloud, resolved, end)
                resolved = min(resolved, stiffness.longest_step(job, fine.cloud[1:], end))
                resolved = min(resolved, zones.layer_time(job, fine.cloud, dt, end))
                resolved = min(resolved, _time_between_jumps(job, fine.cloud, end))
                if resolved == dt:
                    return Survey(nodes, dt, fine.values, fine.weights, fine.cloud, lifetime)
                dt = min(dt, 2 * resolved)
        dt /= 2
        if undefined > _MOST_UNDEFINED or work > _MOST_WORK or nodes.steps.sum() > _MOST_STEPS:
            raise Refusal(Code.SAMPLES_DIVERGE, steps=int(nodes.steps.sum()))


def survey_with_long_steps(job: Job, times: Sequence[float]) -> tuple[Job, Survey]:
    """With as many fast variables relaxed exactly as gain by it."""
    for fast in stiffness.fast_sets(job, stiffness.rates_at(job, job.centre), times[-1]):
        with suppress(_NoGain):
            return job.with_fast(fast), survey(job.with_fast(fast), times)
    return job, survey(job, times)


def _look(watched: Job, nodes: Nodes, dt: float) -> tuple[Survey, Floats, float]:
    """Also how far the variables go, and the work. That is inf if a path diverged, and NaN if
    only its values are not finite."""
    found, troubles = watched.trace(nodes, _PATHS)
    rows = found.shape[2] - watched.model.size - 1
    values, weights = found[..., :rows], found[..., -1]
    some = found[:, :: -max(1, found.shape[1] // _SNAPSHOTS), rows:].reshape(
        -1, watched.model.size + 1
    )
    some = some[some[:, -1] > 0]
    cloud = np.vstack([watched.centre, some[:, :-1] / some[:, -1:]])
    # A variable that is hardly ever moved says nothing about the steps.
    reach = np.abs(cloud).mean(axis=0)
    size = np.array([reach.max(), np.median(reach) + 1e-3 * reach.max()])
    if troubles.diverged:
        size[:] = np.inf
    elif not np.isfinite(found).all():
        size[:] = np.nan
    return Survey(nodes, dt, values, weights, cloud), size, troubles.work


def _lifetime(watched: Job, end: float) -> float:
    """The mean age of the weight. Steps much longer than this agree on a wrong value."""
    if not watched.walker.has_weight:
        return math.inf
    times = end * 2.0 ** np.arange(-48, 1)
    nodes = Nodes.through(times.tolist(), times[:0], end, least=2)
    weights = np.nan_to_num(watched.trace(nodes, _PATHS)[0][..., -1]).clip(0, 1).mean(axis=0)
    mass = weights * times
    return float(mass @ times / mass.sum()) if mass.any() else math.inf


def _time_between_jumps(job: Job, cloud: Floats, end: float) -> float:
    """Infinite without a wall. At one, the order of jumps and flow decides what happens, and all
    steps that hold many jumps get it equally wrong."""
    generator = job.model.generator
    if not (generator.jumps and (job.model.domain.walls or job.quantity.until is not None)):
        return math.inf
    here = {TIME: job.quantity.t0 + end / 2, **dict(zip(job.model.variables, cloud.T, strict=True))}
    rate = float(np.median(sum(evaluate(jump.rate, here) for jump in generator.jumps)))
    return 1 / rate if rate > 0 else math.inf


def _resolving_step(job: Job, cloud: Floats, dt: float, end: float) -> float:
    """At most dt, and so short that a step does not pass over a ripple of the coefficients."""
    generator, variables = job.model.generator, job.model.variables
    parts = (*generator.coefficients, *(running for running, _ in job.quantity.accounts))
    known = {*variables, TIME}
    waves = {
        argument
        for part in parts
        if part.has(sp.sin, sp.cos, sp.tan)
        for shape, argument in scales.arguments(part)
        if shape is scales.Shape.WAVE and {TIME} != argument.free_symbols <= known
    }
    if not waves:
        return dt
    cloud = cloud[:: max(1, len(cloud) // 64)]
    here = {
        TIME: np.float64(job.quantity.t0 + end / 2),
        **dict(zip(variables, cloud.T, strict=True)),
    }
    used = sorted(
        job.model.index[s.name] for s in set().union(*(w.free_symbols for w in waves)) - {TIME}
    )
    normals = np.random.default_rng(0).normal(size=(len(used), len(cloud)))
    drifts = [evaluate(generator.drift[i], here) for i in used]
    noises = [np.sqrt(np.abs(evaluate(generator.variance(i), here))) for i in used]
    phases = [evaluate(wave, here) for wave in waves]
    for _ in range(60):
        there = here | {
            variables[i]: cloud[:, i] + drift * dt + noise * normal * math.sqrt(dt)
            for i, drift, noise, normal in zip(used, drifts, noises, normals, strict=True)
        }
        turns = [evaluate(wave, there) - phase for wave, phase in zip(waves, phases, strict=True)]
        if not np.median(np.abs(turns), axis=1).max() > 1:
            break
        dt /= 2
    return dt
