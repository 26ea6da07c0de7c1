"""Families with a scale far from 1, or with two scales far apart."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import sympy as sp
from scipy.special import ndtr

from .. import linear, one_variable, truths
from ..case import Case, call
from ..line import Line
from ..problem import Draw, Problem, x, y
from ..text import equations
from .landscapes import on_line, well


def ripples(draw: Draw) -> Case:
    """Small wells, of 0.5 to 4 kT, on a wide bowl or on a slope."""
    waves, noise = draw.scale(4, 30), draw(0.5, 1)
    ripple = draw(0.12, 1) * waves * noise**2 * sp.sin(waves * x + draw(0, 3))
    line = Line(ripple, noise, draw(-1, 1), width=1.5 / float(waves))
    if draw.pick(True, True, False):
        line = replace(line, drift=ripple + draw(-0.5, 0.5) - draw(0.7, 2) * x)
        return on_line(draw, line, draw.observable(x), draw.time(0.5, 20, steady=0.25))
    tilt, T = draw(0.5, 2), draw.time(0.5, 3)
    reach = float(tilt * T + 8 * noise * math.sqrt(T))
    line = replace(line, drift=ripple + tilt, reach=reach)
    return on_line(draw, line, draw.pick(x, x**2, sp.cos(waves * x)), T)


def narrow_observable(draw: Draw) -> Case:
    width, centre = draw.scale(0.005, 0.1), draw(-1, 1)
    u = (x - centre) / width
    f = draw.pick(sp.exp(-(u**2)), 1 / (1 + u**2), sp.tanh(u), 1 / sp.cosh(u) ** 2)
    breaks = [centre + side * width * 1.6**k / 2 for side in (-1, 1) for k in range(11)]
    return on_line(draw, replace(well(draw), breaks=breaks), f, draw.time(0.3, 20, steady=0.2))


def odd_units(draw: Draw) -> Case:
    """An ordinary problem, with another unit for time, for the value and for each variable."""
    kind = draw.pick("well", "offset", "growth", "plane")
    if kind == "plane":
        chart = linear.sheared(draw, 2)
        problem = linear.coupled(draw, 2).problem(chart, draw.bounded(x + y))
    elif kind == "growth":
        problem = draw.pick(one_variable.logistic, one_variable.gompertz)(draw)
    else:
        line, f = well(draw), draw.observable(x)
        truth = partial(line.expectation, f)
        problem = Problem([x], [line.drift], [[line.noise]], f, [line.start], truth)
    T, offset = draw.time(1, 15, steady=0.25), draw.pick(-65, 300, 1000) * (kind == "offset")
    tick, worth, *units = (draw.scale(1e-9, 1e12) for _ in range(2 + len(problem.variables)))
    ux, uy, tau = sp.symbols("ux uy tau")
    names = dict(zip(problem.variables, (ux, uy), strict=False))
    plain = {variable: variable / name - offset for variable, name in names.items()}
    rows = list(zip(names.values(), problem.drift, problem.noise, strict=True))
    drift = [name / tau * push.subs(plain, simultaneous=True) for name, push, _ in rows]
    noise = [
        [name / sp.sqrt(tau) * sp.S(entry).subs(plain, simultaneous=True) for entry in row]
        for name, _, row in rows
    ]
    values = [*zip(names.values(), units, strict=True), (tau, tick)]
    model = [
        equations(problem.variables, drift, noise),
        *(f"{n} = {float(v):g}" for n, v in values),
    ]
    f = worth * problem.observable.subs(plain, simultaneous=True)
    start = [
        float(unit * (place + offset)) for unit, place in zip(units, problem.start, strict=True)
    ]
    return Case(
        "; ".join(model),
        call("expectation", f, float(f"{T * float(tick):.12g}"), start),
        lambda: truths.product(problem.truth(T), (float(worth), 0)),
        draw.rtol(len(units)),
        floor=float(worth) / 100,
    )


def far_tail(draw: Draw) -> Case:
    """A step or a bump 3.5 to 6.5 deviations out, so of size 1e-4 to 1e-11, with atol = 0."""
    rate, noise, start = draw.pick(0, draw(0.3, 2)), draw(0.3, 0.8), draw(-0.5, 0.5)
    T = draw.time(0.3, 3, steady=0.25 if rate else 0)
    mean, variance = float(start), float(noise**2) * T
    if rate:
        (mean,), ((variance,),) = truths.linear_law([[-rate]], [[noise]], [start], T)
    chart, side = linear.stretched(draw.pick("plain", "plain", "exp")), draw.pick(-1, 1)
    level = sp.Rational(f"{mean + side * float(draw(3.5, 6.5)) * math.sqrt(variance):.2f}")
    width = sp.Rational(f"{float(draw(0.1, 0.4)) * math.sqrt(variance):.2g}")
    u, gap = side * (chart.gaussian[0] - level), side * (mean - float(level))
    wider = variance + float(width) ** 2 / 2
    f, value = draw.pick(
        ((1 + sp.erf(u / width)) / 2, ndtr(gap / math.sqrt(wider))),
        (
            sp.exp(-((u / width) ** 2)),
            width * math.exp(-(gap**2) / 2 / wider) / math.sqrt(2 * wider),
        ),
        (sp.Heaviside(u), ndtr(gap / math.sqrt(variance))),
    )
    return Case(
        equations([x], *chart.ito([-rate * x], [[noise]])),
        call("expectation", f, T, chart.point([start])),
        partial(truths.closed, value),
        draw.pick(1e-4, 1e-5, 1e-6),
        floor=0,
    )


def weak_noise(draw: Draw) -> Case:
    """A narrow packet that travels many times its width, or that splits on a hilltop."""
    noise = draw.scale(0.02, 0.12)
    drift, start = draw.pick(
        (draw(0.6, 1.4) * x - x**3, draw(-1.5, 1.5) * noise),
        (draw(0.6, 1.4) * x - x**3, draw(0.2, 1.6)),
        (draw(0.3, 0.8) - sp.sin(x), draw(-1.5, -0.5)),
        (-sp.tanh(draw(1, 3) * x), draw(0.5, 1.5)),
    )
    line = Line(drift, noise, start, width=min(0.25, 2 * float(noise)), reach=4, steps=80)
    return on_line(draw, line, draw.observable(x), draw.time(0.5, 10))
