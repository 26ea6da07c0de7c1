"""The law of the state at a time."""

from __future__ import annotations

import html
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from .._language.names import suggest
from .._language.tokens import shorten
from .._model.labels import by_label
from .._model.lattice import is_lattice
from .._model.symbolic import name_of
from .._numerics.arrays import Floats, real_array
from .._problem import arguments
from .._problem.counting import on_whole_counts
from .._problem.problem import Problem
from .._runtime.errors import ModelError
from .._runtime.spelling import either
from .._solvers.base import Solver
from .asking import Options, solved, started
from .result import Axis, Result
from .sde import SDE, model_of

# The default atol, as a share of rtol times the height of the density.
FLOOR = 0.1
_PLOTTED_COUNTS = {1: 200_000, 2: 300}
_PLOTTED_POINTS = {1: 200, 2: 64}


class Density:
    """The law of some variables. Each call of a method solves for the places that it is given,
    so pass them all at once.

    Attributes
    ----------
    variables : tuple of str
    """

    __module__ = "koopcore"

    def __init__(
        self, problem: Problem, horizons: Floats, batch: tuple[int, ...], options: Options
    ) -> None:
        self._problem, self._horizons, self._batch, self._options = (
            problem,
            horizons,
            batch,
            options,
        )
        self.variables = tuple(variable.name for variable in problem.functions)

    def pdf(self, points: Any) -> Result:
        """The density, with the axes of T, of the starts, and then of `points`.

        In one variable `points` is a number or an array of them. In several, its last axis is the
        variable; or it is a dict by name.
        """
        if self._is_discrete:
            raise ModelError("counts have no density; use pmf(counts)")
        return self._at(self._places(points), self._options)

    def pmf(self, counts: Any) -> Result:
        """The chance of these counts, which are given and shaped as the points of `pdf` are."""
        if not self._is_discrete:
            raise ModelError("pmf is for models that move only by fixed steps; use pdf(points)")
        return self._at(self._places(counts), self._options, "probability")

    @property
    def _is_discrete(self) -> bool:
        return is_lattice(self._problem.model)

    def _count_lines(self, options: Options) -> list[Floats]:
        """All the places within some deviations of the mean, or a regular sample of them."""
        variables = self._problem.functions
        lattices = on_whole_counts(self._problem)
        if lattices is None:
            raise ModelError("from a continuous start, the steps lead to no fixed places")
        shown = [self._problem.model.index[name] for name in self.variables]
        origins, units = (np.array(own, float)[shown] for own in lattices[0][2:])
        problem = replace(self._problem, functions=(*variables, *(v**2 for v in variables)))
        # A variance is a difference of these, so they get all the digits that are cheap.
        rtol = options.rtol if options.is_sampled(problem, self._horizons.max() == np.inf) else 1e-6
        found = solved(problem, self._horizons, self._batch, replace(options, rtol=rtol))
        mean, square = found.checked(found.values).reshape(2, len(variables), -1)
        reach = 8 * np.sqrt((square - mean**2).clip(0)) / units[:, None] + 2
        mean = (mean - origins[:, None]) / units[:, None]
        lows, highs = np.floor((mean - reach).min(axis=1)), np.ceil((mean + reach).max(axis=1))
        lows = np.where([i in self._problem.model.domain.counts for i in shown], lows.clip(0), lows)
        most = _PLOTTED_COUNTS[len(variables)]
        counts = [
            np.arange(a, b + 1, 1 + (b - a) // most) for a, b in zip(lows, highs, strict=True)
        ]
        return [o + u * own for o, u, own in zip(origins, units, counts, strict=True)]

    def _places(self, points: Any) -> Floats:
        """[...][variable]"""
        index = {name: k for k, name in enumerate(self.variables)}
        points = by_label(index, points, "points")
        if isinstance(points, Mapping):
            columns = arguments.by_variable(index, points, "points", None)
            array = np.stack(np.broadcast_arrays(*(real_array(c, "points") for c in columns)), -1)
        else:
            array = real_array(points, "points")
            if len(index) == 1 and not (array.ndim == 2 and array.shape[1] == 1):
                array = array[..., None]
        if array.shape[-1:] != (len(index),) or not array.size:
            raise ModelError(
                f"points has shape {np.shape(points)}; its last axis must hold "
                f"{shorten(', '.join(index))}"
            )
        if not np.isfinite(array).all():
            raise ModelError("points holds NaN or infinity")
        return array

    def _at(self, places: Floats, options: Options, name: str = "density") -> Result:
        problem = replace(self._problem, places=places.reshape(-1, places.shape[-1]))
        settings = options.settings()
        if settings.scales_atol:
            settings = settings.with_atol(0).with_floor(FLOOR * settings.rtol)
        found = solved(
            problem, self._horizons, self._batch, replace(options, executor=None), settings
        )
        shape = found.values.shape[1:] + places.shape[:-1]
        value, error = (np.moveaxis(a, 0, -1).reshape(shape) for a in (found.values, found.errors))
        labels = Axis(self.variables, places)
        return found.checked(found.result(value, error, (*found.axes, labels), name))

    def _grid(self) -> tuple[list[Floats], Result]:
        """Lines that cover the mass, and the density on their product, good enough to draw."""
        from .coverage import covering_lines

        if len(self.variables) > 2:
            example = either("density(..., variables=['x'])", "--variables x")
            raise ModelError(f"pick one or two variables, as in {example}")
        count, options = _PLOTTED_POINTS[len(self.variables)], self._options.for_plot()
        if self._is_discrete:
            lines = self._count_lines(options)
            if options.is_sampled(self._problem, self._horizons.max() == np.inf):
                # The lines reach counts that no path meets.
                options = replace(options, atol=FLOOR * options.rtol)
            places = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
            return lines, self._at(places, options, "probability")
        lines = covering_lines(self._problem, self._horizons, count, options)
        return lines, self._at(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1), options)

    def to_pandas(self, points: Any = None) -> Any:
        """A row for each time, start and point. By default, as `plot` draws them."""
        law = self.pmf if self._is_discrete else self.pdf
        return (self._grid()[1] if points is None else law(points)).to_pandas()

    def plot(self) -> Any:
        """A curve in one variable and a heat map in two, for each time. Returns a figure."""
        from . import question_plots

        lines, result = self._grid()
        starts = [f"start {k}" for k in range(self._batch[0])] if self._batch else [""]
        titles = [
            f"T = {time:g} {start}".strip() for time in self._horizons.flat for start in starts
        ]
        values = result.value.reshape(len(titles), *map(len, lines))
        if self._is_discrete:
            errors = result.error.reshape(values.shape) if "sampling" in result.method else None
            return question_plots.counts(lines, values, self.variables, titles, errors)
        return question_plots.density(lines, values, self.variables, titles)

    def __repr__(self) -> str:
        times = np.unique(self._horizons)
        when = (
            f"T = {times[0]:g}"
            if len(times) == 1
            else f"{len(times)} times from {times[0]:g} to {times[-1]:g}"
        )
        names = shorten(", ".join(self.variables))
        call = "pmf(counts)" if self._is_discrete else "pdf(points)"
        return f"<Density of {names} at {when}: use {call}, plot() or to_pandas()>"

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def density(
    sde: SDE,
    T: Any,
    x0: Any = None,
    variables: Sequence[Any] | str | None = None,
    *,
    t0: float = 0.0,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
    threads: int | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
    executor: Executor | None = None,
) -> Density:
    """The law of the state at T, or the stationary law if T is ``np.inf``.

    Parameters
    ----------
    variables
        Names, for the marginal law of those variables. By default all.
    atol
        By default a tenth of rtol times the height of the density, so that tails need no
        more work than the bulk. Pass 0 for relative accuracy there too.

    The other parameters are those of `expectation`.

    Examples
    --------
    >>> p = density(SDE.parse("dx = -x dt + sqrt(2) dW"), np.inf)
    >>> round(p.pdf(0).value, 6)
    0.398942
    """
    model, horizons = model_of(sde), arguments.horizons(T)
    if horizons.min() == 0:
        raise ModelError("T must be above 0: at the start, the law is the one that x0 gives")
    if isinstance(variables, str):
        variables = variables.replace(",", " ").split()
    elif variables is not None and not hasattr(variables, "__iter__"):
        variables = [variables]
    names = list(model.index) if variables is None else [name_of(v) for v in variables]
    for name in names:
        if name not in model.index:
            raise ModelError(
                f"variables: '{shorten(name)}' is not a variable{suggest(name, model.index)}"
            )
    if not names or len(set(names)) < len(names):
        raise ModelError("variables needs at least one name, and none twice")
    functions = tuple(model.variables[model.index[name]] for name in names)
    options = Options(method, rtol, atol, threads, time_limit, memory_limit, executor)
    problem, batch = started(model, x0, t0, horizons.min() == np.inf, functions=functions)
    return Density(problem, horizons, batch, options)
