"""Brownian motion between walls that move at constant speeds, by the method of images.

A source at s has an image at 2 c - s in the wall c + m t, with the weight -exp(-2 m (c - s)).
The sums are taken in 60 digits, so a tail keeps its relative accuracy.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mpmath

from ..problem import Truth
from ..truths import closed

_MP = mpmath.mp.clone()
_MP.dps = 60


@dataclass(frozen=True)
class Strip:
    """dx = drift dt + noise dW. A wall is its place at t = 0 and its speed."""

    drift: Any
    noise: Any
    start: Any
    below: tuple[Any, Any] | None
    above: tuple[Any, Any] | None

    def _walls(self) -> dict[int, tuple[Any, Any]]:
        """By side, as seen by a standard motion from 0."""
        drift, noise, start = (_MP.mpf(float(u)) for u in (self.drift, self.noise, self.start))
        return {
            side: ((float(wall[0]) - start) / noise, (float(wall[1]) - drift) / noise)
            for side, wall in ((-1, self.below), (1, self.above))
            if wall
        }

    def _sources(self, t: Any) -> Iterator[tuple[Any, Any]]:
        walls = self._walls()
        ends = [c + m * t for c, m in walls.values()]
        if len(ends) == 2 and ends[0] >= ends[1]:
            raise ValueError("the walls have met")
        yield 0, 1
        for side in walls:
            place, weight = 0, 1
            while side in walls:
                c, m = walls[side]
                place, weight = 2 * c - place, -weight * _MP.exp(-2 * m * (c - place))
                yield place, weight
                if all(abs(weight) * _MP.npdf(end, place, _MP.sqrt(t)) < 1e-50 for end in ends):
                    break
                side = -side

    def _survival(self, t: float) -> Any:
        ends = {side: c + m * t for side, (c, m) in self._walls().items()}
        low, high, sd = ends.get(-1, -_MP.inf), ends.get(1, _MP.inf), _MP.sqrt(t)
        total = 0
        for place, weight in self._sources(t):
            # The weights can be huge, so the mass is taken from the near tail.
            a, b = (place - high, place - low) if place < 0 else (low - place, high - place)
            total += weight * (_MP.ncdf(b / sd) - _MP.ncdf(a / sd))
        return total

    def sf(self, t: float) -> Truth:
        return closed(self._survival(t))

    def cdf(self, t: float) -> Truth:
        return closed(1 - self._survival(t))

    def pdf(self, t: float, through: int = 0) -> Truth:
        """Half the slope of the density at a wall. `through` is -1 below, 1 above, 0 for both."""
        total = 0
        for side, (c, m) in self._walls().items():
            if through != -side:
                for place, weight in self._sources(t):
                    gap = c + m * t - place
                    total += side * weight * gap / (2 * t) * _MP.npdf(gap, 0, _MP.sqrt(t))
        return closed(total)
