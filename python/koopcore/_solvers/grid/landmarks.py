"""Places along one variable that need nodes, though no pilot path may have met them."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from ..._language.functions import DISCONTINUOUS
from ..._model.scales import Shape, arguments_with, crossings, phase, steepness
from ..._numerics.arrays import Floats
from .axis import Chart, Cluster, Stretch
from .equation import Equation

#: The weight of a cluster that resolves one feature, beside 1 for the bulk of the paths.
FEATURE = 0.33
_DENSITY_PER_PHASE = 0.2
_MOST_CLUSTERS = 16
_FINEST = 1e-7
# Peaks this many deviations apart are distinct. Nearer ones merge into a tail that the grid sees.
_APART = 4
# Each peak costs nodes, and a jump's matrix is dense. Later peaks are wider and lighter.
_MOST_JUMPS = 4
_RAREST = 1e-15
# After these the solution has enough derivatives for six digits.
_LATER_ECHOES = 2
# Two roots that agree to this share are one, found twice.
_SAME_PLACE = 1e-14


@dataclass(frozen=True, eq=False)
class Line:
    """One variable in its chart, with the others and the time at a few typical values."""

    equation: Equation
    axis: int
    chart: Chart
    #: [sample][variable], the most typical first.
    others: Floats
    times: Floats

    @property
    def symbol(self) -> sp.Symbol:
        return self.equation.variables[self.axis]

    def function(self, expr: sp.Expr, sample: int = 0) -> Callable[[Floats], Floats]:
        def at(y: Floats) -> Floats:
            point = list(self.others[sample])
            point[self.axis] = self.chart.to_x(y)[0]
            return self.equation.sample(expr, point, self.times[sample]) + np.zeros_like(y)

        return at

    def motion(self, y: Floats, sample: int = 0) -> tuple[Floats, Floats]:
        """The drift and the variance of y."""
        _, slope, bend = self.chart.to_x(y)
        drift = self.function(self.equation.drift[self.axis], sample)(y) / slope
        variance = self.function(self.equation.variance(self.axis), sample)(y) / slope / slope
        return drift - variance * bend / 2, variance

    def mean_speed(self, y: Floats, sample: int = 0) -> Floats:
        """Of y, with its jumps."""
        point, speed = list(self.others[sample]), self.motion(y, sample)[0]
        point[self.axis] = x = self.chart.to_x(y)[0]
        for jump in self.equation.jumps_on(self.axis):
            sizes, rates = self.equation.leaps(jump, self.axis, point, self.times[sample])
            steps = (
                sizes
                if self.chart == Chart()
                else self.chart.to_y(x[..., None] + sizes) - y[..., None]
            )
            speed = speed + (rates * np.nan_to_num(steps, posinf=0, neginf=0)).sum(axis=-1)
        return speed

    def reaches_of_jumps(self, place: float) -> list[float]:
        """The root mean square of each jump from there, in y."""
        point, found = list(self.others[0]), []
        point[self.axis], slope, _ = self.chart.to_x(np.float64(place))
        for jump in self.equation.jumps_on(self.axis):
            sizes, rates = self.equation.leaps(jump, self.axis, point, self.times[0])
            found.append(float(np.sqrt(rates @ sizes**2 / rates.sum()) / slope))
        return [reach for reach in found if 0 < reach < math.inf]

    def landing_on(self, place: float, points: Floats) -> list[float]:
        """From where a jump with a sharp edge to its sizes just reaches a place."""
        found = []
        for jump in self.equation.jumps_on(self.axis):
            size = jump.sizes[self.axis]
            ends = ([e for e in mark.support if math.isfinite(e)] for mark in jump.marks)
            for values in product(*ends):
                edge = size.xreplace(
                    {m.symbol: sp.Float(v) for m, v in zip(jump.marks, values, strict=True)}
                )
                if not edge.is_zero:
                    found += crossings(self.function(self.symbol + edge - place), points).tolist()
        return found

    def echoes_of(self, wall: float, points: Floats) -> list[float]:
        """The kinks that an exit leaves one jump away. Without noise, a jump of one size passes
        each on to the next, one derivative smoother."""
        equation, found = self.equation, self.landing_on(wall, points)
        is_sharp = equation.variance(self.axis) == 0 and not any(j.marks for j in equation.jumps)
        latest = found
        for _ in range(_LATER_ECHOES if is_sharp and len(found) == 1 else 0):
            places = (self.chart.to_x(np.float64(y))[0] for y in latest)
            latest = [y for place in places for y in self.landing_on(place, points)]
            found = found + latest
        return found

    def landing_zones(self, bulk: tuple[float, float], duration: float) -> list[Cluster]:
        """Where one jump, or a few in a row, take the bulk. A rare jump that is long beside its
        spread makes a narrow peak far out, which no pilot path shows."""
        found = []
        for jump in self.equation.jumps_on(self.axis):
            point, centre, variance = list(self.others[0]), sum(bulk) / 2, np.ptp(bulk) ** 2 / 16
            chance = 1.0
            for count in range(1, _MOST_JUMPS + 1):
                point[self.axis] = x = self.chart.to_x(np.float64(centre))[0]
                sizes, rates = self.equation.leaps(jump, self.axis, point, self.times[0])
                steps, total = self.chart.to_y(x + sizes) - centre, rates.sum()
                mean = rates @ steps / total
                variance += rates @ (steps - mean) ** 2 / total
                centre, chance = centre + mean, chance * min(total * duration / count, 1)
                if not (abs(mean) > _APART * math.sqrt(variance) and chance > _RAREST):
                    break
                found.append(Cluster(centre, 2 * math.sqrt(variance), 2 * FEATURE))
        return found

    def rests(self, points: Floats) -> Floats:
        return crossings(self.mean_speed, points)

    def switches(self, parts: Sequence[sp.Expr], points: Floats) -> list[float]:
        """The kinks and steps that lie square to this variable."""
        return sorted(
            {
                float(root)
                for shape, argument in arguments_with(parts, self.symbol)
                if shape is Shape.SWITCH and argument.free_symbols == {self.symbol}
                for root in crossings(self.function(argument), points)
            }
        )

    def slopes(self, shape: Shape, argument: sp.Expr, points: Floats, sample: int = 0) -> Floats:
        """[places, slopes of the phase]"""
        function = self.function(argument, sample)
        return np.array(steepness(lambda y: phase(shape, function(y)), points))

    def vanishes_at_wall(self, argument: sp.Expr) -> bool:
        point = list(self.others[0])
        places = [end.place for end in self.equation.ends[self.axis] if math.isfinite(end.place)]
        point[self.axis] = np.array(places)
        return bool(np.any(self.equation.sample(argument, point, self.times[0]) == 0))


def resolving(line: Line, stretch: Stretch, points: Floats) -> Stretch:
    """`stretch`, made dense wherever a coefficient or an observable changes its shape."""
    bulk = stretch.clusters[0]
    needs = []
    for shape, argument in arguments_with(line.equation.parts, line.symbol):
        if shape is Shape.SWITCH or (shape is Shape.BASE and line.vanishes_at_wall(argument)):
            continue
        if argument.free_symbols == {line.symbol}:
            needs.append((shape, line.slopes(shape, argument, points)))
            continue
        samples = [line.slopes(shape, argument, points, k) for k in range(len(line.others))]
        if shape is Shape.WAVE:
            needs += [(shape, sample) for sample in samples]
            continue
        # The feature moves with the other variables, so all of its track is covered.
        places, peaks = np.array([sample[:, sample[1].argmax()] for sample in samples]).T
        stretch = _along_track(stretch, places, min(float(np.median(peaks)), 1e3 / bulk.core))
    if len(bands := _moving_bands(line, points)):
        stretch = _along_track(stretch, bands[:, 0], 1 / float(np.median(bands[:, 1])))
    for shape, (places, slopes) in needs:
        if shape is Shape.WAVE:
            steady = _DENSITY_PER_PHASE * slopes[np.abs(places - bulk.centre).argmin()]
            stretch = Stretch(stretch.clusters, max(stretch.uniform, steady))
        stretch = _covering(stretch, places, np.minimum(slopes, 1 / (_FINEST * bulk.core)))
    return stretch


def _along_track(stretch: Stretch, places: Floats, slope: float) -> Stretch:
    if _DENSITY_PER_PHASE * slope <= np.median(stretch.density(places)):
        return stretch
    core = float(np.ptp(places)) / 2 + 1 / slope
    track = Cluster(float(places.min() + places.max()) / 2, core, 0.15 * slope * core)
    return Stretch((*stretch.clusters, track), stretch.uniform)


def _moving_bands(line: Line, points: Floats) -> Floats:
    """[sample][place, width] of the narrowest zone between two steps that move with the time or
    with other variables. Empty unless most samples cross one, as they need not at a corner."""
    equation, found = line.equation, []
    parts = (*equation.coefficients, equation.running)
    steps = {step.args[0] for part in parts for step in part.atoms(*DISCONTINUOUS)}
    moving = [step for step in steps if step.has(line.symbol) and len(step.free_symbols) > 1]
    for sample in range(len(line.others) if moving else 0):
        roots = [crossings(line.function(step, sample), points) for step in moving]
        if len(bands := narrow_zones(np.concatenate(roots))):
            found.append(min((band.core, band.centre) for band in bands)[::-1])
    return np.array(found if 2 * len(found) > len(line.others) else [])


def narrow_zones(kinks: Any) -> list[Cluster]:
    """One between each two neighbours. With no node there, every grid would miss it alike."""
    places = np.unique(kinks)
    is_apart = np.diff(places) > _SAME_PLACE * np.abs(places[1:])
    pairs = zip(places[:-1][is_apart], places[1:][is_apart], strict=True)
    return [Cluster((low + high) / 2, high - low, FEATURE) for low, high in pairs]


def _covering(stretch: Stretch, places: Floats, slopes: Floats) -> Stretch:
    wanted = _DENSITY_PER_PHASE * slopes
    for _ in range(_MOST_CLUSTERS):
        lacking = np.where(wanted > 1.3 * stretch.density(places), slopes, 0)
        if not lacking.any():
            return stretch
        worst = lacking.argmax()
        cluster = Cluster(places[worst], 1 / slopes[worst], FEATURE)
        stretch = Stretch((*stretch.clusters, cluster), stretch.uniform)
    return Stretch(stretch.clusters, stretch.uniform + (wanted - stretch.density(places)).max())


def layers(line: Line, points: Floats) -> list[Cluster]:
    """About each point that repels, where the paths on either side have different fates."""
    found = []
    for place in line.rests(points)[:_MOST_CLUSTERS]:
        step = 1e-3 * np.diff(points)[np.searchsorted(points, place).clip(1, len(points) - 1) - 1]
        drift, variance = line.motion(place + step * np.array([-1.0, 1.0]))
        rate = (drift[1] - drift[0]) / (2 * step)
        if rate > 0 and variance.min() > 0:
            found.append(Cluster(place, 2 * math.sqrt(variance.mean() / rate), FEATURE))
    return found


def features(line: Line, parts: Sequence[sp.Expr], points: Floats) -> Floats:
    """Places on and beside each step, front and pulse."""
    found = [np.empty(0)]
    for shape, argument in arguments_with(parts, line.symbol):
        if shape is Shape.SWITCH:
            roots = crossings(line.function(argument), points)
            found += [roots + share * np.abs(roots) for share in (-0.1, -1e-9, 1e-9, 0.1)]
        elif shape is not Shape.WAVE:
            places, slopes = line.slopes(shape, argument, points)
            values = line.function(argument)(places)
            sizes = np.nan_to_num(np.abs(values), nan=np.inf)
            least = sizes.argmin()
            is_dip = 2 * sizes[least] < min(sizes[0], sizes[-1]) and np.ptp(np.sign(values)) == 0
            slopes = slopes * (sizes < (3 if shape is Shape.FRONT else 3 * sizes[least] * is_dip))
            if slopes.any():
                found.append(places[slopes.argmax()] + np.arange(-2, 3) / slopes.max())
    return np.concatenate(found)
