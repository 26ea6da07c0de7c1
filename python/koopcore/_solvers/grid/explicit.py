"""The exponential of a generator by products with it, in the core."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ... import _core
from ..._numerics.arrays import EPSILON, Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from .axis import DAMPING as DAMPING_STENCIL
from .axis import FIRST, REACH, SECOND, WIDTH
from .scheme import (
    DAMPING,
    DIFFUSIVITY,
    JUMP,
    KILLING,
    SPEED,
    Coefficients,
    Rows,
    Scheme,
    total_rate,
)

_WAVES = np.exp(1j * np.outer(np.linspace(0.2, math.pi, 12), np.arange(-REACH, REACH + 1)))
_SYMBOLS = {
    SPEED: 1j * (_WAVES @ FIRST).imag,
    DIFFUSIVITY: (_WAVES @ SECOND).real,
    DAMPING: (_WAVES @ DAMPING_STENCIL).real,
    KILLING: -np.ones(len(_WAVES)),
    JUMP: 1.1 * (_WAVES[:, REACH + 1] - 1),
}
_DIGITS = 25
# The rounding of a series is counted in proportion to the state, but it lies where the large terms
# do. Up to this size of term over sum, it stays below the truncation that is spread over all nodes.
_MOST_CANCELLATION = 1e4

#: The times in consecutive parts, so that the states at all of them are never held at once.
Batches = Sequence[slice]


class Evolved(NamedTuple):
    """Each is [time][node]."""

    states: Floats
    #: Of the state, from time 0.
    integrals: Floats
    state_errors: Floats
    integral_errors: Floats


class Explicit:
    def __init__(
        self,
        scheme: Scheme,
        coefficients: Coefficients,
        times: Sequence[float],
        settings: Settings,
        gain: float = 1.0,
    ) -> None:
        """`gain` is by how much the reading of the result amplifies its errors."""
        self._scheme, self._coefficients, self._settings = scheme, coefficients, settings
        self._times = np.array(times)
        # The rounding of every step adds up, and a step takes at least some fifty products.
        steps = 1 + times[-1] * total_rate(coefficients, diffusion=0).max() / 50
        affordable = 0.01 * settings.rtol / EPSILON / steps / gain
        self._cancellation = float(np.clip(affordable, 30, _MOST_CANCELLATION))
        self._ellipse, products = _enclose(coefficients, self._times, self._cancellation)
        if not np.isfinite(self._ellipse).all():
            raise Refusal(Code.OVERFLOW)
        entries = WIDTH * (
            len(scheme.axes) + 2 * sum(i != j for i, j in scheme.equation.covariance)
        )
        entries += sum(own.rows[0].shape[1] for own in scheme.landings)
        #: In multiply-adds of the kernel.
        self.cost = products * (scheme.size * (entries + 6) + 1000)

    @cached_property
    def _forward(self) -> _core.GridOperator:
        return self._operator(True)

    @cached_property
    def _backward(self) -> _core.GridOperator:
        return self._operator(False)

    def _operator(self, forward: bool) -> _core.GridOperator:
        scheme, size = self._scheme, self._scheme.size
        live = scheme.live if scheme.equation.has_exits else None

        def entries(rows: Rows, first_row: int, first_column: int) -> tuple[Any, Any, Any]:
            columns, weights = rows
            if live is not None and not first_column:
                weights = weights * live[columns]
            own = np.arange(first_row, first_row + size, dtype=np.int32).repeat(columns.shape[1])
            return own, columns.ravel() + np.int32(first_column), weights.ravel()

        direct = [entries(rows, 0, 0) for rows in scheme.unmixed(self._coefficients)]
        pairs = scheme.mixed(self._coefficients)
        outer = [entries(rows, 0, (k + 1) * size) for k, (rows, _) in enumerate(pairs)]
        inner = [entries(rows, k * size, 0) for k, (_, rows) in enumerate(pairs)]
        return compiled(size, direct, outer, inner, forward, self._settings)

    def evolve(self, start: Floats, forward: bool, accuracy: float, probes: Floats) -> Evolved:
        return next(self.follow(start, forward, accuracy, probes, [slice(0, len(self._times))]))

    def follow(
        self, start: Floats, forward: bool, accuracy: float, probes: Floats, batches: Batches
    ) -> Iterator[Evolved]:
        operator = self._forward if forward else self._backward
        enclosure = (*self._ellipse, self._cancellation, accuracy)
        now, integral, error = 0.0, np.zeros_like(start), 0.0

        def errors(values: Floats) -> Floats:
            sizes = np.abs(values)
            return error * sizes + accuracy * sizes.mean(axis=1, keepdims=True)

        for batch in batches:
            times = self._times[batch]
            states, integrals, _, added = _core.propagate(
                operator, enclosure, start, (times - now).tolist(), self._settings.limits()
            )
            integrals += integral
            now, start, integral = times[-1], states[-1].copy(), integrals[-1].copy()
            error += added
            yield Evolved(states, integrals, errors(states), errors(integrals))


def compiled(
    size: int,
    direct: list[Any],
    outer: list[Any],
    inner: list[Any],
    forward: bool,
    limits: Settings,
) -> _core.GridOperator:
    """direct + outer inner, or its transpose. The columns of `outer` count from `size`."""
    inner_size = size * len(inner)
    if forward:
        shift = np.int32(size)
        direct = [(columns, rows, weights) for rows, columns, weights in direct]
        outer, inner = (
            [(columns, rows + shift, weights) for rows, columns, weights in inner],
            [(columns - shift, rows, weights) for rows, columns, weights in outer],
        )
    return _core.GridOperator(size, direct + outer, inner_size, inner, limits.limits())


def _enclose(
    coefficients: Coefficients, times: Floats, cancellation: float
) -> tuple[tuple[float, float, float], float]:
    """The cheapest ellipse about the waves' rates at the worst nodes, and its count of products."""
    terms = [term for term in coefficients if term.kind in _SYMBOLS]
    sizes = np.array([coefficients[term] for term in terms])
    is_speed = np.array([term.kind == SPEED for term in terms])
    sizes[is_speed] = np.abs(sizes[is_speed])
    symbols = np.array([_SYMBOLS[term.kind] for term in terms])
    turning, decay = is_speed @ sizes, -symbols[:, -1].real @ sizes
    worst = [turning.argmax(), decay.argmax(), (turning * decay).argmax(), decay.argmin()]
    worst += [(turning**2 / (decay + share * turning + 1e-300)).argmax() for share in (0, 3)]
    # A wave may run along one axis alone, and so escape the damping of the others.
    axes = np.array([term.axis for term in terms])
    choices = [axes == axis for axis in range(axes.max() + 1)] + [axes >= 0]
    worst += [(is_speed * own @ sizes).argmax() for own in choices[:-1]]
    rates = np.ravel([(sizes[:, worst].T * own) @ symbols for own in choices])

    intervals = np.diff(times, prepend=0)
    span, count = times[-1] / max((intervals > 0).sum(), 1) or 1.0, max((intervals > 0).sum(), 1)
    radius = max(np.abs(rates).max(), 1e-3 / span)
    least = math.log(cancellation) / span / 3
    right = max(rates.real.max(), 0) + np.geomspace(min(least, radius), radius, 24)[:, None, None]
    left = min(rates.real.min(), -0.01 * radius) * np.array([1.02, 1.1, 1.25, 1.5])[:, None]
    half = (right - left) / 2
    height = np.abs(rates.imag) / np.sqrt(1 - ((rates.real - right) / half + 1) ** 2)
    height = np.nan_to_num(height, nan=radius).max(axis=2, keepdims=True)
    steps = np.ceil(span * right / math.log(cancellation))
    step = span / steps
    products = steps * (step * height + np.sqrt(2 * _DIGITS * step * half) + _DIGITS / 3)
    i, j, _ = np.unravel_index(products.argmin(), products.shape)
    return (left[j, 0], right[i, 0, 0], height[i, j, 0]), count * products[i, j, 0]
