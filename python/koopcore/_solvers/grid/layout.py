"""Where the grid lies and where it is dense, and how it widens."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from ..._model.scales import arguments_with
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from . import landmarks
from .axis import REACH, Axis, Cluster, Stretch
from .equation import End, Wall
from .landmarks import FEATURE, Line
from .spots import Spot

TASK = "the grid"
SPACING = 0.16
_MOST_NODES_PER_AXIS = 50_000
_BYTES_PER_NODE_AND_AXIS = 600
# A jump's dense matrix is built in one go, so one that would overrun the limit is not begun.
_JUMP_ENTRIES_PER_SECOND = 1e6
_LEAST_NODES = 17
# At a kink the error goes as the square of the local spacing, so this restores order 8.
_GRADING = 3


@dataclass(frozen=True, eq=False)
class Span:
    """One variable's part of a layout. All places are in its chart."""

    line: Line
    #: Where most paths are.
    bulk: tuple[float, float]
    box: tuple[float, float]
    #: How far the noise has spread by the first time that is asked for.
    early_spread: float
    #: Places where the answer needs that fine a grid.
    sharp_places: tuple[float, ...] = ()
    #: Small features in several variables.
    hot: tuple[Spot, ...] = ()
    #: The nodes that those need, and the places where rare jumps land.
    spots: tuple[Cluster, ...] = ()
    is_periodic: bool = False
    is_steady: bool = False
    #: How much finer than the others this axis is made.
    boost: float = 1.0
    #: How far the nearest start is from each end.
    clearances: tuple[float, float] = (math.inf, math.inf)

    @property
    def ends(self) -> tuple[End, End]:
        return self.line.equation.ends[self.line.axis]

    @cached_property
    def limits(self) -> tuple[float, float]:
        """How far the box can go."""
        low, high = (
            limit if end.wall in (Wall.OPEN, Wall.NATURAL) else self.line.chart.to_y(end.place)
            for end, limit in zip(self.ends, self.line.chart.limits(), strict=True)
        )
        return low, high

    def is_open(self, side: int) -> bool:
        """Whether the box cuts paths off there."""
        is_wall = self.ends[side].wall not in (Wall.OPEN, Wall.NATURAL)
        return not self.is_periodic and not (is_wall and self.box[side] == self.limits[side])

    @cached_property
    def _main(self) -> Stretch:
        low, high = self.bulk
        return Stretch((Cluster((low + high) / 2, 0.35 * (high - low)),))

    def points(self, low: float, high: float, count: int = 257) -> Floats:
        first, last = self._main.to_s(np.array([low, high]))
        return self._main.to_y(np.linspace(first, last, count), low, high).clip(low, high)

    def beyond(self, side: int) -> Floats:
        """Places from a face of the box outwards, as far as a model is likely to have features."""
        far = 1e9 * (self.box[1] - self.box[0])
        limit = np.clip(self.limits[side], self.box[0] - far, self.box[1] + far)
        low, high = sorted([self.box[side], limit])
        return self.points(low, high)[:: 1 if side else -1]

    @cached_property
    def stretch(self) -> Stretch:
        line, equation = self.line, self.line.equation
        points = self.points(*self.box)
        core = self._main.clusters[0].core
        if self.is_periodic:
            even = Stretch((Cluster(self.box[0], 1e9 * core),), 1 / core)
            return Stretch((), landmarks.resolving(line, even, points).density(points).max())
        stretch = landmarks.resolving(line, self._main, points)

        kinks = line.switches((*equation.coefficients, equation.running), points)
        layers = landmarks.layers(line, points) + landmarks.narrow_zones(kinks)
        layers += [spot for spot in self.spots if self.box[0] <= spot.centre <= self.box[1]]
        steps = line.switches(equation.observables, points)
        sharp = [*self.sharp_places, *steps]
        for side, end in enumerate(self.ends):
            if self.is_periodic or self.is_open(side):
                continue
            place = self.box[side]
            kinks += [place] * end.is_rough
            sharp += [place] * (end.wall is Wall.EXIT)
            if end.wall is Wall.EXIT:
                kinks += line.echoes_of(end.place, points)
                layers += [Cluster(place, 2 * reach) for reach in line.reaches_of_jumps(place)]
            layers += self._wall_layer(side)
            if equation.variance(line.axis) == 0 and steps:
                # Mass can gather on the wall itself, and must be told from a step beside it.
                layers += landmarks.narrow_zones([place, steps[-side]])
            if equation.size < (2 if end.wall is Wall.DEGENERATE else 3):
                # One-sided differences have a lower order, which closer nodes make up for.
                layers.append(Cluster(place, 0.3 / stretch.density(place), FEATURE))
            if end.wall is Wall.EXIT and 0 < self.clearances[side] < 1e-3 * core:
                layers.append(Cluster(place, 30 * self.clearances[side], FEATURE))
        if not self.is_steady and self.early_spread:
            layers += [Cluster(place, 2 * self.early_spread, 2 * FEATURE) for place in sharp]
        for layer in layers:
            if layer.weight / layer.core > stretch.density(layer.centre):
                stretch = Stretch((*stretch.clusters, layer), stretch.uniform)
        graded = (Cluster(y, 0.03 / stretch.density(y), FEATURE, self._grading(y)) for y in kinks)
        return Stretch((*stretch.clusters, *graded), stretch.uniform)

    def narrowest_cost(self) -> float:
        """The width of the narrowest zone or bump in the discount and the running cost."""
        line, points = self.line, self.points(*self.box)
        costs = (line.equation.killing, line.equation.running)
        only_costs = replace(
            line.equation.at_rest().unpaid(), killing=costs[0], running=costs[1], observables=()
        )
        clusters = landmarks.resolving(replace(line, equation=only_costs), self._main, points)
        zones = landmarks.narrow_zones(line.switches(costs, points))
        return min((own.core for own in (*clusters.clusters[1:], *zones)), default=math.inf)

    def _grading(self, place: float) -> int:
        """Where the noise vanishes the solution can go as a root, and small cells are harmless."""
        return (
            2 * _GRADING + 1
            if place in self.box and self.line.motion(np.array([place]))[1] == 0
            else _GRADING
        )

    def unresolved_at_exits(self, fineness: float) -> float:
        """The share of the answer that lies nearer to an exit than rounding lets nodes come.

        Where the noise dies on it, the solution goes as a power of the distance, which Feller's
        scale function gives. Only at zero can nodes follow a small power all the way.
        """
        share = 0.0
        for side, end in enumerate(self.ends):
            if end.wall is Wall.EXIT and end.is_rough and end.place != 0:
                first, second = self.axis(fineness).y[[-side, 1 - 3 * side]]
                drift, variance = self.line.motion(np.array([second]))
                power = 1 - 2 * (second - first) * drift[0] / variance[0]
                if 0 < power < 1:
                    share += abs((second - first) / np.ptp(self.bulk)) ** power
        return share

    def _wall_layer(self, side: int) -> list[Cluster]:
        """Within it, the noise outweighs the drift."""
        depths = (self.box[1] - self.box[0]) * np.geomspace(1e-18, 0.5, 120)
        depths = depths[depths > 1e-9 * abs(self.box[side])]
        drift, variance = self.line.motion(self.box[side] + (1 - 2 * side) * depths)
        is_inside = np.abs(drift) * depths < variance
        if not is_inside[0] or is_inside.all():
            return []
        return [Cluster(self.box[side], depths[is_inside.argmin()], FEATURE)]

    def axis(self, fineness: float) -> Axis:
        walls = [Wall.OPEN if self.is_open(side) else self.ends[side].wall for side in (0, 1)]
        return Axis(
            self.line.chart,
            self.stretch.refined(fineness),
            self.box,
            None if self.is_periodic else (walls[0], walls[1]),
            # A short axis gets more nodes, or the first grids would all have the fewest.
            min(SPACING, np.ptp(self.stretch.to_s(np.array(self.box))) / _LEAST_NODES)
            / (fineness * self.boost),
        )

    def reaching(self, low: float, high: float) -> Span:
        """With a box that holds this range too. It goes on to a wall that is near."""
        box = [
            max(min(low, self.box[0]), self.limits[0]),
            min(max(high, self.box[1]), self.limits[1]),
        ]
        width = box[1] - box[0]
        for side, end in enumerate(self.ends):
            is_near = abs(self.limits[side] - box[side]) < 0.3 * width
            if end.wall is Wall.EXIT or (is_near and end.wall not in (Wall.OPEN, Wall.NATURAL)):
                box[side] = self.limits[side]
        return self if self.is_periodic else replace(self, box=(box[0], box[1]))

    def widened(self, side: int, stretch: float) -> Span:
        """By so many units of the stretch of the bulk, each a factor e far out."""
        s = self._main.to_s(self.box[side]) + (2 * side - 1) * stretch
        face = float(self._main.to_y(s, *self.box))
        return self.reaching(face, face)

    def clear_of(self, low: float, high: float) -> Span:
        """With no face among the nodes that a start in this range is read from. The few outlying
        starts of a law lie where cells are wide."""
        s = self._main.to_s(np.array([low, high])) + np.array([-1, 1]) * (REACH + 1) * SPACING
        return self.reaching(*self._main.to_y(s, low, high))

    def per_unit(self, side: int) -> float:
        """The units of the whole stretch in one of the bulk's, at a face."""
        return self.stretch.density(self.box[side]) / self._main.density(self.box[side])

    def centred_on(self, low: float, high: float) -> Span:
        """With a bulk that holds this range too, if much of it is outside."""
        low, high = min(low, self.bulk[0]), max(high, self.bulk[1])
        if self.is_periodic or high - low < 2 * (self.bulk[1] - self.bulk[0]):
            return self
        return replace(self, bulk=(low, high))


Layout = tuple[Span, ...]


def axes_of(layout: Layout, fineness: float, settings: Settings) -> list[Axis]:
    axes = [span.axis(fineness) for span in layout]
    settings.check(TASK, _BYTES_PER_NODE_AND_AXIS * len(axes) * math.prod(a.size for a in axes))
    if max(axis.size for axis in axes) > _MOST_NODES_PER_AXIS:
        raise Refusal(Code.GRID_STALLED)
    moved = (
        axes[i].size for jump in layout[0].line.equation.jumps if jump.marks for i in jump.sizes
    )
    if sum(size**2 for size in moved) > _JUMP_ENTRIES_PER_SECOND * settings.seconds_left():
        raise Refusal(Code.OUT_OF_TIME, task=TASK, seconds=settings.time_limit)
    return axes


def escapes(layout: Layout, axis: int, side: int) -> bool:
    """Whether the drift leads outwards from a face on, for good and wherever paths meet it."""
    outward = _outward_drift(layout, axis, side)
    return bool((outward[:, 0] > 0).all() and not (outward < 0).any())


def outruns_noise(span: Span, side: int) -> bool:
    """Feller's test, for a drift that leads outwards: noise that grows fast enough brings every
    path back all the same. The Peclet number must pass 1 far out, or be on its way there."""
    places = span.beyond(side)[[0, -1]]
    with np.errstate(all="ignore"):
        near, far = (
            2
            * (places - sum(span.bulk) / 2)
            * span.line.mean_speed(places)
            / span.line.motion(places)[1]
        )
    return not far <= min(1, 2 * near)


def returns(layout: Layout, axis: int, side: int) -> bool:
    """Whether the drift beyond a face is inward, with no feature that the samples could miss."""
    line = layout[axis].line
    if line.equation.jumps_on(axis):
        return False
    if not all(
        line.vanishes_at_wall(part) for _, part in arguments_with(line.equation.parts, line.symbol)
    ):
        return False
    outward = _outward_drift(layout, axis, side)
    return bool((outward[:, 0] < 0).all() and not (outward > 0).any())


@lru_cache(12)
def _outward_drift(layout: Layout, axis: int, side: int) -> Floats:
    """[place on the face][distance beyond it]. Zero where that tells nothing."""
    span = layout[axis]
    if span.ends[side].wall not in (Wall.OPEN, Wall.NATURAL) or span.line.equation.varies_in_time:
        return np.zeros((1, 1))
    sides = [other.line.chart.to_x(other.points(*other.box, 5))[0] for other in layout]
    sides[axis] = sides[axis][:1]
    # All the places on the face as one sample, whose variables are columns.
    others = np.array(list(product(*sides))).T[None, ..., None]
    line = replace(span.line, others=others, times=np.zeros(1))
    return (2 * side - 1) * line.mean_speed(np.tile(span.beyond(side), (others.shape[2], 1)))
