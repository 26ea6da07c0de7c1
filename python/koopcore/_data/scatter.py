"""Standard errors of a fit, from its residuals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.arrays import EPSILON, Floats
from .regression import Factors, Lifted
from .snapshots import Snapshots

_MOST_BLOCKS = 500
_FEWEST_BLOCKS = 20
# Cutting a trajectory into blocks loses about overlap / (3 * length) of the variance.
_OVERLAPS_PER_BLOCK = 10


@dataclass(frozen=True)
class Scatter:
    #: The standard error of each entry.
    errors: Floats
    #: For each row, the root mean square error in predicting a pair that the fit has not seen.
    misses: Floats
    #: The least-squares fit to the residuals: a step of iterative refinement.
    refinement: Floats


def block_length(snapshots: Snapshots) -> int:
    """How many consecutive pairs count as one observation."""
    if snapshots.lag is None or snapshots.longest == 1:
        return 1
    length = max(snapshots.count // _MOST_BLOCKS, 1)
    if snapshots.overlap > 1:
        wanted = _OVERLAPS_PER_BLOCK * snapshots.overlap
        length = max(length, min(wanted, snapshots.count // _FEWEST_BLOCKS))
    # Whole trajectories are independent, so a block ends where they do if it can.
    return length if length < snapshots.longest else length - length % snapshots.longest


def is_too_short(snapshots: Snapshots) -> bool:
    """Whether the blocks miss much of the correlation between overlapping pairs."""
    needed = min(3 * snapshots.overlap, snapshots.longest)
    return snapshots.overlap > 1 and block_length(snapshots) < needed


def left_out(leverages: Floats, overlap: int) -> Floats:
    """How much a residual grows when its pair, and those that share its noise, are left out."""
    return 1 + overlap * leverages / np.maximum(1 - leverages, EPSILON)


def scatter(data: Lifted, factors: Factors, values: Floats, weight: float) -> Scatter:
    """The jackknife form (HC3) of the sandwich estimator, over blocks of pairs.

    A pair moves entry (i, j) by residual_i * influence_j, where influence = (Gram)^-1 psi(x). The
    variance is the sum of the squared moves, so the noise may depend on the state.
    """
    whitening = np.sqrt(factors.inverses(weight))[:, None] * factors.directions
    moves = _SquaredSums(data.size, block_length(data.snapshots))
    refinement, squares = np.zeros_like(values), np.zeros(data.size)
    for before, residuals in data:
        residuals -= values @ before
        whitened = whitening @ before
        influences = whitening.T @ whitened
        refinement += residuals @ influences.T
        residuals *= left_out(np.einsum("kt,kt->t", whitened, whitened), data.snapshots.overlap)
        squares += np.einsum("it,it->i", residuals, residuals)
        moves.add(residuals, influences)
    # Data without noise leave rounding, which does not average out as noise does.
    sizes = np.abs(values) @ factors.scales * np.sqrt(data.snapshots.count)
    rounding = 8 * EPSILON * np.outer(sizes, np.linalg.norm(whitening, axis=0))
    errors = np.hypot(np.sqrt(moves.total()), rounding)
    return Scatter(errors, np.sqrt(squares / data.snapshots.count), refinement)


class _SquaredSums:
    """The sum over blocks of (sum over the block of left_i right_j)^2. A block may span chunks."""

    def __init__(self, size: int, length: int) -> None:
        self._length = length
        self._closed, self._open = np.zeros((2, size, size))
        self._filled = 0

    def add(self, left: Floats, right: Floats) -> None:
        """Overwrites both."""
        if self._length == 1:
            self._closed += np.square(left, out=left) @ np.square(right, out=right).T
            return
        start = 0
        while start < left.shape[1]:
            stop = min(start + self._length - self._filled, left.shape[1])
            self._open += left[:, start:stop] @ right[:, start:stop].T
            self._filled = (self._filled + stop - start) % self._length
            if self._filled == 0:
                self._closed += self._open**2
                self._open[:] = 0
            start = stop

    def total(self) -> Floats:
        return self._closed + self._open**2
