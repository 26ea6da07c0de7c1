"""One pass through time on one grid, by whichever method costs least."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import TypeVar

import numpy as np

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from .clock import Clock
from .explicit import Batches, Evolved, Explicit
from .implicit import Implicit, Stalled
from .scheme import Coefficients, Scheme
from .starts import Starts
from .varying import Varying

# In multiply-adds: about a second.
_AFFORDABLE = 1e10

Verdict = TypeVar("Verdict")


@dataclass
class Sweep:
    """One batch of the times. `values` and `errors` are [time][row][column]. The rest describe
    where the mass goes: that of each column, or else that of one probe which covers them all."""

    times: Floats
    #: [time or 1][row][node]
    rows: Floats
    values: Floats
    errors: Floats
    #: Each is [column or 1][time][node].
    masses: Floats
    mass_errors: Floats
    visits: Floats
    #: [column or 1][time]
    paid: Floats
    rates: Coefficients
    sources: Floats
    clock: Clock
    #: [time][row][node], if the sweep went backward.
    evolved: Floats | None


@dataclass(frozen=True)
class Sweeper:
    scheme: Scheme
    starts: Starts
    times: Sequence[float]
    batches: Batches
    #: The observables for a batch, [time or 1][row][node].
    rows: Callable[[slice], Floats]
    is_timed: bool
    #: [column][node] if `is_forward`, else the probe.
    vectors: Floats
    is_forward: bool
    #: Which of a law's two rules reads the starts.
    coarse: bool
    settings: Settings

    def read(self, functions: Floats, absolute: bool = False) -> Floats:
        flat = functions.reshape(-1, self.scheme.size)
        values = self.starts.read(self.scheme.axes, flat, self.coarse, absolute)
        return values.reshape(*functions.shape[:2], -1)

    def constant(
        self,
        true: Coefficients,
        rates: Floats,
        clock: Clock,
        accuracy: float,
        judge: Callable[[Iterator[Sweep]], Verdict],
    ) -> Verdict:
        """`rates` are those that the clock sees. `judge` starts again if the first method fails."""
        scheme, settings = self.scheme, self.settings
        pace, sources = clock.pace(rates), scheme.sources(true)
        slowed: Coefficients = {term: pace * factor for term, factor in true.items()}
        gain = self.starts.amplification(scheme.axes)
        accuracy = max(accuracy / gain, min(accuracy, EPSILON / 10))
        explicit = Explicit(scheme, slowed, self.times, settings, gain)
        implicit = Implicit(scheme, true, self.times, settings)
        implicit.budget = explicit.cost / 2

        def sharp(sweep: Sweep) -> Sweep:
            # Its errors are spread over all the nodes, which a small value cannot bear.
            is_blurred = (sweep.errors > 0.3 * settings.tolerance(sweep.values)).any()
            if is_blurred and not settings.floor and explicit.cost <= _AFFORDABLE:
                raise Stalled
            return sweep

        if implicit.cost < implicit.budget:
            with suppress(Stalled):
                return judge(
                    map(sharp, self._by(implicit, true, sources, Clock(), rates, accuracy))
                )
        return judge(self._by(explicit, slowed, pace * sources, clock, rates, accuracy))

    def _by(
        self,
        engine: Explicit | Implicit,
        coefficients: Coefficients,
        sources: Floats,
        clock: Clock,
        rates: Floats,
        accuracy: float,
    ) -> Iterator[Sweep]:
        batches, paying = self.batches, sources * (not self.scheme.equation.is_rate)
        probes = np.abs([*self.rows(batches[-1])[-1], sources])
        live = self.vectors * self.scheme.live
        runs = [engine.follow(vector, True, accuracy, probes, batches) for vector in live]
        backward, visited = self._backward(engine, paying, accuracy), 0.0
        for batch in batches:
            masses, visits, blur, visits_blur = Evolved(*np.stack([*map(next, runs)], axis=1))
            rows, evolved = self.rows(batch), None
            values: Floats
            errors: Floats
            if self.is_forward:
                values = paired(rows, masses) + (visits @ paying).T[:, None]
                errors = paired(np.abs(rows), blur) + (visits_blur @ np.abs(paying)).T[:, None]
            else:
                evolved, noise = next(backward)
                values, errors = self.read(evolved), self.read(noise, absolute=True)
            clock.record(rates, visits[:, -1].sum(axis=0) - visited)
            visited, times = visits[:, -1].sum(axis=0), np.array(self.times[batch])
            where = (masses, blur, visits, visits @ sources)
            yield Sweep(times, rows, values, errors, *where, coefficients, paying, clock, evolved)

    def _backward(
        self, engine: Explicit | Implicit, sources: Floats, accuracy: float
    ) -> Iterator[Floats]:
        """For each batch, [values, errors][time][row][node]."""
        probes = np.abs(self.vectors)

        def follow(row: Floats) -> Iterator[Evolved]:
            return engine.follow(row, False, accuracy, probes, self.batches)

        def states(runs: Iterator[Evolved]) -> Floats:
            return np.stack([(run.states, run.state_errors) for run in runs], axis=2)

        fixed = [] if self.is_timed else [*map(follow, self.rows(self.batches[0])[0])]
        paying = follow(sources)
        for number, batch in enumerate(self.batches):
            if self.is_timed:
                # Each time has its own observables, which go back from it alone.
                versions = (
                    states(next(islice(follow(row), number, None)) for row in version)[:, k].copy()
                    for k, version in enumerate(self.rows(batch))
                )
                found = np.stack([*versions], axis=1)
            else:
                found = states(map(next, fixed))
            if sources.any():
                run = next(paying)
                found += np.array([run.integrals, run.integral_errors])[:, :, None]
            yield found

    def varying(self, marks: Floats, fineness: float, clock: Clock) -> Iterator[Sweep]:
        """Its steps shrink with the cells, so their error shows from one grid to the next."""
        scheme, is_paid = self.scheme, not self.scheme.equation.is_rate
        engine = Varying(scheme, marks, fineness, clock, self.settings)
        states = engine.forward(self.vectors * scheme.live, self.times)
        ends = np.array([1e-6, 1 - 1e-9]) * self.times[-1]
        sources = np.abs(scheme.sources(scheme.coefficients(ends), ends)).max(axis=0) * is_paid
        for batch in self.batches:
            rows, times, evolved = self.rows(batch), self.times[batch], None
            parts = zip(*islice(states, len(times)), strict=True)
            masses, visits, paid = (np.stack(own, axis=1) for own in parts)
            values: Floats
            if self.is_forward:
                values = paired(rows, masses) + paid.T[:, None] * is_paid
            else:
                evolved = engine.backward(
                    np.broadcast_to(rows, (len(times), *rows.shape[1:])), times
                )
                values = self.read(evolved)
            where = (masses, 0 * masses, visits, paid)
            yield Sweep(
                np.array(times),
                rows,
                values,
                0 * values,
                *where,
                engine.peaks,
                sources,
                clock,
                evolved,
            )


def paired(rows: Floats, masses: Floats) -> Floats:
    """[time][row][column], from [time or 1][row][node] and [column][time][node]."""
    return rows @ masses.transpose(1, 2, 0)
