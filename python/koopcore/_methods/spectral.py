"""The backward equation on a box, for any horizon in up to three variables."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from .._arrays import real_array
from .._equations import TIME
from .._errors import ModelError
from .._model.traps import traps
from .._problem.laws import Distribution, Laws
from .._problem.questions import Averages, Elements, Question
from .._problem.settings import Settings
from . import closed
from .base import Answer, Method

MOST_AXES = 3


def axes_needed(question: Question) -> int:
    """The variables, and time if it appears."""
    timed = isinstance(question, Averages) and any(it.has(TIME) for it in question.observables)
    return question.model.size + (timed or question.model.uses_time)


def _unreadable(question: Question, places: Sequence[tuple[int, float]]) -> str:
    """Beside a trap, the solution can turn within a layer too thin for any degree to show."""
    for i, place in places:
        stuck = f"{question.model.variables[i]} = {place:g}, which paths never leave"
        if isinstance(question, Elements):
            if question.centre[i] == place and any(i in dict(it) for it in question.targets):
                return f"cannot expand about {stuck}; move the origin, or use a basis"
        elif isinstance(question.starts, Laws):
            law = question.starts.laws[i]
            if (
                isinstance(law, Distribution)
                and law.is_discrete
                and place in law.fine_rule(False)[0]
            ):
                return f"cannot mix {stuck}, with other starts; pass the starts as an array"
    return ""


@dataclass(frozen=True)
class Spectral(Method):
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

    box: Any = None

    def __post_init__(self) -> None:
        if self.box is not None:
            ends = np.atleast_2d(real_array(self.box, "box"))
            if ends.shape[1:] != (2,) or not (
                np.isfinite(ends).all() and (np.diff(ends) > 0).all()
            ):
                raise ModelError("box needs a finite (low, high) pair for each variable")
            object.__setattr__(self, "box", tuple(map(tuple, ends.tolist())))

    def _solve(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        axes, size = axes_needed(question), question.model.size
        if axes > MOST_AXES:
            counting = ", counting time" if axes > size else ""
            raise ModelError(
                f"the spectral method takes up to {MOST_AXES} variables{counting}, not {axes}"
            )
        if axes > size and times[-1] == math.inf:
            raise ModelError("T is infinite, but the model or the observable depends on time")
        question.model.lift(question.observables)  # refuses what is not smooth
        finite = [it for it in times if 0 < it < math.inf]
        steady = [it for it in times if it == math.inf]
        parts = [self._by_region(question, it, settings) for it in (finite, steady) if it]
        if times[0] == 0:
            parts.insert(0, self._at_start(question, settings))
        return reduce(Answer.joined, parts)

    def _at_start(self, question: Question, settings: Settings) -> Answer:
        if isinstance(question, Elements) or question.can_expand:
            system = closed.find_for(question, [0.0], settings, 2000)
            if system is not None:
                return closed.solve(system, question, [0.0], settings)
        return self._on_box(question, [0.0], settings)

    def _by_region(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        """Starts in a trap, or on different sides of one, need different boxes."""
        places = [(i, it) for i, own in enumerate(question.model.memo(traps)) for it in own]
        if reason := _unreadable(question, places):
            return Answer.unknown(question, times, "spectral", f"the spectral method {reason}")
        if not (places and isinstance(question, Averages)) or isinstance(question.starts, Laws):
            return self._on_box(question, times, settings)
        starts = question.starts
        sides = np.stack([np.sign(starts[:, i] - place) for i, place in places], axis=1)
        regions = np.unique(sides, axis=0, return_inverse=True)[1].ravel()
        answer = Answer.unknown(question, times, "spectral", "")
        for region in range(regions.max() + 1):
            part = self._on_box(question.at(starts[regions == region]), times, settings)
            answer.absorb(part, (..., regions == region))
            answer.failure = answer.failure or part.failure
        return answer

    def _on_box(self, question: Question, times: Sequence[float], settings: Settings) -> Answer:
        # SciPy's sparse modules are slow to import, and most calls never come here.
        from .._spectral import columns
        from .._spectral.frame import Unsuitable
        from .._spectral.quantities import Evolution, Steady
        from .._spectral.refine import refine
        from .._spectral.setup import prepare

        model = question.model
        answer = Answer.unknown(question, times, "spectral", "")
        # Taylor coefficients are read in the user's variables, so those cannot be stretched.
        plain = isinstance(question, Elements) and any(question.targets)
        starts = columns.starting_points(question)
        try:
            frame, box, survey = prepare(
                model, question.observables, starts, (question.t0, times[-1]), self.box, not plain
            )
        except Unsuitable as reason:
            answer.failure = f"the spectral method fails: {reason}"
            return answer

        steady = times[-1] == math.inf
        quantity = (
            Steady(frame, survey, settings) if steady else Evolution(question, times, settings)
        )
        refined = refine(frame, box, quantity, settings, may_widen=self.box is None)
        if refined.measurement is not None:
            values, errors = refined.measurement.values, refined.errors
            if steady:
                rows, constants = question.shape[0], question.constant_readings()
                settled = (errors[rows:] <= 0.01 * abs(values[rows:])).all()
                values = np.outer(values[:rows], constants)[None]
                errors = np.outer(errors[:rows], abs(constants))[None] + (0 if settled else np.inf)
            answer = Answer(values, errors, "spectral", effort=refined.effort())
        if refined.obstacle:
            answer.failure = f"the spectral method does not converge: {refined.obstacle}"
            if steady:
                answer.failure += ". The model may have no steady state"
        return answer
