"""Tail probabilities from a density, for the laws whose cdf SciPy has to few digits."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np

from .._numerics.arrays import Floats
from .frozen import arguments, defines
from .quantiles import LADDER

# Their cdf is a loose quadrature, or for a narrow von Mises law a normal approximation. That of
# the skew normal is one slow quadrature for each place in its tail.
_ROUGH = ("genhyperbolic", "geninvgauss", "skewnorm", "vonmises", "vonmises_line")
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# A panel is halved until that changes its mass by less than this share, or by next to nothing.
_SETTLED, _NEGLIGIBLE = 1e-13, 1e-17
# Enough to close in on a jump of the density. The limit on panels stops a noisy one.
_MOST_HALVINGS, _MOST_PANELS = 60, 5000
# If the masses miss 1 by more, the panels have missed part of the law.
_MOST_LOST = 1e-11


def with_precise_tails(frozen: Any, median: float) -> Any:
    """The law itself, unless its density gives a better cdf."""
    name = getattr(getattr(frozen, "dist", None), "name", None)
    if name not in _ROUGH and (defines(frozen, "_ppf") or defines(frozen, "_cdf")):
        return frozen
    law = Integrated(frozen, median)
    return law if abs(law.total - 1) <= _MOST_LOST else frozen


class Integrated:
    """Adaptive Gauss-Legendre panels, under the method names of a frozen distribution."""

    def __init__(self, frozen: Any, median: float) -> None:
        self._frozen, self.dist = frozen, getattr(frozen, "dist", frozen)
        self.ppf, self.isf = frozen.ppf, frozen.isf
        low, high = frozen.support()
        if self.dist.name == "vonmises":  # its density repeats along the whole line
            *_, loc, scale = arguments(frozen)
            low, high = loc - math.pi * scale, loc + math.pi * scale
        self._support = low, high
        with np.errstate(over="ignore"):
            edges = median + (frozen.isf(0.25) - median) * np.append(-LADDER, LADDER)
        edges = np.append(edges.clip(low, high), self._support)
        self._edges = self._refined(np.unique(edges[np.isfinite(edges)]))
        masses = self._masses(self._edges[:-1], self._edges[1:])
        self.total = float(masses.sum())
        self._below = np.append(0, masses.cumsum())
        self._above = np.append(masses[::-1].cumsum()[::-1], 0)

    def support(self) -> tuple[float, float]:
        return self._support

    def cdf(self, places: Floats) -> Floats:
        places = np.clip(places, *self._edges[[0, -1]])
        k = np.searchsorted(self._edges, places, "right") - 1
        return (self._below[k] + self._masses(self._edges[k], places)) / self.total

    def sf(self, places: Floats) -> Floats:
        places = np.clip(places, *self._edges[[0, -1]])
        k = np.searchsorted(self._edges, places).clip(None, len(self._edges) - 1)
        return (self._above[k] + self._masses(places, self._edges[k])) / self.total

    def _masses(self, lows: Floats, highs: Floats) -> Floats:
        halves = (highs - lows) / 2
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            densities = self._frozen.pdf(lows[..., None] + halves[..., None] * (1 + _NODES))
        return halves * (np.nan_to_num(densities, posinf=0) @ _WEIGHTS)

    def _refined(self, edges: Floats) -> Floats:
        lows, highs = edges[:-1], edges[1:]
        for _ in range(_MOST_HALVINGS):
            middles = (lows + highs) / 2
            parts = self._masses(lows, middles) + self._masses(middles, highs)
            is_rough = np.abs(parts - self._masses(lows, highs)) > _SETTLED * parts + _NEGLIGIBLE
            if not is_rough.any() or len(edges) > _MOST_PANELS:
                break
            lows, middles, highs = lows[is_rough], middles[is_rough], highs[is_rough]
            edges = np.append(edges, middles)
            lows, highs = np.append(lows, middles), np.append(middles, highs)
        return np.unique(edges)
