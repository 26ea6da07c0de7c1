"""Steps in time for rates that change, by a commutator-free Magnus method of order 4.

Each step is two exponentials, of blends of the generator at its two Gauss points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.scales import Shape, arguments_with, time_marks
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .network import STEADY, Network

Blend = list[tuple[float, float]]

_OFFSET = math.sqrt(3) / 6
_NEAR, _FAR = 0.5 + 2 * _OFFSET, 0.5 - 2 * _OFFSET
_FEWEST_PANELS = 4


def panels(network: Network, state: Floats, end: float) -> Floats | None:
    """Times between which the rates are smooth and change little. None if they never change."""
    generator = network.model.generator
    parts = [*generator.coefficients, network.has_left, network.at_exit, network.running]
    if not any(part.has(TIME) for part in parts):
        return None
    for shape, argument in arguments_with(parts, TIME):
        if shape is Shape.SWITCH and argument.free_symbols != {TIME}:
            raise Refusal(Code.SWITCH_MOVES)
    if network.has_left.has(TIME):
        raise Refusal(Code.SWITCH_MOVES)

    def at(expr: sp.Expr, times: Floats) -> Floats:
        return network.at(expr, np.tile(state + 1, (times.size, 1)), times.ravel()).reshape(
            times.shape
        )

    with np.errstate(all="ignore"):
        return np.union1d(time_marks(parts, TIME, at, end), np.linspace(0, end, _FEWEST_PANELS + 1))


def stretches(first: float, last: float, steps: int) -> Iterator[tuple[float, Blend]]:
    """The duration of each exponential, and its rates. With no `steps`, they are constant."""
    if not steps:
        yield last - first, STEADY
    for k in range(steps):
        step = (last - first) / steps
        early, late = (first + step * (k + 0.5 + side * _OFFSET) for side in (-1, 1))
        yield step / 2, [(early, _NEAR), (late, _FAR)]
        yield step / 2, [(early, _FAR), (late, _NEAR)]
