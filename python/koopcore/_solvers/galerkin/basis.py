"""The functions along one axis. The first is the constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_legendre

from ..._numerics.arrays import Floats

# Quadrature nodes beyond 3/2 of the functions, for coefficients that are not polynomial.
_SPARE_NODES = 24
# Up to this many functions, integrals are summed in long doubles. Their rounding would otherwise
# be the largest error of a twelve-digit answer. Beyond, the products are too slow without BLAS.
_MOST_EXTENDED = 260


@dataclass(frozen=True)
class Basis:
    """Integrated Legendre polynomials (Babuska and Shen's basis), in which polynomial coefficients
    give banded matrices; or, on a circle, sines and cosines."""

    low: float
    high: float
    size: int
    is_periodic: bool = False

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def scaled(self, places: Floats) -> Floats:
        """To the range from -1 to 1."""
        return (places - (self.low + self.high) / 2) / self.half_width

    def nodes(self) -> Floats:
        scaled = _quadrature(self.size, self.is_periodic)[0]
        return ((self.low + self.high) / 2 + self.half_width * scaled).astype(float)

    def weights(self) -> Floats:
        return _quadrature(self.size, self.is_periodic)[1]

    def on_nodes(self, derivative: int) -> Floats:
        """[node][function]"""
        return _tabulated(self.size, self.is_periodic, derivative) / self.half_width**derivative

    def at(self, places: Floats, derivative: int = 0) -> Floats:
        """[place][function]. A place beyond an end reads the value at that end."""
        scaled = self.scaled(places) if self.is_periodic else self.scaled(places).clip(-1, 1)
        values = _functions(scaled, self.size, self.is_periodic, derivative)
        return values / self.half_width**derivative

    def fit(self) -> Floats:
        """[function][node]: the orthogonal projection, from values on the nodes."""
        return _fit(self.size, self.is_periodic)

    def conversions(self) -> tuple[Floats, Floats]:
        """The matrices from these coefficients to those of orthogonal modes, and back."""
        return _conversions(self.size, self.is_periodic)


@lru_cache(16)
def _conversions(size: int, is_periodic: bool) -> tuple[Floats, Floats]:
    forward = np.eye(size)
    if not is_periodic:
        index = np.arange(2, size)
        forward[index, index] = 1 / np.sqrt(4 * index - 2)
        forward[index - 2, index] = -forward[index, index]
    return forward, np.linalg.inv(forward)


@lru_cache(16)
def _fit(size: int, is_periodic: bool) -> Floats:
    nodes, weights = _quadrature(size, is_periodic)
    modes = _tabulated(size, True, 0) if is_periodic else legendre.legvander(nodes, size - 1)
    fit = modes.T * weights / (weights @ modes**2)[:, None]
    if not is_periodic:
        # Each Legendre polynomial is a sum of the functions of its parity.
        for parity in (0, 1):
            fit[parity::2] = np.cumsum(fit[parity::2][::-1], axis=0)[::-1]
        fit[2:] *= np.sqrt(4 * np.arange(2, size, dtype=nodes.dtype) - 2)[:, None]
    return fit


@lru_cache(64)
def _quadrature(size: int, is_periodic: bool) -> tuple[Floats, Floats]:
    count = 3 * size // 2 + _SPARE_NODES
    kind: Any = np.longdouble if size <= _MOST_EXTENDED else float
    if is_periodic:
        return 2 * np.arange(count, dtype=kind) / count - 1, np.full(count, kind(2) / count)
    nodes = roots_legendre(count)[0].astype(kind)
    # One step of Newton's method, and weights from the Christoffel function.
    before, last = legendre.legvander(nodes, count)[:, -2:].T
    nodes -= last * (1 - nodes**2) / (count * (before - nodes * last))
    return nodes, 1 / (legendre.legvander(nodes, count - 1) ** 2 @ (np.arange(count) + 0.5))


@lru_cache(16)
def _tabulated(size: int, is_periodic: bool, derivative: int) -> Floats:
    return _functions(_quadrature(size, is_periodic)[0], size, is_periodic, derivative)


def _functions(places: Floats, size: int, is_periodic: bool, derivative: int) -> Floats:
    index = np.arange(size, dtype=places.dtype)
    if is_periodic:
        pi = 4 * np.arctan(places.dtype.type(1))
        frequency, phase = pi * ((index + 1) // 2), pi / 2 * (derivative - index % 2)
        return frequency**derivative * np.cos(np.outer(places, frequency) + phase)
    values = legendre.legvander(places, size - 1)
    if derivative == 0:
        values[:, 2:] = (values[:, 2:] - values[:, :-2]) / np.sqrt(4 * index[2:] - 2)
        return values
    # The slope of function k is the orthonormal Legendre polynomial of degree k - 1.
    values = np.roll(values, 1, axis=1) if derivative == 1 else _derivatives(values, derivative - 1)
    return values * np.where(index > 1, np.sqrt(np.abs(index - 0.5)), index)


def _derivatives(values: Floats, order: int) -> Floats:
    """Of the Legendre polynomial before each, from the `values` of all, [place][degree]."""
    series = legendre.legder(np.eye(values.shape[1], k=1), order)
    return values[:, : len(series)] @ series
