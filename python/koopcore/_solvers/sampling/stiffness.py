"""Variables that relax far faster than the horizon, and steps that are longer than that.

Such a step acts as if they relaxed in about half its length. So halving it shows more than the
whole effect of their true, shorter lag. That fails only just after the start or a switch and just
before a reported time, where the steps are therefore graded.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..._language.conditions import symbols_of
from ..._language.equations import TIME
from ..._language.functions import NOT_SMOOTH
from ..._model.numeric import evaluate
from ..._numerics.arrays import Floats
from ..paths.moves import noise_columns
from ..paths.relaxation import Fast, linear_rate, split_drift
from .job import Job

#: A rate times the horizon, from which it counts as stiff.
STIFF = 200
_GAP = 8
_NUDGE = 1e-6


def _at(job: Job, points: Floats, time: float) -> dict[sp.Symbol, Any]:
    places = dict(zip(job.model.variables, points.T, strict=True))
    return places | {TIME: np.float64(job.quantity.t0 + time)}


def _slope(expr: sp.Expr, symbol: sp.Symbol, here: dict[sp.Symbol, Any]) -> Floats:
    own = {name: here[name] for name in expr.free_symbols | {symbol}}
    nudge = _NUDGE * np.where(own[symbol] == 0, 1e-3, np.abs(own[symbol]))
    above, below = (evaluate(expr, own | {symbol: own[symbol] + k * nudge}) for k in (1, -1))
    return np.nan_to_num((above - below) / (2 * nudge), posinf=0, neginf=0)


def rates_at(job: Job, point: Floats) -> Floats:
    """[variable]: how fast its own drift pulls it back there."""
    here, pairs = (
        _at(job, point, 0),
        zip(job.model.generator.drift, job.model.variables, strict=True),
    )
    return np.array([-_slope(f, x, here) if f.has(x) else 0.0 for f, x in pairs])


def fast_sets(job: Job, rates: Floats, end: float) -> Iterator[Fast]:
    """Those that a gap parts from the slower variables, largest first."""
    model = job.model
    if model.generator.jumps or model.memo(noise_columns) is None:
        return
    stiff = np.flatnonzero(rates * end > STIFF).tolist()
    found = [(i, linear_rate(model, i)) for i in stiff]
    found = sorted((pair for pair in found if pair[1] * end > STIFF), key=lambda pair: pair[1])
    for k, (_, rate) in enumerate(found):
        if (k == 0 or rate > _GAP * found[k - 1][1]) and _is_apart(job, tuple(found[k:])):
            yield tuple(found[k:])


def _is_apart(job: Job, fast: Fast) -> bool:
    """Whether each has noises of its own, and none is watched between the reported times."""
    model, until, indices = job.model, job.quantity.until, {i for i, _ in fast}
    symbols = {model.variables[i] for i in indices}
    columns = model.memo(noise_columns) or ()
    watched = [model.generator.killing, *(part for pair in job.quantity.accounts for part in pair)]
    watched += [entry for column in columns for entry in column.values()]
    watched += [model.variables[i] for i in dict(model.domain.walls)]
    watched += [] if until is None else symbols_of(until)
    return all(symbols.isdisjoint(part.free_symbols) for part in watched) and all(
        len(column) == 1 or indices.isdisjoint(column) for column in columns
    )


def graded(job: Job, rate: float, times: Sequence[float], marks: Floats, dt: float) -> Floats:
    """More marks, which come closer by halves until they are 1 / rate apart."""
    gaps = 2.0 ** np.arange(-1, math.log2(max(rate * dt, 1)) + 1) / rate
    if not job.fast:
        return gaps[gaps < times[-1]]
    drifts = (job.model.generator.drift[i] for i, _ in job.fast)
    switches = any(part.has(TIME) for drift in drifts for part in drift.atoms(*NOT_SMOOTH))
    after = np.add.outer(np.append(marks, 0) if switches else [0.0], gaps)
    found = np.union1d(after, np.subtract.outer(times, gaps))
    return found[(found > 0) & (found < times[-1])]


def longest_step(job: Job, cloud: Floats, end: float) -> float:
    """Within which the rest of their drift does not change the fast variables by their own size."""
    here, pace = _at(job, cloud, end / 2), 1e-300
    symbols = {job.model.variables[i] for i, _ in job.fast}
    for i, (_, rest) in job.model.memo(split_drift, job.fast).items():
        slopes = sum(
            np.abs(_slope(rest, x, here)) for x in sorted(rest.free_symbols & symbols, key=str)
        )
        push = np.mean(np.abs(evaluate(rest, here))) / (np.abs(cloud[:, i]).mean() + 1e-300)
        pace = max(pace, float(np.max(slopes)), float(push))
    return 0.5 / pace
