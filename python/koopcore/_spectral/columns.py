"""A question's columns as the spectral method reads them: one factor for each axis."""

from __future__ import annotations

import math

import numpy as np

from .._arrays import Floats
from .._problem.laws import Laws
from .._problem.questions import Elements, Question
from .galerkin import Galerkin

_SAMPLES = 256
_EVOLVED_GROWTH = 10


def starting_points(question: Question) -> Floats:
    """[variable][start]; for laws, a spread of their likely values."""
    if isinstance(question, Elements):
        return np.array(question.centre)[:, None]
    if not isinstance(question.starts, Laws):
        return question.starts.T
    generator = np.random.default_rng(0)
    rows = []
    for law in question.starts.laws:
        nodes, weights = law.fine_rule(coarse=False)
        mass = np.cumsum(np.abs(weights).max(axis=0))
        quantiles = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        rows.append(generator.permutation(nodes[np.searchsorted(mass, quantiles * mass[-1])]))
    return np.array(rows)


def factors(question: Question, galerkin: Galerkin, coarse: bool = False) -> list[Floats]:
    """For each axis, [column][basis function]. `coarse` halves the rule of each law."""
    result = []
    for i, (axis, coordinate) in enumerate(
        zip(galerkin.axes, galerkin.frame.coordinates, strict=True)
    ):
        if i == question.model.size:
            result.append(axis.at(coordinate.place(np.full(question.shape[1], question.t0))))
        elif isinstance(question, Elements):
            place = coordinate.place(np.array(question.centre[i : i + 1]))
            orders = [dict(target).get(i, 0) for target in question.targets]
            taylor = {k: axis.at(place, k)[0] / math.factorial(k) for k in set(orders)}
            result.append(np.array([taylor[k] for k in orders]))
        elif isinstance(question.starts, Laws):
            nodes, weights = question.starts.laws[i].fine_rule(coarse)
            result.append(
                (weights @ axis.at(coordinate.place(nodes)))[question.starts.choices[:, i]]
            )
        else:
            result.append(axis.at(coordinate.place(question.starts[:, i])))
    return result


def beyond(question: Question, galerkin: Galerkin, values: Floats) -> Floats | float:
    """The part of each value that is owed to random starts outside the box.

    They read the solution at the wall. It is taken to grow from there up to ten times as much as
    the observable does, and by its own size over each half width.
    """
    if isinstance(question, Elements) or not isinstance(question.starts, Laws):
        return 0.0
    frame = galerkin.frame
    centre = [
        it.place(np.array([place]))
        for it, place in zip(frame.coordinates, (*question.centre, question.t0), strict=False)
    ]
    total = np.zeros_like(values)
    for i, (law, axis) in enumerate(zip(question.starts.laws, galerkin.axes, strict=False)):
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
            total[:, row] += (weights @ growth)[question.starts.choices[:, i]]
    return np.nan_to_num(total, nan=1e300, posinf=1e300)
