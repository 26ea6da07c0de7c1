"""Families with reflecting walls, or with a curved absorbing one."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from .. import truths
from ..case import Case, call
from ..hard.landscapes import on_line, well
from ..line import Line
from ..problem import Draw, Truth, x, y
from ..text import equations, text
from .laws import line_density, region
from .passage import leaving


def reflected(draw: Draw) -> Case:
    """A well between mirrors, or a queue that drains against one."""
    low, high, start = draw.pick(sp.S.Zero, draw(-1, 0)), draw(1, 2), draw(0.1, 0.9)
    line = draw.pick(
        replace(well(draw), start=start, walls=(low, high)),
        replace(well(draw), start=start, walls=(low, None)),
        Line(-draw(0.5, 1.5), draw(0.6, 1.1), draw.pick(low, start), (low, None), width=0.5),
    )
    ends = ", ".join("inf" if wall is None else text(wall) for wall in line.walls)
    model, T = f"{line.model}; reflect(x) = [{ends}]", draw.time(0.2, 10, steady=0.3)
    kind = draw.pick("expectation", "expectation", "probability", "density", "passage")
    if kind == "expectation":
        return replace(on_line(draw, line, draw.observable(x), T), model=model)
    if kind == "density":
        return line_density(draw, line, model, T, [float(low), float(start / 2), float(start)])
    if kind == "probability":
        breaks = draw(0.1, 0.4), draw(0.5, 0.9)
        condition, f = region(draw, *breaks)
        question = call("probability", condition, T, [line.start])
        truth = partial(replace(line, breaks=breaks).expectation, f, T)
    else:
        level = draw(0.92, 0.99)
        line = replace(line, walls=(low, level), absorbing=(False, True))
        question = call("first_passage", leaving(None, level), [line.start]).then("mean")
        truth = partial(line.truth, lambda elements: elements.passage_moments((1, 1))[1])
    return Case(model, question, truth, draw.rtol(1))


def _disc_mean(rate: Any, noise: Any, radius: Any, distance: float) -> Truth:
    """The radial equation, integrated once in closed form and once by quadrature."""
    values = []
    for count in (20, 30):
        r, weights = truths.panels([distance, float(radius)], count)
        variance = float(noise) ** 2
        slopes = r / variance * special.exprel(float(rate) * r**2 / variance)
        values.append((weights * slopes).sum())
    return truths.settled(*values)


def _disc_survival(noise: Any, radius: Any, distance: float, times: list[float]) -> list[Truth]:
    zeros = special.jn_zeros(0, 60)
    weights = 2 * special.j0(zeros * distance / float(radius)) / (zeros * special.j1(zeros))
    terms = weights * np.exp(-np.outer(times, (zeros * float(noise / radius)) ** 2 / 2))
    return [truths.settled(row[:40].sum(), row.sum()) for row in terms]


def disc(draw: Draw) -> Case:
    """Exit from a disc. A rotation about its centre does not change the time."""
    radius, noise = draw(0.7, 1.5), draw(0.6, 1.1)
    start = [radius * draw(-0.55, 0.55), radius * draw(-0.55, 0.55)]
    until, distance = f"x^2 + y^2 >= {text(radius**2)}", math.hypot(*start)
    question, rate, turn = call("first_passage", until, start), 0, draw.pick(0, draw(-2, 2))
    kind = draw.pick("mean", "mean", "sf", "place")
    if kind == "mean":
        rate = draw.pick(0, draw(0.3, 2.5) * sp.Rational(f"{float(noise / radius) ** 2:.1g}"))
        question, truth = question.then("mean"), partial(_disc_mean, rate, noise, radius, distance)
    elif kind == "sf":
        times = [
            round(float(draw(*ends) * (radius / noise) ** 2), 2)
            for ends in ((0.1, 0.3), (0.4, 1.2))
        ]
        question = question.then("sf", times)
        truth = partial(_disc_survival, noise, radius, distance, times)
    else:
        # The mean at the exit is the harmonic function with the same values on the circle.
        f, harmonic = draw.pick(
            (x**2, (radius**2 + x**2 - y**2) / 2),
            (sp.exp(x) * sp.cos(y) + x**2 + y**2, sp.exp(x) * sp.cos(y) + radius**2),
        )
        question, turn = call("expectation", 0, math.inf, start, until=until, at_exit=f), 0
        truth = partial(truths.closed, harmonic.subs({x: start[0], y: start[1]}))
    drift = [-rate * x - turn * y, turn * x - rate * y]
    return Case(equations([x, y], drift, [[noise, 0], [0, noise]]), question, truth, 1e-3)
