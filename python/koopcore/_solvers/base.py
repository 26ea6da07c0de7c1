"""What every solver takes and gives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from .._model.features import Feature
from .._numerics.arrays import Floats
from .._problem.modes import Modes
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Code, Failure


@dataclass
class Answer:
    """Values and errors are [time][row][column]. An error is infinite where nothing is known."""

    values: Floats
    errors: Floats
    method: str
    #: Why the answer may not be given. Empty if it may.
    failures: list[Failure] = field(default_factory=list)
    #: What the work was, in a few words.
    effort: str = ""
    #: What a solver has to show beyond numbers.
    extra: Any = None
    #: Whether no other solver could do better.
    final: bool = False
    #: What the caller must be warned of.
    cautions: list[Failure] = field(default_factory=list)
    #: [row]: how large each observable is on the paths, if the solver has seen that.
    sizes: Floats | None = None

    @classmethod
    def unknown(
        cls, problem: Problem, times: Sequence[float], method: str, *failures: Failure
    ) -> Answer:
        shape = (len(times), *problem.shape)
        return cls(np.full(shape, np.nan), np.full(shape, np.inf), method, list(failures))

    @classmethod
    def joined(cls, earlier: Answer, later: Answer, axis: int = 0) -> Answer:
        """By default along the times."""
        return cls(
            np.concatenate([earlier.values, later.values], axis),
            np.concatenate([earlier.errors, later.errors], axis),
            _both(earlier.method, later.method),
            earlier.failures or later.failures,
            later.effort,
            cautions=earlier.cautions or later.cautions,
            sizes=None if axis == 1 else later.sizes,
        )

    def absorb(self, other: Answer, where: Any = ...) -> None:
        """Takes the entries of `other` that are better. It covers the part `where` of this one."""
        values, errors = self.values[where], self.errors[where]
        better = (other.errors < errors) | (~np.isfinite(values) & np.isfinite(other.values))
        if not better.any():
            return
        kept = np.isfinite(self.values) & (self.errors > 0)
        kept[where] &= ~better
        self.values[where] = np.where(better, other.values, values)
        self.errors[where] = np.where(better, other.errors, errors)
        self.method = _both(self.method, other.method) if kept.any() else other.method
        self.effort, self.sizes = other.effort, other.sizes


def _both(first: str, second: str) -> str:
    return "+".join(dict.fromkeys(f"{first}+{second}".split("+")))


class Stage(IntEnum):
    """The parts of a plan, in order."""

    #: For what the state graph's dense matrices would do slowly.
    EARLY = -1
    #: The state graph, wherever it converges cheaply.
    FIRST = 0
    BRIEF = 1
    #: A solver that reaches any horizon.
    GENERAL = 2
    LAST = 3


@dataclass(frozen=True)
class Step:
    """One attempt in a plan."""

    solver: Solver
    stage: Stage
    reason: str
    #: In multiply-adds, which unlike seconds are the same on a busy machine.
    budget: float = math.inf
    #: If given, the step is taken only after an earlier one has ended with this code.
    after: Code | None = None
    #: The step is left out if an earlier one has ended with one of these.
    unless: frozenset[Code] = frozenset()

    def __repr__(self) -> str:
        budget = "" if math.isinf(self.budget) else f", budget {self.budget:.2g}"
        condition = f", only after {self.after.name}" if self.after else ""
        return f"{self.solver._title} ({self.reason}{budget}{condition})"


class Solver(ABC):
    """Its members start with an underscore because some solvers are public classes."""

    #: For messages and the log.
    _title: str
    #: A problem with any other feature is refused before the solver sees it.
    _supports: frozenset[Feature] = frozenset()
    _most_variables: float = math.inf
    #: Whether rtol and atol bind it. A solver that does fixed work only states its error.
    _adaptive = True
    #: Whether it works from the generator alone, and so cannot see paths explode.
    _formal = True
    #: Whether it takes a discount and a running cost as two more variables.
    _accumulates = False
    #: Whether it spreads its own work over `Settings.executor`.
    _shares_work = False

    def _objection(self, problem: Problem, horizon: Feature) -> Failure | None:
        costs = {Feature.KILLING, Feature.RUNNING_COST} if self._accumulates else set()
        if lacking := (problem.features | {horizon}) - self._supports - costs:
            first = min(lacking, key=lambda feature: feature.value)
            return Failure(Code.UNSUPPORTED, solver=self._title, feature=first, kink=problem.kink)
        size, most = problem.model.size, self._most_variables
        if size > most:
            return Failure(Code.TOO_MANY_VARIABLES, solver=self._title, most=most, size=size)
        return None

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        """Its part in the plan of `auto`, for a problem that it supports. By default none."""
        yield from ()

    @abstractmethod
    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        """`times` ascend and are finite, or are [inf]. A failure is reported or a `Refusal`."""

    def _modes(self, problem: Problem, count: int, settings: Settings) -> Modes:
        """For a solver that supports SPECTRUM."""
        raise NotImplementedError
