"""Families whose coefficients depend on time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from .. import linear, truths
from ..case import Case, call
from ..line import Elements, Line
from ..problem import Draw, Truth, t, x
from ..text import equations
from .landscapes import well


def _driven(
    draw: Draw,
    rate: Any,
    push: Any,
    noise: Any,
    f: sp.Expr,
    T: Any,
    kind: str,
    breaks: Sequence[Any] = (),
) -> Case:
    """du = (push - rate u) dt + noise dW, seen through a chart. Its law is Gaussian."""
    chart, start = linear.stretched(kind), draw(-0.5, 0.5)

    def truth() -> Truth:
        decay = sp.integrate(sp.S(rate), t)
        decay = sp.exp(decay - decay.subs(t, T))
        inner = [float(moment) for moment in breaks if 0 < moment < T]
        edges = np.union1d(np.linspace(0, float(T), 801), inner)
        values = []
        for count in (10, 14):
            times, weights = truths.panels(edges, count)
            mean, variance = (
                (weights * truths.sampled(term, [t], times)).sum()
                for term in (push * decay, (noise * decay) ** 2)
            )
            mean += float(start * decay.subs(t, 0))
            values.append(truths.gaussian(chart.pulled_back(f), [x], mean, variance))
        value, uncertainty = truths.settled(values[0][0], values[1][0], 1e-12)
        return value, uncertainty + values[1][1]

    model = equations([x], *chart.ito([push - rate * x], [[noise]]))
    return Case(model, call("expectation", f, T, chart.point([start])), truth, draw.rtol(1))


def _seen(draw: Draw) -> tuple[sp.Expr, str]:
    """An observable, and the kind of chart that it suits."""
    kind = draw.pick("plain", "plain", "exp")
    if kind == "exp":
        return draw.pick(sp.sqrt(x), x / (1 + x), sp.exp(-x)), kind
    return draw.bounded(x), kind


def pulse(draw: Draw) -> Case:
    """A kick of order 1 that lasts 0.1% to 10% of the horizon, and is still felt at its end."""
    T, rate = draw.scale(3, 60), draw(0.2, 0.8)
    width = sp.Rational(f"{float(T * draw.scale(0.001, 0.1)):.2g}")
    moment = T - min(draw(0.2, 2) / rate, T * sp.Rational(4, 5))
    moment = sp.Rational(f"{float(moment):.2f}")
    u = (t - moment) / width
    box = sp.Heaviside(t - moment) * sp.Heaviside(moment + width - t)
    shape = draw.pick(sp.exp(-(u**2)), 1 / (1 + u**2) ** 2, box, sp.Max(1 - sp.Abs(u), 0))
    push = draw.pick(-1, 1) * sp.Rational(f"{float(draw(0.5, 1.5) / width):.2g}") * shape
    f, kind = _seen(draw)
    breaks = [moment + width * k / 2 for k in range(-16, 17)]
    return _driven(draw, rate, push, draw(0.3, 0.6), f, T, kind, breaks)


def periodic(draw: Draw) -> Case:
    """Up to 30 periods, in the push and perhaps in the rate or the noise. Often a whole number."""
    period, rate, noise = draw.scale(0.1, 5), draw(0.5, 1.5), draw(0.4, 0.8)
    T = period * draw.pick(draw.pick(4, 8, 10, 16), draw.scale(1, 30))
    phase = 2 * sp.pi * t / period
    size = sp.Rational(f"{float(draw(0.3, 1)) * math.hypot(rate, 2 * math.pi / period):.2g}")
    rate, noise = draw.pick(
        (rate, noise),
        (rate * (1 + draw(0.2, 0.8) * sp.cos(phase)), noise),
        (rate, noise * (1 + draw(0.2, 0.6) * sp.sin(phase))),
    )
    f, kind = _seen(draw)
    return _driven(draw, rate, size * sp.sin(phase), noise, f, T, kind)


def moving_mean(draw: Draw) -> Case:
    """The law follows a target that travels 5 to 40 units, many times the law's width."""
    T, rate, distance = draw.pick(4, 5, 8, 10, 20, 25), draw(1, 4), draw.scale(5, 40)
    s = t / T
    target = distance * draw.pick(s, s**2, sp.sin(sp.pi * s), (1 + sp.tanh(8 * s - 4)) / 2)
    # The mean lags the target by its speed over the rate.
    end = sp.Rational(f"{float((target - target.diff(t) / rate).subs(t, T)):.1f}")
    return _driven(
        draw, rate, rate * target, draw(0.7, 1.4), draw.bounded(x - end), sp.S(T), "plain"
    )


def switch(draw: Draw) -> Case:
    """A nonlinear model whose tilt, and perhaps noise, step to other values."""
    T, f = draw.scale(1, 15), draw.observable(x)
    moment = T - min(draw(0.1, 1.5), T * draw(0.2, 0.8))
    tilt, gain = draw.pick(-1, 1) * draw(0.3, 1), draw.pick(0, draw(-0.4, 0.5))
    before = well(draw)
    after = replace(before, drift=before.drift + tilt, noise=before.noise * (1 + gain))

    def solved(fine: bool) -> float:
        ends = np.array([Elements(line, fine).edges[[0, -1]] for line in (before, after)])
        walls = ends.min(), ends.max()
        first, second = (Elements(replace(line, walls=walls), fine) for line in (before, after))
        midway = second.evolved(second.load(f), float(T - moment))
        load = first.tests @ (second.basis(first.places.ravel()) @ midway)
        return first.at_start(first.evolved(load, float(moment)))

    step = sp.Heaviside(t - moment)
    return Case(
        Line(before.drift + tilt * step, before.noise * (1 + gain * step), before.start).model,
        call("expectation", f, T, [before.start]),
        lambda: truths.settled(solved(False), solved(True), 1e-12),
        draw.rtol(1),
    )
