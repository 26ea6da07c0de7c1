"""Families in one variable whose difficulty is the shape of the potential."""

from __future__ import annotations

import math
from functools import partial

import mpmath
import sympy as sp

from .. import truths
from ..case import Case, call
from ..line import Line
from ..problem import Draw, Truth, x
from ..text import equations


def on_line(draw: Draw, line: Line, f: sp.Expr, T: float) -> Case:
    question = call("expectation", f, T, [line.start])
    return Case(line.model, question, partial(line.expectation, f, T), draw.rtol(1))


def well(draw: Draw) -> Line:
    """An ordinary confined model, with one well or two."""
    drift = draw(-0.3, 0.3) + draw.pick(
        draw(-0.5, 1.2) * x - draw(0.5, 1.2) * x**3,
        draw(0.5, 2) * sp.tanh(draw(1, 2) * x) - x,
        draw(0.3, 1) * sp.sin(draw(1, 3) * x) - draw(0.7, 1.5) * x,
        -draw(0.5, 1.5) * sp.sinh(x),
    )
    noise = draw(0.6, 1.1) * draw.pick(1, 1, 1 + draw(0.1, 0.3) * sp.cos(x))
    return Line(drift, noise, draw(-1, 1))


def kinks(draw: Draw) -> Case:
    a, b, c, level = draw(0.5, 2), draw(0.5, 1.5), draw(-0.6, 0.6), draw(-0.6, 0.6)
    noise, cap = draw(0.6, 1.1), draw(0.4, 1.2)
    drift, noise, breaks = draw.pick(
        (-a * sp.sign(x - c) - b * x / 2, noise, [c]),
        (a * sp.Heaviside(x - c) - b * x - a / 2, noise, [c]),
        (a * sp.Abs(x - c) / 2 - (a / 2 + b) * x, noise, [c]),
        (-a * x * sp.Abs(x) + c, noise, [0]),
        (-a * sp.Max(-cap, sp.Min(x, cap)) - b * x / 2, noise, [-cap, cap]),
        (a * sp.Max(c - x, 0) - b * x, noise, [c]),
        (-b * x, noise * (1 + sp.Min(sp.Abs(x - c), 1) / 2), [c - 1, c, c + 1]),
        (-b * x, noise * (1 + cap * sp.Heaviside(x - c) / 2), [c]),
    )
    f = draw.pick(draw.observable(x), draw.observable(x), sp.Abs(x - level), sp.Max(x - level, 0))
    line = Line(drift, noise, draw(-1.2, 1.2), breaks=[*breaks, level])
    return on_line(draw, line, f, draw.time(0.3, 15, steady=0.25))


def barrier(draw: Draw) -> Case:
    """Two wells: 3 to 9 kT for a time near that of an escape, or up to 16 kT for ever."""
    steady, noise = draw.pick(True, False, False), draw(0.3, 1.4)
    height = draw(3, 16 if steady else 9)
    temperature = noise**2 / 2
    drift = temperature * (4 * height * x * (1 - x**2) + draw(-1, 1))
    line = Line(drift, noise, draw.pick(-1, 1) * draw(0.6, 1.2), width=0.15)
    escape = float(math.pi * math.exp(height) / (math.sqrt(8) * height * temperature))
    T = math.inf if steady else draw.time(escape / 100, 2 * escape)
    return on_line(draw, line, draw.pick(x, x + x**2, sp.tanh(4 * x), draw.bounded(x)), T)


def stationary(draw: Draw) -> Case:
    """Laws with power tails, or with a power at zero, by quadrature of the known density."""
    rate, noise, mean = draw(0.8, 2), draw(0.4, 0.7), draw(0.5, 2)
    power = 2 * rate / noise**2
    positive = draw.pick(sp.sqrt(x), sp.log(1 + x), x / (1 + x), sp.exp(-x))
    level = draw.pick(1 / (1 + x**2), sp.exp(-(x**2)), sp.tanh(x + mean), sp.sqrt(1 + x**2))
    drift, noise, density, low, f = draw.pick(
        (-rate * x, noise * sp.sqrt(1 + x**2), (1 + x**2) ** (-power / 2 - 1), -math.inf, level),
        (rate * (mean - x), noise * x, x ** (-power - 2) * sp.exp(-power * mean / x), 0, positive),
        (
            rate * x * (1 - x / mean),
            noise * x,
            x ** (power - 2) * sp.exp(-power * x / mean),
            0,
            positive,
        ),
        (-rate * sp.tanh(x), noise, sp.cosh(x) ** -power, -math.inf, level),
    )

    def truth() -> Truth:
        stops = [low, *(stop for stop in (-4, -1, 0, 0.5, 1, 2, 4) if stop > low), math.inf]
        peak = density.subs(x, mean if low == 0 else 0).evalf()
        (top, above), (bottom, below) = (
            mpmath.quad(sp.lambdify(x, term / peak, "mpmath"), stops, error=True)
            for term in (f * density, density)
        )
        value, rounding = truths.closed(top / bottom)
        return value, rounding + float(10 * (above + abs(value) * below) / bottom)

    question = call("expectation", f, math.inf, [mean])
    return Case(equations([x], [drift], [[noise]]), question, truth, draw.rtol(1))
