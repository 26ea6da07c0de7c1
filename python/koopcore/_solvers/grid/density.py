"""A density, from the masses on the nodes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from .axis import Axis
from .equation import Wall, along
from .level import Level
from .scheme import Scheme
from .starts import Starts


def _straighten_beside_mirrors(values: Floats, axis: Axis) -> None:
    """A mirror flattens the slope on its first few nodes. They take a line through later ones."""
    for side, wall in enumerate(axis.walls or ()):
        if wall is Wall.MIRROR and axis.size > 60:
            own, x = (part[..., ::-1] if side else part for part in (values, axis.x))
            own[..., :5] = own[..., 5:6] + (own[..., 8:9] - own[..., 5:6]) * (x[:5] - x[5]) / (
                x[8] - x[5]
            )


def as_density(
    level: Level, scheme: Scheme, masses: Floats, errors: Floats, misplaced: float
) -> Level:
    """`masses` and their errors are [column][time][node]. The first row of `level` is the mean of
    1, so its errors are shares of the mass, and are taken as shares of the peak. So is the
    probability that the start has `misplaced`."""
    equation, shape = scheme.equation, masses.shape[:2]
    assert equation.places is not None
    kept = [equation.variables.index(variable) for variable in equation.observables[1:]]
    axes = [scheme.axes[i] for i in kept]
    dropped = tuple(2 + i for i in range(len(scheme.axes)) if i not in kept)
    order = (0, 1, *(2 + np.argsort(np.argsort(kept))))

    def on_nodes(values: Floats) -> Floats:
        values = values.reshape(*shape, *scheme.shape).sum(axis=dropped).transpose(order)
        for k, axis in enumerate(axes):
            values = values * along(k, axis.slopes[0], len(axes))
            _straighten_beside_mirrors(np.moveaxis(values, 2 + k, -1), axis)
        return values.reshape(shape[0] * shape[1], -1)

    def arranged(values: Floats) -> Floats:
        return values.reshape(*shape, -1).transpose(1, 2, 0)

    ends = np.array([[end.place for end in equation.ends[i]] for i in kept])
    is_possible: Any = ((ends[:, 0] <= equation.places) & (equation.places <= ends[:, 1])).all(
        axis=1
    )
    for k, axis in enumerate(axes):
        is_possible &= (axis.chart.low < equation.places[:, k]) & (
            equation.places[:, k] < axis.chart.high
        )
    reader, density = Starts.at(equation.places), on_nodes(masses)
    values = reader.read(axes, density, False) * is_possible
    noise = reader.read(axes, np.abs(on_nodes(errors)), False, True) * is_possible
    # The density under itself, which unlike its maximum is not set by a spike at a wall.
    weights = np.abs(density) / np.ravel(
        np.prod(np.meshgrid(*(a.slopes[0] for a in axes), indexing="ij"), axis=0)
    )
    middle = np.exp((weights * np.log(np.abs(density) + 1e-300)).sum(axis=1) / weights.sum(axis=1))
    peak = arranged(2 * middle)
    size = np.maximum(peak, np.abs(arranged(values))) * is_possible[:, None]

    def share(errors: Floats) -> Floats:
        return np.broadcast_to(errors, level.values.shape)[:, :1]

    return replace(
        level,
        values=arranged(values).clip(min=0),
        rounding=arranged(noise)
        + share(level.rounding) * np.abs(arranged(values))
        + 2 * misplaced * size,
        leaks={face: share(leak) * size for face, leak in level.leaks.items()},
        slowing=share(level.slowing) * size,
        scale=peak,
    )
