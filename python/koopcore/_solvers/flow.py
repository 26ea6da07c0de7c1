"""A model without noise: each start follows one path, which an ODE solver finds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from .._language.equations import TIME
from .._model.features import Feature
from .._model.numeric import evaluate, to_function
from .._model.scales import time_marks
from .._numerics.arrays import EPSILON, Floats
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.failures import Code, Failure, Refusal
from .base import Answer, Solver, Stage, Step

_TOLERANCES = (1e-6, 3e-8, 1e-9, 3e-11, 1e-12, 3e-14)
_STEPS_PER_DIGIT = 25
_STEPS_PER_TURN = 400
# What a step of Radau costs, in steps of DOP853.
_IMPLICIT_COST = 3


class Flow(Solver):
    """The error is the change over the last three of a run of ever tighter tolerances."""

    _title = "the flow"
    _accumulates = True
    _supports = frozenset({Feature.FINITE_TIME, Feature.KINKS})
    _formal = False

    def _steps(self, problem: Problem, horizon: Feature, rtol: float) -> Iterator[Step]:
        yield Step(self, Stage.GENERAL, "without noise, each start has one path")

    def _solve(self, problem: Problem, times: Sequence[float], settings: Settings) -> Answer:
        settings.progress.stage = "integrating the paths"
        best = Answer.unknown(problem, times, "flow")
        paths = _Paths(problem, times, settings)
        runs = []
        try:
            with np.errstate(all="ignore"):
                method = paths.quicker_method()
                for tolerance in _TOLERANCES:
                    runs.append(values := paths.observe(method, tolerance))
                    if len(runs) < 3:
                        continue
                    change = np.maximum(abs(values - runs[-2]), abs(runs[-2] - runs[-3]) / 10)
                    errors = 2 * change + (tolerance + 100 * EPSILON) * abs(values)
                    best.absorb(Answer(values, errors, "flow", effort=f"no noise, {method}"))
                    if settings.met(best.values, best.errors).all():
                        return best
            best.failures = [Failure(Code.SENSITIVE_PATH)]
        except Refusal as refusal:
            best.failures = [refusal.failure]
        return best


class _Paths:
    """The state is [variable][start], flattened."""

    def __init__(self, problem: Problem, times: Sequence[float], settings: Settings) -> None:
        assert problem.starts.points is not None
        self._problem = problem
        self._times = np.array(times)
        self._settings = settings
        self._starts = problem.starts.points.T
        self._drift = [to_function(expr) for expr in problem.model.generator.drift]

    def quicker_method(self) -> str:
        """The explicit method, unless it is slow and the implicit one is through first."""
        runs = {method: self._steps(method, _TOLERANCES[0]) for method in ("DOP853", "Radau")}
        while True:
            for method, cost in (("DOP853", 1), ("Radau", _IMPLICIT_COST)):
                for _ in range(_STEPS_PER_TURN // cost):
                    if next(runs[method], None) is None:
                        return method

    def observe(self, method: str, tolerance: float) -> Floats:
        """[time][row][column]"""
        states = np.tile(self._starts.reshape(-1, 1), len(self._times))
        for stepper in self._steps(method, tolerance):
            first, last = np.searchsorted(self._times, (stepper.t_old, stepper.t), "right")
            if first < last:
                states[:, first:last] = stepper.dense_output()(self._times[first:last])
        columns = states.reshape(*self._starts.shape, -1)
        values = dict(zip(self._problem.model.variables, columns, strict=True))
        values[TIME] = self._problem.t0 + self._times
        rows = [evaluate(expr, values) + 0 * columns[0] for expr in self._problem.observables]
        return np.array(rows).transpose(2, 0, 1)

    def _slope(self, time: float, state: Floats) -> Floats:
        columns = state.reshape(self._starts.shape)
        values = dict(zip(self._problem.model.variables, columns, strict=True))
        values[TIME] = np.float64(self._problem.t0 + time)
        result = np.empty(columns.shape)
        for row, function in zip(result, self._drift, strict=True):
            row[:] = function(values)
        return result.ravel()

    def _steps(self, method: str, tolerance: float) -> Iterator[Any]:
        """The stepper, after each of its steps."""
        from scipy import integrate, sparse

        starts, end = self._starts, self._times[-1]
        if end == 0:
            return
        options = {
            "rtol": tolerance,
            "atol": 1e-3 * tolerance * np.abs(starts[starts != 0]).min(initial=1.0),
            # Where the slope is flat, free steps would grow until they passed over a later bump.
            "max_step": end / (_STEPS_PER_DIGIT * -math.log10(tolerance)),
        }
        if method == "Radau" and starts.shape[1] > 1:
            block = np.ones((len(starts),) * 2)
            options["jac_sparsity"] = sparse.kron(block, sparse.identity(starts.shape[1]))
        state = starts.ravel()
        for first, last in pairwise(self._marks):
            # Just inside, as a coefficient may switch exactly at either end.
            inside = np.nextafter([first, last], [last, first]) + 2e-15 * np.array([first, -last])

            def slope(time: float, state: Floats, inside: Floats = inside) -> Floats:
                return self._slope(min(max(time, inside[0]), inside[1]), state)

            stepper = getattr(integrate, method)(slope, first, state, last, **options)
            while stepper.status == "running":
                self._settings.check("the flow")
                try:
                    failed = stepper.step()
                except (ValueError, RuntimeError):  # a Jacobian that is not finite, or is singular
                    failed = True
                if failed:
                    raise Refusal(Code.BLOW_UP, time=stepper.t)
                yield stepper
            state = stepper.y

    @cached_property
    def _marks(self) -> Floats:
        """No step passes over one of these times, and so none over a pulse or a switch."""
        model, t0 = self._problem.model, self._problem.t0
        start = dict(zip(model.variables, self._starts[:, 0], strict=True))

        def at(part: Any, times: Floats) -> Floats:
            return evaluate(part, start | {TIME: t0 + times})

        return time_marks(model.generator.drift, TIME, at, self._times[-1])
