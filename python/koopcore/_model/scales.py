"""Where an expression changes quickly along a line, found from its structure.

Samples of the expression itself can all miss a narrow pulse. The arguments of its functions
cannot be missed, as they change everywhere.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from enum import Enum, auto
from functools import lru_cache

import numpy as np
import sympy as sp

from .._language.functions import NOT_SMOOTH
from .._numerics.arrays import Floats

_MOST_BISECTIONS = 45
_MOST_SAMPLES = 20_000
_LARGEST_CHANGE = 0.3


class Shape(Enum):
    #: The argument of a function that turns where it is about 1, as tanh and exp do.
    FRONT = auto()
    #: What is divided by, or has its root or logarithm taken.
    BASE = auto()
    WAVE = auto()
    #: It changes sign at a kink or a step.
    SWITCH = auto()


@lru_cache(512)
def arguments(expr: sp.Expr) -> tuple[tuple[Shape, sp.Expr], ...]:
    found: list[tuple[Shape, sp.Expr]] = []
    for node in sp.preorder_traversal(expr):
        if isinstance(node, sp.Min | sp.Max):
            found += [(Shape.SWITCH, a - b) for k, a in enumerate(node.args) for b in node.args[:k]]
        elif isinstance(node, NOT_SMOOTH):
            found.append((Shape.SWITCH, node.args[0]))
        elif isinstance(node, sp.sin | sp.cos | sp.tan):
            found.append((Shape.WAVE, node.args[0]))
        elif isinstance(node, sp.log | sp.Pow):
            base, *exponent = node.args
            if exponent and not exponent[0].is_number:
                found.append((Shape.FRONT, exponent[0] * sp.log(base)))
            elif not (exponent and exponent[0].is_Integer and exponent[0] > 0) and (
                not base.atoms(sp.Function)
            ):
                found.append((Shape.BASE, base))
        elif isinstance(node, sp.Function):
            found.append((Shape.FRONT, node.args[0]))
    return tuple(dict.fromkeys(pair for pair in found if pair[1].free_symbols))


def arguments_with(parts: Iterable[sp.Expr], symbol: sp.Symbol) -> list[tuple[Shape, sp.Expr]]:
    pairs = dict.fromkeys(pair for part in parts for pair in arguments(part))
    return [(shape, argument) for shape, argument in pairs if argument.has(symbol)]


def switches(parts: Iterable[sp.Expr]) -> list[sp.Expr]:
    pairs = dict.fromkeys(pair for part in parts for pair in arguments(part))
    return [argument for shape, argument in pairs if shape is Shape.SWITCH]


def phase(shape: Shape, values: Floats) -> Floats:
    """It changes by about 1 over the distance in which the function changes its shape."""
    if shape is Shape.WAVE:
        return values
    return np.arcsinh(values) if shape is Shape.FRONT else np.log(np.abs(values))


def steepness(function: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
    """Places in the range of `points` that resolve a phase, and the size of its slope at each."""
    values = function(points)
    for _ in range(_MOST_BISECTIONS):
        is_steep = np.abs(np.diff(values)) > _LARGEST_CHANGE
        # The two ends of an interval that straddles a peak can be level.
        split = np.convolve(is_steep, np.ones(3), "same") > 0
        middles = (points[:-1] + points[1:]) / 2
        split &= (points[:-1] < middles) & (middles < points[1:])
        if not split.any() or len(points) > _MOST_SAMPLES:
            break
        places = np.flatnonzero(split) + 1
        points = np.insert(points, places, middles[split])
        values = np.insert(values, places, function(middles[split]))
    slopes = np.abs(np.diff(values) / np.diff(points))
    return (points[:-1] + points[1:]) / 2, np.where(np.isfinite(slopes), slopes, 0)


def crossings(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Where a function changes sign in the range of `points`, even twice between two of them."""
    values = function(points)
    sizes = np.abs(values)
    dips = np.flatnonzero((sizes[1:-1] < sizes[:-2]) & (sizes[1:-1] <= sizes[2:])) + 1
    dips = dips[(values[dips - 1] * values[dips] > 0) & (values[dips] * values[dips + 1] > 0)]
    if len(dips):
        low, high, signs = points[dips - 1], points[dips + 1], np.sign(values[dips])
        for _ in range(12):
            trial = np.linspace(low, high, 33)
            least = (signs * function(trial)).argmin(axis=0).clip(1, 31)
            low, high = (trial[least + side, np.arange(len(dips))] for side in (-1, 1))
        points = np.sort(np.concatenate([points, low]))
        values = function(points)
    is_defined = np.isfinite(values[:-1] + values[1:])
    cells = np.flatnonzero(((values[:-1] > 0) != (values[1:] > 0)) & is_defined)
    return root_between(function, points[cells], points[cells + 1])


def root_between(function: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """Of many brackets at once, by the Illinois method."""
    at_low, at_high = function(low), function(high)
    for _ in range(60):
        share = np.nan_to_num(at_high / (at_high - at_low)).clip(0, 1)
        middle = high + share * (low - high)
        if np.all(np.abs(middle - high) <= 2e-16 * np.abs(high)):
            break
        at_middle = function(middle)
        has_crossed = (at_middle > 0) != (at_high > 0)
        low, at_low = np.where(has_crossed, high, low), np.where(has_crossed, at_high, at_low / 2)
        high, at_high = middle, at_middle
    return high


def time_marks(
    parts: Iterable[sp.Expr], clock: sp.Symbol, at: Callable[[sp.Expr, Floats], Floats], end: float
) -> Floats:
    """Times from 0 to `end`, so that no switch, pulse or wave hides between two of them.

    `at` evaluates an expression at some times, on a typical path.
    """
    marks = [np.array([0.0, end])]
    points = np.linspace(0, end, 1025)
    for shape, argument in arguments_with(parts, clock):

        def function(times: Floats, shape: Shape = shape, argument: sp.Expr = argument) -> Floats:
            values = at(argument, times)
            return values if shape is Shape.SWITCH else phase(shape, values)

        if shape is Shape.SWITCH:
            marks.append(crossings(function, np.linspace(0, end, 8193)))
            continue
        places, slopes = steepness(function, points)
        turns = np.cumsum(slopes * np.gradient(places))
        marks.append(np.interp(np.arange(1.5, min(turns[-1], 1e5), 1.5), turns, places))
    times = np.unique(np.concatenate(marks))
    is_distinct = np.diff(times, append=np.inf) > 1e-14 * end
    return np.concatenate([[0.0], times[is_distinct & (times > 1e-14 * end)]])
