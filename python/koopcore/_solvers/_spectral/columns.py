"""A problem's columns as the spectral method reads them: one factor for each axis."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.arrays import Floats
from ..._problem.problem import Problem
from ..._problem.readouts import Laws, TaylorCoefficients
from .galerkin import Galerkin

_SAMPLES = 256
_EVOLVED_GROWTH = 10


def starting_points(problem: Problem) -> Floats:
    """[variable][start]; for laws, a spread of their likely values."""
    if isinstance(problem.starts, TaylorCoefficients):
        return np.array(problem.starts.centre)[:, None]
    if not isinstance(problem.starts, Laws):
        return problem.starts.points.T  # type: ignore[union-attr]
    generator = np.random.default_rng(0)
    rows = []
    for law in problem.starts.laws:
        nodes, weights = law.fine_rule(coarse=False)
        mass = np.cumsum(np.abs(weights).max(axis=0))
        quantiles = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        rows.append(generator.permutation(nodes[np.searchsorted(mass, quantiles * mass[-1])]))
    return np.array(rows)


def factors(problem: Problem, galerkin: Galerkin, coarse: bool = False) -> list[Floats]:
    """For each axis, [column][basis function]. `coarse` halves the rule of each law."""
    result = []
    for i, (axis, coordinate) in enumerate(
        zip(galerkin.axes, galerkin.frame.coordinates, strict=True)
    ):
        if i == problem.model.size:
            result.append(axis.at(coordinate.place(np.full(problem.shape[1], problem.t0))))
        elif isinstance(problem.starts, TaylorCoefficients):
            place = coordinate.place(np.array(problem.starts.centre[i : i + 1]))
            orders = [dict(target).get(i, 0) for target in problem.starts.targets]
            taylor = {k: axis.at(place, k)[0] / math.factorial(k) for k in set(orders)}
            result.append(np.array([taylor[k] for k in orders]))
        elif isinstance(problem.starts, Laws):
            nodes, weights = problem.starts.laws[i].fine_rule(coarse)
            result.append(
                (weights @ axis.at(coordinate.place(nodes)))[problem.starts.choices[:, i]]
            )
        else:
            result.append(axis.at(coordinate.place(problem.starts.points[:, i])))  # type: ignore[index]
    return result


def beyond(problem: Problem, galerkin: Galerkin, values: Floats) -> Floats | float:
    """The part of each value that is owed to random starts outside the box.

    They read the solution at the wall. It is taken to grow from there up to ten times as much as
    the observable does, and by its own size over each half width.
    """
    if not isinstance(problem.starts, Laws):
        return 0.0
    frame = galerkin.frame
    centre = [
        it.place(np.array([place]))
        for it, place in zip(frame.coordinates, (*problem.starts.centre, problem.t0), strict=False)
    ]
    total = np.zeros_like(values)
    for i, (law, axis) in enumerate(zip(problem.starts.laws, galerkin.axes, strict=False)):
        nodes, weights = law.fine_rule(coarse=False)
        places = frame.coordinates[i].place(nodes)
        outside = ((places < axis.low) | (places > axis.high)) & np.isfinite(places)
        if axis.periodic or not outside.any():
            continue
        places, weights = places[outside], np.abs(weights[:, outside])
        walls = np.clip(places, axis.low, axis.high)
        for row, observable in enumerate(frame.observables):
            far, near = (
                frame.sample(observable, [*centre[:i], it, *centre[i + 1 :]])
                for it in (places, walls)
            )
            slope = np.abs(values[:, row]).max() / axis.half_width
            growth = _EVOLVED_GROWTH * np.abs(far - near) + slope * np.abs(places - walls)
            total[:, row] += (weights @ growth)[problem.starts.choices[:, i]]
    return np.nan_to_num(total, nan=1e300, posinf=1e300)
