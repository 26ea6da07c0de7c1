"""Whether the values of a column bear out its name, as a time or as a label of trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .timing import JITTER, Rows

# A clock may have gaps and restarts. A walk in whole steps goes one way about half of the time.
_MOST = 2 / 3


def is_time(values: Floats, runs: Sequence[Rows]) -> bool:
    """Times tick evenly, or else rise by fits. A state does neither, or only by chance."""
    pieces = [values[run][np.isfinite(values[run])] for run in runs]
    steps = np.concatenate([np.diff(piece) for piece in pieces])
    if not steps.any() or _are_even(steps):
        return True
    if (steps >= 0).all():
        # What settles or grows smoothly has steps that shrink or grow throughout.
        bends = np.concatenate([np.diff(piece, 2) for piece in pieces])
        return bool(np.any(bends > 0) and np.any(bends < 0))
    return _are_even(np.concatenate([np.diff(np.sort(piece)) for piece in pieces]))


def _are_even(steps: Floats) -> bool:
    usual = np.quantile(steps, 0.5, method="lower")
    return bool(usual != 0 and np.mean(np.abs(steps - usual) <= JITTER * abs(usual)) >= _MOST)


def is_label(values: Floats, clocks: Sequence[Any]) -> bool:
    """Labels repeat: in one block each, in turn, or so as to tell apart the rows of one time."""
    is_known = np.isfinite(values)
    values = values[is_known]
    count = len(np.unique(values))
    if count > _MOST * len(values):
        return False
    if np.count_nonzero(np.diff(values)) < count or (values[count:] == values[:-count]).all():
        return True
    for clock in clocks:
        times = np.asarray(clock)[is_known].tolist()
        if len(set(times)) < _MOST * len(set(zip(times, values.tolist(), strict=True))):
            return True
    return False
