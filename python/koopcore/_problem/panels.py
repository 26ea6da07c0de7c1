"""Quadrature for laws whose quantiles jump or bend, as between the parts of a mixture."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .._numerics.arrays import Floats

Rule = tuple[Floats, Floats]

# Both are of degree 9. Lobatto's has nodes on the edges, so no jump can hide from it.
GAUSS: Rule = np.polynomial.legendre.leggauss(5)
_FIFTH = np.polynomial.legendre.Legendre.basis(5)
_LOBATTO_NODES = np.array([-1, *np.sort(_FIFTH.deriv().roots().real), 1])
LOBATTO: Rule = _LOBATTO_NODES, 1 / (15 * _FIFTH(_LOBATTO_NODES) ** 2)
_DIFFERENCE: Rule = np.append(GAUSS[0], LOBATTO[0]), np.append(GAUSS[1], -LOBATTO[1])

_NEGLIGIBLE = 1e-15
_MOST_SPLITS = 4000
_MOST_ROUNDS = 26


def normal_scores(lows: Floats, highs: Floats, rule: Rule) -> Rule:
    """Scores and their probabilities, as [panel][node]."""
    halves = (highs - lows)[:, None] / 2
    scores = lows[:, None] + halves * (1 + rule[0])
    return scores, halves * rule[1] * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)


def refined(
    edges: Floats, function: Callable[[Floats], Floats], noise: float
) -> tuple[Floats, float]:
    """Edges between which `function` of the score is smooth, and the error that is left."""
    lows, highs, most = edges[:-1], edges[1:], len(edges) + _MOST_SPLITS
    for _ in range(_MOST_ROUNDS):
        scores, weights = normal_scores(lows, highs, _DIFFERENCE)
        gaps = np.abs((weights * function(scores)).sum(axis=1))
        is_rough = gaps > _NEGLIGIBLE + noise * np.abs(weights).sum(axis=1)
        if not is_rough.any() or len(edges) + 3 * is_rough.sum() > most:
            break
        quarters = np.linspace(lows[is_rough], highs[is_rough], 5)
        edges = np.append(edges, quarters[1:-1])
        lows, highs = quarters[:-1].ravel(), quarters[1:].ravel()
    return np.unique(edges), float(gaps[is_rough].sum())


def gauss_rule(nodes: Floats, weights: Floats, count: int) -> Rule:
    """The Gaussian rule of the measure that a much finer rule stands for, by Lanczos's method."""
    basis = np.zeros((count, len(nodes)))
    vector = np.sqrt(weights)
    for k in range(count):
        basis[k] = vector / np.linalg.norm(vector)
        vector = nodes * basis[k]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
    places, vectors = np.linalg.eigh((basis * nodes) @ basis.T)
    return places, vectors[0] ** 2
