"""Where the paths start."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from .._language.conditions import Condition, comparisons, margin
from .._language.equations import TIME
from .._language.tokens import shorten
from .._model.chains import is_chain
from .._model.labels import by_label
from .._model.model import Model
from .._model.numeric import evaluate
from .._model.roots import real_roots
from .._model.symbolic import entries_by_name, name_of
from .._model.traps import traps
from .._numerics.arrays import Floats
from .._runtime.errors import ModelError
from .._runtime.spelling import either, spelled, words
from . import arguments
from .correlated import Correlated, is_joint_normal, normal
from .laws import Law, is_distribution, to_law
from .readouts import Laws, Points, Readout

# Unremarkable numbers, positive where the model allows it.
_CANDIDATES = (0.4375, 1.4375, 14.375, -0.4375, 0.046875)
_MOST_TRIES = 125
_NEGLIGIBLE_MASS = 1e-17


def read(model: Model, x0: Any) -> tuple[Readout, tuple[int, ...]]:
    """The starts, and the axes that they add to the result. The model's own fill in for x0."""
    own = {model.variables[i].name: value for i, value in model.start.items()}
    if x0 is None and not own:
        example = either("[0, 0] or a dict by name", "0,0 or x=0,y=0")
        raise ModelError(
            f"{words()['x0']} is needed: a starting point such as {example}, or x(0) = ... in "
            "the model"
        )
    x0 = by_label(model.index, x0, "x0")
    if own and (x0 is None or isinstance(x0, Mapping)):
        x0 = dict(entries_by_name(x0 or {}))
        named = {name_of(part) for key in x0 for part in _names_in(key)}
        x0 |= {name: value for name, value in own.items() if name not in named}
    starts, batch = _read(model, x0)
    for i in sorted(model.domain.counts):
        _require_counts(starts, i, model.variables[i].name)
    for i, (low, high) in model.domain.walls.items():
        least, most = _extremes(starts, i)
        if least < low or most > high:
            raise ModelError(
                f"x0: {model.variables[i]} = {least if least < low else most:g} is outside its "
                f"reflecting walls, [{low:g}, {high:g}]"
            )
    return starts, batch


def _require_counts(starts: Readout, variable: int, name: str) -> None:
    if starts.points is not None:
        values = starts.points[:, variable]
    else:
        values = starts.laws[variable].fine_rule(False)[0]
    if len(wrong := values[(values < 0) | (values != np.floor(values))]):
        raise ModelError(f"x0: {name} is a count, so it cannot start at {wrong[len(wrong) // 2]:g}")


def _extremes(starts: Readout, variable: int) -> tuple[float, float]:
    if starts.points is not None:
        return starts.points[:, variable].min(), starts.points[:, variable].max()
    nodes, weights = starts.laws[variable].fine_rule(False)
    nodes = nodes[weights[0] > _NEGLIGIBLE_MASS]
    return nodes.min(), nodes.max()


def _names_in(key: Any) -> tuple[Any, ...]:
    return key if isinstance(key, tuple) else (key,)


def _random(model: Model, x0: Mapping[Any, Any]) -> Laws:
    """A key that is a tuple of names takes a joint law."""
    given: dict[str, Law] = {}
    joint = []
    for key, value in entries_by_name(x0):
        names = list(map(name_of, _names_in(key)))
        if is_joint_normal(value) and value.dim == len(names):
            joint.append((names, value))
            laws = list(map(normal, value.mean.tolist(), np.diag(value.cov).tolist()))
        elif len(names) == 1 and not is_joint_normal(value):
            laws = [to_law(value, names[0])]
        else:
            raise ModelError(
                f"x0: the start of {shorten(', '.join(names))} must be a multivariate_normal of "
                f"dimension {len(names)}, or a dict with a distribution or a number for each"
            )
        for name, law in zip(names, laws, strict=True):
            if given.setdefault(name, law) is not law:
                raise ModelError(f"x0: {name} is given twice")
    laws = arguments.by_variable(model.index, given, "x0", None)
    if not any(np.triu(value.cov, 1).any() or np.tril(value.cov, -1).any() for _, value in joint):
        return Laws(laws)
    means, covariance = np.zeros(model.size), np.zeros((model.size, model.size))
    for names, value in joint:
        scales = np.sqrt(np.diag(value.cov))
        if (np.abs(value.cov - value.cov.T) > 1e-14 * np.outer(scales, scales)).any():
            raise ModelError("x0: the covariance of the multivariate_normal is not symmetric")
        places = [model.index[name] for name in names]
        means[places], covariance[np.ix_(places, places)] = value.mean, value.cov
    return Correlated(laws, means, covariance)


def _read(model: Model, x0: Any) -> tuple[Readout, tuple[int, ...]]:
    if is_distribution(x0):
        x0 = {tuple(model.index): x0}
    elif isinstance(x0, list | tuple) and len(x0) == model.size and any(map(is_distribution, x0)):
        x0 = dict(zip(model.index, x0, strict=True))
    if isinstance(x0, Mapping) and any(map(is_distribution, x0.values())):
        return _random(model, x0), ()
    points = arguments.points(model.index, x0, "x0")
    return Points(np.atleast_2d(points)), points.shape[:-1]


def any_start(
    model: Model, observables: Sequence[sp.Expr] = (), until: Condition | None = None
) -> Floats:
    """A regular point, for a steady state that does not depend on where it is reached from."""
    if model.memo(is_chain):
        return np.ones(model.size)
    generator = model.generator
    variances = [entry for (i, j), entry in generator.covariance.items() if i == j]
    choices = [
        _candidates(*model.domain.walls.get(i, (-math.inf, math.inf))) for i in range(model.size)
    ]
    choices = [(1.0,) if i in model.domain.counts else own for i, own in enumerate(choices)]
    points: Any = itertools.islice(itertools.product(*choices), _MOST_TRIES)
    if until is not None:
        points = _inside(model, until)
    if len(model.start) == model.size:
        points = itertools.chain([tuple(model.start.values())] * (until is not None), points)
    for point in points:
        values = {TIME: 1.0, **dict(zip(model.variables, np.array(point), strict=True))}
        defined = all(
            np.isfinite(evaluate(expr, values)) for expr in (*generator.drift, *observables)
        )
        if defined and all(0 <= evaluate(variance, values) < math.inf for variance in variances):
            if until is None:
                _refuse_two_sides(model, values)
            return np.array(point)
    raise ModelError(spelled("found no point where the model is defined; pass {x0}"))


def _inside(model: Model, until: Condition) -> Floats:
    """Points that have not left: first those of ordinary size and in the middle of the others."""
    generator = np.random.default_rng(0)
    points = generator.normal(size=(20_000, model.size))
    points *= 10 ** generator.normal(0, 1, points.shape) * 10 ** generator.normal(0, 3, (20_000, 1))
    for i, (low, high) in model.domain.walls.items():
        points[:, i] = generator.choice(_candidates(low, high), len(points))
    for variable, column in zip(model.variables, points.T, strict=True):
        # Between walls that are close together, and far from zero.
        roots = sorted(r for c in comparisons(until) for r in real_roots(c.excess, variable))
        if len(roots) > 1:
            column[::2] = generator.uniform(roots[0], roots[-1], len(column[::2]))
    points = points[evaluate(margin(until), dict(zip(model.variables, points.T, strict=True))) < 0]
    if not len(points):
        raise ModelError("until seems to hold everywhere; give the model a start, x(0) = ...")
    typical = np.abs(np.log(np.abs(points) / np.median(np.abs(points), axis=0))).sum(axis=1)
    return points[np.lexsort((typical, (points < 0).sum(axis=1)))][
        :: max(1, len(points) // _MOST_TRIES)
    ]


def _candidates(low: float, high: float) -> Sequence[float]:
    if math.isfinite(high - low):
        return [low + share * (high - low) for share in (0.4375, 0.046875, 0.9375)]
    if math.isinf(low) and math.isinf(high):
        return _CANDIDATES
    wall, inward = (low, 1) if math.isfinite(low) else (high, -1)
    return [wall + inward * (abs(wall) or 1) * abs(step) for step in _CANDIDATES]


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
            low, high = model.domain.walls.get(model.index[symbol.name], (-math.inf, math.inf))
            if low < place < high and side * evaluate(drift, far) < 0 < side * evaluate(
                drift, near
            ):
                raise ModelError(
                    f"there is a steady state on each side of {symbol} = {place:g}; an expectation "
                    + spelled("needs {x0} to choose one, and there is no single spectrum")
                )
