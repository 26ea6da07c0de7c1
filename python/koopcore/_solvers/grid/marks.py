"""Rules for the mean over a jump's random marks, as functions of standard normal scores."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import Any

import numpy as np
import sympy as sp

from ..._model.marks import Mark
from ..._numerics.arrays import Floats

#: Far enough for observables that grow nearly as fast as the tail falls.
FARTHEST = 12.0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_MOST_ATOMS = 2000

#: The marks' values, and the weights, each [...][point].
Rule = tuple[dict[sp.Symbol, Floats], Floats]


@lru_cache(32)
def quantile(mark: Mark) -> Callable[[Any], Floats]:
    """From normal scores."""
    from scipy.interpolate import make_interp_spline
    from scipy.special import ndtr

    scores = np.linspace(-FARTHEST, FARTHEST, 1201)
    tails, law = ndtr(-np.abs(scores)), mark.distribution
    values = np.where(scores < 0, law.ppf(tails), law.isf(tails))
    if mark.support == (0, math.inf) and values[0] > 0:
        logarithm = make_interp_spline(scores, np.log(values), 7)
        return lambda z: np.exp(logarithm(z))
    spline = make_interp_spline(scores, values, 7)
    return lambda z: spline(z).clip(*mark.support)


def panel_edges(count: int) -> Floats:
    """Scores, closest together where the mass is."""
    return 3 * np.sinh(np.linspace(-1, 1, count + 1) * math.asinh(FARTHEST / 3))


def on_panels(mark: Mark, edges: Floats) -> Rule:
    halves = np.diff(edges)[..., None] / 2
    scores = (edges[..., :-1, None] + halves * (1 + _POINTS)).reshape(*edges.shape[:-1], -1)
    weights = (halves * _WEIGHTS).reshape(scores.shape) * np.exp(-(scores**2) / 2)
    return {mark.symbol: quantile(mark)(scores)}, weights / weights.sum(axis=-1, keepdims=True)


def _atoms(mark: Mark) -> Rule:
    counts = np.arange(min(mark.distribution.isf(1e-16) + 1, _MOST_ATOMS))
    weights = mark.density(counts)
    weights[-1] += mark.distribution.sf(counts[-1])
    return {mark.symbol: counts}, weights


@lru_cache(64)
def product_rule(marks: tuple[Mark, ...], panels: int) -> Rule:
    rules = [_atoms(m) if m.is_discrete else on_panels(m, panel_edges(panels)) for m in marks]
    picks = np.array(list(product(*(range(len(weights)) for _, weights in rules))), int).T
    weights = math.prod(
        (own[pick] for (_, own), pick in zip(rules, picks, strict=True)), start=np.ones(1)
    )
    kept = weights > 1e-35
    values = {
        mark.symbol: own[mark.symbol][pick][kept]
        for mark, (own, _), pick in zip(marks, rules, picks, strict=True)
    }
    return values, weights[kept]
