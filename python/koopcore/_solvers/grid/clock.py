"""A slower clock in the far corners, whose rates would otherwise set the explicit step."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.arrays import Floats
from .equation import along
from .layout import SPACING
from .scheme import Scheme

# A delay changes a mean far less than it changes one path: by a 40th or less where measured.
_HARM = 0.2
# A drift counts as far as it outruns this many deviations of the noise, and then twice.
_DEVIATIONS, _MARGIN = 4, 2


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
        if self._rates and self._rates[-1] is rates:
            self._visits[-1] += visits * self.pace(rates)
            return
        self._rates.append(rates)
        self._visits.append(visits * self.pace(rates))

    def losses(
        self, weights: Floats, endings: Floats, typical: float, lags: Floats
    ) -> tuple[Floats, Floats]:
        """Some caps about this one, and the share of the answer that each may cost.

        `weights` is the harm of a delay at each node, `endings` where the paths end, and `typical`
        the rate at which the answer changes. `lags` is from `lasting_lags`.
        """
        rates = np.array(self._rates)
        exposure = np.maximum(_HARM * typical * weights, lags) * np.array(self._visits)
        exposure[-1] += endings * self.pace(rates[-1]) * weights
        exposure, rates = exposure.ravel(), rates.ravel()
        caps = min(self.cap, rates.max()) * 2 ** np.arange(-3, 2.1, 0.25)
        # Sums with their signs, in which the ripples of a coarse grid cancel.
        is_fast = rates > caps[0]
        losses = np.abs(np.maximum(rates[is_fast] / caps[:, None] - 1, 0) @ exposure[is_fast])
        return caps, np.maximum.accumulate(losses[::-1])[::-1]

    def typical_rate(self) -> float:
        """At which paths cross the bulk of the grid."""
        visits = np.abs(self._visits)
        return SPACING * (visits * self._rates).sum() / (visits.sum() or 1)


def lasting_lags(scheme: Scheme, rows: Floats, endings: Floats, span: float) -> Floats:
    """[row][node]: by how much each observable falls behind for each unit of delay.

    A variable with no noise or restoring force of its own, such as a running average, never makes
    up for a delay. Its drift then counts in full, even where the observable is still flat.
    """
    lags, size = np.zeros(rows.shape), len(scheme.axes)
    weights = np.abs(endings) / (np.abs(endings).sum() or 1)
    for i, (axis, drift) in enumerate(zip(scheme.axes, scheme.equation.drift, strict=True)):
        speed = np.nan_to_num(scheme.sample(drift, span / 2) + np.zeros(scheme.shape))
        slopes = along(i, axis.slopes[0], size)
        restoring = (-np.gradient(speed, axis=i) * slopes).clip(min=0)
        noise = np.sqrt(np.abs(scheme.sample(scheme.equation.variance(i), span / 2)) / span)
        lasting = np.fmax(np.abs(speed) - _DEVIATIONS * noise, 0) / (1 + span * restoring)
        steepness = np.gradient(rows.reshape(-1, *scheme.shape), axis=1 + i) * slopes
        steepness = np.abs(steepness).reshape(rows.shape)
        # Where it is not flat, since paths in the far corners are those that end there.
        lags += np.outer(np.nan_to_num(steepness**2 @ weights / (steepness @ weights)), lasting)
    return _MARGIN * lags
