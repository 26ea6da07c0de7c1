"""The programs that walk a quantity's paths, and running them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ... import _core
from ..._language.conditions import indicator
from ..._model.model import Model
from ..._model.program import Builder, Code, Value
from ..._numerics.arrays import Floats
from ..._runtime import failures
from . import moves
from .bridge import Bridge, leaves_at_once
from .events import event_code, uniform_count
from .nodes import Nodes
from .quantity import Layout, Quantity, Row, weighted

_NO_CODE: Code = (0, [], [])
_NO_SUMS = np.empty(0)


class Scheme(Enum):
    #: Euler-Maruyama, with each exit drawn: a path has left or it has not.
    DRAWN = auto()
    #: Euler-Maruyama, with the chance of not having left as a weight.
    EULER = auto()
    #: As EULER, but of weak order 2.
    SPLITTING = auto()


class Batch(NamedTuple):
    """Which paths to walk."""

    seed: int
    paths: int
    first_path: int = 0
    replicates: int = 1
    first_replicate: int = 0

    def for_core(self) -> tuple[int, ...]:
        return self.seed, self.first_replicate, self.replicates, self.first_path, self.paths


class Troubles(NamedTuple):
    clipped: int
    diverged: int
    #: Instructions times paths.
    work: float


@dataclass(frozen=True, eq=False)
class Walker:
    """Plain data, so that it can be sent to a worker."""

    codes: tuple[Code, ...]
    noises: int
    parts: int
    uniforms: int
    has_weight: bool
    has_flow: bool
    #: The size of the state.
    size: int
    #: Of each jump.
    titles: tuple[str, ...]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @cached_property
    def _compiled(self) -> _core.Walker:
        programs = [_core.Program(*code) for code in self.codes]
        return _core.Walker(programs, (self.noises, self.parts, self.uniforms), self.has_weight)

    def _states(self, points: Floats) -> Floats:
        if points.shape[-1] == self.size:
            return points
        states = np.zeros((*points.shape[:-1], self.size))
        states[..., : points.shape[-1]] = points
        return states

    def trace(
        self,
        nodes: Nodes,
        batch: Batch,
        points: Floats,
        limits: Any,
        lead: Any = None,
        sums: Floats = _NO_SUMS,
    ) -> tuple[Floats, Troubles]:
        """[path][time][row]"""
        states = self._states(points)
        values, found = _core.trace(
            self._compiled, nodes, lead, batch.for_core(), states, sums, limits
        )
        return values, self._checked(*found)

    def tally(
        self,
        nodes: Nodes,
        batch: Batch,
        points: Floats,
        limits: Any,
        centres: Floats,
        with_coarse: bool,
        lead: Any = None,
    ) -> tuple[Floats, Troubles]:
        """[replicate][time][row][value less its centre, change][3 powers, least, most]"""
        paths, states = batch.for_core(), self._states(points)
        sums, found = _core.tally(
            self._compiled, nodes, lead, paths, states, centres, with_coarse, limits
        )
        return sums, self._checked(*found)

    def _checked(self, clipped: int, diverged: int, fault: int, work: float) -> Troubles:
        codes = failures.Code
        if fault < 0:
            raise failures.Refusal(codes.ENDLESS_EVENTS)
        if fault:
            code = codes.PATH_RATE_NEGATIVE if fault % 2 else codes.PATH_LACKS_REACTANT
            raise failures.Refusal(code, jump=self.titles[(fault - 1) // 2])
        return Troubles(clipped, diverged, work)


def walker_for(model: Model, quantity: Quantity, scheme: Scheme) -> Walker:
    return model.memo(_walker, quantity, scheme)


def _walker(model: Model, quantity: Quantity, scheme: Scheme) -> Walker:
    layout, jumps = Layout(model, quantity), model.generator.jumps
    # The flow is the same for any final values, and is the most work to write.
    plain = replace(quantity, rows=tuple(Row(sp.S.Zero, *pair) for pair in quantity.accounts))
    begin, flow, event, noises = model.memo(_motion, plain, scheme)
    return Walker(
        (begin, flow, event, _observe(layout)),
        noises,
        2 if scheme is Scheme.SPLITTING else 1,
        uniform_count(model),
        layout.has_weight,
        layout.has_flow,
        layout.size,
        tuple(jump.title for jump in jumps),
    )


def _motion(model: Model, quantity: Quantity, scheme: Scheme) -> tuple[Code, Code, Code, int]:
    layout, has_jumps = Layout(model, quantity), bool(model.generator.jumps)
    has_flow = layout.has_flow or not has_jumps
    # Two more normal numbers make the uniform one that draws an exit.
    noises = moves.noise_count(model) + 2 * (scheme is Scheme.DRAWN and bool(layout.exits))
    return (
        _begin(layout),
        _flow(layout, scheme, noises) if has_flow else _NO_CODE,
        event_code(layout) if has_jumps else _NO_CODE,
        noises * has_flow,
    )


def _begin(layout: Layout) -> Code:
    builder, until, point = layout.builder(1), layout.quantity.until, range(layout.model.size)
    if until is None:
        return builder.code(layout.state(point, [0.0] * len(layout.totals), 1.0))
    here = layout.at(builder, point, layout.size).within({})
    has_left = here.value(indicator(until))
    for piece in layout.exits:
        has_left = builder.emit("max", has_left, leaves_at_once(layout, here, piece))
    paid = [weighted(builder, has_left, here.value(pay)) for _, pay in layout.quantity.accounts]
    return builder.code(layout.state(point, paid, builder.sum([1.0], [-1.0, has_left])))


def _observe(layout: Layout) -> Code:
    builder = layout.builder(0)
    here = layout.at(builder, range(layout.model.size), layout.size)
    totals: dict[Any, Value] = dict(zip(layout.quantity.accounts, layout.totals, strict=True))
    finals = [
        weighted(builder, layout.weight, here.value(row.final)) for row in layout.quantity.rows
    ]
    rows = zip(finals, layout.quantity.rows, strict=True)
    values = [builder.sum([final], [totals.get(row[1:], 0.0)]) for final, row in rows]
    tilts = layout.tilts
    return builder.code(values if tilts is None else [*values, tilts.log_ratio, tilts.allowance])


def _flow(layout: Layout, scheme: Scheme, noises: int) -> Code:
    count = noises * (2 if scheme is Scheme.SPLITTING else 1)
    builder = layout.builder(1 + count)
    dt, *increments = range(layout.size + 1, layout.size + 2 + count)
    uniform = None
    if scheme is Scheme.DRAWN and layout.exits:
        *increments, a, b = increments
        square = builder.sum([a, a], [b, b])
        uniform = builder.emit("exp", builder.sum([-0.5, builder.emit("quotient", square, dt)]))
    tilted: dict[int, Value] = {}
    if layout.tilts is not None:
        increments, tilted = layout.tilts.pushed(builder, layout.size, dt, increments)
    move = moves.splitting if scheme is Scheme.SPLITTING else moves.euler
    point = move(layout, builder, dt, increments)
    totals, weight = _gathered(layout, builder, Bridge(layout, builder, point, dt), dt, uniform)
    return builder.code(layout.state(point, totals, weight, tilted))


def _gathered(
    layout: Layout, builder: Builder, bridge: Bridge, dt: int, uniform: Value | None
) -> tuple[list[Value], Value]:
    """The totals and the weight after a step."""
    add, emit, accounts = builder.sum, builder.emit, layout.quantity.accounts
    killing, weight = layout.generator.killing, layout.weight
    first, last = bridge.first, bridge.last
    terms = [[[total]] for total in list[Value](layout.totals)]
    alive: Value = 1.0
    survival: Value = 1.0
    for piece in filter(layout.can_creep_into, layout.exits):
        survival = later = add([survival, add([1.0], [-1.0, bridge.chance(piece)])])
        if uniform is not None:
            # Adding nothing keeps a NaN, which the comparison would lose.
            later = add([emit("below", uniform, survival)], [emit("scale", survival, constant=0.0)])
        leaving, alive = add([weight, add([alive], [-1.0, later])]), later
        spent = add([bridge.share(piece), dt])
        discount = emit("exp", add([-1.0, first.value(killing), spent])) if killing != 0 else 1.0
        payments = bridge.payments(piece, [at_exit for _, at_exit in accounts])
        for own, (running, _), payment in zip(terms, accounts, payments, strict=True):
            paid = add([discount, payment], [spent, first.value(running)])
            own.append([weighted(builder, leaving, paid)])
    weight = kept = add([weight, alive])
    if killing != 0:
        rate = add([0.5, first.value(killing)], [0.5, last.value(killing)])
        kept = weighted(builder, weight, emit("exp", add([-1.0, rate, dt])))
    for own, (running, _) in zip(terms, accounts, strict=True):
        own.append([0.5, dt, weight, first.value(running)])
        own.append([0.5, dt, weighted(builder, kept, last.value(running))])
    return [add(*own) for own in terms], kept
