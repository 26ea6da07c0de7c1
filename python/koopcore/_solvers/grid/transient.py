"""One grid's answer at finite times."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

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
        held = len(times) * (4 * len(starts) if self._is_forward else len(equation.observables) + 4)
        self._settings.check(TASK, 8 * scheme.size * (held + 60 * len(layout)))
        rows = np.array(
            [self._rows(scheme, time) for time in (times if self._is_timed else times[:1])]
        )
        coarse = bool(count % 2)
        vectors = (
            starts.vectors(scheme.axes, coarse) if self._is_forward else starts.probe(scheme.axes)
        )
        least = 0.0 if before is None else before.tolerance(self._settings).min()
        largest = np.abs(rows).max() + bool(equation.sources) * (
            before is not None and np.max(before.scale)
        )
        accuracy = 1e-2 * least / ((largest or 1) * (1 if self._is_forward else scheme.size))
        accuracy = float(np.clip(accuracy or 1e-12, 1e-200, 1e-3 * max(self._settings.rtol, 1e-9)))
        cap = (0 if before is None else before.cap) if leak.open_faces(layout) else math.inf
        true = None if equation.varies_in_time else scheme.coefficients()
        clock = Clock(max(self._least_cap(scheme, true, fineness), cap))
        sweeper = Sweeper(
            scheme, starts, times, rows, vectors, self._is_forward, coarse, self._settings
        )
        if true is None:
            sweep = sweeper.varying(self._marks, fineness, clock)
        else:
            sweep = sweeper.constant(true, self._rates(true, fineness), clock, accuracy)
        # A start beside an exit reads part of its value from the payoff there.
        if equation.has_exits and not equation.is_rate:
            sweep.values += starts.read(scheme.axes, scheme.payoffs()[None], coarse)
        return self._judged(layout, sweeper, sweep, before, fineness)

    def _rows(self, scheme: Scheme, time: float) -> Floats:
        if self._equation.is_rate:
            return scheme.sources(scheme.coefficients(time), time)[None]
        return np.array([project(scheme, part, time) for part in self._equation.observables])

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
        self, layout: Layout, sweeper: Sweeper, sweep: Sweep, before: Level | None, fineness: float
    ) -> Level:
        scheme, rows, vectors = sweeper.scheme, sweeper.rows, sweeper.vectors
        wanted = slice(-self._wanted, None)
        equation, times, sizes = self._equation, np.array(self._times), np.abs(rows)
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

        tall = leak.heights(layout, equation.observables)[:, None]
        if equation.sources:
            *others, running = leak.heights(layout, (*equation.sources, equation.running))
            most = max(others) + times[-1] * running + np.abs(scheme.payoffs()).max()
            tall = tall + (most / times[-1] if equation.is_rate else most)
        scale = np.maximum.accumulate(typical) + tall
        running = np.abs(scheme.flat(scheme.sample(equation.running)))
        harm = sizes.max(axis=0) + times[-1] * running
        pace = sweep.clock.typical_rate() + 1 / times[-1]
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
                share, amounts = leak.after_escape(span, face[1])
                cost = np.fmin(cost, share * cost + amounts[:, None])
            leaks[face] = (chance[:, None] * cost * gain)[wanted]
            if equation.jumps:
                count, there = leak.jumped(scheme, face, sweep.rates, sweep.visits, times[-1])
                past = ((there.transpose(1, 2, 0) + count.T[:, None] * scale) * gain)[wanted]
                decay = np.where((past > leaks[face]).any(), 0, decay)
                leaks[face] = leaks[face] + past
            if not np.isnan(decay).all():
                reached[face] = np.nanmin(decay) / scheme.axes[face[0]].step

        ends = sweep.masses[:, -1].sum(axis=0)
        level = Level(
            scheme.shape,
            sweep.values[wanted],
            rounding[wanted],
            leaks,
            occupied(scheme, ends),
            (scale * gain)[wanted],
            reached,
            self._claims(scheme, rows, vectors, sweep),
        )
        largest = scale.max(axis=(0, 2))
        units = np.where(largest, largest, 1)[:, None]
        lags = (lasting_lags(scheme, rows[-1], ends, times[-1]) / units).max(axis=0)
        caps, losses = sweep.clock.losses(1 + (harm / units).max(axis=0), ends, pace, lags)
        level.slowing = losses[caps >= sweep.clock.cap].max(initial=0) * level.scale
        if equation.places is not None:
            level = as_density(
                level,
                scheme,
                sweep.masses[:, wanted],
                sweep.mass_errors[:, wanted],
                self._starts.misplaced(scheme.axes),
            )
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

    def _claims(self, scheme: Scheme, rows: Floats, vectors: Floats, sweep: Sweep) -> list[Claim]:
        equation, paths, claims = self._equation, self._paths, []
        for k in np.flatnonzero(np.isin(self._times, paths.times[1:])):
            time, own = self._times[k], rows[k % len(rows)]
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
