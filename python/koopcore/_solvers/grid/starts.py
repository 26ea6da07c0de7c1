"""The columns of an answer as a grid reads them: a product of one functional for each variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..._numerics.arrays import Floats
from ..._problem.laws import Distribution, Law
from ..._problem.readouts import Readout, TaylorCoefficients
from ..._runtime.failures import Code, Refusal
from .axis import Axis

_SPARE_TAYLOR_NODES = 10
_NEGLIGIBLE_WEIGHT = 1e-17
# A law whose rule goes on for this many times the width of its bulk has a heavy tail.
_HEAVY = 10
_COLUMNS_AT_ONCE = 4096


class Values:
    """Each functional is the value at one point."""

    _frame = (0.0, 1.0)
    has_atoms = True

    def __init__(self, points: Floats) -> None:
        self.points = points

    def rescaled(self, origin: float, unit: float) -> Values:
        other = copy(self)
        other.points, other._frame = (self.points - origin) / unit, (origin, unit)
        return other

    def extent(self) -> tuple[float, float]:
        return self.points.min(), self.points.max()

    def draw(self, choices: NDArray[np.intp], generator: np.random.Generator) -> Floats:
        """A typical start for each choice of functional."""
        return self.points[choices]

    def of_constant(self) -> Floats:
        return np.ones(len(self.points))

    def weights(self, axis: Axis, choices: NDArray[np.intp], coarse: bool) -> Floats:
        """[choice][node]"""
        nodes, weights = axis.window(axis.index_of(self.points[choices]))
        matrix = np.zeros((len(choices), axis.size))
        np.put_along_axis(matrix, nodes.astype(np.intp), weights, axis=1)
        return matrix


class Derivatives(Values):
    """Functional k is the Taylor coefficient of order k."""

    def __init__(self, origin: float, highest: int) -> None:
        super().__init__(np.full(highest + 1, origin))

    def of_constant(self) -> Floats:
        return np.eye(1, len(self.points))[0]

    def weights(self, axis: Axis, choices: NDArray[np.intp], coarse: bool) -> Floats:
        origin, orders = self.points[:1], len(self.points)
        width = min(_SPARE_TAYLOR_NODES + orders + orders % 2, axis.size)
        index = axis.index_of(origin)
        nodes = axis.window(index, width)[0][0]
        offsets = axis.x[nodes] - origin
        if axis.walls is None:
            period = axis.box[1] - axis.box[0]
            offsets -= period * np.round(offsets / period)
        unit = np.abs(offsets).max()
        matrix = np.zeros((orders, axis.size))
        for k, node in enumerate(nodes):
            roots = np.delete(offsets, k) / unit
            series = np.poly(roots)[::-1][:orders] / np.prod(offsets[k] / unit - roots)
            matrix[: len(series), node] = series
        return (matrix / unit ** np.arange(orders)[:, None])[choices]


class Averages(Values):
    """Each functional is an integral against one of a law's weight functions."""

    def __init__(self, law: Law) -> None:
        self._law, self._is_tail = law, False
        self.has_atoms = not law.is_random or (isinstance(law, Distribution) and law.is_discrete)
        self.points, self._masses = law.fine_rule(False)
        # A rule may have millions of nodes, and each axis is read several times.
        self._latest: dict[tuple[object, ...], tuple[Axis, Floats]] = {}

    def tails(self) -> Averages:
        """Only the last factor of two in the distance that a heavy tail is followed for."""
        other = copy(self)
        other._is_tail = True
        return other

    def rule(self, coarse: bool) -> tuple[Floats, Floats]:
        """Points, and the masses [functional][point], in the law's own units."""
        return self._law.fine_rule(coarse)

    def extent(self) -> tuple[float, float]:
        kept = self.points[np.abs(self._masses).max(axis=0) > _NEGLIGIBLE_WEIGHT]
        return kept.min(), kept.max()

    def draw(self, choices: NDArray[np.intp], generator: np.random.Generator) -> Floats:
        return generator.choice(
            self.points, len(choices), p=self._masses[0] / self._masses[0].sum()
        )

    def of_constant(self) -> Floats:
        return np.eye(1, len(self._masses))[0]

    def misplaced(self, axis: Axis) -> float:
        """The probability that `weights` may put in the wrong place."""
        if not isinstance(law := self._law, Distribution):
            return 0.0
        if axis.walls is None and not law.is_discrete:
            return law.misplaced_around(self._frame[1] * (axis.box[1] - axis.box[0]))
        return law.misplaced

    def weights(self, axis: Axis, choices: NDArray[np.intp], coarse: bool) -> Floats:
        if self._is_tail and axis.walls is None:
            return np.zeros((len(choices), axis.size))  # a periodic function is bounded
        key = (coarse, self._is_tail, self._frame)
        if key not in self._latest or self._latest[key][0] is not axis:
            self._latest[key] = axis, self._weights(axis, coarse)
        return self._latest[key][1][choices]

    def _weights(self, axis: Axis, coarse: bool) -> Floats:
        law, (origin, unit) = self._law, self._frame
        period = axis.box[1] - axis.box[0]
        if not isinstance(law, Distribution) or law.is_discrete or self._is_tail:
            points, masses = law.fine_rule(coarse)
        elif axis.walls is None:
            points, masses = law.rule_around(origin + unit * axis.x, unit * period)
        else:
            points, masses = law.rule_between(origin + unit * axis.x)
        points, centre = (points - origin) / unit, (self._law.centre - origin) / unit
        if axis.walls is None:
            points = axis.box[0] + (points - axis.box[0]) % period
        if self._is_tail:
            low, high = (np.array(self.extent()) + centre) / 2
            reach = _HEAVY * np.ptp(points[masses[0] > 1e-3 * masses[0].max()])
            is_far = (points < min(low, centre - reach)) | (points > max(high, centre + reach))
            masses = 10 * np.abs(masses) * is_far
        nodes, weights = axis.window(axis.index_of(points))
        rows = [
            np.bincount(nodes.ravel(), (weights.T * row).T.ravel(), axis.size) for row in masses
        ]
        return np.array(rows, float)


@dataclass(frozen=True, eq=False)
class Starts:
    marginals: tuple[Values, ...]
    #: [column][variable]: which functional of each marginal.
    choices: NDArray[np.intp]

    @classmethod
    def at(cls, points: Floats) -> Starts:
        choices = np.repeat(np.arange(len(points))[:, None], points.shape[1], axis=1)
        return cls(tuple(map(Values, points.T)), choices)

    @classmethod
    def of(cls, readout: Readout) -> Starts:
        if readout.points is not None:
            return cls.at(readout.points)
        if isinstance(readout, TaylorCoefficients):
            size = len(readout.centre)
            orders = np.array(
                [[dict(term).get(i, 0) for i in range(size)] for term in readout.targets]
            )
            return cls(tuple(map(Derivatives, readout.centre, orders.max(axis=0))), orders)
        return cls(tuple(map(Averages, readout.laws)), readout.choices)  # type: ignore[attr-defined]

    def __len__(self) -> int:
        return len(self.choices)

    @cached_property
    def points(self) -> Floats | None:
        """[column][variable], if each column is the value at a point."""
        if any(type(marginal) is not Values for marginal in self.marginals):
            return None
        pairs = zip(self.marginals, self.choices.T, strict=True)
        return np.stack([marginal.points[own] for marginal, own in pairs], axis=1)

    @property
    def have_atoms(self) -> bool:
        return all(marginal.has_atoms for marginal in self.marginals)

    def rescaled(self, axis: int, origin: float, unit: float) -> Starts:
        marginals = list(self.marginals)
        marginals[axis] = marginals[axis].rescaled(origin, unit)
        return Starts(tuple(marginals), self.choices)

    def of_constant(self) -> Floats:
        return self.on_axes([])[1]

    def shares(self, count: int) -> Floats:
        """[column]: its part in a draw."""
        return np.bincount(self._drawn_columns(count), minlength=len(self)) / count

    def _drawn_columns(self, count: int) -> NDArray[np.intp]:
        return np.arange(count) * len(self) // count

    def on_axes(self, axes: Sequence[int]) -> tuple[Starts, Floats]:
        """The starts in some variables, and the factor that the others give each column."""
        factors = np.ones(len(self))
        for i, marginal in enumerate(self.marginals):
            if i not in axes:
                factors *= marginal.of_constant()[self.choices[:, i]]
        return Starts(tuple(self.marginals[i] for i in axes), self.choices[:, list(axes)]), factors

    def draw(self, count: int) -> Floats:
        """[point][variable]"""
        generator = np.random.default_rng(0)
        choices = self.choices[self._drawn_columns(count)]
        pairs = zip(self.marginals, choices.T, strict=True)
        return np.stack([marginal.draw(own, generator) for marginal, own in pairs], axis=1)

    @cached_property
    def extent(self) -> Floats:
        """[low, high][variable]"""
        return np.array([marginal.extent() for marginal in self.marginals]).T

    def _factors(self, axes: Sequence[Axis], columns: slice, coarse: bool) -> list[Floats]:
        triples = zip(self.marginals, axes, self.choices[columns].T, strict=True)
        return [marginal.weights(axis, own, coarse) for marginal, axis, own in triples]

    def vectors(self, axes: Sequence[Axis], coarse: bool) -> Floats:
        """[column][node]"""
        return reduce(
            lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1),
            self._factors(axes, slice(None), coarse),
        )

    def read(
        self, axes: Sequence[Axis], functions: Floats, coarse: bool, absolute: bool = False
    ) -> Floats:
        """[function][column], from [function][node]. With `absolute`, no weight is negative."""
        parts = []
        for first in range(0, len(self), _COLUMNS_AT_ONCE):
            factors = self._factors(axes, slice(first, first + _COLUMNS_AT_ONCE), coarse)
            *others, last = map(np.abs, factors) if absolute else factors
            rows = []
            for function in functions:
                values = function.reshape(-1, last.shape[1]) @ last.T
                for factor in reversed(others):
                    values = (values.reshape(-1, *factor.T.shape) * factor.T).sum(axis=1)
                rows.append(values[0])
            parts.append(np.array(rows))
        return np.concatenate(parts, axis=1)

    def amplification(self, axes: Sequence[Axis]) -> float:
        """Of errors at the nodes, by the reading of derivatives."""
        pairs = zip(self.marginals, axes, strict=True)
        return math.prod(
            np.abs(own.weights(axis, np.arange(len(own.points)), False)).sum(axis=1).max()
            for own, axis in pairs
            if isinstance(own, Derivatives) and len(own.points) > 1
        )

    def beyond_rules(self, axes: Sequence[Axis], functions: Floats, tolerance: Floats) -> Floats:
        """What the tails of laws may add to a reading of `functions`, [...][node]."""
        sizes = np.abs(functions).reshape(-1, functions.shape[-1])
        total = np.zeros((len(sizes), 1))
        for i, marginal in enumerate(self.marginals):
            if isinstance(marginal, Averages):
                tails = (*self.marginals[:i], marginal.tails(), *self.marginals[i + 1 :])
                total = total + Starts(tails, self.choices).read(axes, sizes, False, True)
        total = total.reshape(*functions.shape[:-1], -1)
        if (total > 1e3 * tolerance).any():
            raise Refusal(Code.START_TOO_HEAVY)
        return total + 2 * self.misplaced(axes) * np.abs(functions).max(axis=-1, keepdims=True)

    def misplaced(self, axes: Sequence[Axis]) -> float:
        pairs = zip(self.marginals, axes, strict=True)
        return sum(own.misplaced(axis) for own, axis in pairs if isinstance(own, Averages))

    def support(self, axes: Sequence[Axis]) -> Floats:
        """[node]: 1 on the corners of the starts' extent."""
        return Starts.at(self.extent).probe(axes)[0]

    def probe(self, axes: Sequence[Axis]) -> Floats:
        """[1][node]: a mass that goes wherever that of any column goes, and is no smaller."""
        if (points := self.points) is not None:
            # On all corners of its cell, since the nearest one may be an exit.
            masses = np.zeros([axis.size for axis in axes])
            cells = [a.window(a.index_of(own), 2) for a, own in zip(axes, points.T, strict=True)]
            for corner in product((0, 1), repeat=len(axes)):
                pairs = list(zip(cells, corner, strict=True))
                shares = math.prod(weights[:, k].clip(0, 1) for (_, weights), k in pairs)
                np.maximum.at(masses, tuple(nodes[:, k] for (nodes, _), k in pairs), shares)
            return masses.reshape(1, -1)
        envelopes = []
        for marginal, axis, own in zip(self.marginals, axes, self.choices.T, strict=True):
            sizes = np.abs(marginal.weights(axis, np.unique(own), False))
            envelopes.append((sizes / sizes.sum(axis=1, keepdims=True)).max(axis=0))
        return reduce(np.multiply.outer, envelopes).reshape(1, -1)
