"""A model without noise: each start follows one path, which an ODE solver finds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._arrays import EPSILON, Floats
from .._equations import TIME
from .._model.numeric import evaluate, to_function
from .._problem.questions import Averages
from .._problem.settings import Settings
from .base import Answer

_TOLERANCES = (1e-6, 3e-8, 1e-9, 3e-11, 1e-12, 3e-14)
_STEPS_PER_DIGIT = 25


class _OutOfTime(Exception):
    pass


def solve(question: Averages, times: Sequence[float], settings: Settings) -> Answer:
    """The error is the change over the last two of a run of ever tighter tolerances."""
    settings.progress.stage = "integrating the paths"
    best = Answer.unknown(question, times, "flow", "")
    runs = []
    for tolerance in _TOLERANCES:
        try:
            with np.errstate(all="ignore"):
                values, stopped = _integrate(question, times, tolerance, settings)
        except _OutOfTime:
            best.failure = f"the paths need more than {settings.time_limit:g} s; raise time_limit"
            return best
        if stopped is not None:
            best.failure = f"the solution blows up or turns singular near T = {stopped:.4g}"
            return best
        runs.append(values)
        if len(runs) >= 3:
            change = np.maximum(abs(runs[-1] - runs[-2]), abs(runs[-2] - runs[-3]) / 10)
            errors = 2 * change + (tolerance + 100 * EPSILON) * abs(values)
            best.absorb(Answer(values, errors, "flow", effort="no noise"))
            if settings.met(best.values, best.errors).all():
                return best
    best.failure = "the path is too sensitive to follow this far; raise rtol or shorten T"
    return best


def _integrate(
    question: Averages, times: Sequence[float], tolerance: float, settings: Settings
) -> tuple[Floats, float | None]:
    """[time][row][column], and the time at which the solver gave up if it did."""
    from scipy.integrate import solve_ivp

    variables = question.model.variables
    drift = [to_function(it) for it in question.model.coefficients.drift]
    starts = np.asarray(question.starts).T
    reached = 0.0

    def slope(time: float, state: Floats) -> Floats:
        nonlocal reached
        reached = time
        if settings.seconds_left() < 0:
            raise _OutOfTime
        settings.progress.tick()
        values = dict(zip(variables, state.reshape(starts.shape), strict=True))
        values[TIME] = np.float64(question.t0 + time)
        result = np.empty(starts.shape)
        for row, function in zip(result, drift, strict=True):
            row[:] = function(values)
        return result.ravel()

    floor = 1e-3 * tolerance * min(np.abs(starts[starts != 0]).min(initial=1.0), 1.0)
    # Where the slope is flat, free steps would grow until they passed over a later pulse.
    longest = times[-1] / (_STEPS_PER_DIGIT * -np.log10(tolerance)) or np.inf
    accuracy = {"rtol": tolerance, "atol": floor, "max_step": longest}
    paths = solve_ivp(slope, (0, times[-1]), starts.ravel(), "DOP853", t_eval=times, **accuracy)
    if not paths.success:
        return np.empty(0), reached
    values = dict(zip(variables, paths.y.reshape(*starts.shape, -1), strict=True))
    values[TIME] = question.t0 + np.array(times)
    shape = (starts.shape[1], len(times))
    rows = [np.broadcast_to(evaluate(it, values), shape) for it in question.observables]
    return np.array(rows).transpose(2, 0, 1), None
