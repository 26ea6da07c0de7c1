"""One problem on a chain: its compiled rates, its limits, and what went wrong in the core."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ... import _core
from ..._language.conditions import indicator
from ..._language.equations import TIME
from ..._language.tokens import shorten
from ..._model.numeric import evaluate, to_function
from ..._numerics.arrays import Floats
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._runtime.errors import LimitError, ModelError
from ..._runtime.failures import Code, Refusal
from .program import compiled, outcomes, sharpened

TASK = "the master equation"
#: The rates of a chain that does not change with time.
STEADY = [(0.0, 1.0)]

# For each second of the time limit. They only turn away what could not finish, and do so early.
_STATES = 1e5
_WORK = 2e9


class Network:
    def __init__(
        self, problem: Problem, settings: Settings, origins: Any = 0, units: Any = 1
    ) -> None:
        """Messages show a variable as its origin plus its count times its unit."""
        self.problem, self.settings, self.model = problem, settings, problem.model
        self._origins, self._units = origins, units
        until = problem.until
        self.has_left = sp.S.Zero if until is None else sharpened(indicator(until))
        self.at_exit, self.running = sharpened(problem.at_exit), sharpened(problem.running)
        parts = (problem.t0, self.has_left, self.at_exit, self.running)
        self.changes, self._program = self.model.memo(compiled, *parts)
        each = 1.5 * (8 * self.model.size + 16 * len(self.changes) + 150)
        seconds = max(settings.time_limit, 10)
        self.most_states = int(min(_STATES * seconds, settings.memory_limit / each))
        self.most_work = _WORK * seconds
        #: The most states that a graph has had.
        self.largest = 0
        settings.progress.stage = TASK

    def equation(self) -> _core.MasterEquation:
        return _core.MasterEquation(self.changes, self._program)

    def at(self, expr: sp.Expr, states: Floats, time: Any = 0.0) -> Floats:
        """`time` counts from t0."""
        values = dict(zip(self.model.variables, states.T, strict=True))
        values[TIME] = np.float64(self.problem.t0) + time
        return evaluate(expr, values) + np.zeros(len(states))

    @cached_property
    def rank(self) -> int:
        return int(np.linalg.matrix_rank(self.changes)) if len(self.changes) else 0

    @cached_property
    def independent(self) -> tuple[list[int], Floats]:
        """Variables whose changes fix all others, and the matrix [these][variable] that does so."""
        chosen: list[int] = []
        for i in range(self.model.size):
            if np.linalg.matrix_rank(self.changes[:, [*chosen, i]]) > len(chosen):
                chosen.append(i)
        links = np.linalg.lstsq(self.changes[:, chosen], self.changes, rcond=None)[0]
        return chosen, links.round(12)

    @cached_property
    def is_free(self) -> Any:
        """[variable]: whether it is in no conserved sum of counts, which would bound it."""
        from scipy.optimize import linprog

        size = self.model.size
        if self.rank == size or not self.rank:
            return np.full(size, bool(self.rank))
        # The largest support of a conserved sum with weights that are not negative.
        both = np.hstack([self.changes, self.changes])
        bounds = [(0, 1)] * size + [(0, None)] * size
        costs = np.repeat([-1.0, 0.0], size)
        return linprog(costs, A_eq=both, b_eq=np.zeros(len(both)), bounds=bounds).x[:size] < 0.5

    @cached_property
    def mean_steps(self) -> Floats:
        """[jump][variable]"""
        jumps, size = self.model.generator.jumps, self.model.size
        steps = [sum(p * np.array(change) for change, p in outcomes(j, size)) for j in jumps]
        return np.array(steps).reshape(-1, size)

    @cached_property
    def _rates(self) -> list[Any]:
        return [to_function(jump.rate) for jump in self.model.generator.jumps]

    def rates(self, states: Floats, time: Any = 0.0) -> Floats:
        """[state][jump], and zero where one is negative or undefined."""
        values = dict(zip(self.model.variables, states.T, strict=True))
        values[TIME] = np.float64(self.problem.t0) + time
        rates = np.zeros((len(states), len(self._rates)))
        with np.errstate(all="ignore"):
            for column, function in zip(rates.T, self._rates, strict=True):
                column[:] = np.fmax(function(values), 0)
        return rates

    def drift(self, states: Floats, time: Any = 0.0) -> tuple[Floats, Floats]:
        """[state][variable]: the mean velocity, and the sum of the sizes of its terms."""
        rates = self.rates(states, time)
        with np.errstate(all="ignore"):
            return rates @ self.mean_steps, rates @ np.abs(self.mean_steps)

    def place(self, state: Any) -> str:
        values = np.array(self._origins, float) + np.array(self._units, float) * state
        pairs = zip(self.model.variables, values, strict=True)
        return shorten(", ".join(f"{variable} = {count:.15g}" for variable, count in pairs))

    def too_large(self) -> Refusal:
        return Refusal(Code.TOO_MANY_STATES, states=self.largest)

    @contextmanager
    def explained(self) -> Iterator[None]:
        try:
            yield
        except _core.InvalidState as error:
            raise self._fault(np.array([error.args[0]]), error.args[1]) from None
        except LimitError:
            self.settings.check(TASK)
            raise self.too_large() from None

    def _fault(self, state: Floats, time: float) -> Exception:
        place = self.place(state[0])
        if self.model.uses_time:
            place += f", t = {self.problem.t0 + time:.4g}"
        for jump in self.model.generator.jumps:
            content, primitive = sharpened(jump.rate).as_content_primitive()
            rate = float(content) * self.at(primitive, state, time)[0]
            word = "rate" if jump.reactants is None else "propensity"
            if not 0 <= rate < np.inf:
                what = f"is negative, {rate:g}," if rate < 0 else "is undefined"
                return ModelError(
                    f"the {word} of {jump.title} {what} at {place}, which paths reach"
                )
            for i, needed in jump.reactants or ():
                if rate > 0 and state[0, i] < needed:
                    return ModelError(
                        f"{jump.title} can fire without its reactants, at {place}; its propensity "
                        f"must vanish where {self.model.variables[i]} < {needed}, as "
                        "mass_action(k) does"
                    )
        if self.at(self.model.generator.killing, state, time)[0] < 0:
            return Refusal(Code.NEGATIVE_DISCOUNT, place=place)
        return Refusal(Code.UNDEFINED_AT_COUNTS, place=place)
