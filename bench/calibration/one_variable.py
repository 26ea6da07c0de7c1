"""Families of problems in one variable."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import sympy as sp
from scipy import stats

from . import truths
from .problem import Draw, Problem, Truth, t, x


def _problem(
    drift: sp.Expr, noise: sp.Expr, f: sp.Expr, start: sp.Expr, truth: Callable[[float], Truth]
) -> Problem:
    return Problem([x], [drift], [[noise]], f, [float(start)], truth)


def _collocated(drift: sp.Expr, noise: sp.Expr, f: sp.Expr, start: sp.Expr) -> Problem:
    truth = partial(truths.confined, drift, noise**2, f, float(start))
    return _problem(drift, noise, f, start, truth)


def well(draw: Draw, f: sp.Expr | None = None) -> Problem:
    drift = draw(-0.3, 0.3) + draw(-1, 1.5) * x + draw(-0.4, 0.4) * x**2 - draw(0.5, 1.5) * x**3
    return _collocated(drift, draw(0.5, 1.2), f or draw.observable(x), draw(-1.2, 1.2))


def weak_noise(draw: Draw) -> Problem:
    drift, noise = draw(0, 0.05) + draw(0.3, 1) * x - x**3, draw(0.15, 0.3)
    problem = _collocated(drift, noise, draw.observable(x), draw(-1.2, 1.2))
    steady = partial(truths.gibbs, problem.observable, -2 * sp.integrate(drift, x) / noise**2)
    return replace(problem, truth=lambda T: steady() if math.isinf(T) else problem.truth(T))


def multiplicative(draw: Draw) -> Problem:
    drift = draw(-1, 1) * x - draw(0.5, 1.5) * draw.pick(x**3, x**5) + draw(-0.3, 0.3)
    noise = draw(0.3, 0.7) * sp.sqrt(1 + draw(0.2, 1) * x**2)
    return _collocated(drift, noise, draw.observable(x), draw(-1.2, 1.2))


def smooth_drift(draw: Draw) -> Problem:
    a, b = draw(0.5, 2), draw(0.5, 2)
    drift = draw.pick(
        a * sp.tanh(b * x) - x,
        a / (1 + b * x**2) - x,
        a * sp.sin(2 * b * x) - x,
        1 - sp.exp(b * x / 2) - a * x / 4,
        -a * sp.sinh(x),
        a * x * sp.exp(-(x**2)) - b * x,
    )
    return _collocated(drift, draw(0.3, 0.9), draw.observable(x), draw(-1.2, 1.2))


def periodic(draw: Draw) -> Problem:
    drift = draw(0, 1.5) - draw(0.5, 1.5) * sp.sin(x) + draw(-0.4, 0.4) * sp.cos(2 * x)
    noise = draw(0.4, 1) * (1 + draw.pick(0, draw(0.1, 0.4)) * sp.cos(x))
    f, start = draw.pick(sp.cos(x), sp.sin(2 * x), sp.exp(sp.sin(x))), draw(-3, 3)
    return _problem(
        drift, noise, f, start, partial(truths.on_circle, drift, noise**2, f, float(start))
    )


def logistic(draw: Draw) -> Problem:
    rate, crowding, noise, start = draw(0.7, 2), draw(0.5, 2), draw(0.15, 0.6), draw(0.1, 2)
    f = draw.pick(x, x**2, sp.log(x), x / (1 + x))
    in_logs = rate - noise**2 / 2 - crowding * sp.exp(x)
    truth = partial(truths.confined, in_logs, noise**2, f.subs(x, sp.exp(x)), math.log(start))
    return _problem(x * (rate - crowding * x), noise * x, f, start, truth)


def wright_fisher(draw: Draw) -> Problem:
    drift = draw(0.05, 1) * (1 - x) - draw(0.05, 1) * x + draw(-4, 4) * x * (1 - x)
    noise, f, start = draw(0.3, 1) * sp.sqrt(x * (1 - x)), draw.observable(x), draw(0.05, 0.95)
    truth = partial(truths.collocation, drift, noise**2, f, float(start), lambda _: (0.0, 1.0))
    return _problem(drift, noise, f, start, truth)


def _image(draw: Draw, forward: sp.Expr, back: sp.Expr, slope: sp.Expr, f: sp.Expr) -> Problem:
    """forward(u) for an Ornstein-Uhlenbeck u. `slope` is its derivative, in terms of its value."""
    rate, mean, noise, start = draw(0.5, 2), draw(-0.5, 0.5), draw(0.2, 0.9), draw(-1, 1)

    def truth(T: float) -> Truth:
        offset, variance = truths.linear_law([[-rate]], [[noise]], [start - mean], T)
        return truths.gaussian(f.subs(x, forward), [x], offset + float(mean), variance)

    drift = rate * (mean - back) * slope + noise**2 / 2 * slope * slope.diff(x)
    return _problem(drift, noise * slope, f, forward.subs(x, start), truth)


def ornstein_uhlenbeck(draw: Draw) -> Problem:
    return _image(draw, x, x, sp.S.One, draw.pick(draw.observable(x), sp.exp(draw(0.5, 2) * x)))


def gompertz(draw: Draw) -> Problem:
    f = draw.pick(x, x**2, sp.sqrt(x), 1 / (1 + x), sp.exp(-x))
    return _image(draw, sp.exp(x), sp.log(x), x, f)


def logit_normal(draw: Draw) -> Problem:
    back = sp.log(x) - sp.log(1 - x)
    return _image(draw, 1 / (1 + sp.exp(-x)), back, x * (1 - x), draw.observable(x))


def sinh_normal(draw: Draw) -> Problem:
    root = sp.sqrt(1 + x**2)
    return _image(draw, sp.sinh(x), sp.log(x + root), root, draw.pick(x, x**2, 1 / (1 + x**2)))


def geometric(draw: Draw) -> Problem:
    rate, noise, start = draw(-0.2, 0.2), draw(0.1, 0.6), draw(0.5, 3)
    f = draw.pick(x**3, sp.sqrt(x), sp.log(x) ** 2, x / (1 + x), sp.exp(-x))

    def truth(T: float) -> Truth:
        mean = math.log(start) + float(rate - noise**2 / 2) * T
        return truths.gaussian(f.subs(x, sp.exp(x)), [x], mean, float(noise**2) * T)

    return replace(_problem(rate * x, noise * x, f, start, truth), has_steady_state=False)


def square_root(draw: Draw) -> Problem:
    """Cox-Ingersoll-Ross on either side of Feller's condition, its root, or its reciprocal."""
    form = draw.pick("plain", "plain", "root", "reciprocal")
    rate, mean, start, z = draw(0.5, 2), draw(0.4, 1.5), draw(0.2, 2), draw(0.3, 3)
    noise = draw(0.3, 1.5) if form == "plain" else draw(0.2, 0.45)

    def truth(T: float) -> Truth:
        decay = math.exp(-float(rate) * T)
        spread = 1 + float(z * noise**2 / (2 * rate)) * (1 - decay)
        power = float(2 * rate * mean / noise**2)
        value = spread**-power * math.exp(-float(z * start) * decay / spread)
        return truths.settled(value, value)

    if form == "root":
        drift = (rate * mean / 2 - noise**2 / 8) / x - rate * x / 2
        return _problem(drift, noise / 2, sp.exp(-z * x**2), sp.sqrt(start), truth)
    if form == "reciprocal":
        drift = rate * x + (noise**2 - rate * mean) * x**2
        return _problem(drift, noise * sp.sqrt(x) ** 3, sp.exp(-z / x), 1 / start, truth)
    return _problem(rate * (mean - x), noise * sp.sqrt(x), sp.exp(-z * x), start, truth)


def forced(draw: Draw) -> Problem:
    rate, push, turn, noise, start = (draw(0.4, 1.5) for _ in range(5))
    f = draw.observable(x)

    def truth(T: float) -> Truth:
        response = float(push) / complex(rate, turn)
        offset, variance = truths.linear_law([[-rate]], [[noise]], [start - response.real], T)
        return truths.gaussian(
            f, [x], offset + (response * np.exp(1j * float(turn) * T)).real, variance
        )

    problem = _problem(push * sp.cos(turn * t) - rate * x, noise, f, start, truth)
    return replace(problem, has_steady_state=False, longest=10)


def random_start(draw: Draw) -> Problem:
    rate, noise, mean, spread = draw(0.5, 2), draw(0.3, 1), draw(-1, 1), draw(0.1, 0.8)
    f = draw.pick(draw.observable(x), sp.exp(-draw(5, 150) * (x - draw(-0.5, 0.5)) ** 2))

    def truth(T: float) -> Truth:
        decay, variance = truths.linear_law([[-rate]], [[noise]], [1], T)
        return truths.gaussian(f, [x], decay * float(mean), variance + (decay * float(spread)) ** 2)

    law = stats.norm(float(mean), float(spread))
    return replace(_problem(-rate * x, noise, f, mean, truth), start={"x": law})
