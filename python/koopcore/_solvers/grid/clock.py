"""A slower clock in the far corners, whose rates would otherwise set the explicit step."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.arrays import Floats
from .layout import SPACING


class Clock:
    """Rates are those of the coarsest grid, so that a `cap` means the same on every grid."""

    def __init__(self, cap: float = math.inf) -> None:
        self.cap = cap
        self._rates: list[Floats] = []
        self._visits: list[Floats] = []

    def pace(self, rates: Floats) -> Floats:
        return np.minimum(1, self.cap / np.maximum(rates, 1e-300))

    def record(self, rates: Floats, visits: Floats) -> None:
        """`visits` is the time that paths have spent at each node."""
        self._rates.append(rates)
        self._visits.append(visits * self.pace(rates))

    def losses(self, weights: Floats, endings: Floats, allowed: float) -> tuple[float, float]:
        """The share of the answer that this cap may cost, and the lowest cap that is `allowed`.

        `weights` is the harm of a delay at each node, and `endings` where the paths end.
        """
        if not self._rates:
            return 0.0, self.cap
        rates, visits = np.array(self._rates), np.array(self._visits)
        typical = SPACING * np.abs(visits * rates).sum() / (np.abs(visits).sum() or 1)
        exposure = typical * visits
        exposure[-1] += endings * self.pace(rates[-1])
        # Sums with their signs, in which the ripples of a coarse grid cancel.
        octaves = np.ceil(4 * np.log2(np.maximum(rates / (typical or 1), 1))).astype(int).ravel()
        mass = np.bincount(octaves, (exposure * weights).ravel())
        caps = (typical or 1) * 2 ** (np.arange(len(mass)) / 4)
        trials = np.append(caps, self.cap)[:, None]
        losses = np.abs(np.maximum(caps / trials - 1, 0) @ mass)
        envelope = np.maximum.accumulate(losses[-2::-1])[::-1]
        own = max(losses[-1], envelope[caps >= self.cap].max(initial=0))
        return own, caps[np.argmax(envelope <= allowed)] if envelope[-2:][
            0
        ] <= allowed else math.inf
