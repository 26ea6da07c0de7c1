"""The pilot's paths against what the grid claims. They share its equation, but not its nodes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..._language.functions import DISCONTINUOUS
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .equation import Equation
from .layout import Layout
from .level import Claim
from .pilot import Paths, Pilot

_DEVIATIONS = 6
_FINER = (4, 16)


def confirms(pilot: Pilot, paths: Paths, claims: Sequence[Claim], payoff: float) -> bool:
    """The steps have a bias, so paths are run again with finer ones before they may object.

    `payoff` is the most that an exit pays, which counts though no path has found it.
    """
    if not claims:
        return True
    if claims[0].starts is not None:
        paths = pilot.run(claims[0].starts, paths.times, paths.steps)
    steps, before = paths.steps, None
    for finer in (1, *_FINER):
        if finer > 1:
            paths = pilot.run(paths.points[0], paths.times, finer * steps)
        means, allowances = np.array(
            [_testimony(paths, claim, payoff) for claim in claims]
        ).swapaxes(0, 1)
        bias = 0 if before is None else 1.5 * np.nan_to_num(np.abs(means - before))
        if not (np.abs(means - [claim.mean for claim in claims]) > allowances + bias).any():
            return True
        before = means
    return False


def steps_over_costs(layout: Layout, paths: Paths) -> bool:
    """Whether even the finest steps are longer than a zone of discount or cost is wide. Paths
    then pass it unseen, and their objection is void."""
    step = (np.diff(paths.times) / paths.steps).max() / _FINER[-1]
    for span in layout:
        drift, variance = span.line.motion(span.points(*span.bulk))
        if np.median(np.abs(drift) * step + np.sqrt(variance * step)) > span.narrowest_cost():
            return True
    return False


def require_no_mass_on_steps(equation: Equation, paths: Paths, times: Sequence[float]) -> None:
    """A grid counts half of the mass that lies exactly on a step, which noise rules out."""
    for step in set().union(*(part.atoms(*DISCONTINUOUS) for part in equation.observables)):
        own = [i for i, variable in enumerate(equation.variables) if step.has(variable)]
        if not own or (len(own) == 1 and equation.variance(own[0]) != 0):
            continue
        gaps = equation.sample(step.args[0], np.moveaxis(paths.points, 2, 0), paths.times[:, None])
        reach = np.nanmax(np.abs(gaps), initial=0)
        is_asked = np.isin(paths.times, [*times, paths.times[-1]]) & (paths.times > 0)
        for low, middle, high in np.sort(gaps[is_asked], axis=1)[
            :, np.array([2, 4, 6]) * gaps.shape[1] // 8
        ]:
            if high - low <= 1e-9 * reach and abs(middle) <= 0.003 * reach:
                raise Refusal(Code.MASS_ON_STEP, name=equation.variables[own[0]])


def _testimony(paths: Paths, claim: Claim, payoff: float) -> tuple[Floats, Floats]:
    k = int(np.searchsorted(paths.times, claim.time))
    weights = paths.weights[k]
    values = claim.function(np.nan_to_num(paths.points[k]))
    samples = np.where(weights > 0, weights * values, 0) + paths.paid[k]
    samples = samples[:, np.isfinite(paths.points[k]).all(axis=1)]
    if not (count := samples.shape[1]):
        return claim.mean, np.full_like(claim.mean, np.inf)
    deviation = np.maximum(samples.std(axis=1), claim.deviation)
    floor = 1e-3 * np.abs(claim.mean) + 2 * _DEVIATIONS * payoff / count
    return samples.sum(axis=1) / count, _DEVIATIONS * deviation / math.sqrt(count) + floor
