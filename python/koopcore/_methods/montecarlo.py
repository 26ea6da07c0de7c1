"""Averages over Euler-Maruyama paths."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from .. import _core
from .._arrays import EPSILON, Floats
from .._errors import LimitError, ModelError
from .._model.program import euler_step, readout
from .._problem.arguments import number, whole
from .._problem.laws import Laws
from .._problem.questions import Averages, Elements, Question
from .._problem.settings import Settings
from .base import Answer, Method

MOST_PATHS = 10**12
_MOST_STEPS = 10**10
_STANDARD_ERRORS = 3
# The bias is this multiple of the change from doubling the step if the weak order is 1/2, as it
# can be at a kink. At the usual order 1 the multiple is 1.
_BIAS_PER_CHANGE = 2.5
_PATHS_PER_CALL = 2**15
_JUMPS = (sp.Heaviside, sp.sign, sp.Min, sp.Max)


def step_size(dt: object) -> float:
    if (size := number(dt, "dt", 0.0)) == 0:
        raise ModelError("dt must be positive")
    return size


def steps_between(times: Sequence[float], dt: float, multiple: int) -> list[int]:
    """For each of the ascending `times`, the fewest steps of at most dt from the one before."""
    if times[-1] / dt > _MOST_STEPS:
        raise LimitError(f"T / dt is past the limit of {_MOST_STEPS:,} steps")
    spans = np.diff(times, prepend=0.0) / (multiple * dt)
    # A span of exactly n steps must not round up to n + 1.
    return (multiple * np.ceil(spans * (1 - 1e-6 / np.maximum(spans, 1)))).astype(int).tolist()


def clipping(clipped: int, paths: int) -> str:
    return (
        f"{clipped:,} of {paths:,} paths took the root of a negative number, which was set to "
        "zero. If a smaller dt does not cure it, the model itself goes negative there"
    )


@dataclass(frozen=True)
class MonteCarlo(Method):
    """The mean over Euler-Maruyama paths. It does fixed work, so tolerances do not bind it.

    It takes any model, also one with abs, sign, step, min or max. Its error is three standard
    errors (99.7% confidence) plus a bound on the bias, measured on the same paths with steps twice
    as long. A seed gives the same result on any number of threads.

    Parameters
    ----------
    paths
        The number of paths from each start.
    dt
        The largest time step.
    seed
        A whole number below 2^64.
    """

    __module__ = "koopcore"
    _adaptive = False
    _formal = False

    paths: int = 100_000
    dt: float = 1e-3
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", whole(self.paths, "paths", 2, MOST_PATHS))
        object.__setattr__(self, "dt", step_size(self.dt))
        object.__setattr__(self, "seed", whole(self.seed, "seed", 0, 2**64 - 1))

    def _solve(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        if times[-1] == math.inf:
            raise ModelError("MonteCarlo needs a finite T")
        question = _as_averages(question)
        model = question.model
        step, noises = model.memo(euler_step)
        observables = model.memo(readout, question.observables)
        grid = [question.t0 + it for it in (0.0, *times)], steps_between(times, self.dt, 2)
        columns = question.shape[1]
        settings.progress.stage = "Monte Carlo"
        tallies = np.zeros((columns, 2, len(times), question.shape[0], 5))
        tallies[..., 3:] = np.inf, -np.inf
        clipped = diverged = 0
        for column, tally in enumerate(tallies):
            for first, count, starts in self._batches(question, column):
                settings.progress.fraction = (column + first / self.paths) / columns
                plan = (*grid, self.seed, first, count)
                part, *mishaps = _core.average(
                    step, noises, observables, plan, starts, settings.limits(timed=False)
                )
                _merge(part, tally)
                clipped, diverged = clipped + mishaps[0], diverged + mishaps[1]
                settings.progress.tick()
        answer = self._estimate(np.moveaxis(tallies, (0, -1), (-1, 1)), question, times)
        if diverged:
            answer.errors[:] = np.inf
            answer.failure = (
                f"{diverged:,} of {columns * self.paths:,} paths diverged; use a smaller dt, "
                "unless the model itself explodes"
            )
        if clipped:
            answer.cautions.append(clipping(clipped, columns * self.paths))
        return answer

    def _batches(self, question: Averages, column: int) -> Iterator[tuple[int, int, Floats]]:
        size = max(64, min(_PATHS_PER_CALL, 2**22 // question.model.size))
        for first in range(0, self.paths, size):
            count = min(size, self.paths - first)
            if isinstance(question.starts, Laws):
                yield first, count, question.starts.sample(count, (self.seed, first))
            else:
                yield first, count, question.starts[column]

    def _estimate(self, tallies: Floats, question: Averages, times: Sequence[float]) -> Answer:
        (count, mean, squares, least, most), (pairs, change, change_squares, *_) = tallies
        scale = _STANDARD_ERRORS / math.sqrt(self.paths * (self.paths - 1))
        with np.errstate(all="ignore"):
            extent = most - least
            # An outcome that a sample of n missed can still have probability 6 / n.
            can_jump = np.array([[it.has(*_JUMPS)] for it in question.observables])
            missed = np.where(extent == 0, can_jump * (np.array(times) > 0)[:, None, None], extent)
            sampling = scale * np.sqrt(squares) + 6 * missed / self.paths
            bias = _BIAS_PER_CHANGE * (np.abs(change) + scale * np.sqrt(change_squares))
            errors = sampling + bias + 100 * EPSILON * np.abs(mean)
            dominated = (np.maximum(most - mean, mean - least) ** 2 > 0.5 * squares) & (
                extent > 1e-9 * abs(mean)
            )
        effort = f"{self.paths:,} paths, dt {self.dt:g}; 99.7% confidence, and step bias"
        answer = Answer(mean, errors, "montecarlo", effort=effort)
        unusable = (np.minimum(count, pairs) < self.paths) | ~np.isfinite(errors)
        if unusable.any():
            errors[unusable] = np.inf
            answer.failure = (
                "on some paths the observable is undefined, or they diverge with steps twice as "
                "long; use a smaller dt"
            )
        elif self.paths < 30 or dominated.any():
            answer.cautions.append(
                "very few paths make up the variance, so the stated error may be too small; "
                "use more paths, unless the variance is infinite"
            )
        return answer


def _as_averages(question: Question) -> Averages:
    if isinstance(question, Elements) and question.targets == ((),):
        return Averages(
            question.model, question.observables, np.array([question.centre]), question.t0
        )
    if isinstance(question, Elements) or (
        isinstance(question.starts, Laws) and question.starts.projects
    ):
        raise ModelError(
            "MonteCarlo gives expectations, and elements whose target is 1; for a matrix from "
            "paths use simulate() and edmd()"
        )
    return question


def _merge(part: Floats, total: Floats) -> None:
    """The last axis is count, mean, sum of squared deviations, least and most."""
    with np.errstate(all="ignore"):
        share = part[..., 0] / np.maximum(part[..., 0] + total[..., 0], 1)
        gap = part[..., 1] - total[..., 1]
        total[..., 2] += part[..., 2] + gap * share * total[..., 0] * gap
        total[..., 1] += gap * share
    total[..., 0] += part[..., 0]
    total[..., 3] = np.minimum(total[..., 3], part[..., 3])
    total[..., 4] = np.maximum(total[..., 4], part[..., 4])
