"""Points where a function of several variables has a feature that every grid line could miss."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..._model.scales import Shape, arguments
from ..._numerics.arrays import Floats
from .equation import Equation

_STARTS = 192
_MOST_SPOTS = 12
_MOST_PAIRS = 15

#: From coordinates to some values that should all be zero.
System = Callable[[Any], Sequence[Any]]


class Spot(NamedTuple):
    place: Floats
    #: [variable]: the feature's size. Infinite where it has none.
    widths: Floats


def zeros(system: System, centre: Floats, widths: Floats, count: int = _STARTS) -> Floats:
    """[point][variable], by Newton's method from near and far."""
    generator, size = np.random.default_rng(0), len(centre)
    reach = np.geomspace(1, 1e3, count)[:, None]
    points = centre + widths * reach * generator.normal(size=(count, size))
    nudges = np.concatenate([np.zeros((1, size)), np.eye(size)])[:, None]
    for _ in range(40):
        scales = widths + np.abs(points - centre)
        trial = np.moveaxis(points + 1e-7 * scales * nudges, 2, 0)
        values = np.array([part + 0 * trial[0] for part in system(trial)])
        jacobian = np.moveaxis(values[:, 1:] - values[:, :1], 2, 0) / 1e-7
        usable = np.isfinite(jacobian).all(axis=(1, 2))
        norms = np.abs(jacobian[usable]).sum(axis=2, keepdims=True) + 1e-300
        jacobian, residuals = jacobian[usable] / norms, values[:, 0].T[usable, :, None] / norms
        steps = (np.linalg.pinv(jacobian, 1e-6) @ np.nan_to_num(residuals))[..., 0]
        points = points[usable] - scales[usable] * steps.clip(-1, 1)
        is_still = (np.abs(steps) < 1e-7).all(axis=1)
        if is_still.all():
            break
    return points[is_still & (np.abs(residuals) < 1e-5).all(axis=(1, 2))]


def spots(equation: Equation, centre: Floats, widths: Floats, time: float) -> list[Spot]:
    """Narrow bumps and small closed regions, and the corners of small polygons."""
    variables = set(equation.variables)
    pairs = {pair for part in equation.parts for pair in arguments(part)}
    pairs |= {(Shape.SWITCH, part) for part in equation.boundaries}
    pairs = {
        (s, part) for s, part in pairs if s is not Shape.WAVE and part.free_symbols & variables
    }
    coupled = sorted((p for p in pairs if len(p[1].free_symbols & variables) > 1), key=str)
    found = [
        s for shape, part in coupled for s in _extremes(equation, shape, part, centre, widths, time)
    ]

    edges = sorted((part for shape, part in pairs if shape is Shape.SWITCH), key=str)
    if len(edges) > 2 and any(shape is Shape.SWITCH for shape, _ in coupled):
        corners: list[Floats] = [np.empty((0, equation.size))]
        for group in list(combinations(edges, equation.size))[:_MOST_PAIRS]:
            meet = zeros(partial(_sampled, equation, group, time), centre, widths, 8)
            corners.append(_distinct(meet, widths)[:2])
        places = _distinct(np.concatenate(corners), widths)
        for place in places if len(places) > 1 else ():
            distance = np.sort(np.abs((places - place) / widths).max(axis=1))[1]
            found.append(Spot(place, distance * widths))
    return found[:_MOST_SPOTS]


def _sampled(equation: Equation, parts: Sequence[sp.Expr], time: float, points: Any) -> list[Any]:
    return [equation.sample(part, points, time) for part in parts]


def _distinct(points: Floats, widths: Floats) -> Floats:
    return points[np.sort(np.unique(np.round(points / widths, 6), axis=0, return_index=True)[1])]


def _extremes(
    equation: Equation, shape: Shape, part: sp.Expr, centre: Floats, widths: Floats, time: float
) -> list[Spot]:
    """Where an argument is nearest to zero, or farthest past it."""
    real = {symbol: sp.Dummy(real=True) for symbol in part.free_symbols}
    slopes = [
        part.xreplace(real)
        .diff(real[v])
        .replace(sp.DiracDelta, lambda *_: sp.S.Zero)
        .xreplace({d: s for s, d in real.items()})
        for v in equation.variables
        if v in real
    ]
    if any(slope.is_number for slope in slopes):
        return []
    places = zeros(partial(_sampled, equation, slopes, time), centre, widths, 24)
    places = places[np.argsort(np.abs((places - centre) / widths).sum(axis=1))]
    distances, found = np.geomspace(1e-7, 1, 57), []
    for place in _distinct(places, widths)[:4]:
        value = equation.sample(part, place, time)
        change = max(abs(value), float(shape is Shape.FRONT))
        sizes = np.full(len(place), np.inf)
        for i in range(len(place)) if change > 0 else ():
            moved = [x + (k == i) * widths[i] * distances for k, x in enumerate(place)]
            has_changed = np.abs(equation.sample(part, moved, time) - value) > change
            sizes[i] = widths[i] * distances[has_changed.argmax()] if has_changed.any() else np.inf
        found.append(Spot(place, sizes))
    return found
