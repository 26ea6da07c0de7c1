"""The master equation of a model that moves by whole steps, on a graph that needs no box."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ..._model.chains import is_chain
from ..._model.features import Feature
from ..._problem.modes import Modes
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Failure
from ..base import Answer, Solver, Stage, Step
from . import transient
from .network import Network
from .starts import has_whole_starts, starts_of


class Master(Solver):
    _title = "the master equation"
    _formal = False
    _supports = frozenset(
        {
            Feature.JUMPS,
            Feature.COUNTS,
            Feature.RESETS,
            Feature.KILLING,
            Feature.KINKS,
            Feature.EXITS,
            Feature.RUNNING_COST,
            Feature.PASSAGE_LAW,
            Feature.DENSITY,
            Feature.FINITE_TIME,
            Feature.STEADY_STATE,
            Feature.SPECTRUM,
            Feature.RANDOM_START,
        }
    )

    def _objection(self, problem: Problem, horizon: Feature) -> Failure | None:
        if not (problem.model.memo(is_chain) and has_whole_starts(problem)):
            return Failure(Code.NOT_A_CHAIN)
        return super()._objection(problem, horizon)

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        yield Step(self, Stage.BRIEF, "the model moves by whole steps")

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        network = Network(problem, settings)
        answer = Answer.unknown(problem, times, "master")
        for column, start in enumerate(starts_of(network)):
            with network.explained():
                if times[-1] < math.inf:
                    part = transient.solve(network, start, times)
                else:
                    from . import longrun  # SciPy is slow to import

                    part = longrun.solve(network, start)
            answer.values[..., column], answer.errors[..., column] = part.values, part.errors
            answer.failures = answer.failures or part.failures
        answer.effort = f"{network.largest:,} states"
        answer.final = bool(problem.model.domain.counts)
        return answer

    def _modes(self, problem: Problem, count: int, settings: Settings) -> Modes:
        from . import modes

        network = Network(problem, settings)
        with network.explained():
            return modes.solve(network, count)
