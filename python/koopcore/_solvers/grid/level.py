"""What one grid says of a problem, and of itself."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from .scheme import Scheme

#: (axis, 0 for the low end or 1 for the high)
Face = tuple[int, int]


@dataclass
class Claim:
    """The mean over paths of what they have been paid plus their weight times a function."""

    time: float
    #: From points [path][variable] to values [row][path].
    function: Callable[[Floats], Floats]
    #: Each is [row].
    mean: Floats
    deviation: Floats
    #: If given, the paths start from these points and not from the problem's starts.
    starts: Floats | None = None


@dataclass
class Level:
    """The arrays broadcast to [time][row][column]."""

    shape: tuple[int, ...]
    values: Any
    #: From arithmetic and from iterations that were stopped.
    rounding: Any
    #: What each open face of the box may have cost.
    leaks: dict[Face, Any]
    #: [axis][low, high]: where the mass is, in each axis's chart.
    occupied: Floats
    #: The size of the answer if nothing in it cancelled.
    scale: Any
    #: The faces that real mass reaches, and not only the ripples of a coarse grid. For each, the
    #: logarithm of the leak's fall with each further unit of the axis's stretch, or zero.
    reached: dict[Face, float] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    #: What the slower clock may have cost, and the cap that the next grid should have.
    slowing: Any = 0.0
    cap: float = math.inf
    #: The longest mean time to settle or to leave. Two grids that differ in it resolve nothing.
    drain: float = 1.0
    #: Points where the steady states peak, [state][variable].
    peaks: Floats | None = None
    modes: Any = None
    #: An error of the spacing that the changes between grids do not show.
    unresolved: Any = 0.0
    #: [axis]: the share of the mass that is in waves a few nodes long.
    ripples: Floats | None = None

    @property
    def size(self) -> Any:
        """Of each value. One that is small beside its scale is judged by a tenth of that."""
        return np.abs(self.values) + self.scale / 10

    @property
    def noise(self) -> Any:
        """All of its error but that of the spacing."""
        return sum(self.leaks.values()) + self.slowing + self.rounding

    def tolerance(self, settings: Settings) -> Floats:
        return settings.tolerance(self.values) + settings.floor * self.scale


def ripples(scheme: Scheme, masses: Floats) -> Floats:
    """Away from the ends, where one-sided differences always leave some."""
    grid = masses.reshape(scheme.shape)
    inner = (np.moveaxis(grid, axis, 0)[4:-4] for axis in range(grid.ndim))
    return np.array([np.abs(np.diff(part, 8, 0)).sum() for part in inner]) / np.abs(masses).sum()


def occupied(scheme: Scheme, masses: Floats) -> Floats:
    ranges = []
    for i, axis in enumerate(scheme.axes):
        others = tuple(k for k in range(len(scheme.axes)) if k != i)
        running = np.maximum.accumulate(np.cumsum(masses.reshape(scheme.shape).sum(axis=others)))
        nodes = np.searchsorted(running, np.array([0.1, 0.9]) * running[-1])
        ranges.append(axis.y[nodes.clip(max=axis.size - 1)])
    return np.array(ranges)
