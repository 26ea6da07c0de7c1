"""The backward equation on a box, for any horizon in up to three variables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._model.features import Feature
from .._model.traps import traps
from .._numerics.arrays import real_array
from .._problem.existence import existence_risk
from .._problem.laws import Distribution
from .._problem.modes import Modes
from .._problem.problem import Problem
from .._problem.readouts import Laws, TaylorCoefficients
from .._problem.settings import Settings
from .._runtime.errors import ModelError
from .._runtime.failures import Code, Failure, Refusal
from . import closed
from .base import Answer, Solver, Stage, Step

MOST_AXES = 3


def axes_needed(problem: Problem) -> int:
    """The variables, and time if it appears."""
    return problem.model.size + problem.uses_time


def _unreadable(problem: Problem, places: Sequence[tuple[int, float]]) -> str:
    """Beside a trap, the solution can turn within a layer too thin for any degree to show."""
    for i, place in places:
        stuck = f"{problem.model.variables[i]} = {place:g}, which paths never leave"
        if isinstance(problem.starts, TaylorCoefficients):
            if problem.starts.centre[i] == place and any(
                i in dict(it) for it in problem.starts.targets
            ):
                return f"cannot expand about {stuck}; move the origin, or use a basis"
        elif isinstance(problem.starts, Laws):
            law = problem.starts.laws[i]
            if (
                isinstance(law, Distribution)
                and law.is_discrete
                and place in law.fine_rule(False)[0]
            ):
                return f"cannot mix {stuck}, with other starts; pass the starts as an array"
    return ""


@dataclass(frozen=True)
class Spectral(Solver):
    """Legendre-Galerkin solution of the backward equation, between reflecting walls.

    It refines the degree and the box, and its error counts both. Time counts as a variable
    where the model or the observable mentions it.

    Parameters
    ----------
    box
        A (low, high) pair for each variable. It is then never widened, so the call fails if
        its walls matter. By default the method finds its own.
    """

    __module__ = "koopcore"

    _title = "the spectral method"
    _supports = frozenset(Feature) - {
        Feature.JUMPS,
        Feature.KILLING,
        Feature.WALLS,
        Feature.COUNTS,
        Feature.KINKS,
        Feature.EXITS,
        Feature.RUNNING_COST,
    }
    _most_variables = MOST_AXES

    box: Any = None

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        noisy = Feature.NOISE in problem.features
        usable = (
            noisy
            or horizon is Feature.SPECTRUM
            or (horizon is Feature.FINITE_TIME and Feature.DERIVATIVES in problem.features)
        )
        if usable and axes_needed(problem) <= MOST_AXES:
            yield Step(self, Stage.GENERAL, "any horizon in few variables")

    def _modes(self, problem: Problem, count: int, settings: Settings) -> Modes:
        from ._spectral import modes
        from ._spectral.frame import Unsuitable

        if Feature.NOISE not in problem.features:
            raise Refusal(Code.SPECTRUM_NEEDS_NOISE)
        if risk := existence_risk(problem):
            raise Refusal(Code.MAY_HAVE_NO_STEADY_STATE, cause=risk)
        try:
            return modes.solve(problem.model, count, self.box, settings)
        except Unsuitable as reason:
            raise Refusal(Code.SPECTRAL, text=f"fails: {reason}") from None

    def __post_init__(self) -> None:
        if self.box is not None:
            ends = np.atleast_2d(real_array(self.box, "box"))
            if ends.shape[1:] != (2,) or not (
                np.isfinite(ends).all() and (np.diff(ends) > 0).all()
            ):
                raise ModelError("box needs a finite (low, high) pair for each variable")
            object.__setattr__(self, "box", tuple(map(tuple, ends.tolist())))

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        axes, size = axes_needed(problem), problem.model.size
        if axes > MOST_AXES:
            counting = ", counting time" if axes > size else ""
            raise ModelError(
                f"the spectral method takes up to {MOST_AXES} variables{counting}, not {axes}"
            )
        if axes > size and times[-1] == math.inf:
            raise ModelError("T is infinite, but the model or the observable depends on time")
        problem.model.lift(problem.observables)  # refuses what is not smooth
        finite = [it for it in times if 0 < it < math.inf]
        steady = [it for it in times if it == math.inf]
        parts = [self._by_region(problem, it, settings) for it in (finite, steady) if it]
        if times[0] == 0:
            parts.insert(0, self._at_start(problem, settings))
        return reduce(Answer.joined, parts)

    def _at_start(self, problem: Problem, settings: Settings) -> Answer:
        if problem.can_expand:
            system = closed.find_for(problem, [0.0], settings)
            if system is not None:
                return closed.solve(system, problem, [0.0], settings)
        return self._on_box(problem, [0.0], settings)

    def _by_region(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        """Starts in a trap, or on different sides of one, need different boxes."""
        places = [(i, it) for i, own in enumerate(problem.model.memo(traps)) for it in own]
        if reason := _unreadable(problem, places):
            return Answer.unknown(problem, times, "spectral", Failure(Code.SPECTRAL, text=reason))
        if not places or problem.starts.points is None:
            return self._on_box(problem, times, settings)
        starts = problem.starts.points
        sides = np.stack([np.sign(starts[:, i] - place) for i, place in places], axis=1)
        regions = np.unique(sides, axis=0, return_inverse=True)[1].ravel()
        answer = Answer.unknown(problem, times, "spectral")
        for region in range(regions.max() + 1):
            part = self._on_box(problem.at(starts[regions == region]), times, settings)
            answer.absorb(part, (..., regions == region))
            answer.failures = answer.failures or part.failures
        return answer

    def _on_box(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        # SciPy's sparse modules are slow to import, and most calls never come here.
        from ._spectral import columns
        from ._spectral.frame import Unsuitable
        from ._spectral.quantities import Evolution, Steady
        from ._spectral.refine import refine
        from ._spectral.setup import prepare

        model = problem.model
        answer = Answer.unknown(problem, times, "spectral")
        # Taylor coefficients are read in the user's variables, so those cannot be stretched.
        plain = Feature.DERIVATIVES in problem.features
        starts = columns.starting_points(problem)
        try:
            frame, box, survey = prepare(
                model, problem.observables, starts, (problem.t0, times[-1]), self.box, not plain
            )
        except Unsuitable as reason:
            answer.failures = [Failure(Code.SPECTRAL, text=f"fails: {reason}")]
            return answer

        steady = times[-1] == math.inf
        quantity = (
            Steady(frame, survey, settings) if steady else Evolution(problem, times, settings)
        )
        refined = refine(frame, box, quantity, settings, may_widen=self.box is None)
        if refined.measurement is not None:
            values, errors = refined.measurement.values, refined.errors
            if steady:
                rows, constants = problem.shape[0], problem.starts.of_constant()
                settled = (errors[rows:] <= 0.01 * abs(values[rows:])).all()
                values = np.outer(values[:rows], constants)[None]
                errors = np.outer(errors[:rows], abs(constants))[None] + (0 if settled else np.inf)
            answer = Answer(values, errors, "spectral", effort=refined.effort())
        if refined.obstacle:
            note = ". The model may have no steady state" * steady
            answer.failures = [
                Failure(Code.SPECTRAL, text=f"does not converge: {refined.obstacle}{note}")
            ]
        return answer
