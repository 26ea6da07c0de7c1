"""The backward equation that a grid solves: only the variables that matter, between their walls."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.generator import Jump
from ..._model.numeric import to_function
from ..._numerics.arrays import Floats
from .marks import product_rule

_compiled = lru_cache(512)(to_function)


class Wall(Enum):
    #: None: the box ends where the paths do not go.
    OPEN = auto()
    #: Approached but never reached, as zero is by a geometric Brownian motion.
    NATURAL = auto()
    #: The noise vanishes on it, so the equation holds there and needs no condition.
    DEGENERATE = auto()
    REFLECTING = auto()
    #: Reflecting, and of low order, but with masses that are a density right up to it.
    MIRROR = auto()
    EXIT = auto()


@dataclass(frozen=True)
class End:
    place: float
    wall: Wall = Wall.OPEN
    #: Whether a path that is on it stays.
    is_trap: bool = False
    #: Whether the solution may lack derivatives there.
    is_rough: bool = False
    is_reached: bool = True
    #: What a path that exits there is paid.
    payoff: sp.Expr = sp.S.Zero
    #: The same for one that jumps past it.
    payoff_beyond: sp.Expr = sp.S.Zero
    #: Whether an exit's condition holds only past it, and not on it.
    is_strict: bool = False
    #: False if drift and noise cannot take a path across it.
    admits_creeping: bool = True


UNBOUNDED = (End(-math.inf), End(math.inf))


@dataclass(frozen=True, eq=False)
class Equation:
    variables: tuple[sp.Symbol, ...]
    drift: tuple[sp.Expr, ...]
    covariance: Mapping[tuple[int, int], sp.Expr]
    killing: sp.Expr
    observables: tuple[sp.Expr, ...]
    running: sp.Expr
    ends: tuple[tuple[End, End], ...]
    t0: float
    #: Positive inside an exit that is no wall on one variable, and what is paid on leaving there.
    gap: sp.Expr | None = None
    gap_payoff: sp.Expr = sp.S.Zero
    jumps: tuple[Jump, ...] = ()
    #: For each variable, the walls that it never reaches, even if others come first.
    natural_walls: tuple[tuple[float, float], ...] = ()
    #: These three are as in `Problem`. For a density the observables are 1 and its variables.
    is_rate: bool = False
    has_orders: bool = False
    places: Floats | None = None

    @property
    def size(self) -> int:
        return len(self.variables)

    def variance(self, axis: int) -> sp.Expr:
        return self.covariance.get((axis, axis), sp.S.Zero)

    @cached_property
    def coefficients(self) -> tuple[sp.Expr, ...]:
        rates = (jump.rate for jump in self.jumps)
        return (*self.drift, *self.covariance.values(), *rates, self.killing)

    @cached_property
    def sources(self) -> tuple[sp.Expr, ...]:
        """What paths are paid on their way."""
        payoffs = [end.payoff for pair in self.ends for end in pair if end.admits_creeping]
        payoffs += [end.payoff_beyond for pair in self.ends for end in pair if self.jumps]
        return tuple(part for part in (self.running, self.gap_payoff, *payoffs) if part != 0)

    @cached_property
    def parts(self) -> tuple[sp.Expr, ...]:
        gap = () if self.gap is None else (self.gap,)
        return (*self.coefficients, *self.sources, *self.observables, *gap)

    @cached_property
    def boundaries(self) -> tuple[sp.Expr, ...]:
        """Each is zero on a smooth piece of the curved exit."""
        if self.gap is None:
            return ()
        leaves = {part for call in self.gap.atoms(sp.Min, sp.Max) for part in call.args}
        return tuple(
            sorted((part for part in leaves or {self.gap} if not part.has(sp.Min, sp.Max)), key=str)
        )

    @cached_property
    def varies_in_time(self) -> bool:
        return any(part.has(TIME) for part in (*self.coefficients, *self.sources))

    @cached_property
    def has_exits(self) -> bool:
        walls = (end.wall for pair in self.ends for end in pair)
        return self.gap is not None or Wall.EXIT in walls

    def sample(
        self, expr: sp.Expr, coordinates: Iterable[Any], time: Any = 0.0, marks: Any = ()
    ) -> Any:
        """`time` counts from t0. The result has only the axes that `expr` depends on."""
        values = dict(zip(self.variables, coordinates, strict=True))
        values.update(marks)
        values[TIME] = np.float64(self.t0) + time
        return _compiled(expr)(values)

    def jumps_on(self, axis: int) -> list[Jump]:
        return [jump for jump in self.jumps if axis in jump.sizes]

    def leaps(self, jump: Jump, axis: int, coordinates: Sequence[Any], time: Any = 0.0) -> Any:
        """A jump's sizes along an axis at some points, [...][mark], and their rates."""
        marks, weights = product_rule(jump.marks, 6)
        points, clock = (
            [np.asarray(own)[..., None] for own in coordinates],
            np.asarray(time)[..., None],
        )
        rates = self.sample(jump.rate, points, clock) * weights
        return np.broadcast_arrays(
            self.sample(jump.sizes[axis], points, clock, marks), rates, points[axis]
        )[:2]

    def substituted(self, values: Mapping[sp.Symbol, sp.Expr]) -> Equation:
        def change(expr: sp.Expr) -> sp.Expr:
            return expr.xreplace(values)

        def paying(end: End) -> End:
            return replace(end, payoff=change(end.payoff), payoff_beyond=change(end.payoff_beyond))

        jumps = (
            replace(
                jump, rate=change(jump.rate), sizes={i: change(s) for i, s in jump.sizes.items()}
            )
            for jump in self.jumps
        )
        covariance = {pair: change(entry) for pair, entry in self.covariance.items()}
        return replace(
            self,
            drift=tuple(map(change, self.drift)),
            covariance={pair: entry for pair, entry in covariance.items() if entry != 0},
            killing=change(self.killing),
            observables=tuple(map(change, self.observables)),
            running=change(self.running),
            ends=tuple((paying(low), paying(high)) for low, high in self.ends),
            jumps=tuple(jumps),
            gap=None if self.gap is None else change(self.gap),
            gap_payoff=change(self.gap_payoff),
        )

    def unpaid(self) -> Equation:
        ends = tuple((_unpaid(a), _unpaid(b)) for a, b in self.ends)
        return replace(self, running=sp.S.Zero, ends=ends, gap_payoff=sp.S.Zero, is_rate=False)

    def at_rest(self) -> Equation:
        """With the clock stopped at t0."""
        now = self.substituted({TIME: sp.Rational(repr(self.t0))})
        zero = sp.S.Zero
        return replace(
            now, drift=(zero,) * self.size, covariance={}, killing=zero, running=zero, jumps=()
        )

    def without_observables(self) -> Equation:
        return replace(self, observables=())

    def needed_axes(self) -> list[int]:
        """The variables that the answer depends on."""
        asked = (
            *self.observables,
            *self.sources,
            self.killing,
            sp.S.Zero if self.gap is None else self.gap,
        )
        symbols = set().union(*(part.free_symbols for part in asked))
        for variable, pair in zip(self.variables, self.ends, strict=True):
            if any(end.wall is Wall.EXIT for end in pair):
                symbols.add(variable)
        while True:
            axes = [i for i, variable in enumerate(self.variables) if variable in symbols]
            inputs = [self.drift[i] for i in axes]
            inputs += [entry for pair, entry in self.covariance.items() if set(pair) <= set(axes)]
            for jump in self.jumps:
                sizes = [size for i, size in jump.sizes.items() if i in axes]
                inputs += [jump.rate, *sizes] if sizes else []
            grown = symbols.union(*(part.free_symbols for part in inputs))
            if grown == symbols:
                return axes
            symbols = grown

    def on_axes(self, axes: Sequence[int]) -> Equation:
        place = {axis: k for k, axis in enumerate(axes)}
        return replace(
            self,
            variables=tuple(self.variables[i] for i in axes),
            drift=tuple(self.drift[i] for i in axes),
            covariance={
                (place[i], place[j]): entry
                for (i, j), entry in self.covariance.items()
                if i in place and j in place
            },
            ends=tuple(self.ends[i] for i in axes),
            jumps=tuple(
                replace(jump, sizes={place[i]: s for i, s in jump.sizes.items() if i in place})
                for jump in self.jumps
                if not place.keys().isdisjoint(jump.sizes)
            ),
        )


def _unpaid(end: End) -> End:
    return replace(end, payoff=sp.S.Zero, payoff_beyond=sp.S.Zero)


def along(axis: int, values: Floats, dimensions: int) -> Floats:
    """Shaped so that the values lie along one axis of a grid."""
    return values.reshape([-1 if k == axis else 1 for k in range(dimensions)])
