"""From a problem to the channels of a chain, and the program that gives their rates."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ... import _core
from ..._language.equations import TIME
from ..._model.generator import Jump
from ..._model.model import Model
from ..._model.program import Builder, Product, Value
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal

Change = tuple[int, ...]

# Bursts rarer than this are left out: far less than the rounding that the error allows for.
_RAREST = 1e-24
_MOST_CHANNELS = 20_000


def sharpened(expr: sp.Expr) -> sp.Expr:
    """With whole coefficients in its steps, so that rounding decides no tie such as X/10 >= 0.3."""
    sharp = {}
    for step in expr.atoms(sp.Heaviside, sp.sign):
        above, below = step.args[0].as_numer_denom()
        if below != 1:
            inverse = 1 if below.is_number and below > 0 else sp.Pow(below, -1, evaluate=False)
            ratio = sp.Mul(above, inverse, evaluate=False)
            sharp[step] = step.func(ratio, *step.args[1:], evaluate=False)
    return expr.xreplace(sharp)


def outcomes(jump: Jump, size: int) -> Iterator[tuple[Change, float]]:
    """Each change that a jump can make, and its chance."""
    sizes = [jump.sizes.get(i, sp.S.Zero) for i in range(size)]
    if not jump.marks:
        yield tuple(map(int, sizes)), 1.0
        return
    [mark] = jump.marks
    [mean] = mark.values
    lines = [(int(s.xreplace({mark.symbol: sp.S.Zero})), int(s.diff(mark.symbol))) for s in sizes]
    decay = math.log1p(1 / mean)
    if (count := math.ceil(-math.log(_RAREST) / decay)) > _MOST_CHANNELS:
        raise Refusal(Code.TOO_MANY_STATES, states=_MOST_CHANNELS)
    for k in range(count + 1):
        yield tuple(a + b * k for a, b in lines), math.exp(-decay * k) / (1 + mean)


def compiled(
    model: Model, t0: float, has_left: sp.Expr, at_exit: sp.Expr, running: sp.Expr
) -> tuple[Floats, _core.Program]:
    """The changes [channel][variable], and the program as the core's `Network` describes it."""
    generator, size = model.generator, model.size
    builder = Builder(model.variables, t0, size + 1, size)
    channels: dict[Change, list[Product]] = {}
    killing = builder.value(sharpened(generator.killing))
    faults = [builder.product(-1.0, builder.emit("min", killing, 0.0))]
    for jump in generator.jumps:
        # With whole coefficients, 1 - X/10 is exactly zero at 10.
        rate = builder.sum(sharpened(jump.rate).as_content_primitive())
        faults.append(builder.product(-1.0, builder.emit("min", rate, 0.0)))
        for i, needed in jump.reactants or ():
            lacking = builder.emit("max", builder.sum([float(needed)], [-1.0, i]), 0.0)
            faults.append(builder.product(builder.emit("abs", rate), lacking))
        for change, chance in outcomes(jump, size):
            if any(change):
                channels.setdefault(change, []).append(builder.product(chance, rate))

    rates: list[Value] = []
    removal, earning = [builder.product(killing)], [builder.product(running)]
    for change, terms in channels.items():
        rate = builder.total(terms)
        if has_left != 0:
            moved = {
                variable: builder.sum([i], [float(change[i])])
                for i, variable in enumerate(model.variables)
            }
            after = builder.at(moved | {TIME: builder.value(TIME)})
            leaves = after.value(has_left)
            # A quotient by zero is zero, even where the payment is undefined.
            paid = builder.emit("quotient", after.value(at_exit), builder.emit("abs", leaves))
            removal.append(builder.product(rate, leaves))
            earning.append(builder.product(rate, paid))
            rate = builder.sum([rate, builder.sum([1.0], [-1.0, leaves])])
        rates.append(rate)
    outputs = [*rates, *map(builder.total, (removal, earning, faults))]
    return np.array(list(channels), float).reshape(-1, size), builder.finish(outputs)
