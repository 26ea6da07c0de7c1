"""A frame that moves with a running total, so that the grid need not carry it across many cells.

The law of an average is a thin front that travels far. Differences smear it on the way, and a
kinked payoff then converges late and erratically. In the moving frame it only spreads.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.scales import switches
from .equation import UNBOUNDED, Equation, Wall
from .pilot import Paths

# A front that travels fewer of its own deviations gains less than a second pilot costs.
_FAR = 1.5


def comoving(equation: Equation, paths: Paths) -> Equation | None:
    """None if no variable gains by it. The starts stay as they are."""
    if equation.places is not None or equation.has_exits:
        return None
    sizes = (size for jump in equation.jumps for size in jump.sizes.values())
    dynamics = (*equation.coefficients, equation.running, *sizes)
    elapsed = TIME - sp.Rational(repr(equation.t0))
    drift, shifts = list(equation.drift), {}
    for axis, symbol in enumerate(equation.variables):
        is_kinked = any(part.has(symbol) for part in switches(equation.observables))
        if not is_kinked or any(part.has(symbol) for part in dynamics):
            continue
        moves = paths.points[-1, :, axis] - paths.points[0, :, axis]
        low, middle, high = np.nanquantile(moves, [0.16, 0.5, 0.84])
        # A wall that the drift leads away from is never met, and can be dropped.
        is_free = all(
            end.wall is Wall.OPEN or (end.wall is Wall.DEGENERATE and not end.is_reached)
            for end in equation.ends[axis]
        )
        if is_free and abs(middle) > _FAR * (high - low) / 2 > 0:
            speed = sp.Rational(f"{middle / paths.times[-1]:.3g}")
            drift[axis], shifts[symbol] = drift[axis] - speed, symbol + speed * elapsed
    if not shifts:
        return None
    observables = tuple(part.xreplace(shifts) for part in equation.observables)
    pairs = zip(equation.variables, equation.ends, strict=True)
    ends = tuple(UNBOUNDED if symbol in shifts else pair for symbol, pair in pairs)
    return replace(equation, drift=tuple(drift), observables=observables, ends=ends)
