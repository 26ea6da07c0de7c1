"""Where the variables live."""

from __future__ import annotations

from dataclasses import dataclass, field

from .features import Feature


@dataclass(frozen=True)
class Domain:
    """By default, all of real space."""

    #: {variable: (low, high)}: reflecting walls. An end without one is infinite.
    walls: dict[int, tuple[float, float]] = field(default_factory=dict)
    #: The variables that take only whole values.
    counts: frozenset[int] = frozenset()

    @property
    def features(self) -> frozenset[Feature]:
        parts = {Feature.WALLS: self.walls, Feature.COUNTS: self.counts}
        return frozenset(feature for feature, present in parts.items() if present)
