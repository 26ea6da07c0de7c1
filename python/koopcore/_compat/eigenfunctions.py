"""Eigenfunctions as release 0.1.0 pickled them: series of Legendre or Fourier modes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.arrays import Floats


class Coordinate:
    low: float
    high: float
    stretch_low: bool
    stretch_high: bool
    knee: float | None

    def place(self, values: Floats) -> Floats:
        if self.knee:
            return np.arcsinh(values / self.knee)
        if not (self.stretch_low or self.stretch_high):
            return values
        with np.errstate(divide="ignore"):
            below = np.log(np.maximum(values - self.low, 0)) if self.stretch_low else 0
            above = np.log(np.maximum(self.high - values, 0)) if self.stretch_high else 0
        return np.asarray(below - above)


class Axis:
    low: float
    high: float
    size: int
    periodic: bool

    def basis(self, places: Floats) -> Floats:
        """[place][function], NaN outside the box."""
        scaled, index = 2 * (places - self.low) / (self.high - self.low) - 1, np.arange(self.size)
        if self.periodic:
            return np.cos(np.pi * (np.outer(scaled, (index + 1) // 2) - index % 2 / 2))
        inside = np.where(np.abs(scaled) <= 1, scaled, np.nan)
        values = np.polynomial.legendre.legvander(inside, self.size - 1)
        values[:, 2:] = (values[:, 2:] - values[:, :-2]) / np.sqrt(4 * index[2:] - 2)
        return values


def _evaluate(
    coordinates: Sequence[Coordinate], axes: Sequence[Axis], tensor: Any, points: Floats
) -> Any:
    operands: list[Any] = [tensor, list(range(1, len(axes) + 1))]
    for k, (coordinate, axis) in enumerate(zip(coordinates, axes, strict=True)):
        operands += [axis.basis(coordinate.place(points[:, k])), [0, k + 1]]
    return np.einsum(*operands, [0], optimize=True)
