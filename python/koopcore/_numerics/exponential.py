"""Rows times a matrix exponential, to rounding at any time and any stiffness."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .arrays import EPSILON, Floats

_REPLICAS = 3
_ORDER = 12
# The norm of one step. The first term left out is then below 3e-22.
_STEP_NORM = 0.125
_LEFT_OUT = _STEP_NORM ** (_ORDER + 1) / math.factorial(_ORDER + 1)
_SIGNS = np.random.default_rng(0).choice([-1.0, 1.0], size=4099)


def _replicas(matrix: Floats, cancelled: Floats | float) -> Floats:
    """The matrix, and copies that differ as its rounded entries may differ from the true ones."""
    signs = np.resize(_SIGNS, (_REPLICAS, *matrix.shape))
    signs[0] = 0
    signs[1] = 1
    return matrix + 2 * EPSILON * signs * (matrix + cancelled * np.eye(len(matrix)))


def _joined(matrix: Floats) -> Floats:
    """1 where a path leads from one state to another, else 0."""
    joined = np.sign(np.abs(matrix) + np.eye(len(matrix)))
    for _ in range((len(matrix) - 1).bit_length()):
        before, joined = joined, np.sign(joined @ joined)
        if np.array_equal(before, joined):
            break
    return joined


def evolve(
    rows: Floats,
    matrix: Floats,
    times: Floats,
    tick: Callable[[], None],
    cancelled: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """rows @ exp(t matrix) and its error, each [time][row][state].

    Scaling and squaring, with each time assembled from the squares by its binary digits. The ones
    on the diagonal are kept apart until they have decayed, or the slow rates of a stiff system
    would be rounded away beside them.
    """
    size = len(matrix)
    last = times[-1]
    norm = np.abs(matrix).sum(axis=1).max()
    # Steps must also outnumber the states, for the entries that are many jumps apart.
    longest = min(_STEP_NORM / norm if norm else math.inf, last / size if size > _ORDER else last)
    step = 2.0 ** math.floor(math.log2(longest)) if longest > 0 else 1.0
    generators = _replicas(matrix, cancelled)

    horizons = np.repeat(times, len(rows))[:, None]
    remainders = np.fmod(horizons, step)
    start = np.tile(rows, (len(times), 1))
    # One Horner scheme serves the rows at their remainders and the identity at a whole step.
    both = np.concatenate([start, np.eye(size)])
    spans = np.concatenate([remainders, np.full((size, 1), step)])
    change = np.zeros((_REPLICAS, *both.shape))
    for k in range(_ORDER, 0, -1):
        change = (both + change) @ generators * (spans / k)
        tick()
    state = start + change[:, : len(start)]
    sizes = np.abs(start) + np.abs(change[0, : len(start)])
    square = change[:, len(start) :]

    ones = np.ones(size)
    diagonal = np.arange(size)
    # By exponents, because the number of steps can be past the range of a double.
    digits = math.frexp(last)[1] - math.frexp(step)[1] + 1 if last >= step else 0
    for digit in range(digits):
        span = math.ldexp(step, digit)
        due = np.fmod(horizons, 2 * span) >= span
        if due.any():
            sizes = np.where(due, sizes * ones + np.abs(state[0]) @ np.abs(square[0]), sizes)
            state = np.where(due, state * ones + state @ square, state)
        if digit + 1 < digits:
            square = square @ square + square * (ones[:, None] + ones)
            decayed = ones * (square[0].diagonal() < -0.5)
            if decayed.any():
                square[:, diagonal, diagonal] += decayed
                ones -= decayed
        tick()

    errors = 2 * np.abs(state[1:] - state[0]).max(axis=0) + (4 + digits) * EPSILON * sizes
    shape = (len(times), *rows.shape)
    errors = errors.reshape(shape)
    early = (times > 0) & (times < size * step)
    if early.any():
        errors[early] += _LEFT_OUT * np.abs(rows) @ _joined(matrix)
    errors[times == 0] = 0
    return state[0].reshape(shape), errors
