"""One variable's nodes, and differences and interpolation on them.

Two maps lead from the variable x to the node's index. A `Chart` gives y, which is a logarithm
beside a wall that is never reached. A `Stretch` gives s, in which the nodes are evenly spaced.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._numerics.arrays import Floats
from .equation import Wall

Indices = NDArray[np.int32]

REACH = 4
WIDTH = 2 * REACH + 1
FEWEST_NODES = 12
# Order 8, on unit spacing. The damping turns the first difference into the upwind one of order 7.
FIRST = np.array([1 / 280, -4 / 105, 1 / 5, -4 / 5, 0, 4 / 5, -1 / 5, 4 / 105, -1 / 280])
SECOND = np.array([-9, 128, -1008, 8064, -14350, 8064, -1008, 128, -9]) / 5040
DAMPING = np.array([-1, 8, -28, 56, -70, 56, -28, 8, -1]) / 280
# More would make the one-sided differences at a wall unstable.
_ONE_SIDED_NODES = 7
_INTERPOLATION_NODES = 10


@dataclass(frozen=True)
class Chart:
    low: float = -math.inf
    high: float = math.inf

    def to_y(self, x: Any) -> Any:
        above = np.log(x - self.low) if self.low > -math.inf else 0
        below = np.log(self.high - x) if self.high < math.inf else 0
        return x if self == Chart() else above - below

    def to_x(self, y: Any) -> tuple[Any, Any, Any]:
        """x, dx/dy, and the second derivative over the first."""
        if self == Chart():
            return y, np.ones_like(y), np.zeros_like(y)
        if self.high == math.inf:
            return self.low + np.exp(y), np.exp(y), np.ones_like(y)
        if self.low == -math.inf:
            return self.high - np.exp(-y), np.exp(-y), -np.ones_like(y)
        width = self.high - self.low
        share, rest = 1 / (1 + np.exp(-y)), 1 / (1 + np.exp(y))
        x = np.where(y < 0, self.low + width * share, self.high - width * rest)
        return x, width * share * rest, rest - share

    def limits(self) -> tuple[float, float]:
        """Beyond these, x cannot be told from a wall, or its powers overflow."""

        def depth(wall: float) -> float:
            return -math.log(abs(wall)) + 30 if wall else 150.0

        if self == Chart():
            return -1e60, 1e60
        if self.high == math.inf:
            return -depth(self.low), 150.0
        if self.low == -math.inf:
            return -150.0, depth(self.high)
        width = math.log(self.high - self.low)
        return -depth(self.low) - width, depth(self.high) + width


@dataclass(frozen=True)
class Cluster:
    """Nodes are dense within `core` of `centre`, and thin out in proportion beyond."""

    centre: float
    core: float
    weight: float = 1.0
    #: About a point where the solution is not smooth, the core shrinks faster than the spacing.
    grading: int = 0


@dataclass(frozen=True)
class Stretch:
    clusters: tuple[Cluster, ...]
    #: A density of nodes that holds everywhere, for waves.
    uniform: float = 0.0

    def to_s(self, y: Any) -> Any:
        terms = (c.weight * np.arcsinh((y - c.centre) / c.core) for c in self.clusters)
        return sum(terms, self.uniform * y)

    def density(self, y: Any) -> Any:
        terms = (c.weight / np.hypot(y - c.centre, c.core) for c in self.clusters)
        return sum(terms, self.uniform + 0 * y)

    def density_slope(self, y: Any) -> Any:
        terms = (
            c.weight * (c.centre - y) / np.hypot(y - c.centre, c.core) ** 3 for c in self.clusters
        )
        return sum(terms, 0 * y)

    def to_y(self, s: Floats, low: float, high: float) -> Floats:
        """The inverse, for results about the range from `low` to `high`."""
        if not self.clusters:
            return s / self.uniform
        if len(self.clusters) == 1 and not self.uniform:
            (only,) = self.clusters
            return only.centre + only.core * np.sinh(s / only.weight)
        tables = []
        for c in self.clusters:
            first, last = np.arcsinh((np.array([low, high]) - c.centre) / c.core)
            tables.append(c.centre + c.core * np.sinh(np.arange(first - 3, last + 3, 0.1)))
        table = np.sort(np.concatenate(tables))
        y = np.interp(s, self.to_s(table), table)
        for _ in range(4):
            y = y - (self.to_s(y) - s) / self.density(y)
        return y

    def refined(self, factor: float) -> Stretch:
        """For nodes `factor` times as dense."""
        clusters = tuple(
            Cluster(c.centre, max(c.core / factor**c.grading, 1e-9 * abs(c.centre)), c.weight)
            if c.grading
            else c
            for c in self.clusters
        )
        return Stretch(clusters, self.uniform)


class Axis:
    """`walls` is None on a circle. A node lies on an exit or a degenerate wall; others are
    half a step from the last node."""

    def __init__(
        self,
        chart: Chart,
        stretch: Stretch,
        box: tuple[float, float],
        walls: tuple[Wall, Wall] | None,
        spacing: float,
    ) -> None:
        self.chart, self.stretch, self.box, self.walls = chart, stretch, box, walls
        self.margins = [0.0 if _has_node(wall) else 0.5 for wall in walls or (Wall.OPEN,) * 2]
        first, last = stretch.to_s(np.array(box))
        self.size = max(math.ceil((last - first) / spacing), FEWEST_NODES)
        self.step = (last - first) / (self.size - 1 + sum(self.margins))
        self._first = first + self.margins[0] * self.step

    @cached_property
    def y(self) -> Floats:
        y = self.y_at(np.arange(self.size))
        for end, margin in enumerate(self.margins):
            if not margin:
                y[-end] = self.box[end]
        return y

    @cached_property
    def x(self) -> Floats:
        return self.chart.to_x(self.y)[0]

    @cached_property
    def slopes(self) -> tuple[Floats, Floats]:
        """The first and second derivatives of the index with respect to x."""
        _, slope, bend = self.chart.to_x(self.y)
        first, second = self.stretch.density(self.y), self.stretch.density_slope(self.y)
        return first / (slope * self.step), (second - first * bend) / (slope**2 * self.step)

    def y_at(self, index: Any) -> Floats:
        return self.stretch.to_y(self._first + self.step * index, *self.box)

    def x_at(self, index: Any) -> Floats:
        return self.chart.to_x(self.y_at(index))[0]

    def index_of(self, x: Floats) -> Floats:
        """Points outside the box count as on its edge."""
        y = self.chart.to_y(np.clip(x, self.chart.low, self.chart.high))
        index = (
            self.stretch.to_s(y if self.walls is None else np.clip(y, *self.box))
        ) - self._first
        return index / self.step

    def nearest(self, x: Floats) -> Indices:
        index = np.round(self.index_of(x)).astype(np.int32)
        return index % self.size if self.walls is None else index.clip(0, self.size - 1)

    def cut(self, side: int, y: float) -> Axis:
        """The same nodes, without those beyond `y` on one side."""
        dropped = min(
            int(((self.y > y) if side else (self.y < y)).sum()) or 1, self.size - FEWEST_NODES
        )
        box = list(self.box)
        box[side] = self.y_at(np.array([self.size - dropped if side else dropped]) - 0.5)[0]
        first, last = self.stretch.to_s(np.array(box))
        spacing = (last - first) / (self.size - dropped - 0.5)
        return Axis(self.chart, self.stretch, (box[0], box[1]), self.walls, spacing)

    @cached_property
    def stencils(self) -> tuple[Indices, Floats]:
        """Columns [node][entry], and weights [first, second, damping][node][entry]."""
        rows = np.arange(self.size, dtype=np.int32)[:, None]
        weights = np.repeat(np.stack([FIRST, SECOND, DAMPING])[:, None], self.size, axis=1)
        offsets = np.arange(WIDTH, dtype=np.int32)
        if self.walls is None:
            return (rows + offsets - REACH) % self.size, weights
        weights[:, :REACH] = _closure(self.walls[0])
        weights[:, -REACH:] = _closure(self.walls[1])[:, ::-1, ::-1] * [[[-1]], [[1]], [[1]]]
        return np.clip(rows - REACH, 0, self.size - WIDTH) + offsets, weights

    def window(self, index: Floats, width: int = _INTERPOLATION_NODES) -> tuple[Indices, Floats]:
        """The nodes about each fractional index, and their weights in interpolation."""
        first = np.floor(index).astype(np.int32) - (width // 2 - 1)
        if self.walls is not None:
            first = np.clip(first, 0, self.size - width)
        nodes = first[..., None] + np.arange(width, dtype=np.int32)
        return nodes % self.size, lagrange(index - first, width)


def _has_node(wall: Wall) -> bool:
    return wall in (Wall.EXIT, Wall.DEGENERATE)


def lagrange(position: Floats, width: int) -> Floats:
    """[...][node]: the weights of the nodes 0, 1, 2... in the value at each position."""
    gaps = position[..., None] - np.arange(width)
    weights = np.ones_like(gaps)
    weights[..., 1:] = np.cumprod(gaps[..., :-1], axis=-1)
    weights[..., :-1] *= np.cumprod(gaps[..., :0:-1], axis=-1)[..., ::-1]
    last = width - 1
    scales = [
        (-1) ** (last - k) * math.factorial(k) * math.factorial(last - k) for k in range(width)
    ]
    return weights / np.array(scales, dtype=float)


@cache
def _closure(wall: Wall) -> Floats:
    """The first rows of the three stencils, with the nodes beyond the wall eliminated."""
    outside = np.arange(-REACH, 0.0)
    ghosts = np.zeros((REACH, WIDTH))
    if _has_node(wall):
        ghosts[:, :_ONE_SIDED_NODES] = lagrange(outside, _ONE_SIDED_NODES)
    elif wall is Wall.REFLECTING:
        powers = np.delete(np.arange(_ONE_SIDED_NODES + 1), 1)
        inside = (np.arange(_ONE_SIDED_NODES)[:, None] + 0.5) ** powers
        ghosts[:, :_ONE_SIDED_NODES] = (outside[:, None] + 0.5) ** powers @ np.linalg.inv(inside)
        ghosts[:, 0] += 1 - ghosts.sum(axis=1)
    else:
        ghosts[:, :REACH] = np.eye(REACH)[::-1]
    extended = np.concatenate([ghosts, np.eye(WIDTH)])
    return np.array(
        [
            [stencil @ extended[row : row + WIDTH] for row in range(REACH)]
            for stencil in (FIRST, SECOND, DAMPING)
        ]
    )
