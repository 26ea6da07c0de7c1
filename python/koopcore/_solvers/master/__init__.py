"""The master equation of a model that moves by fixed steps, on a graph that needs no box."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

from ..._model.chains import is_chain
from ..._model.features import Feature
from ..._problem.counting import on_whole_counts
from ..._problem.modes import Modes
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Failure
from ..base import Answer, Solver, Stage, Step
from . import transient
from .network import Network
from .rows import Column
from .starts import Start, starts_of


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
        # The spectrum of other steps would depend on which lattice is meant.
        has_states = horizon is not Feature.SPECTRUM or problem.model.memo(is_chain)
        if not (has_states and problem.memo(on_whole_counts)):
            return Failure(Code.NOT_A_CHAIN)
        return super()._objection(problem, horizon)

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        yield Step(self, Stage.BRIEF, "the model moves by fixed steps")

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        answer, largest = Answer.unknown(problem, times, "master"), 0
        for columns, counted, origins, units in problem.memo(on_whole_counts) or ():
            network = Network(counted, settings, origins, units)
            for column, start in zip(columns, starts_of(network), strict=True):
                part = _from(network, start, times)
                answer.values[..., column], answer.errors[..., column] = part.values, part.errors
                answer.failures = answer.failures or part.failures
            largest = max(largest, network.largest)
        answer.effort = f"{largest:,} states"
        answer.final = bool(problem.model.domain.counts)
        return answer

    def _modes(self, problem: Problem, count: int, settings: Settings) -> Modes:
        from . import modes

        network = Network(problem, settings)
        with network.explained():
            return modes.solve(network, count)


def _from(network: Network, start: Start, times: Sequence[float]) -> Column:
    with network.explained():
        if times[-1] < math.inf:
            return transient.solve(network, start, times)
        from . import longrun  # SciPy is slow to import

        return longrun.solve(network, start)
