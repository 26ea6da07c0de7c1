"""One grid's answer at finite times."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from operator import attrgetter

import numpy as np

from ..._language.equations import TIME
from ..._model.scales import time_marks
from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from . import leak
from .clock import Clock, lasting_lags
from .density import as_density
from .layout import TASK, Layout, axes_of, escapes, returns
from .level import Claim, Level, occupied
from .pilot import Paths
from .projection import project
from .scheme import Coefficients, Scheme, total_rate
from .starts import Starts
from .sweep import Sweep, Sweeper, paired

# The rounding of the last steps, which differs from node to node.
_ROUGH = 10
# Times are taken in batches whose arrays hold about this many doubles. At each time and node, a
# run has its states, integrals, errors and their copies, and an observable has itself and its size.
_DOUBLES_AT_ONCE = 12_000_000
_ARRAYS_PER_RUN, _ARRAYS_PER_ROW = 24, 6


class Transient:
    """It goes forward from a few starts, or else backward from the observables."""

    def __init__(
        self,
        layout: Layout,
        starts: Starts,
        paths: Paths,
        times: Sequence[float],
        settings: Settings,
    ) -> None:
        self._starts, self._paths, self._settings = starts, paths, settings
        self._equation = equation = layout[0].line.equation
        self._wanted = len(times)
        #: A cap that a fine grid has needed is kept, or the grids would err in turn.
        self._too_low = 0.0
        # The witness may speak only of the time that the pilot has reached.
        stops_short = paths.times[-1] < times[0]
        self._times = [paths.times[-1], *times] if stops_short else list(times)
        runs = len(equation.observables) + 1
        self._is_timed = any(part.has(TIME) for part in equation.observables) or (
            equation.is_rate and equation.varies_in_time
        )
        if equation.varies_in_time or self._is_timed:
            runs *= len(times)
        self._is_forward = equation.places is not None or (
            starts.points is not None and len(starts) <= runs
        )

    @cached_property
    def _marks(self) -> Floats:
        equation, point = self._equation, self._paths.points[0, 0]
        parts = (*equation.coefficients, *equation.sources)
        return time_marks(parts, TIME, lambda f, t: equation.sample(f, point, t), self._times[-1])

    def measure(self, layout: Layout, fineness: float, before: Level | None, count: int) -> Level:
        scheme = Scheme(self._equation, axes_of(layout, fineness, self._settings))
        equation, starts, times = self._equation, self._starts, self._times
        columns, count_of_rows = len(starts) if self._is_forward else 1, len(equation.observables)
        per_time = _ARRAYS_PER_RUN * (columns + count_of_rows * (not self._is_forward))
        per_time += _ARRAYS_PER_ROW * count_of_rows * self._is_timed
        at_once = min(max(_DOUBLES_AT_ONCE // (per_time * scheme.size), 1), len(times))
        batches = [slice(k, min(k + at_once, len(times))) for k in range(0, len(times), at_once)]
        self._settings.check(TASK, 8 * scheme.size * (at_once * per_time + 60 * len(layout)))

        @lru_cache(2)
        def rows_at(*times: float) -> Floats:
            return np.array([self._rows(scheme, time) for time in times])

        def rows(batch: slice) -> Floats:
            return rows_at(*(times[batch] if self._is_timed else times[:1]))

        coarse = bool(count % 2)
        vectors = (
            starts.vectors(scheme.axes, coarse) if self._is_forward else starts.probe(scheme.axes)
        )
        least = 0.0 if before is None else before.tolerance(self._settings).min()
        largest = np.abs(rows(batches[-1])).max() + bool(equation.sources) * (
            before is not None and np.max(before.scale)
        )
        accuracy = 1e-2 * least / ((largest or 1) * (1 if self._is_forward else scheme.size))
        accuracy = float(np.clip(accuracy or 1e-12, 1e-200, 1e-3 * max(self._settings.rtol, 1e-9)))
        cap = (0 if before is None else before.cap) if leak.open_faces(layout) else math.inf
        true = None if equation.varies_in_time else scheme.coefficients()
        clock = Clock(max(self._least_cap(scheme, true, fineness), cap))
        sweeper = Sweeper(
            *(scheme, starts, times, batches, rows, self._is_timed),
            *(vectors, self._is_forward, coarse, self._settings),
        )
        judge = partial(self._judged, layout, sweeper, before, fineness)
        if true is None:
            return judge(sweeper.varying(self._marks, fineness, clock))
        return sweeper.constant(true, self._rates(true, fineness), clock, accuracy, judge)

    def _rows(self, scheme: Scheme, time: float) -> Floats:
        if self._equation.is_rate:
            return scheme.sources(scheme.coefficients(time), time)[None]
        rows = []
        for part in self._equation.observables:
            self._settings.check(TASK)
            rows.append(project(scheme, part, time))
        return np.array(rows)

    def _rates(self, coefficients: Coefficients, fineness: float) -> Floats:
        """As the clock sees them. A Faber series pays far less for diffusion than for drift."""
        return total_rate(coefficients, fineness, 1 if self._equation.varies_in_time else 0.05)

    def _least_cap(self, scheme: Scheme, constant: Coefficients | None, fineness: float) -> float:
        """No place that a pilot path has reached is slowed."""
        paths = self._paths
        if constant is not None:
            visited = [(constant, paths.cloud[::4])]
        else:
            every = max(1, scheme.size * len(paths.times) // 100_000)
            visited = [
                (scheme.coefficients(time * (1 - 1e-9)), np.nan_to_num(points))
                for time, points in zip(paths.times[1::every], paths.points[1::every], strict=True)
            ]
        rates = [self._rates(own, fineness)[scheme.nearest(at)].max() for own, at in visited]
        return 1.2 * max(rates) or math.inf

    def _judged(
        self,
        layout: Layout,
        sweeper: Sweeper,
        before: Level | None,
        fineness: float,
        sweeps: Iterator[Sweep],
    ) -> Level:
        largest: Floats = np.zeros((1, 1))
        parts, sizes = [], np.zeros(1)
        for sweep in sweeps:
            sizes = np.maximum(sizes, np.abs(sweep.rows).max(axis=0))
            part, largest = self._of_batch(layout, sweeper, sweep, sizes, largest)
            parts.append(part)
        level = _joined(parts, self._wanted)
        scales = (largest + self._bounds(layout, sweeper.scheme)).max(axis=1)
        units, end = np.where(scales, scales, 1)[:, None], self._times[-1]
        weights = 1 + (self._harm(sweeper.scheme, sizes) / units).max(axis=0)
        ends, pace = sweep.masses[:, -1].sum(axis=0), sweep.clock.typical_rate() + 1 / end
        lags = (lasting_lags(sweeper.scheme, sweep.rows[-1], ends, end) / units).max(axis=0)
        caps, losses = sweep.clock.losses(weights, ends, pace, lags)
        level.slowing = losses[caps >= sweep.clock.cap].max(initial=0) * level.slowing
        # The next grid's clock may err by a part of what that grid will err by itself.
        expected = 1e-3 * np.abs(level.values) / fineness**9 * (len(layout) > 1)
        if before is not None:
            expected = np.minimum(expected, np.abs(level.values - before.values) / 20)
        allowed = 0.3 * np.maximum(level.tolerance(self._settings), expected) / level.scale
        enough = max(np.nanmin(allowed, initial=1, where=allowed > 0), losses[-5])
        level.cap = caps[np.argmax(losses <= enough)]
        if level.cap > sweep.clock.cap and fineness > 2:
            self._too_low = level.cap
        level.cap = max(level.cap, self._too_low)
        return level

    def _bounds(self, layout: Layout, scheme: Scheme) -> Floats:
        """[row][1]: what paths may be worth in places where few of them go."""
        equation, end = self._equation, self._times[-1]
        tall = leak.heights(layout, equation.observables)[:, None]
        if equation.sources:
            *others, running = leak.heights(layout, (*equation.sources, equation.running))
            most = max(others) + end * running + scheme.largest_payoff()
            tall = tall + (most / end if equation.is_rate else most)
        return tall

    def _harm(self, scheme: Scheme, sizes: Floats) -> Floats:
        """[row][node], from the sizes of the observables."""
        return sizes + self._times[-1] * np.abs(scheme.flat(scheme.sample(self._equation.running)))

    def _of_batch(
        self, layout: Layout, sweeper: Sweeper, sweep: Sweep, highest: Floats, earlier: Floats
    ) -> tuple[Level, Floats]:
        """Its `slowing` is for a loss of 1. `highest` is the most that each observable has been at
        each node. `earlier` is the largest mean size so far, [row][column], and is returned."""
        scheme, rows, vectors = sweeper.scheme, sweep.rows, sweeper.vectors
        equation, times, sizes, end = self._equation, sweep.times, np.abs(rows), self._times[-1]
        values = sweep.values
        # A start beside an exit reads part of its value from the payoff there.
        if equation.has_exits and not equation.is_rate:
            values += self._starts.read(scheme.axes, scheme.payoffs()[None], sweeper.coarse)
        masses, visits = np.abs(sweep.masses), np.abs(sweep.visits)
        total = np.abs(vectors).sum(axis=1)
        paid = (visits @ np.abs(sweep.sources)).T[:, None]
        local = paired(sizes, masses) + paid
        if sweep.evolved is None:
            gain: Floats = np.ones(1)
            typical = local
            rounding = 4 * EPSILON * local
        else:
            gain = self._starts.read(scheme.axes, np.ones((1, scheme.size)), False, True)[0]
            typical = local / vectors.sum()
            rounding = 4 * EPSILON * sweeper.read(np.abs(sweep.evolved), absolute=True)
            total = np.ones(1)
            rounding += self._starts.beyond_rules(
                scheme.axes, sweep.evolved, self._settings.asked(sweep.values)
            )
        # Rows that do not sum to exactly zero act as a faint killing.
        steps = (visits @ total_rate(sweep.rates)).T[:, None] / vectors.sum(axis=1)
        gathered = 0.5 * EPSILON * steps * typical * gain + sweep.errors
        # What the steps gather is smoothed by the later ones, so a derivative amplifies it less.
        smoothed = gathered * np.minimum(1, 3 / np.sqrt(gain)) + _ROUGH * EPSILON * typical * gain
        rounding = rounding + np.fmin(gathered, smoothed)

        tall, harm = self._bounds(layout, scheme), self._harm(scheme, highest)
        typical = np.maximum(np.maximum.accumulate(typical), earlier)
        scale = typical + tall
        pace = sweep.clock.typical_rate() + 1 / end
        leaks, reached, support = {}, {}, self._starts.support(scheme.axes)
        for face in leak.open_faces(layout):
            span = layout[face[0]]
            most = np.ones(len(times))
            if not equation.varies_in_time and not leak.may_grow(sweep.rates):
                most = np.fmin(most, leak.barrier(scheme, face, sweep.rates, support, times))
            pairs = zip(sweep.visits, total, strict=True)
            slow = pace if not tall.any() and returns(layout, *face) else math.inf
            found = [
                leak.through(scheme, face, sweep.rates, own, harm, mass * most, slow)
                for own, mass in pairs
            ]
            chance, there, decay = (np.stack(parts, -1) for parts in zip(*found, strict=True))
            cost = there + scale
            is_stuck = chance.max() > 1e-3 or span.box[face[1]] == span.limits[face[1]]
            if is_stuck and not equation.jumps and escapes(layout, *face):
                share, amounts, returning = leak.after_escape(span, face[1])
                cost = np.fmin(cost, (share + returning) * cost + amounts[:, None])
            leaks[face] = chance[:, None] * cost * gain
            if equation.jumps:
                count, there = leak.jumped(scheme, face, sweep.rates, sweep.visits, end)
                past = (there.transpose(1, 2, 0) + count.T[:, None] * scale) * gain
                decay = np.where((past > leaks[face]).any(), 0, decay)
                leaks[face] = leaks[face] + past
            if not np.isnan(decay).all():
                reached[face] = np.nanmin(decay) / scheme.axes[face[0]].step

        level = Level(
            scheme.shape,
            values,
            rounding,
            leaks,
            occupied(scheme, sweep.masses[:, -1].sum(axis=0)),
            scale * gain,
            reached,
            self._claims(scheme, rows, vectors, sweep),
            slowing=scale * gain,
        )
        if equation.places is not None:
            misplaced = self._starts.misplaced(scheme.axes)
            level = as_density(level, scheme, sweep.masses, sweep.mass_errors, misplaced)
        return level, typical[-1]

    def _claims(self, scheme: Scheme, rows: Floats, vectors: Floats, sweep: Sweep) -> list[Claim]:
        equation, paths, claims = self._equation, self._paths, []
        for k in np.flatnonzero(np.isin(sweep.times, paths.times[1:])):
            time, own = sweep.times[k], rows[k % len(rows)]
            if equation.is_rate:
                if sweep.evolved is not None or scheme.live[vectors.any(axis=0)].min() == 0:
                    continue
                mean, own = (
                    sweep.paid[None, :, k] @ self._starts.shares(paths.points.shape[1]),
                    0 * own,
                )
            elif sweep.evolved is None:
                mean = sweep.values[k] @ self._starts.shares(paths.points.shape[1])
            else:
                evolved = sweep.evolved[k] + scheme.payoffs()
                mean = Starts.at(paths.points[0]).read(scheme.axes, evolved, False).mean(axis=1)
            masses = np.abs(sweep.masses[:, k]).sum(axis=0) / vectors.sum()
            square = (own - mean[:, None]) ** 2 @ masses

            def function(points: Floats, time: float = time) -> Floats:
                zero = np.zeros(len(points))
                return np.array(
                    [equation.sample(f, points.T, time) + zero for f in equation.observables]
                )

            claims.append(Claim(time, function, mean, np.sqrt(square)))
        return claims


def _joined(batches: list[Level], count: int) -> Level:
    """Along the times, of which the last `count` are kept."""

    def whole(read: Callable[[Level], Floats]) -> Floats:
        parts = [np.broadcast_to(read(own), own.values.shape) for own in batches]
        return np.concatenate(parts)[-count:]

    names = ("values", "rounding", "scale", "slowing")
    return replace(
        batches[-1],
        leaks={face: whole(lambda own, face=face: own.leaks[face]) for face in batches[-1].leaks},  # type: ignore[misc]
        claims=[claim for own in batches for claim in own.claims],
        **{name: whole(attrgetter(name)) for name in names},  # type: ignore[arg-type]
    )
