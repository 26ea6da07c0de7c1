"""A jump on a grid: the mean of the solution where it lands, less the solution where it began."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from ..._model.generator import Jump
from ..._model.scales import root_between, switches
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .axis import Axis, Indices
from .equation import Equation, Wall, along
from .marks import on_panels, panel_edges, product_rule, quantile

_MOST_PRODUCTS = 1e9
_PRODUCTS_AT_ONCE = 2**22


class Landings:
    """Where one jump leads from each node. Arrays are [node of the grid][point of the rule], but
    with only the axes that they depend on."""

    def __init__(self, equation: Equation, jump: Jump, axes: Sequence[Axis]) -> None:
        self._equation, self._jump, self._axes = equation, jump, axes
        self._shape = tuple(axis.size for axis in axes)
        self._from = [along(i, axis.x, len(axes))[..., None] for i, axis in enumerate(axes)]
        self._moved = sorted(jump.sizes)
        cells = max(axes[i].size for i in self._moved)
        # About three points to a cell, so that the rule sees all that the grid does.
        panels = 12 + cells // (2 if len(self._moved) == 1 else 8)
        if len(jump.marks) == 1 and not jump.marks[0].is_discrete:
            self._marks, weights = on_panels(jump.marks[0], self._edges(panel_edges(panels)))
        else:
            self._marks, weights = product_rule(jump.marks, 6 + panels // 6)
        self._to = self._landed(self._marks)
        #: For each exit, the weights of the points that leave by it, and its payoff.
        self._exits: list[tuple[Floats, sp.Expr]] = []
        for axis, side, end in self._walls():
            if end.wall is Wall.EXIT:
                depth = (2 * side - 1) * (self._to[axis] - end.place)
                is_past = depth > 0 if end.is_strict else depth >= 0
                self._exits.append((weights * is_past, end.payoff_beyond))
                weights = weights * ~is_past
        self._weights = weights

    def _walls(self) -> list[tuple[int, int, Any]]:
        pairs = [(i, side, self._equation.ends[i][side]) for i in self._moved for side in (0, 1)]
        return [pair for pair in pairs if pair[2].wall in (Wall.EXIT, Wall.REFLECTING, Wall.MIRROR)]

    def _landed(self, marks: dict[sp.Symbol, Floats], mirrored: bool = True) -> list[Floats]:
        places = list(self._from)
        for i, size in self._jump.sizes.items():
            # Added as symbols, so that a reset lands on its place and not a rounding beside it.
            landing = self._equation.variables[i] + size
            places[i] = self._equation.sample(landing, self._from, marks=marks) + 0 * places[i]
        mirrors = [wall for wall in self._walls() if mirrored and wall[2].wall is not Wall.EXIT]
        for axis, side, end in mirrors:
            depth = np.abs(places[axis] - end.place)
            if sum(other == axis for other, *_ in mirrors) == 2:
                # Between two mirrors, a long jump is folded as often as it takes.
                width = abs(self._equation.ends[axis][1 - side].place - end.place)
                depth = np.where(
                    depth > width, np.abs((depth + width) % (2 * width) - width), depth
                )
            places[axis] = end.place + (1 - 2 * side) * depth
        return places

    def _edges(self, edges: Floats) -> Floats:
        """With one more for each wall, and for each kink in what is paid beyond it, at the score
        that lands there."""
        mark, found, variables = self._jump.marks[0], [edges], self._equation.variables
        breaks = [variables[axis] - end.place for axis, _, end in self._walls()]
        breaks += switches(end.payoff_beyond for *_, end in self._walls())
        for gap in dict.fromkeys(breaks):

            def excess(scores: Floats, gap: sp.Expr = gap) -> Floats:
                landed = self._landed({mark.symbol: quantile(mark)(scores)}, mirrored=False)
                return self._equation.sample(gap, landed) + 0 * scores

            changes = np.diff(excess(edges) >= 0)
            first = changes.argmax(axis=-1)[..., None]
            roots = root_between(excess, edges[first], edges[first + 1])
            found.append(np.where(changes.any(axis=-1, keepdims=True), roots, edges[0]))
        is_rough = self._equation.places is not None or self._equation.variance(self._moved[0]) == 0
        if is_rough and len(self._moved) == 1:
            found = [edges[::8], edges[-1:], *found[1:], self._scores_of_nodes()]
        shape = np.broadcast_shapes(*(part.shape[:-1] for part in found))
        return np.sort(
            np.concatenate([np.broadcast_to(p, (*shape, p.shape[-1])) for p in found], -1)
        )

    def _scores_of_nodes(self) -> Floats:
        """A panel for each cell, as a density or a solution that no noise smooths needs."""
        mark, axis, scores = self._jump.marks[0], self._axes[self._moved[0]], panel_edges(2000)
        landed = self._landed({mark.symbol: quantile(mark)(scores)}, mirrored=False)[self._moved[0]]
        tables = landed.reshape(-1, len(scores))
        orders = (1 if table[-1] > table[0] else -1 for table in tables)
        found = [
            np.interp(axis.x, t[::k], scores[::k]) for t, k in zip(tables, orders, strict=True)
        ]
        return np.reshape(found, (*landed.shape[:-1], -1))

    def _on_grid(self, values: Floats, lead: tuple[int, ...] = ()) -> Floats:
        return np.broadcast_to(values.sum(axis=-1), lead + self._shape).reshape(*lead, -1)

    @cached_property
    def exit_chance(self) -> Floats:
        return sum((self._on_grid(own) for own, _ in self._exits), np.zeros(math.prod(self._shape)))

    def paid(self, time: Any) -> Floats:
        """[time][node]: the mean payoff of a jump."""
        clock = np.reshape(time, np.shape(time) + (1,) * (len(self._axes) + 1))
        total = np.zeros((*np.shape(time), math.prod(self._shape)))
        for weights, payoff in self._exits:
            values = np.where(
                weights > 0, weights * self._equation.sample(payoff, self._to, clock), 0
            )
            total += self._on_grid(values, np.shape(time))
        return total

    def moves_towards(self, axis: int, side: int) -> bool:
        return bool(((2 * side - 1) * (self._to[axis] - self._from[axis]) > 0).any())

    def overshoots(self, axis: int, side: int, time: float) -> tuple[Floats, Floats]:
        """The chance of landing past a face, [node], and that weighed by each observable there."""
        own = self._axes[axis]
        face = own.chart.to_x(np.float64(own.box[side]))[0]
        weights = self._weights * ((2 * side - 1) * (self._to[axis] - face) > 0)
        equation = self._equation
        sizes = (np.abs(equation.sample(part, self._to, time)) for part in equation.observables)
        harms = [self._on_grid(np.where(weights > 0, weights * size, 0)) for size in sizes]
        return self._on_grid(weights), np.array(harms)

    @cached_property
    def rows(self) -> tuple[Indices, Floats]:
        """Columns and weights, [node][entry]. The entries are all nodes of the axes that move."""
        shape, moved = self._shape, self._moved
        arrays = np.broadcast_arrays(self._weights, *(self._to[i] for i in moved))
        compact, count = arrays[0].shape[:-1], math.prod(shape[i] for i in moved)
        weights, *places = (array.reshape(-1, array.shape[-1]) for array in arrays)
        per_row = weights.shape[1] * (10 if len(moved) == 1 else count / 4)
        if len(weights) * per_row > _MOST_PRODUCTS or math.prod(shape) * count > 3e7:
            raise Refusal(Code.GRID_STALLED)
        if not np.isfinite(places).all():
            raise Refusal(Code.UNDEFINED_ON_GRID, place=f"the end of {self._jump.title}")
        step = max(1, int(_PRODUCTS_AT_ONCE / per_row))
        parts = [
            self._on_nodes(weights[k : k + step], [own[k : k + step] for own in places])
            for k in range(0, len(weights), step)
        ]
        means = np.broadcast_to(np.concatenate(parts).reshape(*compact, count), (*shape, count))
        nodes = np.arange(math.prod(shape), dtype=np.int32).reshape(shape)
        firsts = nodes[tuple(slice(1) if i in moved else slice(None) for i in range(len(shape)))]
        offsets = nodes[tuple(slice(None) if i in moved else 0 for i in range(len(shape)))].ravel()
        columns = np.broadcast_to(firsts[..., None] + offsets, (*shape, count)).reshape(-1, count)
        means = np.where(np.abs(means) > 1e-25, means, 0).reshape(-1, count)
        return columns, means - (columns == nodes.reshape(-1, 1))

    def _on_nodes(self, weights: Floats, places: list[Floats]) -> Floats:
        """[row][node of the axes that move]"""
        factors = []
        for i, own in zip(self._moved, places, strict=True):
            axis = self._axes[i]
            nodes, shares = axis.window(_within_open_faces(axis, axis.index_of(own)))
            if len(places) == 1:
                slots = nodes + axis.size * np.arange(len(own))[:, None, None]
                sums = np.bincount(
                    slots.ravel(), (shares * weights[..., None]).ravel(), len(own) * axis.size
                )
                return np.asarray(sums, float).reshape(len(own), -1)
            factors.append(np.zeros((*own.shape, axis.size)))
            np.put_along_axis(factors[-1], nodes.astype(np.intp), shares, axis=-1)
        first, second = factors
        return ((first * weights[..., None]).swapaxes(1, 2) @ second).reshape(len(weights), -1)


def _within_open_faces(axis: Axis, index: Floats) -> Floats:
    """What lands past a face goes to the last node. Extrapolation would magnify it many times."""
    low, high = (wall is Wall.OPEN for wall in axis.walls or (None, None))
    return index.clip(0 if low else -np.inf, axis.size - 1 if high else np.inf)
