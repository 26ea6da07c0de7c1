"""An infinite T, for paths that forget their start."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
import sympy as sp

from ..._model.chains import mark_values
from ..._model.numeric import evaluate
from ..._model.roots import real_roots
from ..._model.scales import crossings
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from ..paths.nodes import Nodes
from ..paths.quantity import Row
from ..paths.rounding import ELAPSED
from . import zones
from .job import Job
from .longrun import (
    LATE_SHARE,
    MOST_DOUBLINGS,
    MOST_WORK,
    NO_MARKS,
    digits_wanted,
    first_time,
    wrapping,
)
from .refine import Outcome, refine
from .stiffness import rates_at
from .survey import Survey, survey

# Starts are tried this many times as far out as the paths go, each by a group of paths.
_REACHES = np.repeat([1.0, 3.0, 10.0, 100.0], 4)
_GROUP = 256
# If the mixed paths spread this much wider than was thought, the starts were not far, and the test
# is made again. A law that widens every time has no steady state.
_WIDER, _MOST_ROUNDS = 3, 4
# The most starts that are added for each of other wells and rare jumps, to bound the cost.
_MOST_ADDED = 8
# Other wells are sought at these multiples of the paths' scale.
_DISTANCES = np.geomspace(1e-6, 1e6, 2401)
# Groups agree if they differ by this share of the largest size that the quantity has had.
_SETTLED = 1e-9
# How far one group's mean may lie from the others' by chance. More comparisons add to it.
_STANDARD_ERRORS = 3


def steady(job: Job) -> Outcome:
    """The mean over a window of time, after many times what it takes to mix."""
    mixing, found = _mixing_time(job)
    digits = digits_wanted(job)
    begin, width = digits * mixing, 2 * digits * mixing
    window = sp.Heaviside(ELAPSED - sp.Float(begin, 17), evaluate=False) / sp.Float(width, 17)
    averaged = job.with_rows([Row(sp.S.Zero, row.final * window) for row in job.quantity.rows])
    pilot = survey(averaged, [begin + width], [begin], found.dt)
    outcome = refine(averaged, pilot, share=1 - LATE_SHARE, is_stratified=False)
    # In each mixing time, what is left of the start falls tenfold at least.
    late = found.values.std(axis=0) * 10**-digits * mixing / width
    allowed = job.settings.tolerance(outcome.values) + job.settings.floor * outcome.sizes
    outcome.errors = outcome.errors + late
    if not outcome.failures and (outcome.errors > allowed).any():
        raise Refusal(Code.PATHS_DO_NOT_MIX, time=begin)
    return outcome


def _mixing_time(job: Job) -> tuple[float, Survey]:
    """When groups of paths from starts far outside their common law agree."""
    time, wrapped = 4 * first_time(job), wrapping(job)
    found = survey(job, [time])
    cloud, dt, counts = found.cloud, found.dt, sorted(job.model.domain.counts)

    def scales(points: Floats) -> Floats:
        """Counts share one, as reactions move them together."""
        points = points.copy()
        points[:, counts] = points[:, counts].sum(axis=1, keepdims=True) + 1
        return _scale(wrapped(points))

    for _ in range(_MOST_ROUNDS):
        wells = list(islice(_other_wells(job, cloud), _MOST_ADDED))
        starts = _starts(job, cloud, wells)
        # A step longer than a well's relaxation would throw a path out of it.
        dt = min([dt, *(1 / max(rates_at(job, well).max(), 1 / dt) for well in wells)])
        dt = zones.resolving_step(job, cloud, dt, time, starts)
        time, mixed = _mixed(job, starts, time, min(dt / 2, time))
        if (scales(mixed) <= _WIDER * scales(cloud)).all():
            return time, survey(job, [time], dt=dt)
        cloud = mixed
    raise Refusal(Code.PATHS_DO_NOT_MIX, time=time)


def _mixed(job: Job, starts: Floats, time: float, dt: float) -> tuple[float, Floats]:
    """When, from `time` on, the groups can no longer be told apart; and where the paths are."""
    watched, size, began, wrapped = job.with_states(), job.model.size, job.meter.work, wrapping(job)
    points, passed, largest = np.repeat(starts, _GROUP, axis=0), 0.0, np.zeros(1)
    for attempt in range(2 * MOST_DOUBLINGS):
        # Far out the drift may be much stiffer, so the first steps are much shorter.
        marks = NO_MARKS if passed else dt * 2.0 ** np.arange(-30, 4, 0.125)
        span = max(time, passed / 2)
        nodes = Nodes.through([span], marks[marks < span], dt if job.walker.has_flow else span)
        values, troubles = watched.trace(nodes, len(points), points, stream=1 + attempt)
        if job.meter.work - began > MOST_WORK * job.model.size:
            break
        if troubles.diverged or not np.isfinite(values).all():
            dt /= 2
            continue
        points, passed = np.ascontiguousarray(values[:, 0, -size - 1 : -1]), passed + span
        seen = np.column_stack([values[:, 0, : -size - 1], wrapped(points)])
        largest = np.maximum(largest, np.abs(seen).max(axis=0))
        if _agree(seen.reshape(len(starts), _GROUP, -1), _SETTLED * largest):
            return passed, points
    raise Refusal(Code.PATHS_DO_NOT_MIX, time=passed)


def _agree(values: Floats, rounding: Floats) -> bool:
    """`values` is [group][path][quantity]. Both their means and their spreads must agree."""
    for part in (values, np.abs(values - values.mean(axis=(0, 1)))):
        means, noise = part.mean(axis=1), np.sqrt(part.var(axis=1).mean(axis=0) / _GROUP)
        allowed = (_STANDARD_ERRORS + math.log10(means.size) / 2) * noise + rounding
        if (np.abs(means - means.mean(axis=0)) > allowed).any():
            return False
    return True


def _scale(cloud: Floats) -> Floats:
    return np.abs(cloud).mean(axis=0) + 3 * cloud.std(axis=0)


def _starts(job: Job, cloud: Floats, wells: list[Floats]) -> Floats:
    """[group][variable]: the start itself, and others that paths may come to, however rarely."""
    landings = islice(_after_jumps(job, cloud), _MOST_ADDED)
    starts = np.vstack([job.centre, _far_starts(job, cloud), *wells, *landings])
    for i, (low, high) in job.model.domain.walls.items():
        starts[:, i] = starts[:, i].clip(low, high)
    return starts


def _other_wells(job: Job, cloud: Floats) -> Iterator[Floats]:
    """Where the drift of a noisy variable pulls it back, apart from where the paths are."""
    generator, middle, scale = job.model.generator, np.median(cloud, axis=0), _scale(cloud)
    here = dict(zip(job.model.variables, middle, strict=True))
    for i, (symbol, drift) in enumerate(zip(job.model.variables, generator.drift, strict=True)):
        if generator.variance(i) == 0 or not drift.has(symbol) or drift.has(sp.sin, sp.cos, sp.tan):
            continue

        def along(places: Floats, part: sp.Expr = drift, symbol: sp.Symbol = symbol) -> Floats:
            return evaluate(part, here | {symbol: places}) + 0 * places

        others = {name: sp.Float(value) for name, value in here.items() if name != symbol}
        for side, edge in ((-1, cloud[:, i].min()), (1, cloud[:, i].max())):
            line = np.append(edge, edge + side * scale[i] * _DISTANCES)
            # No path passes a place where the noise dies.
            is_open = along(line, generator.variance(i)) > 0
            for root in real_roots(generator.variance(i).xreplace(others), symbol):
                is_open &= (line - root) * (middle[i] - root) > 0
            line = line[np.logical_and.accumulate(is_open)]
            if len(line) < 2:
                continue
            box = np.tile(middle, (2, 1))
            box[:, i] = line[[0, -1]]
            marks = np.array(zones.landmarks(job, drift, box, symbol))
            beside = np.add.outer(marks, np.outer([-1, 1], scale[i] * _DISTANCES[::20]).ravel())
            line = np.union1d(line, beside[(line.min() < beside) & (beside < line.max())])
            for place in crossings(along, line):
                if along(place + scale[i] * _DISTANCES[:1])[0] < 0:
                    yield np.where(np.arange(len(middle)) == i, place, middle)


def _after_jumps(job: Job, cloud: Floats) -> Iterator[Floats]:
    """Where each jump in turn takes a path, if that is outside the cloud. Twice round, as one
    jump may open the way for another."""
    point = job.centre
    for jump in [jump for jump in job.model.generator.jumps if jump.reactants is None] * 2:
        here = dict(zip(job.model.variables, point, strict=True)) | mark_values(jump, 1)
        if evaluate(jump.rate, here) > 0:
            point = point.copy()
            for i, size in jump.sizes.items():
                point[i] += np.ravel(evaluate(size, here))[0]
            if ((point < cloud.min(axis=0)) | (point > cloud.max(axis=0))).any():
                yield point


def _far_starts(job: Job, cloud: Floats) -> Floats:
    """[group][variable]: all around the cloud, where the model allows."""
    model, random = job.model, np.random.default_rng(0)
    scale = _scale(cloud)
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
    if counts := sorted(model.domain.counts):
        starts[:, counts] = [
            _reacted(job, reach * scale[counts].max(), random)[counts]
            for reach in _REACHES.clip(max=10)
        ]
    return starts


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
