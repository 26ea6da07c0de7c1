"""The exponential of a stiff generator, by Arnoldi's method on its shifted inverse."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.linalg import expm

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from .explicit import Batches, Evolved
from .layout import TASK
from .linear import Banded, bandwidth, fits_in_band, restricted
from .scheme import Coefficients, Scheme, total_rate

_MOST_VECTORS = 64
_TYPICAL_VECTORS = 40
_BETWEEN_CHECKS = 4
# One shift serves times up to this many times apart.
_WINDOW = 20
# Between two looks at the clock.
_SPANS_AT_ONCE = 64

#: From some times to the members of `Evolved` at them.
Solution = Callable[[Floats], Floats]


class Stalled(Exception):
    """As it does on weakly damped rotation, which the explicit method follows easily."""


class Implicit:
    def __init__(
        self, scheme: Scheme, coefficients: Coefficients, times: Sequence[float], settings: Settings
    ) -> None:
        self._scheme, self._coefficients, self._settings = scheme, coefficients, settings
        self._times, self._rates = np.array(times), total_rate(coefficients)
        self._factors: tuple[float, Banded] | None = None
        width, later = bandwidth(scheme), self._times[self._times > 0]
        per_vector = scheme.size * (20 * width + 500) + 1e6
        self._window_cost = 2 * scheme.size * width**2 + _TYPICAL_VECTORS * per_vector + 2e7
        windows = 1 + (math.log(later[-1] / later[0], _WINDOW) if len(later) else 0)
        #: In the time of the explicit kernel's multiply-adds.
        self.cost = windows * self._window_cost + 3e6 * len(later)
        if not fits_in_band(scheme, settings):
            self.cost = math.inf
        #: It stalls when it has spent this.
        self.budget = math.inf

    @cached_property
    def _matrix(self) -> sparse.csr_array:
        return self._scheme.matrix(self._coefficients)

    def follow(
        self, start: Floats, forward: bool, accuracy: float, probes: Floats, batches: Batches
    ) -> Iterator[Evolved]:
        """It converges in the products with `probes`, [probe][node], as well as in norm."""
        stretches, end = self._stretches(start, forward, max(accuracy, 1e-13), probes), 0
        for batch in batches:
            parts, done = [], batch.start
            while done < batch.stop:
                if done >= end:
                    end, at = next(stretches)
                parts.append(at(self._times[done : min(end, batch.stop)]))
                done = min(end, batch.stop)
            if done == len(self._times):
                del stretches, at  # they hold a Krylov basis
            yield Evolved(*np.concatenate(parts, axis=1))

    def _stretches(
        self, start: Floats, forward: bool, accuracy: float, probes: Floats
    ) -> Iterator[tuple[int, Solution]]:
        """The number of times that have been reached, and the solution at the new ones."""
        times, zero = self._times, np.zeros_like(start)
        last = first = np.array([start, zero, zero, zero])
        if done := int(np.searchsorted(times, 0, "right")):
            yield done, lambda own: first[:, None].repeat(len(own), axis=1)
        now, longest, spent = 0.0, math.inf, 0.0
        while done < len(times):
            ahead = times[done:] - now
            is_short = ahead[0] > 1.01 * longest
            reach = min(_WINDOW * ahead[0], 1.01 * longest)
            spans = np.array([longest]) if is_short else ahead[ahead <= reach]
            if (spent := spent + self._window_cost) > self.budget:
                raise Stalled
            step = self._window(last[0], spans, forward, accuracy, probes)
            if step is None:
                longest = spans[-1] / 4
                continue
            if not is_short:
                done += len(spans)
                yield done, partial(_continued, step, last, now)
            last, now = _continued(step, last, 0.0, spans[-1:])[:, 0], now + spans[-1]

    def _window(
        self, start: Floats, spans: Floats, forward: bool, accuracy: float, probes: Floats
    ) -> Solution | None:
        norm = np.abs(start).max()
        if norm < 1e-290:
            return lambda own: np.zeros((4, len(own), len(start)))
        shift = math.sqrt(spans[0] * spans[-1]) / 12
        if self._factors is None or self._factors[0] != shift:
            self._factors = None
            matrix = restricted(self._matrix, self._scheme.live, -shift, 1.0)
            self._factors = shift, Banded(self._scheme, matrix, self._settings)
        most = min(_MOST_VECTORS, int(self._scheme.live.sum()))
        basis, hessenberg = np.empty((most + 1, len(start))), np.zeros((most + 1, most))
        norm *= np.linalg.norm(start / norm)
        basis[0] = start / norm
        ends, before = spans[[0, -1]] if len(spans) > 1 else spans, None
        for count in range(1, most + 1):
            vector = self._factors[1].solve(basis[count - 1], forward)
            for _ in range(2):
                overlap = basis[:count] @ vector
                vector -= overlap @ basis[:count]
                hessenberg[:count, count - 1] += overlap
            hessenberg[count, count - 1] = rest = np.linalg.norm(vector)
            basis[count] = vector / rest
            is_whole = not rest > 4 * EPSILON * np.abs(hessenberg[:count, count - 1]).max()
            if not is_whole and (count < 3 * _BETWEEN_CHECKS or count % _BETWEEN_CHECKS):
                continue
            self._settings.check(TASK)
            now = _small(hessenberg[:count, :count], shift, ends) @ basis[:count]
            # The factors themselves are no better than this.
            floor = (
                EPSILON * spans[-1] * np.average(self._rates, weights=np.abs(now[1, -1]) + 1e-300)
            )
            if is_whole or (before is not None and _agree(now, before, accuracy, probes, floor)):
                fewer = count - _BETWEEN_CHECKS * (not is_whole)
                small = hessenberg[:count, :count]
                return partial(self._expanded, small, shift, norm, basis[:count], fewer)
            before = now
        return None

    def _expanded(
        self, small: Floats, shift: float, norm: float, basis: Floats, fewer: int, spans: Floats
    ) -> Floats:
        """The error is the change from a basis of `fewer` vectors."""
        parts = []
        for first in range(0, len(spans), _SPANS_AT_ONCE):
            self._settings.check(TASK)
            own = spans[first : first + _SPANS_AT_ONCE]
            weights = norm * _small(small, shift, own)
            rough = norm * _small(small[:fewer, :fewer], shift, own) @ basis[:fewer]
            values = weights @ basis
            rounding = 8 * EPSILON * np.abs(weights) @ np.abs(basis)
            parts.append(np.concatenate([values, np.abs(values - rough) + rounding]))
        return np.concatenate(parts, axis=1)


def _continued(step: Solution, last: Floats, now: float, times: Floats) -> Floats:
    """With the integral and the errors that `last` had gathered by `now`."""
    found = step(times - now)
    found[1] += last[1]
    found[2] += last[2].sum() / (np.abs(last[0]).sum() or 1) * np.abs(found[0])
    found[3] += last[3]
    return found


def _small(hessenberg: Floats, shift: float, spans: Floats) -> Floats:
    """[state, integral][span][vector]"""
    count = len(hessenberg)
    # Padded, because SciPy 1.12 has a formula for 2 x 2 that overflows.
    block = np.zeros((count + 2, count + 2))
    block[:count, :count] = (np.eye(count) - np.linalg.inv(hessenberg)) / shift
    block[0, count] = 1 / spans[-1]
    powers = expm(spans[:, None, None] * block)
    return np.array([powers[:, :count, 0], powers[:, :count, count] * spans[-1]])


def _agree(now: Floats, before: Floats, accuracy: float, probes: Floats, floor: float) -> bool:
    change, size = now - before, np.abs(now)
    if not (np.abs(change).sum(axis=2) <= max(accuracy, 1e-7, floor) * size.sum(axis=2)).all():
        return False
    is_rounding = np.abs(change).sum(axis=2, keepdims=True) <= (1e-12 + floor) * size.sum(
        2, keepdims=True
    )
    return bool((is_rounding | (np.abs(change) @ probes.T <= accuracy * size @ probes.T)).all())
