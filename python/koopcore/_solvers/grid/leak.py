"""What cutting space down to a box may cost.

An open face reflects. A path that meets it is counted as lost, at a harm that depends on how large
the observable is there and elsewhere.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import sympy as sp

from ..._numerics.arrays import Floats
from . import landmarks
from .layout import Layout, Span
from .level import Face
from .scheme import DIFFUSIVITY, SPEED, Coefficients, Scheme, Term

# Binomial means over the outermost layers. Each is about the mass on the face or more, if mass
# thins outwards, and the wider ones cancel the sawtooth that a coarse grid puts in a tail.
_FILTERS = np.array([[math.comb(n, k) / 2**n for k in range(7)] for n in range(7)])


def open_faces(layout: Layout) -> list[Face]:
    return [(i, side) for i, span in enumerate(layout) for side in (0, 1) if span.is_open(side)]


def heights(layout: Layout, parts: tuple[sp.Expr, ...]) -> Floats:
    """[part]: how large each is at its steps, fronts and pulses, in the box or far outside."""
    return np.max([_heights(span, parts) for span in layout], axis=0)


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


def through(
    scheme: Scheme, face: Face, rates: Coefficients, visits: Floats, harm: Floats, mass: float
) -> tuple[Floats, Floats]:
    """The chance of meeting a face, [time], and the mean of `harm` there, [time][row].

    `visits` is the time spent at each node, [time][node], and `harm` is [row][node].
    """
    axis, side = face
    nodes = np.moveaxis(np.arange(scheme.size).reshape(scheme.shape), axis, 0)
    layers = (nodes[::-1] if side else nodes)[: len(_FILTERS)].reshape(len(_FILTERS), -1)
    inner = layers[1]
    rate = np.abs(rates[Term(SPEED, axis)][inner])
    if Term(DIFFUSIVITY, axis) in rates:
        rate = rate + rates[Term(DIFFUSIVITY, axis)][inner]
    weights = np.concatenate([rate[None], rate * harm[:, layers[0]]])
    sums = np.abs(_FILTERS @ visits[:, layers] @ weights.T)
    # Two filters at a time, as one alone may cancel by chance.
    total, weighed = np.split(np.maximum(sums[:, 1:], 0.2 * sums[:, :-1]).min(axis=1), [1], axis=1)
    return np.minimum(total[:, 0], mass), np.minimum(weighed / (total + 1e-300), harm.max(axis=1))


def after_escape(span: Span, side: int) -> tuple[float, Floats]:
    """For paths that drift off for good: the share of the answer, and the amount in each row,
    that stopping them on the face may change."""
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
    share += sum(gap / size for gap, size in map(change, equation.sources))

    way = np.linspace((sum(span.bulk) / 2 + span.box[side]) / 2, span.box[side], 33)
    climbs = [np.mean(2 * np.divide(*line.motion(way, k))) * (way[-1] - way[0]) for k in samples]
    share += np.exp(-max(np.min(climbs), 0))
    return share, np.array([change(part)[0] for part in equation.observables])
