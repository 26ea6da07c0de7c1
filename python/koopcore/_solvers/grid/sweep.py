"""One pass through time on one grid, by whichever method costs least."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from .clock import Clock
from .explicit import Evolved, Explicit
from .implicit import Implicit, Stalled
from .scheme import Coefficients, Scheme
from .starts import Starts
from .varying import Varying

# In multiply-adds: about a second.
_AFFORDABLE = 1e10


@dataclass
class Sweep:
    """`values` and `errors` are [time][row][column]. The rest describe where the mass goes: that
    of each column, or else that of one probe which covers them all."""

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
    #: [time or 1][row][node]
    rows: Floats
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

    def constant(self, true: Coefficients, rates: Floats, clock: Clock, accuracy: float) -> Sweep:
        """`rates` are those that the clock sees."""
        scheme, settings = self.scheme, self.settings
        pace, sources = clock.pace(rates), scheme.sources(true)
        slowed: Coefficients = {term: pace * factor for term, factor in true.items()}
        gain = self.starts.amplification(scheme.axes)
        accuracy = max(accuracy / gain, min(accuracy, EPSILON / 10))
        explicit = Explicit(scheme, slowed, self.times, settings, gain)
        implicit = Implicit(scheme, true, self.times, settings)
        implicit.budget = explicit.cost / 2
        if implicit.cost < implicit.budget:
            with suppress(Stalled):
                sweep = self._by(implicit, true, sources, Clock(), rates, accuracy)
                # Its errors are spread over all the nodes, which a small value cannot bear.
                is_blurred = (sweep.errors > 0.3 * settings.tolerance(sweep.values)).any()
                if not is_blurred or settings.floor or explicit.cost > _AFFORDABLE:
                    return sweep
        return self._by(explicit, slowed, pace * sources, clock, rates, accuracy)

    def _by(
        self,
        engine: Explicit | Implicit,
        coefficients: Coefficients,
        sources: Floats,
        clock: Clock,
        rates: Floats,
        accuracy: float,
    ) -> Sweep:
        rows, evolved = self.rows, None
        probes, paying = np.abs([*rows[-1], sources]), sources * (not self.scheme.equation.is_rate)
        runs = [engine.evolve(v * self.scheme.live, True, accuracy, probes) for v in self.vectors]
        masses, visits, blur, visits_blur = Evolved(*np.stack(runs, axis=1))
        values: Floats
        errors: Floats
        if self.is_forward:
            values = paired(rows, masses) + (visits @ paying).T[:, None]
            errors = paired(np.abs(rows), blur) + (visits_blur @ np.abs(paying)).T[:, None]
        else:
            evolved, noise = _backward(engine, rows, paying, accuracy, np.abs(self.vectors))
            values, errors = self.read(evolved), self.read(noise, absolute=True)
        clock.record(rates, visits[:, -1].sum(axis=0))
        paid = visits @ sources
        return Sweep(
            values, errors, masses, blur, visits, paid, coefficients, paying, clock, evolved
        )

    def varying(self, marks: Floats, fineness: float, clock: Clock) -> Sweep:
        """Its steps shrink with the cells, so their error shows from one grid to the next."""
        scheme, rows, times = self.scheme, self.rows, self.times
        is_paid, evolved = not scheme.equation.is_rate, None
        engine = Varying(scheme, marks, fineness, clock, self.settings)
        masses, visits, paid = engine.forward(self.vectors * scheme.live, times)
        values: Floats
        if self.is_forward:
            values = paired(rows, masses) + paid.T[:, None] * is_paid
        else:
            evolved = engine.backward(np.broadcast_to(rows, (len(times), *rows.shape[1:])), times)
            values = self.read(evolved)
        ends = np.array([1e-6, 1 - 1e-9]) * times[-1]
        sources = np.abs(scheme.sources(scheme.coefficients(ends), ends)).max(axis=0) * is_paid
        rates = engine.peaks
        return Sweep(
            values, 0 * values, masses, 0 * masses, visits, paid, rates, sources, clock, evolved
        )


def paired(rows: Floats, masses: Floats) -> Floats:
    """[time][row][column], from [time or 1][row][node] and [column][time][node]."""
    return rows @ masses.transpose(1, 2, 0)


def _backward(
    engine: Explicit | Implicit, rows: Floats, sources: Floats, accuracy: float, probes: Floats
) -> Floats:
    """[values, errors][time][row][node]"""
    versions = []
    for version in rows:
        runs = [engine.evolve(row, False, accuracy, probes) for row in version]
        versions.append(np.stack([(run.states, run.state_errors) for run in runs], axis=2))
    found = versions[0]
    for k, version in enumerate(versions):
        found[:, k] = version[:, k]
    if sources.any():
        run = engine.evolve(sources, False, accuracy, probes)
        found += np.array([run.integrals, run.integral_errors])[:, :, None]
    return found
