"""The quantiles of a continuous law, also where SciPy's are slow, coarse or wrong.

Those are found from the tail probabilities, all at once, by regula falsi with the Illinois rule.
"""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from .._numerics.arrays import EPSILON, Floats
from .frozen import defines

# SciPy's quantile is kept unless it can be seen to be off by more than this share.
_COARSE = 1e-9
# Distances from the median that bracket the quantiles, in units of the distance to the quartile.
LADDER = np.sinh(np.concatenate([np.arange(0, 6, 1 / 16), np.geomspace(6, 700, 64)]))
_RUNGS_AT_ONCE = 32
# A quantile this many times as far out as the last of the probability has run away.
_OVERSHOOT = 100
# Enough for bisection alone to reach rounding.
_MOST_STEPS = 100


class Tail:
    """One half of a law: `side` is -1 below the median, and 1 above it."""

    def __init__(self, frozen: Any, median: float, side: int) -> None:
        self._frozen, self._median, self._side = frozen, median, side
        self._probability = frozen.sf if side > 0 else frozen.cdf
        self._inverse = frozen.isf if side > 0 else frozen.ppf
        self._end = float(frozen.support()[side > 0])

    def quantiles(self, tails: Floats) -> Floats:
        """The places beyond which these probabilities lie. NaN where that is not known."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if not defines(self._frozen, "_ppf"):
                return self._solve(tails)
            try:
                places = np.array(self._inverse(tails), dtype=float)
            except OverflowError:
                return self._solve(tails)
            slack = _COARSE * (np.abs(places) + abs(self._median))
            is_lost = ~(np.isfinite(places) & (self._side * (places - self._median) >= -slack))
            if self._end == math.inf and not defines(self._frozen, "_isf"):
                # SciPy then inverts the cdf at 1 - tail, which rounds.
                is_lost |= (tails < EPSILON / _COARSE) & defines(self._frozen, "_sf")
            if is_lost.any():
                places[is_lost] = self._solve(tails[is_lost])
            if math.isinf(self._end):
                self._pull_back(places, tails)
        return places

    def _pull_back(self, places: Floats, tails: Floats) -> None:
        """Mends those far past where the tail reads zero, unless it is the tail that is coarse."""
        if not (is_empty := self._probability(places) <= 0).any():
            return
        reach = _OVERSHOOT * abs(self._ladder[0][-1] - self._median)
        far = np.flatnonzero(is_empty & (np.abs(places - self._median) > reach))
        found = self._solve(tails[far])
        fits = np.abs(self._probability(found) / tails[far] - 1) < _COARSE
        places[far[fits]] = found[fits]

    def _log_tails(self, places: Floats) -> Floats:
        """Each distinct place is asked once, as SciPy may integrate for each."""
        distinct, where = np.unique(places, return_inverse=True)
        return np.log(np.maximum(self._probability(distinct), 0))[where]

    @cached_property
    def _ladder(self) -> tuple[Floats, Floats]:
        """Places outwards from the median and their log tails, for as long as those fall."""
        unit = float(self._inverse(0.25)) - self._median
        # It starts just across the median, which is itself rounded.
        places = self._median + unit * np.append(-LADDER[1], LADDER[1:])
        places = places[np.isfinite(places) & (self._side * (self._end - places) > 0)]
        places = np.append(places, [self._end] if math.isfinite(self._end) else [])
        logs = np.empty(0)
        while len(logs) < len(places):
            logs = np.append(logs, self._log_tails(places[len(logs) :][:_RUNGS_AT_ONCE]))
            if (stops := np.flatnonzero(~(np.diff(logs) <= EPSILON))).size:
                logs = logs[: stops[0] + 1]
                break
        return places[: len(logs)], np.minimum.accumulate(logs)

    def _solve(self, tails: Floats) -> Floats:
        rungs, logs = self._ladder
        goals = np.log(tails)
        outer = np.searchsorted(-logs, -goals).clip(1, None)
        found = np.full(len(tails), self._end if math.isfinite(self._end) else np.nan)
        active = np.flatnonzero(outer < len(rungs))
        old, new = rungs[outer[active] - 1], rungs[outer[active]]
        old_miss, new_miss = (logs[outer[active] - k] - goals[active] for k in (1, 0))
        for _ in range(_MOST_STEPS):
            found[active] = new
            resolution = 2 * EPSILON * (np.abs(new) + abs(rungs[0] - self._median))
            is_open = (np.abs(new - old) > resolution) & (np.abs(new_miss) > 4 * EPSILON)
            if not is_open.any():
                break
            active, old, new, old_miss, new_miss = (
                part[is_open] for part in (active, old, new, old_miss, new_miss)
            )
            share = new_miss / (new_miss - old_miss)
            trial = new + np.where((share > 0) & (share < 1), share, 0.5) * (old - new)
            trial = np.where(trial == new, np.nextafter(new, old), trial)
            miss = self._log_tails(trial) - goals[active]
            has_crossed = (miss > 0) != (new_miss > 0)
            old, old_miss = np.where(has_crossed, [new, new_miss], [old, old_miss / 2])
            new, new_miss = trial, miss
        return found
