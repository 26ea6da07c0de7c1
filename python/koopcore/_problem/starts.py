"""Where the paths start."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from .._language.equations import TIME
from .._model.model import Model
from .._model.numeric import evaluate
from .._model.traps import traps
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError
from . import arguments
from .laws import is_distribution, to_law
from .readouts import Laws, Points, Readout

# Unremarkable numbers, positive where the model allows it.
_CANDIDATES = (0.4375, 1.4375, 14.375, -0.4375, 0.046875)
_MOST_TRIES = 125


def read(model: Model, x0: Any) -> tuple[Readout, tuple[int, ...]]:
    """The starts, and the axes that they add to the result."""
    if model.size == 1 and is_distribution(x0):
        x0 = {model.variables[0].name: x0}
    if isinstance(x0, Mapping) and any(hasattr(entry, "cdf") for entry in x0.values()):
        entries = arguments.by_variable(model.index, x0, "x0", None)
        return Laws(
            [to_law(entry, name) for entry, name in zip(entries, model.index, strict=True)]
        ), ()
    points = arguments.points(model.index, x0, "x0")
    return Points(np.atleast_2d(points)), points.shape[:-1]


def any_start(model: Model, observables: Sequence[sp.Expr] = ()) -> Floats:
    """A regular point, for a steady state that does not depend on where it is reached from."""
    generator = model.generator
    variances = [entry for (i, j), entry in generator.covariance.items() if i == j]
    for point in itertools.islice(itertools.product(_CANDIDATES, repeat=model.size), _MOST_TRIES):
        values = {TIME: 1.0, **dict(zip(model.variables, np.array(point), strict=True))}
        defined = all(
            np.isfinite(evaluate(expr, values)) for expr in (*generator.drift, *observables)
        )
        if defined and all(0 <= evaluate(variance, values) < math.inf for variance in variances):
            _refuse_two_sides(model, values)
            return np.array(point)
    raise ModelError("found no point where the model is defined; pass x0")


def _refuse_two_sides(model: Model, point: dict[sp.Symbol, Any]) -> None:
    """A variable that never crosses a trap and is confined on both sides has two steady states."""
    if all(
        drift.is_polynomial() and sp.total_degree(drift) <= 1 for drift in model.generator.drift
    ):
        return
    for symbol, drift, places in zip(
        model.variables, model.generator.drift, model.memo(traps), strict=True
    ):
        for place in places:
            side = math.copysign(abs(place) or 1, place - point[symbol])
            near, far = (
                point | {symbol: np.float64(place + side * distance)} for distance in (1e-6, 1e6)
            )
            if side * evaluate(drift, far) < 0 < side * evaluate(drift, near):
                raise ModelError(
                    f"there is a steady state on each side of {symbol} = {place:g}; an expectation "
                    "needs x0 to choose one, and there is no single spectrum"
                )
