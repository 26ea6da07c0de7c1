"""The group "reactions". Truths are closed forms, or dense linear algebra on two boxes."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import linalg, special, stats

from . import truths
from .case import Case, Family, call
from .problem import Draw, Truth, t
from .text import text

X, Y = sp.symbols("X Y")


def _birth_death(draw: Draw) -> tuple[str, sp.Expr, sp.Expr]:
    """The model, and its rates up and down."""
    size, half = draw.scale(3, 40), draw.scale(2, 20)
    up, down = draw.pick(
        (size / (1 + (X / half) ** 2), X),
        (size / 8 + size * X**3 / (half**3 + X**3), X),
        (size + X, X * (X - 1) / half + X / 4),
        (size, 2 * size * X / (half + X) + X / 2),
    )
    return f"0 -> X @ {text(up)}\nX -> 0 @ {text(down)}", up, down


def _line(up: sp.Expr, down: sp.Expr, size: int) -> tuple[Any, Any, Any]:
    counts = np.arange(float(size))
    return counts, truths.sampled(up, [X], counts), truths.sampled(down, [X], counts)


def _evolved(up: Any, down: Any, start: int, T: float, is_absorbed: bool = False) -> Any:
    if math.isinf(T):
        return special.softmax(np.cumsum(np.log(np.append(1, up[:-1] / down[1:]))))
    matrix = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    matrix[-1, -1] += up[-1] * (not is_absorbed)
    return linalg.expm(T * matrix)[start]


def _on_two_boxes(value: Callable[[int], float], sizes: Sequence[int] = (150, 190)) -> Truth:
    return truths.settled(*map(value, sizes), rounding=2e-12)


def one_species(draw: Draw) -> Case:
    model, up, down = _birth_death(draw)
    start, T = int(draw(0, 30)), draw.time(0.05, 50, steady=0.25)
    level = int(draw(1, 25))
    f = draw.pick(X, X**3, sp.exp(X / 10), 1 / (1 + X), sp.Max(X - level, 0))
    question, function = draw.pick(
        (call("expectation", f, T, [start]), lambda x: truths.sampled(f, [X], x)),
        (call("probability", f"X >= {level}", T, [start]), lambda x: x >= level),
        (call("density", T, [start]).then("pmf", level), lambda x: x == level),
    )

    def value(size: int) -> float:
        counts, ups, downs = _line(up, down, size)
        return _evolved(ups, downs, start, T) @ function(counts)

    return Case(model, question, partial(_on_two_boxes, value), draw.rtol(2))


def passage(draw: Draw) -> Case:
    model, up, down = _birth_death(draw)
    level = int(draw(3, 40))
    _, ups, downs = _line(up, down, level)
    question, T = call("first_passage", f"X >= {level}", [0]), draw.time(0.3, 30)
    law = _evolved(ups, downs, 0, math.inf)
    mean = (np.cumsum(law) / (law * ups)).sum()
    left = _evolved(ups, downs, 0, T, is_absorbed=True)
    question, truth = draw.pick(
        (question.then("mean"), truths.closed(mean)),
        (question.then("sf", T), (left.sum(), 1e-11)),
        (question.then("pdf", T), (left[-1] * ups[-1], 1e-11)),
    )
    return Case(model, question, lambda: truth, draw.rtol(2))


def two_species(draw: Draw) -> Case:
    """Production, conversion and decay from nothing leave independent Poisson counts."""
    rate, first, second = draw.scale(2, 60), draw(0.5, 1), draw(1.2, 3)
    model = f"0 -> X @ {text(rate)}\nX -> Y @ {text(first * X)}\nY -> 0 @ {text(second * Y)}"
    T, (k, a, b) = draw.time(0.2, 30, steady=0.3), map(float, (rate, first, second))
    mean_x = -k / a * math.expm1(-a * T)
    mean_y = -k / b * math.expm1(-b * T) - k * (math.exp(-a * T) - math.exp(-b * T)) / (b - a)
    level = int((mean_x - mean_y) * draw(0.5, 1.5))
    truth = float(stats.skellam(mean_x, mean_y).sf(level)), 1e-11
    question = call("probability", f"X - Y > {level}", T, [0, 0])
    return Case(model, question, lambda: truth, draw.rtol(2))


def forced(draw: Draw) -> Case:
    size, when, T = draw.scale(2, 50), draw(0.2, 2), draw.time(2.1, 8)
    rate = size * draw.pick(
        1 + sp.sin(draw.scale(1, 20) * t),
        sp.Heaviside(t - when),
        sp.exp(-draw.scale(1, 1e3) * (t - when) ** 2),
        sp.Abs(t - when),
    )
    means = []
    for count in (12, 16):
        times, weights = truths.panels(np.union1d(np.linspace(0, T, 400), [float(when)]), count)
        means.append((weights * truths.sampled(rate, [t], times) * np.exp((times - T) / 2)).sum())
    level = int(means[1])
    truth = truths.settled(*stats.poisson(means).cdf(level))
    question = call("probability", f"X <= {level}", T, [0])
    return Case(f"0 -> X @ {text(rate)}\nX -> 0 @ X/2", question, lambda: truth, draw.rtol(2))


def stiff(draw: Draw) -> Case:
    """Molecules that flip quickly and decay slowly do so independently."""
    there, count, T = draw.scale(1e2, 1e9), int(draw(5, 60)), draw.time(0.2, 5)
    back = there * draw(0.3, 3)
    total = float(there + back + 1)
    slow = 2 * float(there) / (total + math.sqrt(total**2 - 4 * float(there)))
    fast = float(there) / slow
    alive = (fast * math.exp(-slow * T) - slow * math.exp(-fast * T)) / (fast - slow)
    level = int(count * alive)
    truth = partial(truths.closed, stats.binom(count, alive).cdf(level))
    model = f"X -> Y @ {text(there * X)}\nY -> X @ {text(back * Y)}\nY -> 0 @ Y"
    return Case(model, call("probability", f"X + Y <= {level}", T, [count, 0]), truth, draw.rtol(2))


def branching(draw: Draw) -> Case:
    birth, start, T = (
        draw.pick(draw(0.3, 0.9), draw(1.1, 2)),
        int(draw(1, 6)),
        draw.time(0.2, 3, 0.3),
    )
    b = float(birth)
    growth = math.exp((b - 1) * T)
    one = min(1, 1 / b) if math.isinf(T) else (growth - 1) / (b * growth - 1)
    question = call("first_passage", "X == 0", [start]).then("cdf", T)
    model = f"X -> 2 X @ {text(birth * X)}\nX -> 0 @ X"
    return Case(model, question, partial(truths.closed, one**start), draw.rtol(2))


def relaxation(draw: Draw) -> Case:
    model, up, down = _birth_death(draw)

    def value(k: int, size: int) -> float:
        _, ups, downs = _line(up, down, size)
        return linalg.eigvalsh_tridiagonal(-ups - downs, np.sqrt(ups[:-1] * downs[1:]))[-1 - k]

    def truth() -> list[Truth]:
        return [truths.settled(value(k, 200), value(k, 260), 2e-11) for k in range(3)]

    return Case(model, call("spectrum", 3), truth, draw.rtol(2))


FAMILIES: dict[str, Family] = {
    "one-species": one_species,
    "count-passage": passage,
    "two-species": two_species,
    "forced-counts": forced,
    "stiff-counts": stiff,
    "branching": branching,
    "count-spectrum": relaxation,
}
