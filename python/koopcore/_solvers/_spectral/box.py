"""A box and its resolution, and the ways to change them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..._language.equations import TIME
from ..._numerics.arrays import Floats
from .axes import Axis
from .frame import Frame
from .pilot import Survey

_FIRST_SIZES = {1: 40, 2: 24, 3: 12}


@dataclass(frozen=True)
class Span:
    """One axis: a core that must stay inside, and margins that are scaled to test the walls.

    A side on a wall of the model's own has no margin.
    """

    low: float
    high: float
    below: float
    above: float
    size: int
    walls: tuple[float, float]
    periodic: bool = False

    @property
    def axis(self) -> Axis:
        return Axis(self.low - self.below, self.high + self.above, self.size, self.periodic)

    @property
    def density(self) -> float:
        return self.size / self.axis.half_width

    def snapped(self) -> Span:
        """Takes in a wall of the model's own, once the box comes near it."""
        span = self
        if span.low - 1.2 * span.below <= span.walls[0]:
            span = replace(span, low=span.walls[0], below=0.0)
        if span.high + 1.2 * span.above >= span.walls[1]:
            span = replace(span, high=span.walls[1], above=0.0)
        return span

    def finer(self, factor: float) -> Span:
        # Steps of two keep the parity, on which the error of a symmetric problem depends.
        change = 2 * max(1, round(self.size * abs(factor - 1) / 2))
        return replace(self, size=self.size + (change if factor > 1 else -change))

    def wider(self, factor: float) -> Span:
        """At nearly the same resolution."""
        span = replace(self, below=self.below * factor, above=self.above * factor)
        span = span.snapped() if factor > 1 else span
        ratio = span.axis.half_width / self.axis.half_width
        return span.finer(ratio * 1.01 if factor > 1 else ratio)


Box = tuple[Span, ...]


def changed(box: Box, which: Iterable[int], change: str, factor: float) -> Box:
    chosen = set(which)
    return tuple(getattr(it, change)(factor) if i in chosen else it for i, it in enumerate(box))


def first_box(frame: Frame, hull: Floats, survey: Survey) -> Box:
    spans = []
    for i, coordinate in enumerate(frame.coordinates):
        size = _FIRST_SIZES[len(hull)]
        if coordinate.period:
            spans.append(Span(0, coordinate.period, 0, 0, size + 1, coordinate.walls, True))
            continue
        low, high = min(hull[i, 0], survey.core[i, 0]), max(hull[i, 1], survey.core[i, 1])
        first, last = min(low, survey.extremes[i, 0]), max(high, survey.extremes[i, 1])
        least = 0.25 * (last - first) or 0.1 * max(abs(low), 1.0)
        below, above = (max(1.25 * it, least) for it in (low - first, last - high))
        if frame.symbols[i] == TIME:
            # The last wall sends a kink back through time, which must stay far from the start.
            below, above = 2 * below, 6 * above
        spans.append(Span(low, high, below, above, size, coordinate.walls).snapped())
    return tuple(spans)


def given_box(frame: Frame, hull: Floats, ends: Floats) -> Box:
    spans = []
    for (low, high), (first, last), coordinate in zip(hull, ends, frame.coordinates, strict=False):
        walls = coordinate.walls
        low, high = (
            (walls[0] if first <= walls[0] else low),
            (walls[1] if last >= walls[1] else high),
        )
        below, above = low - np.clip(first, *walls), np.clip(last, *walls) - high
        spans.append(Span(low, high, below, above, _FIRST_SIZES[len(hull)], walls))
    return tuple(spans)
