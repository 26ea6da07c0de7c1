"""A slower clock in the far corners, whose rates would otherwise set the explicit step."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.arrays import Floats
from .layout import SPACING

# A delay changes a mean far less than it changes one path: by a 40th or less where measured.
_HARM = 0.2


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

    def losses(self, weights: Floats, endings: Floats, typical: float) -> tuple[Floats, Floats]:
        """Some caps about this one, and the share of the answer that each may cost.

        `weights` is the harm of a delay at each node, `endings` where the paths end, and `typical`
        the rate at which the answer changes.
        """
        rates, exposure = np.array(self._rates), _HARM * typical * np.array(self._visits)
        exposure[-1] += endings * self.pace(rates[-1])
        exposure, rates = (exposure * weights).ravel(), rates.ravel()
        caps = min(self.cap, rates.max()) * 2 ** np.arange(-3, 2.1, 0.25)
        # Sums with their signs, in which the ripples of a coarse grid cancel.
        is_fast = rates > caps[0]
        losses = np.abs(np.maximum(rates[is_fast] / caps[:, None] - 1, 0) @ exposure[is_fast])
        return caps, np.maximum.accumulate(losses[::-1])[::-1]

    def typical_rate(self) -> float:
        """At which paths cross the bulk of the grid."""
        visits = np.abs(self._visits)
        return SPACING * (visits * self._rates).sum() / (visits.sum() or 1)
