"""Means, deviations and covariances."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from .._files.export import pandas
from .._model import chains
from .._model.polynomial import Monomial
from .._numerics.arrays import Floats
from .._problem import arguments
from .._problem.deviations import covariances
from .._problem.problem import Problem
from .._problem.settings import Settings
from .._runtime.errors import LimitError
from .._runtime.failures import Code, Failure
from .._solvers.base import Solver
from .answers import chosen_solver, unless_failed
from .asking import Options, Solved, solved, started
from .display import html_table, side_by_side, text_table
from .result import Axis, Result
from .sde import SDE, model_of

_MOST_VARIABLES = 500
_MOST_PASSES = 3


class Moments:
    """The first two moments of every variable.

    Attributes
    ----------
    mean, std : Result
        With the variable as the last axis, after those of T and of the starts.
    cov : Result
        With two such axes.
    variables : tuple of str
    """

    __module__ = "koopcore"

    def __init__(self, mean: Result, std: Result, cov: Result, variables: tuple[str, ...]) -> None:
        self.mean, self.std, self.cov, self.variables = mean, std, cov, variables

    def to_pandas(self) -> Any:
        """A row for each time, start and variable."""
        means, deviations = self.mean.to_pandas(), self.std.to_pandas()
        return pandas().concat(
            [
                means.rename(columns={"value": "mean", "error": "mean_error"}),
                deviations[["value", "error"]].set_axis(["std", "std_error"], axis=1),
            ],
            axis=1,
        )

    def plot(self) -> Any:
        """Each mean with a band of one deviation. Returns a matplotlib figure."""
        from . import question_plots

        return question_plots.moments(
            self.mean._axes[0].labels, self.mean.value, self.std.value, self.variables
        )

    def _cells(self) -> list[list[str]]:
        return side_by_side([self.mean._cells(), self.std._cells()])

    def __repr__(self) -> str:
        return f"{text_table(self._cells(), left=5)}\n[{self.mean._summary()}]"

    def _repr_html_(self) -> str:
        return html_table(self._cells(), self.mean._summary())


def moments(
    sde: SDE,
    T: Any,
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
) -> Moments:
    """The mean, the standard deviation and the covariance of the variables at T.

    The parameters are those of `expectation`. A mean or a covariance may be zero, so `rtol` also
    counts against the deviations: a mean is good to rtol (|mean| + std), a covariance to
    rtol std_i std_j.

    Examples
    --------
    >>> m = moments(SDE.parse("dx = -x dt + 2 dW"), np.inf)
    >>> m.std.value.round(6)
    array([1.414214])
    """
    model, horizons = model_of(sde), arguments.horizons(T)
    if model.size > _MOST_VARIABLES:
        raise LimitError(
            f"moments takes up to {_MOST_VARIABLES} variables; ask expectation for some"
        )
    options = Options(method, rtol, atol, threads, time_limit, memory_limit, executor)
    pairs = [(i, j) for i in range(model.size) for j in range(i, model.size)]
    monomials: list[Monomial] = [((i, 1),) for i in range(model.size)]
    monomials += [((i, 2),) if i == j else ((i, 1), (j, 1)) for i, j in pairs]
    problem, batch = started(model, x0, t0, horizons.min() == np.inf, monomials=tuple(monomials))
    settings = options.settings()
    is_sampled = options.is_sampled(problem, horizons.min() == np.inf)
    margin, growth = (2.5, 2) if is_sampled else (5, 10)
    first = _rows(problem, horizons, batch, options, _for_rows(settings, margin))
    found = _central(first, np.array(problem.starts.centre))
    solver, noisy = chosen_solver(method), _noisy(problem)
    is_met = np.full(horizons.shape + batch, True)
    if not first.answer.failures and (solver is None or solver._adaptive):
        is_met = _meets(found, settings, noisy)
        if not is_met.all() and first.answer.method == "closed" and _is_splittable(problem):
            apart = solved(covariances(problem), horizons, batch, options, _for_rows(settings, 5))
            _take_covariances(found, apart)
            is_met = _meets(found, settings, noisy)
    is_whole = "master" in first.answer.method
    # About a start that is far from the mean, the variance is a small difference.
    for place in np.argwhere(~is_met[..., None])[:, :-1]:
        own, time = [part[tuple(place)] for part in found], horizons[tuple(place[: horizons.ndim])]
        single = problem.at(np.asarray(problem.starts.points)[place[-1:]]) if batch else problem
        for attempt in range(_MOST_PASSES):
            # About whole numbers, a count that is certain has exactly no variance.
            centre = np.round(own[0]) if is_whole else own[0].copy()
            single = single.at(centre[None]) if problem.any_start else single
            again = _rows(
                _about(single, centre),
                np.array(time),
                (),
                options,
                _for_rows(settings, margin * growth**attempt),
            )
            for part, better in zip(own, _central(again, centre), strict=True):
                part[...] = better
            first = replace(first, answer=again.answer) if again.answer.failures else first
            if again.answer.failures or _meets(own, settings, noisy):
                break
    if not (first.answer.failures or is_met.all() or _meets(found, settings, noisy).all()):
        failure = Failure(Code.SMALL_DIFFERENCE, name="deviation")
        first.answer = replace(first.answer, failures=[failure])
    names = Axis("variable", np.array(list(model.index)))
    first.notes = (
        *first.notes[:1],
        *(f"{'missed' if first.answer.failures else 'met'} rtol {rtol:g}" for _ in first.notes[1:]),
    )
    result = Moments(
        first.result(found[0], found[1], (*first.axes, names), "mean"),
        first.result(*_deviations(found), (*first.axes, names), "std"),
        first.result(
            found[2], found[3], (*first.axes, names, names._replace(name="with")), "covariance"
        ),
        tuple(model.index),
    )
    # A mean is good to rtol times its size plus a deviation, and a covariance to rtol of two.
    std = result.std.value
    sizes = np.abs(found[0]) + std, std[..., :, None] * std[..., None, :]
    values, errors = (np.concatenate([*map(np.ravel, pair)]) for pair in (sizes, found[1::2]))
    settings = settings.with_atol(0) if settings.scales_atol else settings
    return unless_failed(result, replace(first.answer, values=values, errors=errors), settings)


def _rows(
    problem: Problem, horizons: Floats, batch: tuple[int, ...], options: Options, settings: Settings
) -> Solved:
    """A row that is zero cannot meet a relative tolerance. `_meets` judges its rounding."""
    found = solved(problem, horizons, batch, options, settings)
    if np.isfinite(found.errors).all() and all(
        failure.code is Code.ROUNDING for failure in found.answer.failures
    ):
        found.answer = replace(found.answer, failures=[])
    return found


def _noisy(problem: Problem) -> Any:
    """[variable]: whether noise reaches it, directly or through the drift."""
    variables, generator = problem.model.variables, problem.model.generator
    reached = {v for i, v in enumerate(variables) if generator.variance(i) != 0}
    sources = {v: a.free_symbols for v, a in zip(variables, generator.drift, strict=True)}
    while more := {v for v in sources.keys() - reached if sources[v] & reached}:
        reached |= more
    return np.array([v in reached for v in variables])


def _for_rows(settings: Settings, factor: float) -> Settings:
    tighter = settings.tightened(factor)
    return tighter.with_atol(0 if settings.scales_atol else tighter.atol).with_floor(tighter.rtol)


def _is_splittable(problem: Problem) -> bool:
    model = problem.model
    is_linear = chains.is_linear(model, range(model.size))
    is_linear = is_linear and all(chains.degree(a, model) <= 1 for a in model.generator.drift)
    return bool(model.generator.jumps) and is_linear and problem.starts.points is not None


def _take_covariances(found: list[Floats], apart: Solved) -> None:
    """Where they are better."""
    upper = np.triu_indices(found[0].shape[-1])
    values, errors = np.moveaxis(apart.values, 0, -1), np.moveaxis(apart.errors, 0, -1)
    for i, j in (upper, upper[::-1]):
        is_better = errors < found[3][..., i, j]
        for part, new in zip(found[2:], (values, errors), strict=True):
            part[..., i, j] = np.where(is_better, new, part[..., i, j])


def _about(problem: Problem, centre: Floats) -> Problem:
    offsets = [
        v - sp.Rational(repr(c))
        for v, c in zip(problem.model.variables, centre.tolist(), strict=True)
    ]
    products = [a * b for i, a in enumerate(offsets) for b in offsets[i:]]
    return replace(problem, functions=(*offsets, *products), monomials=())


def _central(raw: Solved, centre: Floats) -> list[Floats]:
    """The mean, its error, the covariance, and its error."""
    size = len(centre)
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = np.arange(size, len(raw.values))
    places = np.maximum(places, places.T)
    values, errors = np.moveaxis(raw.values, 0, -1), np.moveaxis(raw.errors, 0, -1)
    shift, blur = values[..., :size], errors[..., :size]

    def outer(vector: Floats) -> Floats:
        return vector[..., :, None] * vector[..., None, :]

    with np.errstate(invalid="ignore"):
        crossed = np.abs(shift)[..., :, None] * blur[..., None, :]
        propagated = crossed + crossed.swapaxes(-1, -2) + outer(blur) + 4e-16 * np.abs(outer(shift))
        mean = centre + shift
        rounding = 2e-16 * np.abs(mean) * (shift != 0)
        return [
            mean,
            blur + rounding,
            values[..., places] - outer(shift),
            errors[..., places] + propagated,
        ]


def _deviations(found: list[Floats]) -> tuple[Floats, Floats]:
    variance, error = (np.diagonal(part, axis1=-2, axis2=-1) for part in found[2:])
    with np.errstate(invalid="ignore", divide="ignore"):
        std = np.sqrt(variance.clip(min=0))
        lower = np.sqrt((variance - error).clip(min=0))
        return std, np.fmin(error / (std + lower), np.sqrt(error)) + 2e-16 * std


def _meets(found: list[Floats], settings: Settings, noisy: Any) -> Any:
    mean, mean_error, _, cov_error = found
    std, std_error = _deviations(found)
    atol = 0 if settings.scales_atol else settings.atol
    # A deviation that is zero within its error is judged against the mean, unless it is `noisy`.
    unit = np.where((std > std_error) | noisy, std, np.abs(mean) + std)
    allowed = atol + settings.rtol * unit[..., :, None] * unit[..., None, :]
    is_met = mean_error <= atol + settings.rtol * (np.abs(mean) + std)
    return (is_met & (cov_error <= allowed).all(axis=-1)).all(axis=-1)
