"""Time steps for a generator that depends on time.

Time is cut into slabs, in each of which the coefficients are polynomials. One more node holds a
constant 1, so that sources are a column of the generator and what is paid is that node's mass.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy import sparse

from ... import _core
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from .clock import Clock
from .explicit import compiled
from .layout import TASK
from .scheme import DAMPING, Scheme, Term, total_rate

_NODES = chebyshev.chebpts1(11)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, 10))
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_MOST_SLABS = 20_000
# Within the region of stability of the explicit method, with room for one-sided differences.
_STABLE_STEP = 4.0
_IMPLICIT_STEPS = 6
_RADAU_STAGES = 4

#: From a state, and two places from -1 to 1 in a slab, to the new state and its integral.
Advance = Callable[[Floats, float, float], tuple[Floats, Floats]]


@dataclass
class _Slab:
    start: float
    end: float
    #: A matrix, and its rows' factors [sample][node].
    terms: list[tuple[sparse.coo_array, Floats]]
    fastest: float
    rates: Floats

    def place(self, time: float) -> float:
        return 2 * (time - self.start) / (self.end - self.start) - 1


class Varying:
    def __init__(
        self, scheme: Scheme, marks: Floats, fineness: float, clock: Clock, settings: Settings
    ) -> None:
        self._scheme, self._marks, self._fineness = scheme, marks, fineness
        self._clock, self._settings = clock, settings
        self._matrices: dict[Term, sparse.coo_array] = {}
        #: The largest size of each coefficient so far.
        self.peaks: dict[Term, Floats] = {}

    def forward(
        self, starts: Floats, times: Sequence[float]
    ) -> Iterator[tuple[Floats, Floats, Floats]]:
        """At each time, states and their integrals [start][node], and what is paid [start]."""
        states = np.pad(starts, ((0, 0), (0, 1)))
        sums = np.zeros_like(states)
        for slab in self._slabs(False):
            advance, now = self._stepper(slab, True), slab.start
            due = [t for t in times if slab.start < t <= slab.end or t == slab.start == 0]
            for k, time in enumerate([*due, slab.end]):
                before = sums.sum(axis=0)
                for state, total in zip(states, sums, strict=True) if time > now else ():
                    state[:], gained = advance(state, slab.place(now), slab.place(time))
                    total += gained
                now = time
                self._clock.record(slab.rates, (sums.sum(axis=0) - before)[:-1])
                if k < len(due):
                    yield states[:, :-1].copy(), sums[:, :-1].copy(), states[:, -1].copy()

    def backward(self, ends: Floats, times: Sequence[float]) -> Floats:
        """From the observables at each time, [time][row][node], to their means at the start."""
        is_paid = not self._scheme.equation.is_rate
        states = np.pad(ends, ((0, 0), (0, 0), (0, 1)), constant_values=float(is_paid))
        for slab in self._slabs(True):
            advance = self._stepper(slab, False)
            for time, rows in zip(times, states, strict=True):
                for state in rows if time > slab.start else ():
                    state[:] = advance(state, slab.place(min(time, slab.end)), -1)[0]
        return states[..., :-1]

    def _slabs(self, reverse: bool) -> Iterator[_Slab]:
        scheme, order = self._scheme, 1 if reverse else -1
        pending = list(pairwise(self._marks))[::order]
        accuracy = np.clip(1e-3 * self._settings.rtol, 1e-13, 1e-8) / self._fineness**2
        for _ in range(_MOST_SLABS + len(pending)):
            if not pending:
                return
            self._settings.check(TASK, 8 * 11 * 40 * scheme.size)
            start, end = pending.pop()
            times = (start + end) / 2 + (end - start) / 2 * _NODES
            coefficients = scheme.coefficients(times)
            sources = scheme.sources(coefficients, times)
            rates, slowest = total_rate(coefficients), total_rate(coefficients, self._fineness)
            pace = self._clock.pace(slowest.min(axis=0))
            smooth = [factor for term, factor in coefficients.items() if term.kind != DAMPING]
            defect = max(
                np.max(sum(map(_misfit, smooth)) / (rates.max(axis=0) + 1 / self._marks[-1])),
                _misfit(sources).max() / (np.abs(sources).max() or 1),
            )
            share = (end - start) / self._marks[-1]
            fastest = float((pace * rates).max())
            # A node is slowed only as much as it can be throughout the slab.
            is_wasteful = (pace * slowest).max() > 2 * self._clock.cap
            if defect * min(1, 30 * share) > max(accuracy, 1e-14) or (
                is_wasteful and fastest * (end - start) > 400
            ):
                pending += [(start, (start + end) / 2), ((start + end) / 2, end)][::order]
                continue
            for term, factor in coefficients.items():
                self.peaks[term] = np.maximum(self.peaks.get(term, 0), np.abs(factor).max(axis=0))
            terms: list[Any] = [
                (self._matrix(term), pace * factor) for term, factor in coefficients.items()
            ]
            if sources.any():
                nodes = np.arange(scheme.size, dtype=np.int32)
                column = (np.ones(scheme.size), (nodes, np.full_like(nodes, scheme.size)))
                terms.append((sparse.coo_array(column), pace * sources))
            yield _Slab(start, end, terms, fastest, slowest.min(axis=0))
        raise Refusal(Code.TOO_ROUGH_IN_TIME)

    def _matrix(self, term: Term) -> sparse.coo_array:
        if term not in self._matrices:
            matrix = self._scheme.matrix({term: np.ones(self._scheme.size)}).tocoo()
            matrix.data *= self._scheme.live[matrix.col]
            self._matrices[term] = matrix
        return self._matrices[term]

    def _stepper(self, slab: _Slab, forward: bool) -> Advance:
        steps = slab.fastest * (slab.end - slab.start) / _STABLE_STEP
        across = self._scheme.size / max(self._scheme.shape)
        is_stiff = steps > _IMPLICIT_STEPS * self._fineness * (150 + 10 * across**2)
        return self._implicit(slab, forward) if is_stiff else self._explicit(slab, forward, steps)

    def _explicit(self, slab: _Slab, forward: bool, steps: float) -> Advance:
        size = self._scheme.size + 1
        nodes = np.arange(size, dtype=np.int32)
        direct, outer, factors = [], [], [np.empty((len(_NODES), 0))]
        inner: list[Any] = []
        for matrix, samples in slab.terms:
            rows, columns = matrix.row.astype(np.int32), matrix.col.astype(np.int32)
            if (samples == samples[0]).all():
                direct.append((rows, columns, matrix.data * samples[0, rows]))
                continue
            first = np.int32(len(inner) * size)
            outer.append((nodes, nodes + first + np.int32(size), np.ones(size)))
            inner.append((rows + first, columns, matrix.data))
            factors.append(np.pad(_TO_POWERS @ samples, ((0, 0), (0, 1))))
        operator = compiled(size, direct, outer, inner, forward, self._settings)
        powers = np.concatenate(factors, axis=1)
        sizes = np.abs(powers).max(axis=1, initial=0)
        powers = powers[: np.flatnonzero(sizes >= 1e-12 * sizes.max())[-1] + 1]
        steps = max(steps, 3 * self._fineness)

        def advance(state: Floats, first: float, last: float) -> tuple[Floats, Floats]:
            share = abs(last - first) / 2
            span, count = (first, last, share * (slab.end - slab.start)), math.ceil(steps * share)
            state, integral = _core.march(
                operator,
                *_dormand_prince(),
                powers,
                span,
                max(count, 1),
                state,
                self._settings.limits(),
            )
            return state, integral[:size]

        return advance

    def _implicit(self, slab: _Slab, forward: bool) -> Advance:
        from scipy.sparse.linalg import splu

        size, stages = self._scheme.size + 1, _RADAU_STAGES
        nodes, tableau = _radau()
        keys = np.concatenate([m.row.astype(np.int64) * size + m.col for m, _ in slab.terms])
        keys, places = np.unique(keys, return_inverse=True)
        samples = np.concatenate([m.data * factors[:, m.row] for m, factors in slab.terms], axis=1)
        powers = _TO_POWERS @ np.array([np.bincount(places, sample) for sample in samples])
        rows, columns = divmod(keys, size)[:: -1 if forward else 1]
        i, j = np.indices((stages, stages))[..., None]
        pattern = ((rows * stages + i).ravel(), (columns * stages + j).ravel())
        identity = sparse.identity(size * stages, format="csc")

        def advance(state: Floats, first: float, last: float) -> tuple[Floats, Floats]:
            count = math.ceil(_IMPLICIT_STEPS * self._fineness * math.sqrt(abs(last - first) / 2))
            # Short steps at both ends, for what has just switched and what is about to be read.
            cuts = first + (last - first) * np.sin(np.linspace(0, math.pi / 2, count + 1)) ** 2
            integral = np.zeros(size)
            for low, high in pairwise(cuts):
                self._settings.check(TASK)
                step = abs(high - low) / 2 * (slab.end - slab.start)
                entries = np.vander(low + (high - low) * nodes, len(powers), True) @ powers
                data = (step * tableau[:, :, None] * entries).ravel()
                try:
                    factors = splu(identity - sparse.csc_array((data, pattern), identity.shape))
                except RuntimeError:
                    raise Refusal(Code.SINGULAR_MATRIX) from None
                values = factors.solve(state.repeat(stages)).reshape(size, stages)
                state, integral = values[:, -1], integral + step * values @ tableau[-1]
            return state, integral

        return advance


def _misfit(samples: Floats) -> Floats:
    return np.abs(_TO_CHEBYSHEV[-2:] @ samples).sum(axis=0)


@cache
def _dormand_prince() -> tuple[Any, Any]:
    from scipy.integrate import DOP853

    return DOP853.C.tolist(), np.vstack([DOP853.A[1:], DOP853.B]).ravel().tolist()


@cache
def _radau() -> tuple[Floats, Floats]:
    nodes = (np.sort(legendre.legroots([0] * (_RADAU_STAGES - 1) + [-1, 1]).real) + 1) / 2
    orders = np.arange(1, _RADAU_STAGES + 1)
    return nodes, nodes[:, None] ** orders / orders @ np.linalg.inv(
        np.vander(nodes, increasing=True)
    )
