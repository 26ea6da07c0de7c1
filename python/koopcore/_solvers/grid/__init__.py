"""The backward equation by finite differences, for any horizon in up to three variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from ..._model.features import Feature
from ..._model.labels import arranged, by_label, labelled
from ..._numerics.arrays import Floats, real_array
from ..._problem.existence import existence_risk
from ..._problem.modes import Modes
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._runtime.blas import one_thread
from ..._runtime.errors import ModelError
from ..._runtime.failures import Code, Failure, Refusal
from .. import closed
from ..base import Answer, Solver, Stage, Step


def _pairs(box: Any) -> Floats:
    ends = np.atleast_2d(real_array(box, "box"))
    if ends.shape[1:] != (2,) or not (np.isfinite(ends).all() and (np.diff(ends) > 0).all()):
        raise ModelError("box needs a finite (low, high) pair for each variable")
    return ends


@dataclass(frozen=True)
class Grid(Solver):
    """High-order finite differences on a grid that follows the paths.

    It refines the grid and widens its box, and its error counts both. A few simulated paths must
    then agree with the answer.

    Parameters
    ----------
    box
        A (low, high) pair for each variable, in order or by name. It is then never widened, so
        the call fails if paths that leave it matter. By default the method finds its own.
    """

    __module__ = "koopcore"

    _title = "the grid"
    _name = "grid"
    _supports = frozenset(Feature) - {Feature.COUNTS, Feature.RESETS}
    _most_variables = 3

    box: Any = None

    def __post_init__(self) -> None:
        if labelled(self.box) is None and self.box is not None:
            object.__setattr__(self, "box", tuple(map(tuple, _pairs(self.box).tolist())))

    def _box_for(self, problem: Problem) -> Floats | None:
        if self.box is None:
            return None
        named = by_label(problem.model.index, self.box, "box")
        box = _pairs(arranged(problem.model.index, named, "box"))
        if len(box) != problem.model.size:
            raise ModelError(
                f"box has {len(box)} pairs, but the model has {problem.model.size} variables"
            )
        return box

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        needs_grid = problem.features - {Feature.RANDOM_START, Feature.PROJECTION}
        if (
            not problem.features.isdisjoint({Feature.NOISE, Feature.JUMPS})
            or horizon is Feature.SPECTRUM
            or (horizon is Feature.FINITE_TIME and needs_grid)
            or not problem.features.isdisjoint({Feature.EXITS, Feature.KILLING})
        ):
            yield Step(self, Stage.GENERAL, "any horizon in few variables")

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        parts, box = [], self._box_for(problem)
        if times[0] == 0 and (start := _at_start(problem, settings)):
            parts, times = [start], times[1:]
        if len(times):
            with one_thread(), np.errstate(all="ignore"):
                parts.append(_later(problem, times, box, settings))
        answer = reduce(Answer.joined, parts)
        answer.method = answer.method.replace("grid", self._name)
        return answer

    def _modes(self, problem: Problem, count: int, settings: Settings) -> Modes:
        from .modes import modes

        if problem.features.isdisjoint({Feature.NOISE, Feature.JUMPS}):
            raise Refusal(Code.SPECTRUM_NEEDS_NOISE)
        if risk := existence_risk(problem):
            raise Refusal(Code.MAY_HAVE_NO_STEADY_STATE, cause=risk)
        with one_thread(), np.errstate(all="ignore"):
            return replace(
                modes(problem, count, self._box_for(problem), settings), method=self._name
            )


@dataclass(frozen=True)
class Spectral(Grid):
    """`Grid` by its former name, which its results carry too."""

    __module__ = "koopcore"

    _name = "spectral"

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        yield from ()


def _later(
    problem: Problem, times: Sequence[float], box: Floats | None, settings: Settings
) -> Answer:
    # SciPy's sparse modules are slow to import, and most calls never come here.
    from .high_orders import by_recursion
    from .solve import solve

    answer = solve(problem, times, box, settings)
    is_rounded = any(failure.code is Code.ROUNDING for failure in answer.failures)
    if is_rounded:
        # Its refusal must not cost the estimate that there is.
        with suppress(Refusal):
            if better := by_recursion(problem, times, box, settings):
                answer.absorb(better)
        if settings.met(answer.values, answer.errors).all():
            answer.failures = []
    if is_rounded and Feature.RANDOM_START in problem.features:
        # What the rule for the start leaves out is as fixed as rounding, and is counted with it.
        answer.failures.append(Failure(Code.QUADRATURE_STALLED))
    return answer


def _at_start(problem: Problem, settings: Settings) -> Answer | None:
    if problem.starts.points is not None:
        values = np.array(problem.at_start(problem.observables))[None]
        doubt = np.zeros_like(values)
        if problem.is_rate and Feature.JUMPS in problem.features:
            from .first_jump import first_rate

            values[:], doubt[:] = first_rate(problem)
        if problem.until is not None:
            has_left, paid = problem.left_at_start()
            values, doubt = np.where(has_left, paid, values), doubt * ~has_left
        errors = 4e-16 * np.abs(values) + doubt
        is_met = not doubt.any() or settings.met(values, errors).all()
        return Answer(values, errors, "grid", [] if is_met else [Failure(Code.GRID_STALLED)])
    if problem.until is None and problem.kink is None and problem.can_expand:
        system = closed.find_for(problem, [0.0], settings)
        if system is not None:
            return closed.solve(system, problem, [0.0], settings)
    return None
