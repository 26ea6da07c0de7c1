"""A plan: the solvers to try, in order. It depends on the problem alone, never on the clock."""

from __future__ import annotations

from .._model.features import Feature
from .._problem.problem import Problem
from .._runtime.failures import Code, Failure
from .._solvers.base import Solver, Stage, Step
from .._solvers.registry import every_solver

Plan = tuple[Step, ...]


class Unsupported(Exception):
    """No solver, or not the one that was asked for, takes the problem."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure


def plan_for(problem: Problem, solver: Solver | None, horizon: Feature, rtol: float) -> Plan:
    """With no `solver`, the plan of "auto"."""
    if solver is None:
        return problem.memo(_automatic, horizon, rtol)
    if objection := solver._objection(problem, horizon):
        raise Unsupported(objection)
    return (Step(solver, Stage.GENERAL, "asked for"),)


def is_sampled(problem: Problem, solver: Solver | None, horizon: Feature, rtol: float) -> bool:
    """Whether a solver that spreads its own work is asked for, or comes before any other that
    reaches every horizon."""
    try:
        plan = plan_for(problem, solver, horizon, rtol)
    except Unsupported:
        return False
    general = (step for step in plan if step.stage >= Stage.GENERAL or step.solver._shares_work)
    return next(general, plan[0]).solver._shares_work


def _automatic(problem: Problem, horizon: Feature, rtol: float) -> Plan:
    objections = [(solver, solver._objection(problem, horizon)) for solver in every_solver()]
    steps = [
        step
        for solver, objection in objections
        if not objection
        for step in solver._steps(problem, horizon, rtol)
    ]
    if not steps:
        for _, objection in objections:
            if objection and objection.code is Code.NO_SAMPLED_DENSITY:
                raise Unsupported(objection)
        features, size = problem.features | {horizon}, problem.model.size
        raise Unsupported(Failure(Code.NO_SOLVER, features=features, size=size, kink=problem.kink))
    return tuple(sorted(steps, key=lambda step: step.stage))
