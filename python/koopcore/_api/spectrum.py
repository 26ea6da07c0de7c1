"""The slowest eigenvalues of the generator, and their eigenfunctions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._files.export import pandas
from .._model.conditions import to_condition
from .._model.labels import by_label
from .._planning import execution
from .._planning.units import scaled_atol
from .._problem import arguments
from .._problem.arguments import Index
from .._problem.modes import Eigenfunction, Modes
from .._problem.problem import Problem
from .._problem.readouts import Points
from .._problem.settings import Settings
from .._runtime.errors import ConvergenceError, ModelError, warn
from .._runtime.failures import Code, Failure
from .._solvers.base import Solver
from .answers import chosen_solver, unsupported_as_error
from .display import html_table, rounded_up, text_table
from .messages import describe
from .sde import SDE, model_of

_MOST_VALUES = 200
_REFERENCE_POINTS = 512


class _Normalised:
    """An eigenfunction of a point, or of an (n, D) array of points."""

    def __init__(self, function: Eigenfunction, index: Index, region: Any, real: bool) -> None:
        self._function = function
        self._index = index
        self._real = real
        inner = region.mean(axis=1) + 0.3 * np.diff(region)[:, 0] * np.random.default_rng(
            0
        ).uniform(-1, 1, (_REFERENCE_POINTS, len(index)))
        values = np.nan_to_num(function(inner))
        self._scale = values[np.abs(values).argmax()] or 1.0

    def __call__(self, x: Any) -> Any:
        x = by_label(self._index, x, "x")
        if len(self._index) == 1 and np.ndim(x) == 1 and len(x) > 1:
            x = np.reshape(x, (-1, 1))
        points = arguments.points(self._index, x, "x")
        values = self._function(np.atleast_2d(points)) / self._scale
        return (values.real if self._real else values).reshape(points.shape[:-1])[()]


class Spectrum:
    """Eigenvalues of the generator, slowest first. The Koopman eigenvalues are exp(T * values).

    Attributes
    ----------
    values : ndarray
        Real if all are, else complex.
    errors : ndarray
        An estimate of the absolute error of each.
    eigenfunctions : list of callables
        Each takes a point or an (n, D) array. Its scale is arbitrary, and no error is stated.
    method : str
        "closed" or "grid".
    """

    __module__ = "koopcore"

    def __init__(self, modes: Modes, count: int, index: Index) -> None:
        values, self.errors = np.array(modes.values[:count], complex), modes.errors[:count]
        values.imag[np.abs(values.imag) <= self.errors] = 0
        self.values = values if values.imag.any() else values.real
        self.eigenfunctions = [
            _Normalised(function, index, modes.region, not value.imag)
            for function, value in zip(modes.functions, values, strict=False)
        ]
        self.method = modes.method
        self._summary = "; ".join([modes.method, *modes.angles])
        self._names = list(index)
        self._region = modes.region

    def __len__(self) -> int:
        return len(self.values)

    def plot(self) -> Any:
        """The eigenvalues, and in one or two variables the first eigenfunctions, as a figure."""
        from . import plots as _plots

        return _plots.spectrum(self.values, self.eigenfunctions, self._names, self._region)

    def to_pandas(self) -> Any:
        """A row for each eigenvalue, with the columns value and error."""
        return pandas().DataFrame({"value": self.values, "error": self.errors}).rename_axis("k")

    def _cells(self) -> list[list[str]]:
        rows = [["k", "real part", "imaginary part", "error"]]
        for k, (value, error) in enumerate(zip(self.values, self.errors, strict=True)):
            places = int(np.clip(2 - np.log10(error), 0, 15)) if error else 0
            parts = (f"{part:.{places}f}" if part else "0" for part in (value.real, value.imag))
            rows.append([str(k), *parts, rounded_up(error)])
        return rows

    def __repr__(self) -> str:
        return f"{text_table(self._cells())}\n[{self._summary}]"

    def _repr_html_(self) -> str:
        return html_table(self._cells(), f"Eigenvalues of the generator [{self._summary}]")


def spectrum(
    sde: SDE,
    k: int = 6,
    *,
    until: Any = None,
    method: str | Solver = "auto",
    rtol: float = 1e-6,
    atol: float | None = None,
    time_limit: float = 30.0,
    memory_limit: float | None = None,
) -> Spectrum:
    """The k slowest eigenvalues of the generator, with eigenfunctions.

    The model needs a steady state, and either closed moment equations or at most three variables.
    A variable in which the model is periodic is taken as an angle, with its shortest period.
    With the condition `until`, paths that meet it are removed, so the values are escape rates.

    Only converged eigenvalues are reported. If those are fewer than k, a warning says so; if none
    but zero, it raises ConvergenceError. The other parameters are those of `element`.

    Examples
    --------
    >>> spectrum(SDE.parse("dx = -2 x dt + dW"), k=3).values
    array([ 0., -2., -4.])
    """
    model = model_of(sde)
    k = arguments.whole(k, "k", 1, _MOST_VALUES)
    solver = chosen_solver(method)
    condition = None if until is None else to_condition(model, until, "until")
    start = Points(np.ones((1, model.size)))
    problem = Problem(model, start, 0.0, model.variables, until=condition, any_start=True)
    if problem.uses_time:
        raise ModelError("a model or an exit that depends on time has no spectrum")
    with Settings(rtol, atol, None, time_limit, memory_limit) as settings, unsupported_as_error():
        modes = execution.modes(solver, problem, k, settings)
        if settings.scales_atol and settings.met(np.abs(modes.values), modes.errors).all():
            slow = settings.with_atol(scaled_atol(np.abs(modes.values).max(initial=0)).item())
            if not slow.met(np.abs(modes.values), modes.errors).all():
                better = execution.modes(solver, problem, k, slow)
                modes = modes if better.failure else better
    if modes.failure and modes.failure.code is Code.MOMENTS_DO_NOT_CLOSE:
        raise ModelError(describe(modes.failure))
    converged = int(np.append(settings.met(np.abs(modes.values), modes.errors), False).argmin())
    result = Spectrum(modes, converged, model.index)
    cause = describe(modes.failure or Failure(Code.ROUNDING))
    if converged < min(k, 2 if until is None else 1):
        raise ConvergenceError(f"no eigenvalue converged: {cause}", result)
    if converged < k:
        warn(f"only {converged} of {k} eigenvalues converged: {cause}")
    return result
