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
        exposure, rates = (exposure * weights).ravel(), rates.ravel()
        caps = min(self.cap, rates.max()) * 2 ** np.arange(-3, 2.1, 0.25)
        # Sums with their signs, in which the ripples of a coarse grid cancel.
        is_fast = rates > caps[0]
        losses = np.abs(np.maximum(rates[is_fast] / caps[:, None] - 1, 0) @ exposure[is_fast])
        envelope = np.maximum.accumulate(losses[::-1])[::-1]
        own = losses[caps >= self.cap][:2].max(initial=0)
        return own, caps[np.argmax(envelope <= max(allowed, envelope[-5]))]
