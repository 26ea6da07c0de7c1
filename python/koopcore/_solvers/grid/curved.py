"""Differences beside an exit that cuts the grid's lines between nodes.

Each uses the place of the cut and the nearest nodes inside. The cut's weight goes to the first node
outside, whose payoff is then corrected to that of the cut.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._model.scales import root_between
from ..._numerics.arrays import Floats
from .axis import REACH, WIDTH, Axis, Indices

#: From coordinates, one array for each variable, to a value that is positive inside.
Gap = Callable[[Sequence[Any]], Floats]

# A node that is closer to the exit than this share of a cell counts as outside.
_CLOSEST = 0.03
_POINTS = 6


def outside(
    gap: Gap, pieces: Sequence[Gap], axes: Sequence[Axis], coordinates: Sequence[Floats]
) -> Any:
    """Each of `pieces` changes sign on a part of the exit."""
    found = ~(gap(coordinates) > 0)
    for i, axis in enumerate(axes):
        for piece in pieces if len(pieces) > 1 else ():
            # An exit thinner than a cell takes the nearer node, so that no path passes it.
            index = list(np.nonzero(np.diff(piece(coordinates) > 0, axis=i)))

            def at(position: Floats, i: int = i, index: Any = index) -> list[Floats]:
                return [a.x_at(position) if k == i else a.x[index[k]] for k, a in enumerate(axes)]

            roots = root_between(lambda s, f=piece: f(at(s)), index[i] * 1.0, index[i] + 1.0)  # type: ignore[misc]
            is_thin = np.minimum(gap(at(roots - 1e-7)), gap(at(roots + 1e-7))) <= 0
            is_thin &= np.minimum(gap(at(index[i] * 1.0)), gap(at(index[i] + 1.0))) > 0
            index[i] = np.round(roots).astype(int)
            found[tuple(own[is_thin] for own in index)] = True
        for shift in (-_CLOSEST, _CLOSEST):
            moved = axis.x_at(np.arange(axis.size) + shift).reshape(coordinates[i].shape)
            found = found | (gap([*coordinates[:i], moved, *coordinates[i + 1 :]]) <= 0)
    return found


@dataclass
class Cuts:
    """The rows of one axis's differences that meet the exit."""

    rows: Any
    #: [row][entry], and [first, second, damping, first without the cut][row][entry].
    columns: Indices
    weights: Floats
    #: For each cut: its row among `rows`, its entry, and its place [variable][cut] just outside.
    owners: Any
    entries: Any
    places: list[Floats]


def cuts(gap: Gap, axes: Sequence[Axis], axis: int, is_outside: Any, is_live: Any) -> Cuts:
    """The masks have the grid's shape."""
    shape, size = is_outside.shape, axes[axis].size
    stride = int(np.prod(shape[axis + 1 :]))
    offsets = np.arange(-REACH, REACH + 1)
    along = np.indices(shape)[axis].reshape(-1, 1) + offsets
    is_on_grid = (along >= 0) & (along < size)
    nodes = np.arange(is_outside.size)[:, None] + offsets * stride * is_on_grid
    is_beyond = is_outside.ravel()[nodes]
    rows = np.flatnonzero(is_live.ravel() & is_beyond.any(axis=1))
    nodes, is_beyond = nodes[rows], is_beyond[rows]

    passed = np.concatenate(
        [np.cumsum(is_beyond[:, REACH::-1], 1)[:, :0:-1], np.cumsum(is_beyond[:, REACH:], 1)], 1
    )
    is_cut, is_inside = is_beyond & (passed == 1), (passed == 0) & is_on_grid[rows]
    owners, entries = np.nonzero(is_cut)
    index = np.unravel_index(nodes[owners, entries], shape)
    outward = np.sign(offsets[entries])

    def at(position: Floats) -> list[Floats]:
        return [own.x_at(position) if k == axis else own.x[index[k]] for k, own in enumerate(axes)]

    # A node that only counts as outside has the cut a little farther on, or none on this line.
    inner, outer = (
        index[axis] - 1.0 * outward,
        index[axis] + 0.6 * outward * (gap(at(index[axis] * 1.0)) > 0),
    )
    roots = np.where(
        gap(at(outer)) > 0, index[axis], root_between(lambda s: gap(at(s)), inner, outer)
    )
    positions = np.tile(offsets.astype(float), (len(rows), 1))
    positions[owners, entries] += roots - index[axis]

    first, second = _differences(positions, is_inside | is_cut)
    weights = np.array([first, second, 0 * first, _differences(positions, is_inside)[0]])
    options = [at(roots + 1e-9 * outward)]
    for k, own in enumerate(axes):
        for shift in (-_CLOSEST, _CLOSEST):
            options.append(at(1.0 * index[axis]))
            options[-1][k] = own.x_at(index[k] + shift)
    first_outside = np.argmax([gap(option) <= 0 for option in options], axis=0)
    places = np.array(options)[first_outside, :, np.arange(len(owners))].T
    return Cuts(rows, nodes.astype(np.int32), weights, owners, entries, list(places))


def _differences(positions: Floats, is_usable: Any) -> Floats:
    """[first, second][row][entry], from the usable points that are nearest."""
    rank = np.argsort(np.argsort(np.where(is_usable, np.abs(positions), np.inf), axis=1), axis=1)
    is_used = is_usable & (rank < _POINTS)
    count = is_used.sum(axis=1)[:, None]
    # The points that are not used fill the equations of the higher powers, with zero weights.
    powers = np.arange(WIDTH)[None, :, None]
    matrix = np.where(
        powers < count[:, :, None],
        is_used[:, None] * positions[:, None] ** powers,
        (np.cumsum(~is_used, axis=1) * ~is_used)[:, None] == powers - count[:, :, None] + 1,
    )
    right = np.zeros((len(positions), WIDTH, 2))
    right[:, 1, 0], right[:, 2, 1] = count[:, 0] > 1, 2 * (count[:, 0] > 2)
    return np.moveaxis(np.linalg.solve(matrix, right), 2, 0)
