"""Finite times: runs with ever less truncation, and ever shorter steps if the rates change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import EPSILON, Floats
from ..._runtime.errors import ModelError
from ..._runtime.failures import Code, Failure
from . import clock
from .network import STEADY, Network
from .program import sharpened
from .reach import Reach
from .rows import Column, Rows, largest
from .starts import Start, without_exits
from .stepper import Stepper

_MOST_RUNS = 24
_MOST_STEPS = 200_000
_LEAST_ALLOWED = 1e-250


@dataclass
class _Run:
    """Each is [time][row]."""

    values: Floats
    sizes: Floats
    truncation: Floats
    rounding: Floats


def solve(network: Network, start: Start, times: Sequence[float]) -> Column:
    settings, rows = network.settings, Rows(network)
    centre = np.array(network.problem.starts.centre)
    panels = clock.panels(network, centre, times[-1]) if times[-1] > 0 else None
    allowed = min(1e-5, max(2e-3 * max(settings.rtol, settings.floor), 1e-6 * settings.atol))
    reach = Reach(network, times[-1], panels)
    steps = 0 if panels is None else 1
    earlier: Floats | None = None
    change: Floats | float = math.inf
    stepping: Floats | float = math.inf if steps else 0.0
    missed = math.inf
    for _ in range(_MOST_RUNS):
        run = _run(network, rows, reach, start, times, allowed, panels, steps)
        tolerance = rows.tolerance(run.values, run.sizes)
        if earlier is not None:
            # Two results can agree by chance, but not after a large change at order 4.
            latest = np.abs(run.values - earlier)
            stepping, change = np.maximum(latest, change / 16), latest
        errors = run.truncation + run.rounding + stepping
        if (errors <= tolerance).all():
            return Column(run.values, errors)
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(run.truncation / tolerance, posinf=1e40).max()
        if excess > 0.25:
            if allowed <= _LEAST_ALLOWED or (0.9 * missed < excess < 1e39 and not steps):
                break
            allowed, missed = max(allowed / min(30 * excess, 1e40), _LEAST_ALLOWED), excess
        elif (run.rounding > 0.5 * tolerance).any() or not steps:
            return Column(run.values, errors, [Failure(Code.ROUNDING)])
        if panels is not None:
            earlier, steps = run.values, 2 * steps
            if steps * len(panels) > _MOST_STEPS:
                return Column(run.values, errors, [Failure(Code.TIME_STEPS_STALLED)])
    return Column(run.values, errors, [Failure(Code.TRUNCATION_STALLED)])


def _run(
    network: Network,
    rows: Rows,
    reach: Reach,
    start: Start,
    times: Sequence[float],
    allowed: float,
    panels: Floats | None,
    steps: int,
) -> _Run:
    problem, variables = network.problem, network.model.variables
    resets = {float(reset.time) - problem.t0: reset for reset in network.model.generator.resets}
    stops = {*times, *(time for time in resets if 0 < time <= times[-1])}
    stops.update(() if panels is None else panels.tolist())
    stepper = Stepper(network, allowed, times[-1])
    stepper.seed(start, STEADY)
    wanted, found, now = set(times), [], 0.0
    for stop in sorted(stops):
        for duration, blend in clock.stretches(now, stop, steps) if stop > now else ():
            stepper.advance(duration, blend)
        now, reset = stop, None
        if stop in resets and stop > 0:
            reset = {variables[i]: sharpened(value) for i, value in resets[stop].values.items()}
            _reset(network, stepper, reset, stop)
        if stop in wanted:
            found.append(_read(network, rows, reach, stepper, stop, reset))
    if now > 0:
        stepper.refuse_explosion()
    run = _Run(*np.swapaxes(found, 0, 1))
    if problem.is_rate:
        run.sizes[:] = run.sizes.max()
    return run


def _reset(network: Network, stepper: Stepper, values: dict, time: float) -> None:
    states, mass, is_live, *_ = stepper.equation.snapshot(False)
    states, mass = states[is_live & (mass != 0)], mass[is_live & (mass != 0)]
    moved = np.column_stack(
        [network.at(values.get(v, v), states, time) for v in network.model.variables]
    )
    whole = np.round(moved)
    if (is_odd := ~(np.abs(moved - whole) <= 1e-13 * whole).all(axis=1)).any():
        raise ModelError(f"a reset gives {network.place(moved[is_odd.argmax()])}, not counts")
    stepper.seed(without_exits(network, whole, mass, time), stepper.blend)


def _read(
    network: Network, rows: Rows, reach: Reach, stepper: Stepper, time: float, reset: dict | None
) -> list[Floats]:
    """The members of a `_Run`, at one time."""
    if network.problem.is_rate:
        stepper.equation.set_rates([(time, 1.0)], network.settings.limits())
    states, mass, is_live, removal, earning, *_ = stepper.equation.snapshot(False)
    cloud = reach.cloud(states[~is_live], stepper.equation.box(), time)
    during = np.linspace(0, time, len(cloud))
    payment = largest(network, network.at_exit, cloud, during)
    rounding = EPSILON * (2 * stepper.products + 8 + math.log2(len(mass) + 1)) * (time > 0)
    rounding += 4 * EPSILON
    if network.problem.is_rate:
        value, size = earning @ mass, np.abs(earning) @ np.abs(mass)
        exits = max(
            removal.max(initial=0), network.drift(cloud, time)[1].sum(axis=1).max(initial=0)
        )
        truncation = stepper.lost * payment * exits
        parts = (
            value,
            max(size, stepper.earned_size / (time or math.inf)),
            truncation,
            rounding * size,
        )
        return [np.full(rows.count, part) for part in parts]
    worth = rows.largest(cloud, time, reset) + payment
    if network.has_left == 0 and network.model.generator.killing == 0 and mass.sum() > 0.5:
        # With the mass put back in proportion, what is certain has no variance.
        mass, worth = mass / mass.sum(), 2 * worth
    values, sizes = rows.read(states, mass, time)
    sizes += stepper.earned_size
    worth += time * largest(network, network.running, cloud, during)
    scale = np.abs(values) if network.problem.places is not None else sizes
    return [
        values + stepper.earned,
        sizes,
        stepper.lost * worth,
        rounding * scale + stepper.uncertainty,
    ]
