"""Cut the rows of a table into evenly spaced stretches of time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._numerics.arrays import Floats
from .._runtime.errors import ModelError, warn

# Times in a file are often rounded.
JITTER = 0.05

Rows = NDArray[np.intp]


class Wording(NamedTuple):
    """How messages speak of a file, or of a data frame."""

    row: str
    naming: str
    no_time: str


def by_time(
    runs: list[Rows], times: Floats, lines: Sequence[int], words: Wording
) -> tuple[list[Rows], float]:
    """Evenly spaced stretches, and their step."""
    runs = [piece for run in runs for piece in _in_order(run, times, lines, words)]
    # Rows that run backwards throughout are in order too.
    if any((np.diff(run) < 0).any() and (np.diff(run) > 0).any() for run in runs):
        warn("the rows are not in order of time, and were sorted")
    steps = np.concatenate([np.diff(times[run]) for run in runs])
    if not steps.size:
        raise ModelError("no trajectory has two rows")
    usual = float(np.quantile(steps, 0.5, method="lower"))
    pieces = []
    for run in runs:
        multiples = np.diff(times[run]) / usual
        uneven = np.abs(multiples - np.maximum(multiples.round(), 1)) > JITTER
        if (uneven := np.flatnonzero(uneven & (multiples < 3))).size:
            raise ModelError(
                f"{words.row} {lines[run[uneven[0] + 1]]} is "
                f"{multiples[uneven[0]] * usual:g} after the "
                f"row before, but the usual step is {usual:g}; the times must be evenly spaced, "
                f"or {words.no_time} if that column is a variable"
            )
        pieces += np.split(run, np.flatnonzero(multiples > 1.5) + 1)
    if gaps := len(pieces) - len(runs):
        warn(f"the times have {gaps:,} gap{'s' * (gaps > 1)}, which no pair is taken across")
    return pieces, float(steps[steps < 1.5 * usual].mean())


def _in_order(run: Rows, times: Floats, lines: Sequence[int], words: Wording) -> list[Rows]:
    """Where the times start again, so does a trajectory. Other disorder is sorted."""
    steps = np.diff(times[run])
    pieces = np.split(run, np.flatnonzero(steps <= 0) + 1)
    ordered = run[np.argsort(times[run], kind="stable")]
    repeats = np.flatnonzero(np.diff(times[ordered]) == 0)
    if min(map(len, pieces)) > 1 and len({times[piece[0]] for piece in pieces}) == 1:
        return pieces
    if repeats.size:
        first, second = (lines[row] for row in ordered[repeats[0] : repeats[0] + 2])
        raise ModelError(
            f"{words.row}s {first} and {second} have the same time; delete one, or name the "
            "column that "
            f"tells trajectories apart{words.naming}; {words.no_time} if these are no times"
        )
    return [ordered]
