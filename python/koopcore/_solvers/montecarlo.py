"""Averages over Euler-Maruyama paths."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from .. import _core
from .._language.functions import DISCONTINUOUS, NOT_SMOOTH
from .._model.features import Feature
from .._model.model import Model
from .._model.program import euler_step, readout
from .._numerics.arrays import EPSILON, Floats
from .._problem.arguments import number, whole
from .._problem.problem import Problem
from .._problem.readouts import Laws, Readout
from .._problem.settings import Settings
from .._runtime.errors import LimitError, ModelError
from .._runtime.failures import Code, Failure
from .base import Answer, Solver
from .paths.nodes import Nodes, marks_of
from .paths.quantity import Layout, Quantity
from .paths.walker import Batch, Scheme, walker_for

MOST_PATHS = 10**12
_MOST_STEPS = 10**10
_STANDARD_ERRORS = 3
# The bias is this multiple of the change from doubling the step if the weak order is 1/2, as it
# can be at a kink. At the usual order 1 the multiple is 1.
_BIAS_PER_CHANGE = 2.5
# Likewise for the change from halving it, where the multiples are 3.4 and 2.
_BIAS_PER_FINER_CHANGE = 4
_PATHS_PER_FINER_PATH = 128
_PATHS_PER_CALL = 2**15
_STARTS_PER_DRAW = 2**10
_STEPS_PER_MARK = 4
#: What paths can have.
ON_PATHS = frozenset(
    {
        *(Feature.NOISE, Feature.JUMPS, Feature.KILLING, Feature.WALLS, Feature.COUNTS),
        *(Feature.KINKS, Feature.EXITS, Feature.RUNNING_COST),
        *(Feature.FINITE_TIME, Feature.RANDOM_START),
    }
)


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


def nodes_for(
    model: Model,
    quantity: Quantity,
    centre: Sequence[float],
    times: Sequence[float],
    dt: float,
    multiple: int,
) -> Nodes:
    """Steps of at most dt, and shorter ones where those would miss a pulse or alias a wave."""
    steps_between(times, dt, multiple)
    marks = marks_of(model, quantity, centre, times[-1])
    is_resolved = len(marks) < 2 or np.diff(marks).min() >= _STEPS_PER_MARK * dt
    if is_resolved and is_plain(model, quantity):
        return Nodes.through(times, marks[:0], dt, multiple)
    nodes = Nodes.through(times, marks, dt, multiple, 1 if is_resolved else _STEPS_PER_MARK)
    if Layout(model, quantity).has_flow:
        return nodes
    return nodes._replace(steps=nodes.steps.clip(max=multiple))


def is_plain(model: Model, quantity: Quantity) -> bool:
    """Whether a path is nothing but its steps."""
    return model.features <= {Feature.NOISE} and quantity.until is None and not quantity.accounts


def _paths_per_call(variables: int) -> int:
    """A power of two."""
    return max(64, min(_PATHS_PER_CALL, 2**22 >> (variables - 1).bit_length()))


def path_starts(starts: Readout, seed: int, first: int, count: int, column: Any = ...) -> Floats:
    """The points of a column, or else the random starts of `count` paths.

    Whole groups are drawn, so that a start does not depend on the count.
    """
    if starts.points is not None:
        return starts.points[column]
    laws = starts
    assert isinstance(laws, Laws)
    group = min(_STARTS_PER_DRAW, _paths_per_call(len(laws.laws)))
    points = np.empty((count, len(laws.laws)))
    for done in range(0, count, group):
        points[done : done + group] = laws.sample(group, (seed, first + done))[: count - done]
    return points


@dataclass(frozen=True)
class MonteCarlo(Solver):
    """The mean over Euler-Maruyama paths. It does fixed work, so tolerances do not bind it.

    It takes any model, with kinks, walls, exits, jumps or reactions. Its error is three standard
    errors (99.7% confidence) plus a bound on the bias, measured on the same paths with steps twice
    as long and on a few with steps half as long. Steps shrink where they would miss a pulse or
    alias a forcing. A seed gives the same result on any number of threads.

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
    _title = "MonteCarlo"
    _supports = ON_PATHS
    _adaptive = False
    _formal = False

    paths: int = 100_000
    dt: float = 1e-3
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", whole(self.paths, "paths", 2, MOST_PATHS))
        object.__setattr__(self, "dt", step_size(self.dt))
        object.__setattr__(self, "seed", whole(self.seed, "seed", 0, 2**64 - 1))

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        quantity = Quantity.of(problem)
        nodes = nodes_for(problem.model, quantity, problem.starts.centre, times, self.dt, 2)
        settings.progress.stage = "Monte Carlo"
        tallies, clipped, diverged = self._run(problem, nodes, self.paths, settings)
        finer: Floats = np.zeros(tallies.shape[2:])
        if not diverged:
            settings.progress.stage = "Monte Carlo, finer steps"
            finer = self._finer_change(problem, nodes, settings)
        answer = self._estimate(tallies, finer, problem, np.cumsum(nodes.steps)[nodes.reported])
        paths = problem.shape[1] * self.paths
        if diverged:
            answer.errors[:] = np.inf
            answer.failures = [Failure(Code.PATHS_DIVERGED, count=diverged, paths=paths)]
        if clipped:
            answer.cautions.append(Failure(Code.ROOTS_CLIPPED, count=clipped, paths=paths))
        return answer

    def _run(
        self, problem: Problem, nodes: Nodes, paths: int, settings: Settings
    ) -> tuple[Floats, int, int]:
        """Tallies [values, changes][statistic][time][row][column]; paths clipped and diverged."""
        model, (rows, columns), starts = problem.model, problem.shape, problem.starts
        tallies = np.zeros((columns, 2, nodes.reported.sum(), rows, 5))
        tallies[..., 3:] = np.inf, -np.inf
        clipped = diverged = 0
        at_once = _paths_per_call(model.size)
        for column, tally in enumerate(tallies):
            for first in range(0, paths, at_once):
                count = min(at_once, paths - first)
                settings.progress.fraction = (column + first / paths) / columns
                points = path_starts(starts, self.seed, first, count, column)
                batch, limits = Batch(self.seed, count, first), settings.limits(timed=False)
                part, *counts = _average(problem, nodes, batch, points, limits)
                _merge(part, tally)
                clipped, diverged = clipped + counts[0], diverged + counts[1]
                settings.progress.tick()
        return np.moveaxis(tallies, (0, -1), (-1, 1)), clipped, diverged

    def _finer_change(self, problem: Problem, nodes: Nodes, settings: Settings) -> Floats:
        """The least that halving the step changes, from a few paths.

        Where the bias changes sign in time, two step sizes can agree by chance.
        """
        paths = max(64, self.paths // _PATHS_PER_FINER_PATH)
        tallies = self._run(problem, nodes.finer(2), paths, settings)[0]
        _, change, squares, *_ = tallies[1]
        return np.fmax(np.abs(change) - _uncertainty(squares, paths), 0)

    def _estimate(
        self, tallies: Floats, finer: Floats, problem: Problem, steps: NDArray[np.int64]
    ) -> Answer:
        (count, mean, squares, least, most), (pairs, change, change_squares, *_) = tallies
        taken = steps[:, None, None]
        with np.errstate(all="ignore"):
            extent = most - least
            alike = (extent == 0) & (taken > 0)
            can_jump = np.array(
                [[_is_eventful(problem) or part.has(*NOT_SMOOTH)] for part in problem.observables]
            )
            # An outcome that a sample of n missed can still have probability 6 / n.
            missed = 6 * np.where(alike, can_jump, extent) / self.paths
            bias = np.maximum(
                _BIAS_PER_CHANGE * (np.abs(change) + _uncertainty(change_squares, self.paths)),
                _BIAS_PER_FINER_CHANGE * finer,
            )
            rounding = (100 + taken) * EPSILON * np.abs(mean)
            errors = _uncertainty(squares, self.paths) + missed + bias + rounding
            dominated = _is_dominated(most - mean, mean - least, squares, self.paths)
            dominated &= extent > 1e-9 * abs(mean)
        effort = f"{self.paths:,} paths, dt {self.dt:g}; 99.7% confidence, and step bias"
        answer = Answer(mean, errors, "montecarlo", effort=effort)
        unusable = (np.minimum(count, pairs) < self.paths) | ~np.isfinite(errors)
        if unusable.any():
            errors[unusable] = np.inf
            answer.failures = [Failure(Code.PATHS_UNDEFINED)]
        elif self.paths < 30 or dominated.any():
            answer.cautions.append(Failure(Code.FEW_PATHS_DOMINATE))
        elif alike.any() and _may_hide_a_jump(problem):
            answer.cautions.append(Failure(Code.ALL_PATHS_ALIKE))
        return answer


def _average(
    problem: Problem, nodes: Nodes, batch: Batch, points: Floats, limits: Any
) -> tuple[Floats, int, int]:
    """[values, changes][time][row][statistic], and the paths that were clipped and diverged."""
    model, quantity = problem.model, problem.memo(Quantity.of)
    # Only a walker takes its coefficients inside a step, as it must where they switch at an end.
    if is_plain(model, quantity) and nodes.reported.all():
        step, noises = euler_step(model, problem.t0)
        observables = model.memo(readout, problem.observables, problem.t0)
        plan = (
            nodes.times.tolist(),
            nodes.steps.tolist(),
            batch.seed,
            batch.first_path,
            batch.paths,
        )
        return _core.average(step, noises, observables, plan, points, limits)
    walker = walker_for(model, quantity, Scheme.EULER)
    first = np.atleast_2d(points)[0]
    centres = np.nan_to_num(walker.trace(nodes, batch._replace(paths=1), first, limits)[0][0])
    sums, troubles = walker.tally(nodes, batch, points, limits, centres, walker.has_flow)
    total, squares, _, least, most = sums[0].transpose(3, 2, 0, 1)
    offsets, count = np.stack([centres, 0 * centres]), np.isfinite(squares) * batch.paths
    with np.errstate(all="ignore"):
        mean = total / batch.paths
        squares = np.maximum(squares - mean * total, 0)
        part = np.stack([count, mean + offsets, squares, least + offsets, most + offsets], axis=-1)
    return part, troubles.clipped, troubles.diverged


def _is_eventful(problem: Problem) -> bool:
    return not problem.features.isdisjoint({Feature.EXITS, Feature.JUMPS})


def _uncertainty(squares: Floats, paths: int) -> Floats:
    return _STANDARD_ERRORS * np.sqrt(squares / (paths * (paths - 1.0)))


def _is_dominated(above: Floats, below: Floats, squares: Floats, paths: int) -> NDArray[np.bool_]:
    """Whether the farthest path carries half the variance, or much of both it and the mean.

    A sample from a heavy tail that lacks its rare large values shows only the second sign.
    """
    far, near = np.maximum(above, below), np.minimum(above, below)
    lopsided = far > near * max(100, 0.02 * paths)
    return far**2 > np.where(lopsided, 0.1, 0.5) * squares


def _may_hide_a_jump(problem: Problem) -> bool:
    parts = [*problem.model.generator.coefficients, *problem.observables, problem.running]
    if _is_eventful(problem):
        outcomes = (*problem.observables, problem.at_exit)
        is_chance = all(part in (0, 1) or part.func is sp.Heaviside for part in outcomes)
        return not is_chance or problem.running != 0
    if Feature.NOISE not in problem.features:
        return any(part.has(*DISCONTINUOUS) for part in parts)
    # A probability that was never sampled has a bound; other values have no known scale.
    if all(observable.func is sp.Heaviside for observable in problem.observables):
        return False
    return any(part.has(*NOT_SMOOTH) for part in parts)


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
