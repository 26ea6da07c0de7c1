"""The first layout of a grid, in units that come from the paths themselves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._model.scales import arguments, switches
from ..._numerics.arrays import Floats
from .axis import Chart, Cluster
from .equation import Equation
from .landmarks import FEATURE, Line
from .layout import Layout, Span
from .pilot import Paths
from .spots import Spot, spots, zeros
from .starts import Starts
from .walls import period

_MARGIN = 1.7
_SAMPLES = 7
_MOST_EQUILIBRIA = 24
# In cores of two deviations: where a peak has fallen below any tolerance.
_ZONE_REACH = 4
# The quantiles of a normal law at one deviation. Unlike a variance, they ignore stray paths.
_ONE_SIGMA = (0.16, 0.84)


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
        if equation.variance(axis) == 0 and not equation.jumps_on(axis) and len(times) > 1:
            span = _with_early_front(span, paths, times[0])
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
    return replace(span, spots=(*span.spots, *clusters), hot=tuple(found))


def _with_early_front(span: Span, paths: Paths, first: float) -> Span:
    """Without noise of its own, a variable's law is far thinner at the first time than later."""
    early = paths.points[np.searchsorted(paths.times, first).clip(1, len(paths.times) - 1)]
    low, high = span.line.chart.to_y(np.nanquantile(early[:, span.line.axis], _ONE_SIGMA))
    is_kinked = any(part.has(span.line.symbol) for part in switches(span.line.equation.observables))
    if not (is_kinked and high > low):
        return span
    return replace(span, spots=(Cluster((low + high) / 2, high - low, 2 * FEATURE),))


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
