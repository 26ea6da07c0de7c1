"""A box and its resolution, and the ways to change them."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._language.equations import TIME
from ..._model.periods import common_period
from ..._numerics.arrays import Floats
from ..grid.axis import Chart
from ..grid.equation import Wall
from ..grid.layout import Layout, Span
from .basis import Basis

# Functions along each axis, by the number of axes.
_FIRST_SIZES = {1: 64, 2: 32, 3: 14}
# Of the way from the bulk to a face of the grid's first box. Rounding grows with the observable
# on the faces, so the box starts small and is widened only if that changes the answer.
_FIRST_MARGIN = 0.8
# For the long run the grid's box has room to spare about each point of rest.
_FIRST_STEADY_MARGIN = 0.6
# A wall of the model's own is taken in once it is within this many margins.
_NEAR_WALL = 1.2
# In units of T. The last face sends a kink back through time, which must stay far from the start.
_TIME_MARGINS = (0.5, 1.5)


@dataclass(frozen=True)
class Side:
    """One axis, in its chart: a core that stays inside, and margins that are scaled to test the
    faces. An end on a wall of the model's own has no margin."""

    low: float
    high: float
    below: float
    above: float
    size: int
    walls: tuple[float, float] = (-math.inf, math.inf)
    is_periodic: bool = False

    @property
    def basis(self) -> Basis:
        return Basis(self.low - self.below, self.high + self.above, self.size, self.is_periodic)

    @property
    def density(self) -> float:
        return self.size / self.basis.half_width

    @property
    def is_open(self) -> bool:
        return bool(self.below or self.above)

    def snapped(self) -> Side:
        side = self
        if side.low - _NEAR_WALL * side.below <= side.walls[0]:
            side = replace(side, low=side.walls[0], below=0.0)
        if side.high + _NEAR_WALL * side.above >= side.walls[1]:
            side = replace(side, high=side.walls[1], above=0.0)
        return side

    def finer(self, factor: float) -> Side:
        # Steps of two keep the parity, on which the error of a symmetric problem depends.
        change = 2 * max(1, round(self.size * abs(factor - 1) / 2))
        return replace(self, size=self.size + (change if factor > 1 else -change))

    def wider(self, factor: float) -> Side:
        """At nearly the same resolution."""
        side = replace(self, below=self.below * factor, above=self.above * factor)
        side = side.snapped() if factor > 1 else side
        ratio = side.basis.half_width / self.basis.half_width
        return side.finer(math.nextafter(ratio, math.inf) if factor > 1 else ratio)


Box = tuple[Side, ...]


def finer(box: Box, axes: Iterable[int], factor: float) -> Box:
    chosen = set(axes)
    return tuple(side.finer(factor) if i in chosen else side for i, side in enumerate(box))


def wider(box: Box, axes: Iterable[int], factor: float) -> Box:
    chosen = set(axes)
    return tuple(side.wider(factor) if i in chosen else side for i, side in enumerate(box))


def first_box(
    layout: Layout, charts: list[Chart], extent: Floats, horizon: float | None, is_fixed: bool
) -> Box:
    """`extent` is that of the starts, [low, high][variable]. A `horizon` adds time as an axis."""
    size = _FIRST_SIZES[len(layout) + (horizon is not None)]
    share = 1.0 if is_fixed else _FIRST_STEADY_MARGIN if layout[0].is_steady else _FIRST_MARGIN
    box = [_side(*parts, size, share) for parts in zip(layout, charts, extent.T, strict=True)]
    if horizon is None:
        return tuple(box)
    if period := common_period(layout[0].line.equation.parts, TIME):
        box.append(Side(0.0, period, 0.0, 0.0, size + 1, is_periodic=True))
    else:
        below, above = (margin * horizon for margin in _TIME_MARGINS)
        box.append(Side(0.0, horizon, below, above, size))
    return tuple(box)


def _side(span: Span, chart: Chart, extent: Floats, size: int, share: float) -> Side:
    if span.is_periodic:
        return Side(*span.box, 0.0, 0.0, size + 1, is_periodic=True)
    bulk, faces = (
        chart.to_y(span.line.chart.to_x(np.array(pair))[0]) for pair in (span.bulk, span.box)
    )
    held = np.clip([*bulk, *chart.to_y(extent)], *faces)
    low, high = held.min(), held.max()
    first, last = (
        limit if end.wall is Wall.OPEN or end.place == edge else chart.to_y(end.place)
        for end, edge, limit in zip(
            span.ends, (chart.low, chart.high), (-math.inf, math.inf), strict=True
        )
    )
    below, above = low - faces[0], faces[1] - high
    side = Side(low, high, below, above, size, (first, last)).snapped()
    return replace(side, below=share * side.below, above=share * side.above)
