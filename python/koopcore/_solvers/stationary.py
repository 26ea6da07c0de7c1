"""The limit T -> infinity of a closed set of states."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._model.chains import conserves_a_sum, is_chain
from .._model.features import Feature
from .._numerics.arrays import EPSILON
from .._problem.modes import Modes
from .._problem.problem import Problem
from .._problem.readouts import Points
from .._problem.settings import Settings
from .._runtime.errors import LimitError, ModelError
from .._runtime.failures import Code, Failure, Refusal
from .._runtime.spelling import spelled
from . import closed
from .base import Answer, Solver, Stage, Step
from .groups import in_groups
from .monomials import Monomials, table_serves

_ZERO = 1000 * EPSILON


class ClosedLimit(Solver):
    _title = "the moment equations"
    _accumulates = True
    _supports = Monomials._supports - {Feature.FINITE_TIME} | {
        Feature.STEADY_STATE,
        Feature.SPECTRUM,
    }

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        model = problem.model
        if horizon is Feature.SPECTRUM and model.memo(is_chain) and conserves_a_sum(model):
            return  # the spectrum depends on the sum
        if table_serves(problem):
            yield Step(self, Stage.FIRST, "exact if they close")

    def _modes(self, problem: Problem, count: int, settings: Settings) -> Modes:
        from . import moment_modes  # SciPy is slow to import

        if modes := moment_modes.solve(problem.model, count, settings):
            return modes
        raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)

    @in_groups
    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        system = _everything_reached(problem, settings)
        slowest, neutral, growing = _rates(system)
        if growing:
            return _no_limit(problem, Code.MOMENTS_GROW)
        if neutral and _hides_a_slow_rate(system):
            return _no_limit(problem, Code.RATES_TOO_FAR_APART)
        if neutral and problem.origin is None:
            # A conserved mean is a steady state only if the variance stays bounded too.
            start = Points(np.array([problem.starts.centre]))
            squares = Problem(problem.model, start, 0.0, tuple(f**2 for f in problem.observables))
            second = _everything_reached(squares, settings)
            rate, _, growing = _rates(second)
            if growing or _limit(second, squares, rate, settings).failures:
                return _no_limit(problem, Code.MOMENTS_NEVER_SETTLE)
            if problem.any_start:
                raise ModelError(
                    spelled("the steady state depends on where the paths start; pass {x0}")
                )
        answer = _limit(system, problem, slowest, settings)
        if answer.failures and neutral:
            return _no_limit(problem, Code.MOMENTS_NEVER_SETTLE)
        return answer


def _no_limit(problem: Problem, code: Code) -> Answer:
    answer = Answer.unknown(problem, [math.inf], "closed", Failure(code))
    answer.final = True
    return answer


def _everything_reached(problem: Problem, settings: Settings) -> closed.ClosedSystem:
    """Not only the states on a path to the target: an unstable one shows even if it reads zero."""
    if problem.can_expand:
        try:
            table, query = problem.expansion.centred.table, problem.expansion.unpruned_query
        except (LimitError, ModelError) as error:
            raise Refusal(Code.CANNOT_EXPAND, error=error) from None
        if (system := closed.find(table, query, closed.MOST_STATES, settings)) is not None:
            return system
    raise Refusal(Code.MOMENTS_DO_NOT_CLOSE)


def _rates(system: closed.ClosedSystem) -> tuple[float, bool, bool]:
    """The slowest decay; whether a mode besides the constant does not decay; whether one grows."""
    kept = [i for i, state in enumerate(system.states) if state]
    rates = np.linalg.eigvals(system.matrix()[np.ix_(kept, kept)]) if kept else np.array([-1.0])
    zero = _ZERO * np.abs(rates).max()
    decays = -rates.real[rates.real < -zero]
    slowest = decays.min() if decays.size else np.abs(rates).max() or 1.0
    return slowest, decays.size < rates.size, bool(rates.real.max() > 1e4 * zero)


def _hides_a_slow_rate(system: closed.ClosedSystem) -> bool:
    """Whether a rate that is rounding beside the fastest is no rounding in its own equations."""
    from scipy.sparse.csgraph import connected_components

    matrix = system.matrix()
    count, labels = connected_components(matrix != 0, connection="strong")
    blocks = [matrix[np.ix_(labels == k, labels == k)] for k in range(count)]
    rates = [np.linalg.eigvals(block) for block in blocks]
    doubtful = 1e4 * _ZERO * max(np.abs(block_rates).max() for block_rates in rates)
    return any(
        ((_ZERO * np.abs(block).max() < abs(own.real)) & (abs(own.real) <= doubtful)).any()
        for block, own in zip(blocks, rates, strict=True)
    )


def _limit(
    system: closed.ClosedSystem, problem: Problem, rate: float, settings: Settings
) -> Answer:
    # Long enough for e^-t times any power of t that a degenerate system brings.
    time = (100 + 5 * min(len(system.states), 100)) / rate
    answer = closed.solve(system, problem, [time, math.sqrt(2) * time, math.e * time], settings)
    with np.errstate(invalid="ignore"):
        errors = answer.errors[0] + 2 * np.abs(answer.values - answer.values[0]).max(axis=0)
    return closed.checked(answer.values[:1], errors[None], len(system.states), settings)
