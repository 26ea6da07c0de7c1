"""What is gathered along a path, and where the state of a path keeps it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from ..._language.conditions import Comparison, Condition, pieces, symbols_of
from ..._language.equations import TIME
from ..._model.model import Model
from ..._model.program import Builder, Own, Value
from ..._problem.problem import Problem
from .relaxation import Fast
from .rounding import ELAPSED, RoundingBuilder
from .tilts import Tilts


class Row(NamedTuple):
    final: sp.Expr
    running: sp.Expr = sp.S.Zero
    at_exit: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class Quantity:
    """The state is the variables, a total for each account, and then a weight if there is one."""

    rows: tuple[Row, ...]
    until: Condition | None
    t0: float
    #: The variables whose relaxation the splitting takes exactly.
    fast: Fast = ()
    #: For scouts, the number of independent noises. Their state has `Tilts` before the weight, and
    #: after their rows come the logarithm of the likelihood ratio and the allowance of jumps.
    tilted_noises: int | None = None

    @classmethod
    def of(cls, problem: Problem) -> Quantity:
        finals = problem.observables
        if problem.places is not None:
            finals = tuple(_equals(problem.functions, place) for place in problem.places.tolist())
        rows = (
            Row(final, problem.running, problem.at_exit * ELAPSED ** (k * problem.has_orders))
            for k, final in enumerate(finals)
        )
        return cls(tuple(rows), problem.until, problem.t0)

    @cached_property
    def accounts(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """The distinct pairs of a running cost and a payment at the exit."""
        pairs = dict.fromkeys(row[1:] for row in self.rows)
        return [pair for pair in pairs if pair != (0, 0)]

    @property
    def parts(self) -> list[sp.Expr]:
        return [part for row in self.rows for part in row]


def _equals(counts: Sequence[sp.Expr], place: Sequence[float]) -> sp.Expr:
    gaps = (count - sp.Rational(value) for count, value in zip(counts, place, strict=True))
    return sp.Heaviside(-sp.Add(*(gap**2 for gap in gaps)), 1, evaluate=False)


class Level(NamedTuple):
    variable: int
    place: float
    is_upper: bool
    is_strict: bool


class Layout:
    """A quantity on a model."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        self.model, self.quantity = model, quantity
        self.generator = generator = model.generator
        self.variables = model.variables
        self.index = {variable: i for i, variable in enumerate(self.variables)}
        self.has_weight = quantity.until is not None or generator.killing != 0
        self.totals = range(model.size, model.size + len(quantity.accounts))
        self.tilts, end = None, self.totals.stop
        if quantity.tilted_noises is not None:
            self.tilts = Tilts.placed(end, quantity.tilted_noises, len(generator.jumps))
            end = self.tilts.forced.stop
        self.size = end + self.has_weight
        self.weight: Value = self.size - 1 if self.has_weight else 1.0
        #: The variables that change between jumps.
        self.movers = {
            variable
            for i, variable in enumerate(self.variables)
            if generator.drift[i] != 0 or (i, i) in generator.covariance
        }
        timed = [generator.killing, *(running for running, _ in quantity.accounts)]
        timed += [] if quantity.until is None else symbols_of(quantity.until)
        #: Without a flow nothing changes between jumps, and paths are exact.
        self.has_flow = bool(self.movers) or any(part.has(TIME) for part in timed)
        self.walls = dict(model.domain.walls)
        self.exits = [
            piece
            for piece in (() if quantity.until is None else pieces(quantity.until))
            if self._settle_with_wall(piece)
        ]

    def level_of(self, piece: Condition) -> Level | None:
        """None unless the condition compares one variable with a number."""
        if not isinstance(piece, Comparison) or len(piece.excess.free_symbols) != 1:
            return None
        (symbol,) = piece.excess.free_symbols
        if symbol not in self.index or not (slope := piece.excess.diff(symbol)).is_number:
            return None
        if slope == 0:
            return None
        place = -piece.excess.xreplace({symbol: sp.S.Zero}) / slope
        return Level(self.index[symbol], float(place), bool(slope > 0), piece.is_strict)

    def can_creep_into(self, piece: Condition) -> bool:
        """Not past a strict wall on which the noise dies and the drift does not lead out."""
        if (level := self.level_of(piece)) is None or not level.is_strict:
            return True
        i, generator = level.variable, self.generator
        on_wall = {self.variables[i]: sp.Rational(repr(level.place))}
        outward = generator.drift[i].xreplace(on_wall) * (1 if level.is_upper else -1)
        has_noise = generator.variance(i) != 0
        is_fence = generator.variance(i).xreplace(on_wall) == 0 and outward.is_nonpositive
        return not (has_noise and is_fence)

    def _settle_with_wall(self, piece: Condition) -> bool:
        """Whether paths can reach an exit. If so, a wall on or behind it is dropped."""
        if (level := self.level_of(piece)) is None or level.variable not in self.walls:
            return True
        i, place, side, _ = level
        ends, outward = list(self.walls[i]), 2 * side - 1
        if outward * place > outward * ends[side] or (level.is_strict and place == ends[side]):
            return False
        ends[side] = outward * math.inf
        self.walls[i] = (ends[0], ends[1])
        return True

    def builder(self, more_inputs: int) -> RoundingBuilder:
        """The inputs are the state, the clock, and some more."""
        return RoundingBuilder(self.model, self.quantity.t0, self.size + 1 + more_inputs, self.size)

    def at(self, builder: Own, point: Sequence[Value], clock: Value) -> Own:
        time = builder.sum([clock], [self.quantity.t0])
        places = dict(zip(self.variables, point, strict=True))
        return builder.at({**places, TIME: time, ELAPSED: clock})

    def state(
        self,
        point: Sequence[Value],
        totals: Sequence[Value],
        weight: Value,
        changed_tilts: Mapping[int, Value] | None = None,
    ) -> list[Value]:
        places = range(self.totals.stop, self.size - self.has_weight)
        tilts = [(changed_tilts or {}).get(i, i) for i in places]
        return [*point, *totals, *tilts, *[weight] * self.has_weight]


def weighted(builder: Builder, weight: Value, value: Value) -> Value:
    """Their product, and zero where the weight is, even if the value is undefined there."""
    product = builder.sum([weight, value])
    if isinstance(weight, float) or isinstance(value, float):
        return product
    return builder.emit("select", weight, product, 0.0)
