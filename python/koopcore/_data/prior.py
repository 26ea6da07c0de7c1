"""A matrix from equations, corrected by data: ridge regression towards the prior."""

from __future__ import annotations

import numpy as np

from .._numerics.arrays import Floats
from .regression import Factors, Lifted
from .scatter import left_out, scatter

# The weights that are tried, as multiples of the number of pairs. The low ones are for data
# without noise, which overrule the equations at once.
_SHARES = np.concatenate([10.0 ** np.arange(-12, -4, 2), 10.0 ** np.arange(-4, 2.1, 0.5), [np.inf]])
# A lighter weight must do better by this many pairs' worth of loss, or it won by chance.
# It takes more to leave the prior at all.
_MARGINS = np.where(np.isinf(_SHARES), 2, 0.5)[:, None]


def choose_weights(data: Lifted, factors: Factors, prior: Floats) -> Floats:
    """For each row, the heaviest weight that predicts left-out pairs about as well as any."""
    count = data.snapshots.count
    weights = count * _SHARES
    inverses, pull, directions = factors.inverses(weights), factors.pull(prior), factors.directions
    losses = np.zeros((len(weights), data.size))
    for before, after in data:
        after -= prior @ before
        coordinates = directions @ before
        growths = left_out(inverses @ coordinates**2, data.snapshots.overlap)
        for k, (inverse, growth) in enumerate(zip(inverses, growths, strict=True)):
            misses = after - (pull * inverse) @ coordinates
            misses *= growth
            losses[k] += np.einsum("it,it->i", misses, misses)
    good = losses <= losses.min(axis=0) * (1 + _MARGINS * data.snapshots.overlap / count)
    return weights[len(weights) - 1 - good[::-1].argmax(axis=0)]


def blend(data: Lifted, factors: Factors, prior: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The values and their standard errors.

    The scatter of the blend itself would be no honest error: it vanishes as the weight grows,
    however wrong the equations are. So the errors come from a sceptic's fit, for which the prior is
    worth one pair at most: they join its scatter, its doubt of the prior, and its distance.
    """
    values = factors.solve(prior, weights)
    light = min(1.0, float(weights.min()))
    sceptic = factors.solve(prior, light)
    found = scatter(data, factors, sceptic, light)
    deviations = np.sqrt(light * factors.inverses(light) ** 2 @ factors.directions**2)
    errors = np.hypot(found.errors, np.outer(found.misses, deviations))
    return values, np.hypot(errors, values - sceptic)
