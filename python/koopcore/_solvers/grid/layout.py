"""Where the grid lies and where it is dense, in units that come from the paths themselves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import product

import numpy as np

from ..._model.scales import arguments, arguments_with
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from . import landmarks
from .axis import REACH, Axis, Chart, Cluster, Stretch
from .equation import End, Equation, Wall
from .landmarks import FEATURE, Line
from .pilot import Paths
from .spots import Spot, spots, zeros
from .starts import Starts
from .walls import period

TASK = "the grid"
SPACING = 0.16
_MOST_NODES_PER_AXIS = 50_000
_BYTES_PER_NODE_AND_AXIS = 600
# A jump's dense matrix is built in one go, so one that would overrun the limit is not begun.
_JUMP_ENTRIES_PER_SECOND = 1e6
_LEAST_NODES = 17
_MARGIN = 1.7
_SAMPLES = 7
_MOST_EQUILIBRIA = 24
# At a kink the error goes as the square of the local spacing, so this restores order 8.
_GRADING = 3
# In cores of two deviations: where a peak has fallen below any tolerance.
_ZONE_REACH = 4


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


def lay_out(
    equation: Equation,
    starts: Starts,
    paths: Paths,
    times: Sequence[float],
    box: Floats | None,
) -> Layout:
    cloud = paths.cloud
    picks = np.random.default_rng(0).integers(len(cloud), size=_SAMPLES - 1)
    others = np.concatenate([np.median(cloud, axis=0)[None], cloud[picks]])
    is_steady = times[-1] == math.inf
    clock = np.linspace(paths.times[-1] if is_steady else times[-1], 0, _SAMPLES)
    spans = []
    for axis in range(equation.size):
        chart = Chart(*equation.natural_walls[axis] if equation.natural_walls else ())
        line = Line(equation, axis, chart, others, clock)
        span = _about_paths(line, cloud[:, axis], starts.extent[:, axis], paths, times[0])
        if equation.places is not None and np.ptp(starts.extent[:, axis]) == 0:
            span = replace(span, sharp_places=(chart.to_y(starts.extent[0, axis]),))
        spans.append(replace(span, is_steady=is_steady))
    if equation.size > 1 and (found := spots(equation, *_middle(spans), clock[0])):
        spans = [_with_spots(span, found) for span in spans]
    if equation.jumps and _is_sharp(equation):
        spans = [_with_landing_zones(span, times[-1], box is None) for span in spans]
    if box is not None:
        return tuple(_within(span, pair) for span, pair in zip(spans, box, strict=True))
    for k, variable in enumerate(equation.observables[1:] if equation.places is not None else ()):
        axis = equation.variables.index(variable)
        own = spans[axis].line.chart.to_y(equation.places[:, k])  # type: ignore[index]
        if len(own := own[np.isfinite(own)]):
            margin = 0.1 * np.ptp(spans[axis].bulk)
            if equation.jumps_on(axis):
                # What jumps out of the box piles up on its faces, so none may be near a place.
                margin = 0.5 * np.abs(own - sum(spans[axis].bulk) / 2).max() + margin
            spans[axis] = spans[axis].reaching(own.min() - margin, own.max() + margin)
    spans = [_wrapped(span) for span in spans]
    return _about_equilibria(spans) if is_steady else tuple(spans)


def _middle(spans: Sequence[Span]) -> tuple[Floats, Floats]:
    """The centre and the widths of the bulk, in the variables themselves."""
    sides = np.array([span.line.chart.to_x(np.array(span.bulk))[0] for span in spans])
    return sides.mean(axis=1), np.ptp(sides, axis=1)


def _with_spots(span: Span, found: list[Spot]) -> Span:
    chart, axis, clusters = span.line.chart, span.line.axis, []
    for place, widths in found:
        if np.isfinite(y := chart.to_y(place[axis])):
            clusters.append(Cluster(y, widths[axis] / chart.to_x(y)[1], 1.5 * FEATURE))
    return replace(span, spots=tuple(clusters), hot=tuple(found))


def _is_sharp(equation: Equation) -> bool:
    """Whether the answer depends on where exactly the paths are, and not only on their moments."""
    has_features = any(arguments(part) for part in equation.parts)
    return has_features or equation.has_exits or equation.places is not None


def _with_landing_zones(span: Span, duration: float, may_widen: bool) -> Span:
    zones = span.line.landing_zones(span.bulk, duration)
    if zones and may_widen:
        # Later zones are too light to be worth their nodes until their leak says so.
        first = zones[0]
        reach = _ZONE_REACH * first.core
        span = span.reaching(first.centre - reach, first.centre + reach)
    return replace(span, spots=(*span.spots, *zones))


def _about_paths(line: Line, cloud: Floats, extent: Floats, paths: Paths, first: float) -> Span:
    chart = line.chart
    y = np.sort(np.clip(chart.to_y(cloud), *chart.limits()))
    y = y[np.isfinite(y)]
    low, high = y[len(y) // 50], y[-1 - len(y) // 50]
    if high - low <= 1e-9 * abs(high):
        low, high = y[0], y[-1]
    if high - low <= 1e-9 * abs(high):
        unit = (abs(high) or 1.0) if chart == Chart() else 1.0
        low, high = low - unit / 2, high + unit / 2
    centre, half = (low + high) / 2, (high - low) / 2
    # A path that is thrown very far says little about where the others need nodes.
    farthest = np.clip([y[0] - centre, y[-1] - centre], [-30 * half, half], [-half, 30 * half])
    box = centre + _MARGIN * farthest

    variance = np.median([line.motion(np.array([centre]), k)[1] for k in range(_SAMPLES)])
    diffused = math.sqrt(variance * first) if 0 < variance * first < math.inf else 0.0
    span = Span(line, (low, high), (centre, centre), diffused)
    edges = np.nan_to_num(chart.to_y(extent), nan=centre)
    span = replace(span, clearances=(edges[0] - span.limits[0], span.limits[1] - edges[1]))
    span = span.reaching(min(box[0], edges[0] - half / 2), max(box[1], edges[1] + half / 2))
    return span.clear_of(*edges) if edges[0] < edges[1] or line.equation.size == 1 else span


def _within(span: Span, pair: Floats) -> Span:
    chart = span.line.chart
    low, high = np.clip(chart.to_y(np.clip(pair, chart.low, chart.high)), *span.limits)
    is_inside = low < sum(span.bulk) / 2 < high
    return replace(span, box=(low, high), bulk=span.bulk if is_inside else (low, high))


def _wrapped(span: Span) -> Span:
    length = period(span.line.equation, span.line.axis)
    if length is None or not (span.is_steady or span.box[1] - span.box[0] > length):
        return span
    box = (-length / 2, length / 2)
    return replace(span, box=box, bulk=box, is_periodic=True)


def _about_equilibria(spans: list[Span]) -> Layout:
    """In the long run the paths may be in a well that none has found."""
    equation = spans[0].line.equation
    rests: Floats = np.empty((0, equation.size))
    if equation.size > 1:
        rests = zeros(lambda x: [equation.sample(a, x) for a in equation.drift], *_middle(spans))
        ends = np.array([[end.place for end in pair] for pair in equation.ends])
        rests = rests[((ends[:, 0] < rests) & (rests < ends[:, 1])).all(axis=1)]
    wide = []
    for span, own in zip(spans, rests.T, strict=True):
        if equation.size == 1:
            own = span.line.rests(span.points(span.beyond(0)[-1], span.beyond(1)[-1], 4097))
        elif span.line.chart == Chart():
            own = np.unique(own.round(3 - int(math.log10(span.bulk[1] - span.bulk[0]))))
        else:
            own = np.empty(0)
        if len(own) and not span.is_periodic:
            own = own[np.argsort(np.abs(own - sum(span.bulk) / 2))[:_MOST_EQUILIBRIA]]
            margin = max(span.bulk[1] - span.bulk[0], 0.2 * np.ptp(own))
            span = span.reaching(own.min() - margin, own.max() + margin)
            span = span.centred_on(own.min(), own.max())
        wide.append(span)
    return tuple(wide)
