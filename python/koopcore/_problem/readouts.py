"""How an evolved function is read: at points, as Taylor coefficients, or averaged over laws."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._language.equations import TIME
from .._model.centred import Centred
from .._model.features import Feature
from .._model.model import Point
from .._model.numeric import evaluate
from .._model.polynomial import Monomial, Polynomial
from .._numerics.arrays import Floats
from .expansion import Expansion
from .laws import Distribution, Law

# Moments of random starts are tabulated this far beyond the degree of the observables.
_SPARE_ORDERS = 96


class Readout(ABC):
    """The columns of an answer. Each is a linear functional of the starting point."""

    features: frozenset[Feature] = frozenset()
    #: [column][variable], if each column is the value at a point.
    points: Floats | None = None
    #: One for each variable, if the start is random.
    laws: tuple[Law, ...] = ()

    @abstractmethod
    def __len__(self) -> int: ...

    @property
    @abstractmethod
    def centre(self) -> Point:
        """A point to expand about."""

    @abstractmethod
    def lowest(self) -> Sequence[float]:
        """About the least start in each variable."""

    def highest(self) -> Sequence[float]:
        """No start is higher."""
        if self.points is not None:
            return self.points.max(axis=0).tolist()
        return [law.fine_rule(False)[0].max() for law in self.laws] or self.centre

    @abstractmethod
    def of_constant(self) -> Floats:
        """What each column makes of the function 1."""

    @abstractmethod
    def expansion(self, centred: Centred, sources: list[Polynomial]) -> Expansion: ...


class Points(Readout):
    points: Floats

    def __init__(self, points: Floats) -> None:
        self.points = points

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def centre(self) -> Point:
        if len(self) == 1:
            return tuple(self.points[0].tolist())
        # One of the points, so that nothing is singular there unless it is at a start.
        columns = np.ascontiguousarray(self.points.T)
        middle = (columns.min(axis=1) + columns.max(axis=1)) / 2
        nearest = np.abs(columns - middle[:, None]).sum(axis=0).argmin()
        return tuple(self.points[nearest].tolist())

    def lowest(self) -> Sequence[float]:
        return np.ascontiguousarray(self.points.T).min(axis=1).tolist()

    def of_constant(self) -> Floats:
        return np.ones(len(self))

    def expansion(self, centred: Centred, sources: list[Polynomial]) -> Expansion:
        if len(self) == 1:
            return Expansion(centred, sources, [{(): 1.0}])
        lifting, points = centred.lifting, self.points
        values = {TIME: centred.t0, **dict(zip(lifting.variables, points.T, strict=True))}
        added = [evaluate(part, values) + np.zeros(len(points)) for part in lifting.meanings()]
        if added:
            points = np.column_stack([points, *added])
            for point in points[~np.isfinite(points).all(axis=1)][:1]:
                Centred(lifting, point[: lifting.own].tolist(), centred.t0)  # names the cause
        return Expansion(centred, sources, [], points - np.array(centred.origin, dtype=float))


class TaylorCoefficients(Readout):
    def __init__(self, origin: Point, targets: tuple[Monomial, ...]) -> None:
        self._origin = origin
        self.targets = targets
        if targets == ((),):
            self.points = np.array([origin])
        else:
            self.features = frozenset({Feature.DERIVATIVES})

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def centre(self) -> Point:
        return self._origin

    def lowest(self) -> Sequence[float]:
        return self._origin

    def of_constant(self) -> Floats:
        return np.array([float(not target) for target in self.targets])

    def expansion(self, centred: Centred, sources: list[Polynomial]) -> Expansion:
        return Expansion(centred, sources, centred.columns(self.targets))


class Laws(Readout):
    """Columns that each average over independent laws, with one weight function of each."""

    def __init__(self, laws: Sequence[Law], choices: Sequence[Sequence[int]] | None = None) -> None:
        self.laws = tuple(laws)
        #: [column][variable]
        self.choices = np.zeros((1, len(laws)), int) if choices is None else np.array(choices)
        # With choices, the columns are coefficients in a basis and not one plain average.
        self.features = frozenset({Feature.RANDOM_START if choices is None else Feature.PROJECTION})

    @cached_property
    def centre(self) -> Point:
        return tuple(law.centre for law in self.laws)

    def lowest(self) -> Sequence[float]:
        return [law.rule(8)[0].min() for law in self.laws]

    def of_constant(self) -> Floats:
        return (self.choices == 0).all(axis=1).astype(float)

    def expansion(self, centred: Centred, sources: list[Polynomial]) -> Expansion:
        highest = max((n for source in sources for term in source for _, n in term), default=0)
        own = self.moments(highest + _SPARE_ORDERS)
        added = np.zeros((len(own), len(centred.lifting.atoms), own.shape[2]))
        added[:, :, 0] = 1
        return Expansion(centred, sources, [], np.concatenate([own, added], axis=1))

    def __len__(self) -> int:
        return len(self.choices)

    def sample(self, count: int, seed: tuple[int, int]) -> Floats:
        """[point][variable]"""
        generator = np.random.default_rng(seed)
        points = np.tile(self.centre, (count, 1))
        for column, law in zip(points.T, self.laws, strict=True):
            if isinstance(law, Distribution):
                column[:] = law.sample(count, generator)
        return points

    def moments(self, orders: int) -> Floats:
        """[column][variable][order]: every column, and then every column with its error put in."""
        pairs = [law.moments(orders) for law in self.laws]
        return np.concatenate(
            [
                np.stack([pair[k][self.choices[:, i]] for i, pair in enumerate(pairs)], axis=1)
                for k in range(2)
            ]
        )

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """Points [point][variable] and weights [column][point] of a tensor-product rule."""
        points = np.array([self.centre])
        weights = np.ones((len(self), 1))
        for i, law in enumerate(self.laws):
            if law.is_random:
                nodes, own = law.rule(count)
                points = np.repeat(points, len(nodes), axis=0)
                points[:, i] = np.tile(nodes, weights.shape[1])
                weights = (weights[:, :, None] * own[self.choices[:, i], None]).reshape(
                    len(self), -1
                )
        return points, weights
