"""Families of expectations that are discounted, accumulated or stopped, and of option prices."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import ndtr

from .. import truths
from ..case import Case, call
from ..hard.landscapes import well
from ..line import Line
from ..problem import Draw, Truth, t, x
from ..text import equations, text
from .passage import leaving, walled

S = sp.Symbol("S")


def stopped(draw: Draw) -> Case:
    """Any mix of an observable, a payment at the exit, a discount and a running term."""
    line, T = walled(draw), draw.time(0.2, 8, steady=0.3)
    f = 0 if math.isinf(T) else draw.observable(x)
    discount = draw.pick(0, draw(0.05, 1), draw(0.1, 1) * x**2)
    running = draw.pick(0, 1, x**2, draw.bounded(x))
    at_exit = draw.pick(draw(0.5, 3), x + 2, sp.exp(x), *[0] * (f != 0 or running != 0), f or 1)
    exits = [0 if wall is None else sp.S(at_exit).subs(x, wall) for wall in line.walls]
    extras = {name: u for name, u in (("discount", discount), ("running", running)) if u != 0}
    until, line = leaving(*line.walls), replace(line, discount=discount)
    return Case(
        line.model,
        call("expectation", f, T, [line.start], until=until, at_exit=at_exit, **extras),
        partial(line.truth, lambda elements: elements.expectation(f, T, exits, running)),
        draw.rtol(1),
    )


def _bond(draw: Draw) -> Case:
    """The short rate is the discount, in Vasicek's model or that of Cox, Ingersoll and Ross."""
    rate, mean, start = draw(0.1, 1), draw(0.02, 0.08), draw(0.01, 0.1)
    T, k, level = draw.time(1, 30), float(rate), float(mean)
    if draw.pick(True, False):
        noise = draw(0.01, 0.03)
        variance, b = float(noise) ** 2, -math.expm1(-k * T) / k
        a = (level - variance / (2 * k**2)) * (b - T) - variance * b**2 / (4 * k)
    else:
        size = draw(0.05, 0.25)
        noise, variance = size * sp.sqrt(x), float(size) ** 2
        h = math.sqrt(k**2 + 2 * variance)
        below = 2 * h + (k + h) * math.expm1(h * T)
        b = 2 * math.expm1(h * T) / below
        a = 2 * k * level / variance * (math.log(2 * h / below) + (k + h) * T / 2)
    return Case(
        equations([x], [rate * (mean - x)], [[noise]]),
        call("expectation", 1, T, [start], discount=x),
        partial(truths.closed, math.exp(a - b * float(start))),
        draw.rtol(1),
    )


def _timed_cost(draw: Draw) -> Case:
    """A running term and a discount that depend on time, under a Gaussian law."""
    rate, noise, start, T = draw(0.3, 2), draw(0.4, 1), draw(-1, 1), draw.time(0.5, 10)
    wave, discount = draw(0.5, 2), draw.pick(0, draw(0.02, 0.2) * t, draw(0.1, 1) / (1 + t))
    mean, variance = start * sp.exp(-rate * t), noise**2 * (1 - sp.exp(-2 * rate * t)) / (2 * rate)
    running, average = draw.pick(
        (sp.cos(wave * x), sp.cos(wave * mean) * sp.exp(-(wave**2) * variance / 2)),
        ((x - sp.sin(wave * t)) ** 2, (mean - sp.sin(wave * t)) ** 2 + variance),
    )

    def truth() -> Truth:
        spent = sp.integrate(sp.S(discount), t)
        term = average * sp.exp(spent.subs(t, 0) - spent)
        rules = (truths.panels(np.linspace(0, T, 41), count) for count in (10, 14))
        return truths.settled(*((w * truths.sampled(term, [t], times)).sum() for times, w in rules))

    question = call("expectation", 0, T, [start], running=running, discount=discount)
    return Case(equations([x], [-rate * x], [[noise]]), question, truth, draw.rtol(1))


def discounted(draw: Draw) -> Case:
    """Without walls: a cost in a nonlinear model, a bond, or a cost that depends on time."""
    if other := draw.pick(None, None, _bond, _timed_cost):
        return other(draw)
    discount = draw.scale(0.02, 1) + draw.pick(0, draw(0.1, 1) * x**2)
    line = replace(well(draw), discount=discount, breaks=[0])
    T, running = draw.time(0.5, 15, steady=0.5), draw.pick(x**2, sp.Abs(x), draw.bounded(x))
    f = 0 if math.isinf(T) else draw.observable(x)
    return Case(
        line.model,
        call("expectation", f, T, [line.start], running=running, discount=discount),
        partial(line.truth, lambda elements: elements.expectation(f, T, running=running)),
        draw.rtol(1),
    )


def _market(draw: Draw) -> tuple[Any, Any, Any, str]:
    """The interest rate, the growth rate net of dividends, the volatility, and their model."""
    r, q, sigma = draw(0.01, 0.08), draw.pick(0, draw(0.01, 0.04)), draw(0.1, 0.6)
    values = f"r = {text(r)}; q = {text(q)}; sigma = {text(sigma)}"
    return r, r - q, sigma, f"dS = (r - q)*S dt + sigma*S dW; {values}"


def black_scholes(draw: Draw) -> Case:
    """A call, a put, a digital or a butterfly, from a week to five years, at one spot or three."""
    (r, growth, sigma, model), T = _market(draw), draw.time(0.02, 5)
    sd = float(sigma) * math.sqrt(T)
    strike, wing = round(100 * math.exp(sd * draw(-1.5, 1.5))), draw.pick(2, 5, 10)
    spots = draw.pick([100], [100], [95, 100, 105])
    forwards = np.array(spots) * math.exp(growth * T)

    def above(level: float, shift: float = 0) -> Any:
        return ndtr(np.log(forwards / level) / sd - sd / 2 + shift)

    def calls(level: float) -> Any:
        return forwards * above(level, sd) - level * above(level)

    wing = min(wing, strike // 2)
    f, values = draw.pick(
        (sp.Max(S - strike, 0), calls(strike)),
        (sp.Max(strike - S, 0), calls(strike) - forwards + strike),
        (sp.Heaviside(S - strike), above(strike)),
        (
            sp.Max(wing - sp.Abs(S - strike), 0),
            calls(strike - wing) - 2 * calls(strike) + calls(strike + wing),
        ),
    )
    start = spots if len(spots) == 1 else [[spot] for spot in spots]
    prices = [truths.settled(value, value, 1e-12) for value in values * math.exp(-r * T)]
    question = call("expectation", f, T, start, discount="r")
    return Case(model, question, lambda: prices, draw.rtol(1), floor=0.1)


def barrier_option(draw: Draw) -> Case:
    """A call or a put that one barrier or two knock out, perhaps for a rebate."""
    (r, growth, sigma, model), T = _market(draw), draw.time(0.1, 2)
    sd = float(sigma) * math.sqrt(T)
    low = min(99, round(100 * math.exp(-sd * draw(0.2, 1.5))))
    high = max(101, round(100 * math.exp(sd * draw(0.5, 2))))
    levels = draw.pick((low, None), (None, high), (low, high))
    strike, rebate = round(low + (high - low) * float(draw(0.2, 0.8))), draw.pick(0, 0, 3)
    f = sp.Max(draw.pick(-1, 1) * (S - strike), 0)
    # The line is log(S / 100).
    line = Line(
        growth - sigma**2 / 2,
        sigma,
        0,
        tuple(level and math.log(level / 100) for level in levels),
        tuple(level is not None for level in levels),
        discount=r,
        breaks=[math.log(strike / 100)],
        width=sd / 2,
        reach=10 * sd + sd**2,
    )
    until, payoff = leaving(*levels, name="S"), f.subs(S, 100 * sp.exp(x))
    return Case(
        model,
        call("expectation", f, T, [100], until=until, at_exit=rebate, discount="r"),
        partial(line.truth, lambda elements: elements.expectation(payoff, T, (rebate, rebate))),
        draw.rtol(2),
        floor=0.1,
    )


def _heston_minimum(values: dict[str, Any], variance: float, moneyness: float, T: float) -> Truth:
    """The mean of min(S, strike) over the forward, by a Fourier integral along Im u = -1/2."""
    kappa, theta, xi, rho = (float(values[name]) for name in ("kappa", "theta", "xi", "rho"))
    results = []
    for count, end in ((12, 2000), (16, 4000)):
        edges = np.r_[np.arange(0, 4, 0.25), np.arange(4, end, 2)]
        u, weights = truths.panels(edges, count)
        b = kappa - rho * xi * (1j * u + 0.5)
        d = np.sqrt(b**2 + xi**2 * (u**2 + 0.25))
        # In terms of exp(-d T), the logarithm stays on its principal branch.
        g, decay = (b - d) / (b + d), np.exp(-d * T)
        exponent = kappa * theta * ((b - d) * T - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent += variance * (b - d) * (1 - decay) / (1 - g * decay)
        terms = np.exp(exponent / xi**2 - 1j * u * math.log(moneyness)).real / (u**2 + 0.25)
        results.append(math.sqrt(moneyness) / math.pi * (weights * terms).sum())
    return truths.settled(*results, 1e-13)


def heston_option(draw: Draw) -> Case:
    """A call or a put. The variance may touch zero."""
    values = {
        "r": draw(0.01, 0.06),
        "kappa": draw(0.8, 3),
        "theta": draw(0.03, 0.12),
        "xi": draw(0.2, 0.7),
        "rho": draw(-0.8, 0.2),
    }
    variance, T, side = float(draw(0.02, 0.12)), draw.time(0.25, 3), draw.pick(-1, 1)
    strike = round(100 * math.exp(math.sqrt(variance * T) * draw(-1, 1)))

    def truth() -> Truth:
        present = strike * math.exp(-values["r"] * T)
        least, uncertainty = _heston_minimum(values, variance, present / 100, T)
        return (100 if side > 0 else present) - 100 * least, 100 * uncertainty

    model = [
        "dS = r*S dt + sqrt(v)*S dW1",
        "dv = kappa*(theta - v) dt + xi*sqrt(v) dW2",
        "corr(dW1, dW2) = rho",
        *(f"{name} = {text(value)}" for name, value in values.items()),
    ]
    f = sp.Max(side * (S - strike), 0)
    question = call("expectation", f, T, [100, variance], discount="r")
    return Case("; ".join(model), question, truth, draw.pick(1e-4, 1e-5), floor=0.1)
