"""An observable's values on the nodes.

Samples of a kink or a step would spoil the order of the whole solution. Near one, a node gets the
integral of the observable against its own interpolation weight, taken on each side separately.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..._model.scales import crossings, root_between, switches
from ..._numerics.arrays import Floats
from .axis import Axis, lagrange
from .equation import along
from .scheme import Scheme

_HALF = 5
_POINTS, _WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(6))
_POINTS = _POINTS + 0.5


def project(scheme: Scheme, expr: sp.Expr, time: float) -> Floats:
    """[node]. Zero on the exits."""
    variables = set(scheme.equation.variables)
    found = [switch for switch in switches([expr]) if switch.free_symbols & variables]
    values = None
    if any(len(switch.free_symbols & variables) > 1 for switch in found):
        values = _by_lines(scheme, expr, found, time)
    elif found:
        values = _by_axes(scheme, expr, found, time)
    plain = scheme.sample(expr, time)
    values = plain if values is None else np.where(np.isfinite(values), values, plain)
    values = np.where(scheme.live, scheme.flat(values), 0)
    scheme.require_finite(values)
    return values


def is_oblique(parts: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> bool:
    """Whether some kink does not lie square to an axis."""
    return any(len(switch.free_symbols & set(variables)) > 1 for switch in switches(parts))


def _by_axes(scheme: Scheme, expr: sp.Expr, found: list[sp.Expr], time: float) -> Floats:
    equation, size = scheme.equation, len(scheme.axes)
    rules = []
    for i, (symbol, axis) in enumerate(zip(equation.variables, scheme.axes, strict=True)):
        edges = (-axis.margins[0] + 1e-6, axis.size - 1 + axis.margins[1] - 1e-6)
        roots: list[Floats] = [np.empty(0)]
        for switch in (switch for switch in found if switch.has(symbol)):

            def gap(index: Floats, switch: sp.Expr = switch, axis: Axis = axis) -> Floats:
                return equation.sample(switch, [axis.x_at(index)] * size, time)

            roots.append(crossings(gap, np.linspace(*edges, 4 * axis.size)))
        rules.append(_rule(axis, scheme.clear_of_walls(i), np.concatenate(roots)))
    points = [along(i, x, size) for i, (x, _) in enumerate(rules)]
    values = equation.sample(expr, points, time)
    for i, (_, matrix) in enumerate(rules):
        if values.shape[i] > 1:
            is_lost = np.tensordot(matrix != 0, ~np.isfinite(values), (1, i))
            sums = np.tensordot(matrix, np.nan_to_num(values, posinf=0, neginf=0), (1, i))
            values = np.moveaxis(np.where(is_lost, np.nan, sums), 0, i)
    return values


def _rule(axis: Axis, nodes: Floats, roots: Floats) -> tuple[Floats, Floats]:
    """Points, and the weights [node][point] that give each node its value."""
    reach = np.arange(1 - _HALF, _HALF + 1)
    near = np.unique(np.floor(roots)[:, None] + reach).astype(int)
    if axis.walls is not None:
        near = near[(near >= 0) & (near < axis.size)]
    cells = np.unique(near[:, None] - reach)
    breaks = np.unique(np.concatenate([cells, cells + 1, roots]))
    is_used = np.isin(np.floor(breaks[:-1]), cells)
    lows, widths = breaks[:-1][is_used], np.diff(breaks)[is_used]
    index = (lows[:, None] + widths[:, None] * _POINTS).ravel()
    cell = np.floor(lows).astype(int).repeat(len(_POINTS))
    weights = lagrange(index - cell + _HALF - 1, 2 * _HALF) * np.outer(widths, _WEIGHTS).reshape(
        -1, 1
    )

    matrix = np.eye(axis.size, axis.size + len(index))
    matrix[near % axis.size] = 0
    # On a circle, a node beside the seam must be summed over one of its two images only.
    near = near[np.unique(near % axis.size, return_index=True)[1]]
    points, entries = np.nonzero(np.isin(cell[:, None] + reach, near))
    matrix[(cell[points] + reach[entries]) % axis.size, axis.size + points] = weights[
        points, entries
    ]
    return np.concatenate([nodes, axis.x_at(index)]), matrix


def _by_lines(scheme: Scheme, expr: sp.Expr, found: list[sp.Expr], time: float) -> Floats:
    """Each axis takes the share of the observable that lies most nearly square to it."""
    size = len(scheme.axes)
    spacings = [along(i, 1 / axis.slopes[0], size) for i, axis in enumerate(scheme.axes)]

    def sample(part: sp.Expr, points: Sequence[Any]) -> Floats:
        return scheme.equation.sample(part, points, time) + 0 * sum(points)

    def share(axis: int, points: list[Any], steps: list[Any]) -> Floats:
        claims = np.zeros(size).reshape(-1, *[1] * size)
        for switch in found:
            gap = sample(switch, points)
            nudged = (
                [p + 1e-5 * steps[i] * (k == i) for k, p in enumerate(points)] for i in range(size)
            )
            slopes = np.array([(sample(switch, moved) - gap) * 1e5 for moved in nudged]) ** 2
            claims = claims + np.nan_to_num(slopes / (slopes.sum(axis=0) + gap**2)) ** 3
        return sample(expr, points) * (claims[axis] + 1e-300) / (claims.sum(axis=0) + size * 1e-300)

    total = np.zeros(scheme.shape)
    for i, axis in enumerate(scheme.axes):
        table = np.arange(-_HALF - 1, axis.size + _HALF + 1, 1 / 32)
        places = axis.x_at(table)
        cells = along(i, np.arange(-_HALF, axis.size + _HALF - 1.0), size)

        def at(index: Floats, i: int = i, axis: Axis = axis) -> list[Any]:
            return [*scheme.coordinates[:i], axis.x_at(index), *scheme.coordinates[i + 1 :]]

        shape = np.broadcast_shapes(*(point.shape for point in at(cells)))
        roots = np.zeros((len(found), *shape))
        for switch, splits in zip(found, roots, strict=True):
            crosses = (sample(switch, at(cells)) > 0) != (sample(switch, at(cells + 1)) > 0)
            lines = [np.broadcast_to(point, splits.shape)[crosses] for point in at(cells)]

            def gap(index: Floats, i: int = i, lines: Any = lines, switch: Any = switch) -> Floats:
                return sample(switch, [*lines[:i], scheme.axes[i].x_at(index), *lines[i + 1 :]])

            lows = np.broadcast_to(cells, splits.shape)[crosses]
            splits[crosses] = root_between(gap, lows, lows + 1) - lows + 1e-300
        sums, is_near = np.zeros(scheme.shape), np.zeros(scheme.shape, bool)
        roots = np.sort(roots, axis=0)
        splits, breaks = (
            roots[-1],
            [0 * roots[0], *(own for own in roots if own.any()), 1 + 0 * roots[0]],
        )
        for low, width in zip(breaks, np.diff(breaks, axis=0), strict=False):
            for point, weight in zip(_POINTS, _WEIGHTS, strict=True):
                offset = low + width * point
                steps = list(spacings)
                steps[i] = np.interp(cells + offset, table, np.gradient(places, table))
                values = share(i, at(cells + offset), steps) * width * weight
                kernel = lagrange(offset + _HALF - 1, 2 * _HALF)
                for k in range(2 * _HALF):
                    own = np.arange(axis.size) + 2 * _HALF - 1 - k
                    sums += (values * kernel[..., k]).take(own, axis=i)
                    is_near |= splits.take(own, axis=i) > 0
        total += np.where(is_near, sums, share(i, scheme.coordinates, spacings))
    return total
