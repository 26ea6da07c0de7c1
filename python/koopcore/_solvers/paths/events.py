"""The next jump or reaction: Gillespie's direct method, with thinning where rates change."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import sympy as sp

from ..._language.conditions import indicator
from ..._language.equations import TIME
from ..._model.generator import Jump
from ..._model.marks import Mark
from ..._model.model import Model
from ..._model.program import Builder, Code, Value
from .intervals import Intervals
from .moves import INSIDE, confined
from .quantity import Layout, weighted
from .rounding import on_decimal

_ROUNDING = 1e-12
# Between two walls, a long jump is mirrored in each this often.
_BOUNCES = 8
_UNIFORMS = {"normal": 2, "lognormal": 2}


def uniform_count(model: Model) -> int:
    """One picks the jump. Only one jump comes at a time, so the marks of all share the rest."""
    counts = (sum(_UNIFORMS.get(m.law, 1) for m in jump.marks) for jump in model.generator.jumps)
    return 1 + max(counts, default=0)


def event_code(layout: Layout) -> Code:
    """A fault of 2 j + 1 is a negative rate of jump j, and 2 j + 2 a missing reactant."""
    jumps, size = layout.generator.jumps, layout.model.size
    clock, left, exposure, pick, *uniforms = range(
        layout.size, layout.size + 3 + uniform_count(layout.model)
    )
    builder = layout.builder(3 + len(uniforms))
    add, emit = builder.sum, builder.emit
    now = layout.at(builder, range(size), clock)
    is_timed = any(jump.rate.has(TIME) for jump in jumps)
    tilts = layout.tilts
    if is_timed:
        early, late = (add([now.value(TIME)], [share, left]) for share in (INSIDE, 1 - INSIDE))
        ranges = Intervals(now, early, late)
        bound = add(*([emit("max", ranges.of(jump.rate)[1], 0.0)] for jump in jumps))
        if tilts:
            bound = add([bound], *([boost] for boost in tilts.boosts(builder)))
    else:
        rates = [_rate(layout, now, jump) for jump in jumps]
        bound = _running_sums(layout, builder, rates)[-1]
    fires = emit("below", exposure, add([bound, left]))
    passed = emit("select", fires, emit("quotient", exposure, bound), left)
    then = layout.at(builder, range(size), add([clock], [passed]))
    if is_timed:
        rates = [_rate(layout, then, jump) for jump in jumps]

    target = emit("select", fires, add([pick, bound]), math.inf)
    reached: list[Value] = [emit("below", target, x) for x in _running_sums(layout, builder, rates)]
    choices = [add([own], [-1.0, before]) for before, own in pairwise([0.0, *reached])]
    mark_ratios: list[Value] = []
    changes: list[list[list[Value]]] = [[] for _ in range(size)]
    fault: Value = 0.0
    for j, (jump, rate, chosen) in enumerate(zip(jumps, rates, choices, strict=True)):
        stretch = tilts.stretch_of(builder, j) if tilts else None
        marks, ratio = _marks(builder, jump.marks, uniforms, stretch)
        mark_ratios.append(ratio)
        marked = then.with_values(marks)
        for i, change in jump.sizes.items():
            if change.is_number:
                changes[i].append([float(change), chosen])
            else:
                changes[i].append([weighted(builder, chosen, marked.value(change))])
        for i, needed in jump.reactants or ():
            lacking = ({layout.variables[i]: sp.Integer(n)} for n in range(needed))
            if any(jump.rate.xreplace(counts) != 0 for counts in lacking):
                is_short = add([chosen, emit("below", i, float(needed))])
                fault = emit("select", is_short, 2.0 * j + 2, fault)
        if not _is_never_negative(layout, jump.rate):
            fault = emit("select", emit("below", -_ROUNDING, rate), fault, 2.0 * j + 1)
    point = confined(layout, builder, [add([i], *changes[i]) for i in range(size)], _BOUNCES)
    point = [on_decimal(layout.model, builder, i, x) for i, x in enumerate(point)]
    totals, weight = _gathered(layout, builder, point, clock, passed)
    tilted = None
    if tilts:
        # Scouts go where no sample would, so what they meet there is no fault.
        tilted, fault = tilts.after_event(builder, rates, choices, mark_ratios, passed), 0.0
    state = layout.state(point, totals, weight, tilted)
    return builder.code([*state, passed, add([bound, passed]), fires, fault])


def _running_sums(layout: Layout, builder: Builder, rates: Sequence[Value]) -> list[Value]:
    if layout.tilts:
        rates = layout.tilts.raised(builder, rates)
    sums = [rates[0]]
    for rate in rates[1:]:
        sums.append(builder.sum([sums[-1]], [rate]))
    return sums


def _rate(layout: Layout, here: Builder, jump: Jump) -> Value:
    rate = here.value(jump.rate)
    # A step may take a variable with square-root noise a little below zero, which is no fault.
    for symbol in jump.rate.free_symbols & layout.movers:
        variance = layout.generator.variance(layout.index[symbol])
        if variance != 0 and (variance / symbol).is_number:
            return here.emit(
                "select",
                here.emit("below", here.value(symbol), 0.0),
                here.emit("max", rate, 0.0),
                rate,
            )
    return rate


def _is_never_negative(layout: Layout, rate: sp.Expr) -> bool:
    counts = {layout.variables[i] for i in layout.model.domain.counts}
    return all(
        factor in counts or (factor.is_number and factor >= 0) for factor in sp.Mul.make_args(rate)
    )


def _marks(
    builder: Builder, marks: Sequence[Mark], uniforms: Sequence[int], stretch: Value | None
) -> tuple[dict[sp.Expr, Value], Value]:
    """An unbounded mark is made from a gamma or exponential number. With a `stretch` that number
    is so many times larger, and the logarithm of the likelihood ratio comes too."""
    add, emit, unused = builder.sum, builder.emit, iter(uniforms)
    values: dict[sp.Expr, Value] = {}
    ratio: Value = 0.0
    for mark in marks:
        a, b, u = mark.values[0], mark.values[-1], next(unused)
        if mark.law == "uniform":
            values[mark.symbol] = add([a], [b - a, u])
            continue
        is_gamma = mark.law == "gamma"
        number: list[Value] = [emit("gamma", a, u)] if is_gamma else [-1.0, emit("log", u)]
        if stretch is not None:
            shape = a if is_gamma else 1.0
            ratio = add([ratio], [shape, emit("log", stretch)], number, [-1.0, stretch, *number])
            number.append(stretch)
        if mark.law in ("gamma", "exponential"):
            value = add([b, *number])
        elif mark.law == "geometric":
            value = emit("floor", add([1 / math.log1p(1 / a), *number]))
        else:
            radius = emit("root", add([2.0, *number]))
            value = add([a], [b, radius, emit("cos", add([2 * math.pi, next(unused)]))])
            value = emit("exp", value) if mark.law == "lognormal" else value
        values[mark.symbol] = value
    return values, ratio


def _gathered(
    layout: Layout, builder: Builder, point: Sequence[Value], clock: int, passed: Value
) -> tuple[list[Value], Value]:
    """The totals and the weight after a wait, and then a jump to `point`."""
    add, emit, quantity = builder.sum, builder.emit, layout.quantity
    weight, terms = layout.weight, [[[total]] for total in list[Value](layout.totals)]
    if not layout.has_flow:
        here = layout.at(builder, range(len(point)), add([clock], [0.5, passed]))
        span = add([weight, passed])
        if layout.generator.killing != 0:
            decay = add([here.value(layout.generator.killing), passed])
            kept = emit("exp", add([-1.0, decay]))
            # (1 - exp(-x)) / x, which cancels for a small x.
            series = add([1.0], [-0.5, decay], [1 / 6, decay, decay])
            ratio = emit("quotient", add([1.0], [-1.0, kept]), decay)
            span = add(
                [span, emit("select", emit("below", emit("abs", decay), 1e-4), series, ratio)]
            )
            weight = add([weight, kept])
        for own, (running, _) in zip(terms, quantity.accounts, strict=True):
            own.append([span, here.value(running)])
    if layout.exits:
        there = layout.at(builder, point, add([clock], [passed]))
        holds = (there.value(indicator(piece)) for piece in layout.exits)
        leaving = add([weight, reduce(lambda a, b: emit("max", a, b), holds)])
        for own, (_, at_exit) in zip(terms, quantity.accounts, strict=True):
            own.append([weighted(builder, leaving, there.value(at_exit))])
        weight = add([weight], [-1.0, leaving])
    return [add(*own) for own in terms], weight
