"""The default atol, in the units of the observable."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._language.equations import TIME
from .._model.numeric import evaluate
from .._numerics.arrays import Floats
from .._problem.problem import Problem
from .._problem.settings import DEFAULT_ATOL, Settings
from .._solvers.base import Answer

_MOST_PASSES = 3


def with_scaled_atol(
    solve: Callable[[Settings], Answer],
    problem: Problem,
    times: Sequence[float],
    settings: Settings,
) -> tuple[Answer, Settings]:
    """An answer that only the default atol lets through is sought again with a smaller one.
    If that fails, it stands."""
    answer = solve(settings)
    for _ in range(_MOST_PASSES if settings.scales_atol else 0):
        if answer.failures:
            break
        excess = answer.errors - settings.rtol * np.abs(answer.values)
        if not (excess > 0).any():
            break
        sizes = np.abs(answer.values).max(axis=(0, 2))
        # The values alone are often large enough to show that the default suits.
        if sizes.min() > 0.1:
            break
        seen = problem.memo(_sizes, times[-1]) if answer.sizes is None else answer.sizes
        sizes = np.fmax(sizes, seen)
        wanted = scaled_atol(sizes)[:, None]
        if not (is_loose := (excess > wanted).any(axis=(0, 2))).any():
            break
        tighter = settings.with_atol(wanted[is_loose].min())
        if tighter.atol >= settings.atol or (better := solve(tighter)).failures:
            break
        answer, settings = better, tighter
    return answer, settings


def scaled_atol(sizes: Floats) -> Floats:
    """By whole powers of ten. A size that is unknown or zero counts as 1."""
    sizes = np.where((sizes > 0) & (sizes < 1), sizes, 1.0)
    return DEFAULT_ATOL * 10 ** np.ceil(np.log10(sizes))


def _sizes(problem: Problem, time: float) -> Floats:
    """[row]: of each observable, as far from the start as the first coefficients would go."""
    generator, size = problem.model.generator, problem.model.size
    centre = np.array(problem.starts.centre)
    at = {TIME: np.float64(problem.t0), **dict(zip(generator.variables, centre, strict=True))}
    with np.errstate(all="ignore"):
        drifts = np.abs([evaluate(drift, at) for drift in generator.drift]) * time
        noises = np.sqrt(np.abs([evaluate(generator.variance(i), at) for i in range(size)]) * time)
        reach = drifts + noises
        # A variable that starts at rest is moved by the others.
        reach[reach == 0] = reach.max()
        points = centre[:, None] + reach[:, None] * np.random.default_rng(0).normal(size=(size, 16))
        at.update(zip(generator.variables, points, strict=True))
        values = [np.abs(evaluate(part, at)) + np.zeros(16) for part in problem.observables]
        return np.fmax.reduce(values, axis=1)
