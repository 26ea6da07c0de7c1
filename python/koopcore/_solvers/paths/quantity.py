"""What is gathered along a path, and where the state of a path keeps it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy as sp

from ..._language.conditions import Comparison, Condition, pieces, symbols_of
from ..._language.equations import TIME
from ..._model.model import Model
from ..._model.program import Builder, Value
from ..._problem.problem import Problem
from .relaxation import Fast

#: The time since the start. A running cost may only switch with it, and only between two steps.
ELAPSED = sp.Symbol("the time since the start")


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


class Layout:
    """A quantity on a model."""

    def __init__(self, model: Model, quantity: Quantity) -> None:
        self.model, self.quantity = model, quantity
        self.generator = generator = model.generator
        self.variables = model.variables
        self.index = {variable: i for i, variable in enumerate(self.variables)}
        self.has_weight = quantity.until is not None or generator.killing != 0
        self.totals = range(model.size, model.size + len(quantity.accounts))
        self.size = self.totals.stop + self.has_weight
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

    def _settle_with_wall(self, piece: Condition) -> bool:
        """Whether paths can reach an exit. If so, a wall on or behind it is dropped."""
        if not isinstance(piece, Comparison) or len(piece.excess.free_symbols) != 1:
            return True
        (symbol,) = piece.excess.free_symbols
        i = self.index.get(symbol, -1)
        if i not in self.walls or not (slope := piece.excess.diff(symbol)).is_number or slope == 0:
            return True
        place, side = (
            float(-piece.excess.xreplace({symbol: sp.S.Zero}) / slope),
            int(bool(slope > 0)),
        )
        ends, outward = list(self.walls[i]), 2 * side - 1
        if outward * place > outward * ends[side]:
            return False
        ends[side] = outward * math.inf
        self.walls[i] = (ends[0], ends[1])
        return True

    def builder(self, more_inputs: int) -> Builder:
        """The inputs are the state, the clock, and some more."""
        return Builder((), self.quantity.t0, self.size + 1 + more_inputs, self.size)

    def at(self, builder: Builder, point: Sequence[Value], clock: Value) -> Builder:
        time = builder.sum([clock], [self.quantity.t0])
        places = dict(zip(self.variables, point, strict=True))
        return builder.at({**places, TIME: time, ELAPSED: clock})

    def state(self, point: Sequence[Value], totals: Sequence[Value], weight: Value) -> list[Value]:
        return [*point, *totals, *[weight] * self.has_weight]


def weighted(builder: Builder, weight: Value, value: Value) -> Value:
    """Their product, and zero where the weight is, even if the value is undefined there."""
    product = builder.sum([weight, value])
    if isinstance(weight, float) or isinstance(value, float):
        return product
    return builder.emit("select", weight, product, 0.0)
