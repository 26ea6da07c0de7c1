"""What cutting space down to a box may cost.

An open face reflects. A path that meets it is counted as lost, at a harm that depends on how large
the observable is there and elsewhere.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..._numerics.arrays import Floats
from . import landmarks
from .layout import Layout, Span
from .level import Face
from .scheme import DIFFUSIVITY, JUMP, KILLING, SPEED, Coefficients, Scheme, Term

# Binomial means over the outermost layers. Each is about the mass on the face or more, if mass
# thins outwards, and the wider ones cancel the sawtooth that a coarse grid puts in a tail.
_FILTERS = np.array([[math.comb(n, k) / 2**n for k in range(7)] for n in range(7)])
_WAY_POINTS = 33
# A climb past this leaves no chance, and sums of such stay finite.
_STEEPEST = 700.0


def open_faces(layout: Layout) -> list[Face]:
    return [(i, side) for i, span in enumerate(layout) for side in (0, 1) if span.is_open(side)]


def heights(layout: Layout, parts: tuple[sp.Expr, ...]) -> Floats:
    """[part]: how large each is at its steps, fronts and pulses, in the box or far outside."""
    found = [_heights(span, parts) for span in layout]
    line = layout[0].line
    for spot in layout[0].hot:
        sizes = [line.equation.sample(part, spot.place, line.times[0]) for part in parts]
        found.append(np.nan_to_num(np.abs(sizes), posinf=0))
    return np.max(found, axis=0)


@lru_cache(16)
def _heights(span: Span, parts: tuple[sp.Expr, ...]) -> Floats:
    found = np.zeros(len(parts))
    for k, part in enumerate(parts):
        if part.is_polynomial() or span.is_periodic:
            continue
        points = span.points(span.beyond(0)[-1], span.beyond(1)[-1], 1025)
        places = landmarks.features(span.line, [part], points)
        values = [span.line.function(part, sample)(places) for sample in range(3)]
        found[k] = np.nan_to_num(np.abs(values), posinf=0).max(initial=0)
    return found


class Crossings(NamedTuple):
    #: Of meeting a face, [time].
    chance: Floats
    #: The mean harm there, [time][row].
    harm: Floats
    #: The logarithm of the mass's fall from one layer of nodes to the next. NaN where the mass
    #: is no tail, but the ripples of a coarse grid.
    decay: float


def may_grow(rates: Coefficients) -> bool:
    return Term(KILLING) in rates and bool(rates[Term(KILLING)].min() < 0)


def barrier(scheme: Scheme, face: Face, rates: Coefficients, start: Floats, time: Any) -> Any:
    """A bound on the chance of meeting a face, from a drift that is inward all along it. Unlike
    the grid's own mass there, it holds however steep the tail is."""
    axis, side = face
    if any(landings.moves_towards(axis, side) for landings in scheme.landings):
        return np.inf
    layers = _layers(scheme, face)
    inward = (1 - 2 * side) * rates[Term(SPEED, axis)][layers]
    diffusivity = rates.get(Term(DIFFUSIVITY, axis), np.zeros(scheme.size))[layers]
    slopes = np.nan_to_num(inward / diffusivity, nan=np.inf, posinf=1e3).clip(max=1e3).min(axis=1)
    is_uphill = (slopes > 0) & (np.abs(start[layers]).max(axis=1) < 1e-30)
    depth = np.append(is_uphill, False).argmin()
    if depth < 2:
        return np.inf
    tries = 1 + time * (np.abs(inward) + diffusivity)[:depth].max()
    return tries * np.exp(-np.minimum(slopes[1:depth], slopes[: depth - 1]).sum())


def through(
    scheme: Scheme,
    face: Face,
    rates: Coefficients,
    visits: Floats,
    harm: Floats,
    most: Any,
    pace: float = math.inf,
) -> Crossings:
    """`visits` is the time spent at each node, [time][node], and `harm` is [row][node].

    If paths come straight back, reflection costs only the time that they would have spent outside.
    `pace` is then the rate at which that tells.
    """
    layers = _layers(scheme, face)[: len(_FILTERS)]
    speed = np.abs(rates[Term(SPEED, face[0])][layers[1]])
    rate = speed + rates.get(Term(DIFFUSIVITY, face[0]), np.zeros(scheme.size))[layers[1]]
    rate = rate * np.fmin(1, 3 * pace / speed)
    weights = np.concatenate([rate[None], rate * harm[:, layers[0]]])
    flows = visits[:, layers] @ weights.T
    sums = np.abs(_FILTERS @ flows)
    # Two filters at a time, as one alone may cancel by chance.
    total, weighed = np.split(np.maximum(sums[:, 1:], 0.2 * sums[:, :-1]).min(axis=1), [1], axis=1)
    profile = flows[-1, :5, 0]
    is_real = bool((profile > 0).all() and np.abs(np.diff(np.log(profile), 2)).max() < 0.7)
    mean = np.minimum(weighed / (total + 1e-300), harm[:, layers[0]].max(axis=1))
    if is_real:
        return Crossings(np.fmin(total[:, 0], most), mean, math.log(profile[3] / profile[1]) / 2)
    # A tail that does not show among the ripples is well below them.
    return Crossings(np.fmin(0.2 * total[:, 0], most), mean, math.nan)


def jumped(
    scheme: Scheme, face: Face, rates: Coefficients, visits: Floats, time: float
) -> tuple[Floats, Floats]:
    """How often jumps pass a face, [...], and that weighed by each observable, [...][row]."""
    flows = np.zeros((1 + len(scheme.equation.observables), scheme.size))
    for k, landings in enumerate(scheme.landings):
        if face[0] in scheme.equation.jumps[k].sizes:
            flows += rates[Term(JUMP, k)] * np.vstack(landings.overshoots(*face, time))
    totals = np.abs(visits @ flows.T)
    return totals[..., 0], totals[..., 1:]


def _layers(scheme: Scheme, face: Face) -> Any:
    """[depth][node]"""
    nodes = np.moveaxis(np.arange(scheme.size).reshape(scheme.shape), face[0], 0)
    return (nodes[::-1] if face[1] else nodes).reshape(len(nodes), -1)


def change_since_midway(scheme: Scheme, span: Span, side: int, values: Floats) -> Floats:
    """[row]: how much `values`, [row][node], change in the outer half of the way to a face."""
    layers = _layers(scheme, (span.line.axis, side))
    middle = (sum(span.bulk) / 2 + span.box[side]) / 2
    depth = max(3, int(((2 * side - 1) * (scheme.axes[span.line.axis].y - middle) > 0).sum()))
    return np.ptp(values[:, layers[:depth]], axis=1).max(axis=1)


def after_escape(span: Span, side: int) -> tuple[float, Floats, float]:
    """For paths that drift off for good: the share of the answer, and the amount in each row,
    that stopping them on the face may change; and their chance of coming halfway back."""
    line, equation = span.line, span.line.equation
    places, inside = span.beyond(side), span.points(*span.box, 33)
    samples = range(len(line.others))

    def change(part: sp.Expr) -> tuple[float, float]:
        if not part.has(line.symbol):
            return 0.0, 1.0
        values = np.array([line.function(part, sample)(places) for sample in samples])
        size = np.abs([line.function(part, sample)(inside) for sample in samples]).mean()
        gaps = np.abs(values - values[:, :1])
        return np.nan_to_num(gaps, nan=0, posinf=np.inf).max(), size or 1.0

    coupled = [part for i, part in enumerate(equation.drift) if i != line.axis]
    coupled += [part for pair, part in equation.covariance.items() if line.axis not in pair]
    share = sum(gap / size for gap, size in map(change, [*coupled, equation.killing]))
    share += np.inf if change(equation.running)[0] else 0
    # What this variable's own walls pay does not depend on where it stopped.
    elsewhere = replace(equation, ends=equation.ends[: line.axis] + equation.ends[line.axis + 1 :])
    share += sum(gap / size for gap, size in map(change, elsewhere.sources))

    # With jumps, the caller measures the chance of a return.
    has_jumps = equation.jumps_on(line.axis)
    returning = 0.0 if has_jumps else max(_return_chance(span, side, k) for k in samples)
    return share, np.array([change(part)[0] for part in equation.observables]), returning


def _return_chance(span: Span, side: int, sample: int) -> float:
    """From a face to halfway back: the share of Feller's scale function that lies past the face."""
    way = np.linspace((sum(span.bulk) / 2 + span.box[side]) / 2, span.box[side], _WAY_POINTS)
    places = np.append(way, span.beyond(side)[1:])
    pushes = 2 * np.divide(*span.line.motion((places[1:] + places[:-1]) / 2, sample))
    climbs = np.nan_to_num(pushes * np.diff(places), posinf=_STEEPEST).clip(-_STEEPEST, _STEEPEST)
    inner = _WAY_POINTS - 1
    # It is no less than under a drift that stays as it is, which serves where the chart ends.
    steady = np.exp(-max(climbs[:inner].sum(), 0))
    cells = np.abs(np.diff(places)) * np.exp(-np.cumsum(climbs) + climbs / 2)
    # Far out the places are geometric, and so are the cells under a power law.
    ratio = cells[-1] / cells[-2]
    rest = np.nan_to_num(cells[-1] * ratio / max(1 - ratio, 0), posinf=np.inf)
    return float(np.fmax(steady, 1 / (1 + cells[:inner].sum() / (cells[inner:].sum() + rest))))
