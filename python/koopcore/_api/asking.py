"""What the questions about paths share: starts, times, limits, and the shape of the result."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._model.features import Feature
from .._model.model import Model
from .._numerics.arrays import Floats
from .._planning.plan import is_sampled
from .._problem import arguments, starts
from .._problem.correlated import decorrelated
from .._problem.exits import require_one_side
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._solvers.base import Answer, Solver
from .answers import chosen_solver, find_answer, unless_failed
from .result import Axis, Result


@dataclass(frozen=True)
class Options:
    """The keywords of a call, kept so that a lazy result can solve again."""

    method: str | Solver
    rtol: float
    atol: float | None
    threads: int | None
    time_limit: float
    memory_limit: float | None
    executor: Executor | None

    def __post_init__(self) -> None:
        chosen_solver(self.method)
        self.settings()

    def settings(self) -> Settings:
        """With a clock that starts now."""
        return Settings(self.rtol, self.atol, self.threads, self.time_limit, self.memory_limit)

    def is_sampled(self, problem: Problem, is_steady: bool = False) -> bool:
        """Then a tolerance twice as tight costs four times the work."""
        horizon = Feature.STEADY_STATE if is_steady else Feature.FINITE_TIME
        return is_sampled(problem, chosen_solver(self.method), horizon, self.rtol)

    def for_plot(self) -> Options:
        return replace(self, rtol=max(self.rtol, 1e-3), atol=None)


def _from_point(
    model: Model, x0: tuple[float, ...], t0: float, functions: tuple[Any, ...]
) -> tuple[Problem, tuple[int, ...]]:
    """Kept with its plan, as the same question is often asked again for another T."""
    where, batch = starts.read(model, x0)
    return Problem(model, where, arguments.number(t0, "t0"), functions), batch


def started(
    model: Model, x0: Any, t0: Any, is_steady: bool = False, **fields: Any
) -> tuple[Problem, tuple[int, ...]]:
    """A problem, and the axes that its starts add. A steady state needs no start."""
    is_point = isinstance(x0, list | tuple) and len(x0) == model.size
    if (
        is_point
        and all(type(own) in (int, float) for own in (*x0, t0))
        and fields.keys() == {"functions"}
    ):
        return model.memo(_from_point, tuple(x0), t0, fields["functions"])
    is_free = is_steady and x0 is None and not model.start
    is_free = is_free and model.generator.killing == 0 and fields.get("until") is None
    x0 = starts.any_start(model, fields.get("functions", ())) if is_free else x0
    where, batch = starts.read(model, x0)
    return Problem(model, where, arguments.number(t0, "t0"), any_start=is_free, **fields), batch


@dataclass
class Solved:
    """`values` and `errors` have the axes: row, those of T, and those of the starts."""

    values: Floats
    errors: Floats
    answer: Answer
    notes: tuple[str, ...]
    settings: Settings
    axes: tuple[Axis, ...]

    def result(
        self, value: Any, error: Any, axes: Sequence[Axis] | None = None, name: str = "value"
    ) -> Result:
        if self.answer.failures:
            error = np.where(np.isnan(value + error), np.inf, error)
        if np.ndim(value) == 0:
            value, error = float(value), float(error)
        axes = tuple(self.axes if axes is None else axes)
        extra = self.answer.extra
        return Result(
            value,
            error,
            self.answer.method,
            _notes=self.notes,
            _axes=axes,
            _name=name,
            _sequences=extra,
        )

    def checked(self, outcome: Any) -> Any:
        return unless_failed(outcome, self.answer, self.settings)


def solved(
    problem: Problem,
    horizons: Floats,
    batch: tuple[int, ...],
    options: Options,
    settings: Settings | None = None,
    time_name: str = "T",
) -> Solved:
    problem = decorrelated(problem)
    if (solver := chosen_solver(options.method)) is None or solver._adaptive:
        require_one_side(problem, horizons.min())
    times, places = np.unique(horizons, return_inverse=True)
    with settings or options.settings() as limits:
        answer, notes = find_answer(
            problem, times.tolist(), options.method, limits, options.executor
        )
    values, errors = (
        array[places.ravel()].swapaxes(0, 1).reshape(-1, *horizons.shape, *batch)
        for array in (answer.values, answer.errors)
    )
    axes = [Axis(time_name, horizons.copy()), *(Axis("start", np.arange(n)) for n in batch)]
    return Solved(values, errors, answer, notes, limits, tuple(axes))
