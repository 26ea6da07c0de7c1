"""The time at which a condition first holds."""

from __future__ import annotations

import html
import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from .._files.export import pandas
from .._language.conditions import Comparison, Condition, indicator, pieces
from .._language.equations import TIME
from .._language.printing import format_expression
from .._language.tokens import shorten
from .._model.conditions import to_condition
from .._numerics.arrays import Floats, real_array
from .._problem import arguments
from .._problem.exits import closing_time, crossing_time, finite_moments, may_escape, part_of_exit
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import ConvergenceError, ModelError
from .._runtime.failures import Code, Failure
from .._runtime.spelling import either
from .._solvers.base import Solver
from .asking import Options, Solved, solved, started
from .density import FLOOR
from .messages import describe_all
from .result import Axis, Result
from .sde import SDE, model_of

_PLOTTED_TIMES = 200
_MOST_EXTENSIONS = 40
# Enough to tell whether paths remain.
_ROUGH_RTOL = 0.03
_INFINITY = np.array(math.inf)


class FirstPassage:
    """The law of a passage time, counted from t0. Each method solves anew and gives a `Result`.

    `through` is a condition that picks the paths which leave where it holds. `cdf`, `pdf` and
    `probability` are then of that joint event, and `mean`, `var` and `std` are conditional on it.
    """

    __module__ = "koopcore"

    def __init__(
        self, problem: Problem, batch: tuple[int, ...], options: Options, text: str
    ) -> None:
        self._problem, self._batch, self._options, self._text = problem, batch, options, text

    def _paying(self, through: Any) -> Problem:
        if through is None:
            return self._problem
        if isinstance(through, Comparison):  # a wall of the exit, however paths pass it
            condition: Condition = replace(through, is_strict=False)
        else:
            condition = to_condition(self._problem.model, through, "through")
            condition = self._problem.memo(part_of_exit, condition)
        return replace(self._problem, at_exit=indicator(condition))

    def _at(
        self, problem: Problem, t: Any, name: str, options: Options, before: float = 0.0
    ) -> Result:
        """`before` is the value at negative times."""
        times = real_array(t, "t")
        horizons = arguments.horizons(np.where(times < 0, 0, times))
        settings = options.settings()
        if problem.is_rate and settings.scales_atol:
            settings = settings.with_atol(0).with_floor(FLOOR * settings.rtol)
        with self._unknown_if_refused(times, name):
            horizons, rest = self._cut_short(horizons, problem, settings)
        found = solved(problem, horizons, self._batch, options, settings, "t")
        each = (..., *[None] * len(self._batch))
        value = np.where(
            (times < 0)[each], before, found.values[0].clip(0, None if problem.is_rate else 1)
        )
        error = np.where((times < 0)[each], 0, found.errors[0] + rest[each])
        axes = (found.axes[0]._replace(labels=times), *found.axes[1:])
        return found.checked(found.result(value, error, axes, name))

    def _cut_short(
        self, horizons: Floats, problem: Problem, settings: Settings
    ) -> tuple[Floats, Floats]:
        """Times that can be solved for, and the most chance that lies between them and these."""
        closing, nothing = self._closing_time, np.zeros(horizons.shape)
        if problem.is_rate:
            return np.where(horizons >= closing, 0, horizons), nothing
        if not problem.uses_time or horizons.max() < 0.8 * closing:
            return horizons, nothing
        if closing < math.inf and self._options.is_sampled(problem):
            return np.minimum(horizons, closing), nothing  # paths need no equation there
        rest = min(1e-3 * settings.rtol, settings.atol / 10) or 1e-3 * settings.rtol
        end = self._time_when_left(rest, settings)
        is_late = horizons > end if closing < math.inf and settings.atol else horizons >= closing
        return np.where(is_late, end, horizons), rest * is_late

    @property
    def _closing_time(self) -> float:
        return self._problem.memo(closing_time)

    def cdf(self, t: Any, through: Any = None) -> Result:
        """The chance of having left by each time."""
        return self._at(self._paying(through), t, "cdf", self._options)

    def sf(self, t: Any, through: Any = None) -> Result:
        """The chance of not having left by each time. It keeps its digits where it is small."""
        other = 1 - self._paying(through).at_exit
        problem = replace(self._problem, functions=(sp.S.One,), at_exit=other)
        result = self._at(problem, t, "sf", self._options, before=1.0)
        if through is None and self._closing_time < math.inf:
            is_open = (real_array(t, "t") < self._closing_time)[(..., *[None] * len(self._batch))]
            value, error = (part * is_open for part in (result.value, result.error))
            result.value, result.error = (x if np.ndim(x) else float(x) for x in (value, error))
        return result

    def pdf(self, t: Any, through: Any = None) -> Result:
        """The density of the time. Its default atol is that of `density`."""
        return self._at(replace(self._paying(through), is_rate=True), t, "pdf", self._options)

    def probability(self, through: Any = None) -> Result:
        """The chance of ever leaving."""
        result = self.cdf(math.inf, through)
        if not np.any(result.value) and not np.any(result.error):
            result._notes = ("the exit cannot be reached",)
        return result

    def mean(self, through: Any = None) -> Result:
        """It is inf if some paths never leave, or if the tail is too heavy."""
        return self._moment(1, through, "mean")

    def var(self, through: Any = None) -> Result:
        return self._moment(2, through, "variance")

    def std(self, through: Any = None) -> Result:
        return self._moment(2, through, "std")

    def _moment(self, order: int, through: Any, name: str) -> Result:
        problem, options = self._paying(through), self._options
        settings, finite = options.settings(), finite_moments(problem, order)
        is_heavy = ~finite.reshape(self._batch)
        escapes = may_escape(problem).reshape(self._batch) & (through is None)
        order = 0 if (is_heavy | escapes).all() else order
        if through is None and order and is_heavy.any() and problem.starts.points is not None:
            # A start with a finite moment stands in for those that have none.
            points = problem.starts.points
            problem = problem.at(np.where(finite[:, None], points, points[finite][0]))
        factors: tuple[float, ...] = (5, 100, 3000)
        if options.is_sampled(problem, not problem.uses_time):
            factors = (1.1, 2.5, 10) if order < 2 and through is None else (3, 10, 30)
        asked = settings.with_floor(0).with_atol(0) if settings.scales_atol else settings
        best: Solved | None = None
        for factor in factors:
            with self._unknown_if_refused(_INFINITY, name):
                found = self._raw_moments(problem, order, asked.tightened(factor))
            value, error = _central(found.values, found.errors)
            value, error = _root(value, error) if name == "std" else (value, error)
            chance, doubt = found.values[0], found.errors[0]
            if through is not None and not found.answer.failures and (chance <= doubt).any():
                raise ModelError(
                    f"no path leaves through that part of the exit, so it has no {name}"
                )
            never_ends = escapes | ((chance + 2 * doubt < 1 - 1e-12) & (through is None))
            found.values = np.where(never_ends | is_heavy, math.inf, value)
            found.errors = np.where(
                never_ends | is_heavy, 0, np.where(np.isnan(error), np.inf, error)
            )
            is_met = (np.isinf(found.values) & (found.errors == 0)) | asked.met(
                found.values, found.errors
            )
            if best is not None and not is_met.all() and (found.errors > best.errors).any():
                found.values, found.errors = best.values, best.errors
            best = found
            if is_met.all() or found.answer.failures:
                break
        failures = found.answer.failures or [
            Failure(Code.SMALL_DIFFERENCE, name=name) if order > 1 else Failure(Code.ROUNDING)
        ]
        is_infinite = never_ends | is_heavy
        found.answer = replace(
            found.answer,
            values=np.where(is_infinite, 0, found.values),
            errors=found.errors,
            failures=[] if is_met.all() else failures,
        )
        found.settings = asked
        if is_infinite.any():
            is_unreachable = not np.any(chance) and not np.any(doubt)
            cause = "the exit cannot be reached" if is_unreachable else "some paths never leave"
            found.notes = (f"infinite: {cause if never_ends.any() else 'the tail is too heavy'}",)
        elif len(found.notes) > 1:
            verdict = "met" if is_met.all() else "missed"
            found.notes = (found.notes[0], f"{verdict} rtol {options.rtol:g}")
        return found.checked(found.result(found.values, found.errors, name=name))

    @contextmanager
    def _unknown_if_refused(self, times: Floats, name: str) -> Iterator[None]:
        """For calls that only prepare the question, whose estimates are of something else."""
        try:
            yield
        except ConvergenceError as refusal:
            axes = (Axis("t", times), *(Axis("start", np.arange(n)) for n in self._batch))
            value, error = (np.full(times.shape + self._batch, x)[()] for x in (np.nan, np.inf))
            refusal.result = Result(value, error, "none", _axes=axes, _name=name)
            raise

    def _raw_moments(self, problem: Problem, order: int, settings: Settings) -> Solved:
        """Row k is the mean of tau^k over the paths that are paid."""
        if not problem.uses_time:
            problem = replace(problem, functions=(sp.S.Zero,) * (order + 1), has_orders=True)
            return solved(problem, _INFINITY, self._batch, self._options, settings)
        # With no last time, the paths that remain weigh on a moment by how long they may take.
        closing = self._closing_time
        rest = (1e-3 * settings.rtol) ** (1 if closing < math.inf else 1.5)
        if closing < math.inf and self._options.is_sampled(problem):
            end, rest = closing, 0.0
        else:
            end = self._time_when_left(rest, settings)
        clock = TIME - sp.Rational(repr(problem.t0))
        latest = closing if closing < math.inf else 2 * end
        parts = [
            solved(
                replace(problem, at_exit=problem.at_exit * clock**k),
                np.array(end),
                self._batch,
                self._options,
                settings,
            )
            for k in range(order + 1)
        ]
        found = next((part for part in parts if part.answer.failures), parts[0])
        found.values = np.concatenate([part.values for part in parts])
        found.errors = np.concatenate(
            [part.errors + rest * latest**k for k, part in enumerate(parts)]
        )
        return found

    def _survival(self, times: Floats, settings: Settings) -> Floats:
        """[time][start], roughly."""
        problem = replace(self._problem, functions=(sp.S.One,), at_exit=sp.S.Zero)
        found = solved(problem, times, (len(problem.starts),), self._options, settings)
        if found.answer.failures:
            # No estimate and no advice on a tolerance, as neither would be the caller's.
            raise ConvergenceError(describe_all(found.answer.failures))
        return np.abs(found.values[0]) + found.errors[0]

    def _time_when_left(self, rest: float, settings: Settings) -> float:
        """For a model or a wall that changes with time, which has no equation at T = inf."""
        closing = self._closing_time
        end = min(crossing_time(self._problem), closing / 5)
        for _ in range(_MOST_EXTENSIONS):
            times = end * np.arange(1, 17) / 4
            left = self._survival(times, settings.roughly(_ROUGH_RTOL, rest / 4)).max(axis=1)
            if left[-1] <= rest:
                return times[np.argmax(left <= rest)]
            if left[-1] > 0.99 * left[3] and left[3] < 0.9 and closing == math.inf:
                break
            # The equation is singular where walls meet, so that time is neared by steps.
            end = min(4 * end, (times[-1] + 0.5 * (closing - times[-1])) / 4)
        raise ConvergenceError(
            "the model or the exit changes with time, and some paths have still not left at "
            f"t = {times[-1]:.3g}; ask {either('cdf', '-T')} for a long finite time"
        )

    def _times_to_plot(self) -> Floats:
        """Until nearly all the paths that leave have done so."""
        steps = np.arange(1, _PLOTTED_TIMES + 1) / _PLOTTED_TIMES
        if self._closing_time < math.inf:
            return self._time_when_left(1e-3, self._options.settings()) * steps
        end, options = crossing_time(self._problem), replace(self._options, rtol=0.01, atol=1e-4)
        for _ in range(_MOST_EXTENSIONS):
            times = end * np.geomspace(1e-2, 4, 40)
            left = np.reshape(self._at(self._problem, times, "cdf", options).value, (40, -1)).mean(
                axis=1
            )
            has_stopped = left[-1] > 1e-3 and left[-1] - left[-10] < 0.12 * left[-1]
            if has_stopped and left[1] < 0.5 * left[-1]:
                break
            end *= 0.02 if has_stopped else 4
        last = times[np.argmax(left >= (0.995 if left[-1] > 0.995 else 0.9) * left[-1])]
        return last * steps

    def _curves(self, times: Floats, through: Any, options: Options) -> tuple[Result, Result]:
        problem = self._paying(through)
        rate = replace(problem, is_rate=True)
        return self._at(rate, times, "pdf", options), self._at(problem, times, "cdf", options)

    def plot(self, t: Any = None, through: Any = None) -> Any:
        """The density and the distribution function, also by each part of the exit."""
        from . import question_plots

        times = self._times_to_plot() if t is None else np.sort(real_array(t, "t").ravel())
        parts: dict[str, Any] = {self._text: None}
        walls = pieces(self._problem.until)  # type: ignore[arg-type]
        if through is not None:
            parts = {shorten(str(through).strip()): through}
        elif 1 < len(walls) <= 4 and not self._batch:
            parts = {"any exit": None}
            parts |= {_spelled(wall): wall for wall in walls if isinstance(wall, Comparison)}
        options = self._options.for_plot()
        curves = {label: self._curves(times, part, options) for label, part in parts.items()}
        return question_plots.passage(
            times, {k: (a.value, b.value) for k, (a, b) in curves.items()}
        )

    def _tabulated(self, t: Any, through: Any) -> dict[str, Result]:
        options = self._options.for_plot() if t is None else self._options
        pdf, cdf = self._curves(self._times_to_plot() if t is None else t, through, options)
        return {"pdf": pdf, "cdf": cdf}

    def to_pandas(self, t: Any = None, through: Any = None) -> Any:
        """pdf and cdf with their errors. By default, at the times and the accuracy of `plot`."""
        pdf, cdf = (
            result.to_pandas().rename(columns={"value": name, "error": f"{name}_error"})
            for name, result in self._tabulated(t, through).items()
        )
        return pandas().concat([pdf, cdf[["cdf", "cdf_error"]]], axis=1)

    def __repr__(self) -> str:
        methods = "mean(), var(), cdf(t), sf(t), pdf(t), probability() or plot()"
        return f"<FirstPassage until {self._text}: use {methods}>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _spelled(wall: Comparison) -> str:
    constant, rest = wall.excess.as_independent(*wall.excess.free_symbols - {TIME}, as_Add=True)
    sign, side = ("≤", -1) if rest.could_extract_minus_sign() else ("≥", 1)
    return f"{format_expression(side * rest)} {sign} {format_expression(-side * constant)}"


def _central(values: Floats, errors: Floats) -> tuple[Floats, Floats]:
    """The mean from rows 0 and 1, or the variance from rows 0 to 2."""
    with np.errstate(all="ignore"):
        ratios = values / values[0]
        blurs = (errors + np.abs(ratios) * errors[0]) / (values[0] - errors[0]).clip(min=0)
        if len(values) < 3:
            return ratios[-1], blurs[-1]
        blur = blurs[2] + blurs[1] * (2 * np.abs(ratios[1]) + blurs[1]) + 4e-16 * ratios[2]
        return (ratios[2] - ratios[1] ** 2).clip(min=0), blur


def _root(variance: Floats, error: Floats) -> tuple[Floats, Floats]:
    with np.errstate(invalid="ignore", divide="ignore"):
        value, lower = np.sqrt(variance), np.sqrt(np.maximum(variance - error, 0))
        return value, np.fmin(error / (value + lower), np.sqrt(error))


def first_passage(
    sde: SDE,
    until: Any,
    x0: Any = None,
    *,
    t0: float = 0.0,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    executor: Executor | None = None,
) -> FirstPassage:
    """The first time that a condition holds, with the methods of a frozen scipy.stats law.

    Parameters
    ----------
    until
        A condition, such as "abs(x) >= 1" or "x >= 2 - t/2". A start that meets it has left at 0.

    The other parameters are those of `expectation`.

    Examples
    --------
    >>> tau = first_passage(SDE.parse("dx = dW"), "abs(x) >= 1", [0])
    >>> round(tau.mean().value, 6)
    1.0
    """
    model = model_of(sde)
    options = Options(method, rtol, atol, threads, time_limit, memory_limit, executor)
    condition = to_condition(model, until, "until")
    problem, batch = started(
        model, x0, t0, functions=(sp.S.Zero,), until=condition, at_exit=sp.S.One
    )
    return FirstPassage(problem, batch, options, shorten(" ".join(str(until).split())))
