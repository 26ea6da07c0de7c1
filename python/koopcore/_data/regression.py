"""Least squares for psi(Y) ~ K psi(X), in passes over chunks of the data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numerics.arrays import EPSILON, Floats
from .._problem.dictionary import Dictionary
from .._runtime.errors import ModelError
from .snapshots import Snapshots

_CHUNK_ENTRIES = 2**17
_FEWEST_ROWS = 1024
# Up to here the normal equations keep six digits, and one refinement restores the rest.
_MILD_CONDITION = 1e5
# Squares of such numbers, and of their reciprocals, still fit in a double.
_WIDEST_SCALE = 1e120


@dataclass(frozen=True)
class Lifted:
    """psi(X) and psi(Y) as [function][pair], a chunk at a time. Each iteration is a new pass."""

    snapshots: Snapshots
    dictionary: Dictionary

    @property
    def size(self) -> int:
        return len(self.dictionary.monomials)

    @property
    def rows(self) -> int:
        return max(_CHUNK_ENTRIES // max(self.size, self.snapshots.size), _FEWEST_ROWS, self.size)

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        for before, after in self.snapshots.chunks(self.rows):
            yield self.dictionary.values(before), self.dictionary.values(after)


@dataclass(frozen=True)
class Factors:
    """psi(X) / scales = axes @ diag(strengths) @ U, where U has orthonormal rows."""

    #: The root mean square of each function.
    scales: Floats
    axes: Floats
    #: Descending. Those that are rounding alone are zero.
    strengths: Floats
    #: psi(Y) @ U.T
    projections: Floats

    @property
    def condition(self) -> float:
        return float(self.strengths[0] / self.strengths[-1]) if self.strengths[-1] else np.inf

    @property
    def is_mild(self) -> bool:
        return self.condition <= _MILD_CONDITION

    @property
    def directions(self) -> Floats:
        """Takes psi(x) to its coordinates along the axes."""
        return self.axes.T / self.scales

    def inverses(self, weights: float | Floats) -> Floats:
        """1 / (strengths^2 + weight) along the last axis, with 0 for 1 / 0."""
        totals = self.strengths**2 + np.asarray(weights)[..., None]
        return np.divide(1, totals, out=np.zeros_like(totals), where=totals > 0)

    def pull(self, start: Floats) -> Floats:
        """(psi(Y) - start psi(X)) psi(X)^T, along the axes."""
        explained = (start * self.scales) @ self.axes * self.strengths
        return (self.projections - explained) * self.strengths

    def solve(self, start: Floats, weights: float | Floats) -> Floats:
        """Each row minimises |psi_i(Y) - K_i psi(X)|^2 + weight_i |(K_i - start_i) scales|^2."""
        return start + (self.pull(start) * self.inverses(weights)) @ self.directions


def factorise(data: Lifted) -> Factors:
    """By the Gram matrix where that is safe, which is several times faster; else by QR."""
    gram, cross = np.zeros((2, data.size, data.size))
    for before, after in data:
        gram += before @ before.T
        cross += after @ before.T
    scales = np.sqrt(gram.diagonal() / data.snapshots.count)
    scales[scales == 0] = 1
    if not (np.isfinite(cross).all() and (np.abs(np.log(scales)) < np.log(_WIDEST_SCALE)).all()):
        raise ModelError(
            "the powers of these data are too large or too small for floating point; rescale the "
            "data, or use a basis that is as wide as they are"
        )
    squares, axes = np.linalg.eigh(gram / scales / scales[:, None])
    if squares[0] * _MILD_CONDITION**2 <= squares[-1]:
        return _by_qr(data, scales)
    strengths, axes = np.sqrt(squares[::-1]), axes[:, ::-1]
    return Factors(scales, axes, strengths, (cross / scales) @ axes / strengths)


def _by_qr(data: Lifted, scales: Floats) -> Factors:
    size = data.size
    triangle: Any = np.zeros((size, 2 * size))
    for before, after in data:
        stacked = np.hstack([triangle.T, np.vstack([before, after])]).T
        triangle = np.linalg.qr(stacked, mode="r")[:size]
    left, strengths, right = np.linalg.svd(triangle[:, :size] / scales)
    chunks = 1 + data.snapshots.count / data.rows
    strengths[strengths <= 8 * EPSILON * np.sqrt(size * chunks) * strengths[0]] = 0
    return Factors(scales, right.T, strengths, triangle[:, size:].T @ left)
