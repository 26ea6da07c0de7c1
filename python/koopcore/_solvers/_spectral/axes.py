"""The basis along one axis. Its first function is the constant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..._numerics.arrays import Floats
from ..._problem.basis import gauss_legendre


@dataclass(frozen=True)
class Axis:
    """Integrated Legendre polynomials, which make polynomial coefficients banded; or, on a
    periodic axis, sines and cosines."""

    low: float
    high: float
    size: int
    periodic: bool = False

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2

    def scaled(self, places: Floats) -> Floats:
        return (places - self.low) / self.half_width - 1

    def grid(self) -> Floats:
        return self.low + self.half_width * (1 + _quadrature(self.size, self.periodic)[0])

    def on_grid(self, derivative: int) -> Floats:
        """[node][function]"""
        return _tabulated(self.size, self.periodic, derivative) / self.half_width**derivative

    def weights(self) -> Floats:
        return _quadrature(self.size, self.periodic)[1]

    def at(self, places: Floats, derivative: int = 0) -> Floats:
        """[place][function]. A place beyond a wall reads the value at the wall."""
        scaled = self.scaled(places) if self.periodic else np.clip(self.scaled(places), -1, 1)
        return _basis(scaled, self.size, self.periodic, derivative) / self.half_width**derivative

    def to_orthogonal(self) -> Floats:
        """The matrix from coefficients in this basis to those of Legendre or Fourier modes."""
        return _conversions(self.size, self.periodic)[0]

    def from_orthogonal(self) -> Floats:
        return _conversions(self.size, self.periodic)[1]


@lru_cache(16)
def _conversions(size: int, periodic: bool) -> tuple[Floats, Floats]:
    forward = np.eye(size)
    if not periodic:
        index = np.arange(2, size)
        forward[index, index] = 1 / np.sqrt(4 * index - 2)
        forward[index - 2, index] = -forward[index, index]
    return forward, np.linalg.inv(forward)


@lru_cache(64)
def _quadrature(size: int, periodic: bool) -> tuple[Floats, Floats]:
    count = 3 * size // 2 + 24
    if periodic:
        return np.linspace(-1, 1, count, endpoint=False), np.full(count, 2 / count)
    return gauss_legendre(count)


@lru_cache(64)
def _tabulated(size: int, periodic: bool, derivative: int) -> Floats:
    return _basis(_quadrature(size, periodic)[0], size, periodic, derivative)


def _basis(places: Floats, size: int, periodic: bool, derivative: int) -> Floats:
    index = np.arange(size)
    if periodic:
        frequency = np.pi * ((index + 1) // 2)
        return frequency**derivative * np.cos(
            np.outer(places, frequency) + np.pi / 2 * (derivative - index % 2)
        )
    if derivative == 0:
        values = legendre.legvander(places, size - 1)
        values[:, 2:] = (values[:, 2:] - values[:, :-2]) / np.sqrt(4 * index[2:] - 2)
        return values
    # The slope of function k is the orthonormal Legendre polynomial of degree k - 1.
    slopes = np.zeros((size - 1, size))
    slopes[index[:-1], index[1:]] = np.where(index[1:] > 1, np.sqrt(index[1:] - 0.5), 1.0)
    series = legendre.legder(slopes, derivative - 1)
    return legendre.legvander(places, len(series) - 1) @ series
