"""The group "jumps": jump diffusions whose laws are known in closed form."""

from __future__ import annotations

import math
from functools import partial

import numpy as np
from scipy import stats

from . import truths
from .case import Case, Family, call
from .problem import Draw
from .text import text


def merton(draw: Draw) -> Case:
    """Given the number of jumps, the logarithm of the price is normal."""
    numbers = draw(0.1, 0.4), draw.scale(0.2, 3), draw(-0.2, 0.1), draw(0.05, 0.3)
    model = "dS = {}*S dW + S*(exp(J) - 1) dN\nrate(dN) = {}\nJ ~ normal({}, {})"
    noise, rate, mean, spread = map(float, numbers)
    T, strike, counts = draw.time(0.2, 2), float(draw(0.7, 1.3)), np.arange(80)
    centre, width = counts * mean - noise**2 * T / 2, np.sqrt(noise**2 * T + counts * spread**2)
    score = (centre - math.log(strike)) / width
    price = np.exp(centre + width**2 / 2) * stats.norm.cdf(score + width)
    question, given = draw.pick(
        (call("expectation", "S^3", T, [1]), np.exp(3 * centre + 4.5 * width**2)),
        (call("probability", f"S > {strike}", T, [1]), stats.norm.cdf(score)),
        (
            call("expectation", f"max(S - {strike}, 0)", T, [1]),
            price - strike * stats.norm.cdf(score),
        ),
    )
    truth = partial(truths.closed, stats.poisson(rate * T).pmf(counts) @ given)
    return Case(model.format(*map(text, numbers)), question, truth, draw.rtol(2))


def shot_noise(draw: Draw) -> Case:
    """Campbell's theorem gives the cumulants."""
    rate, a, b = draw.scale(0.5, 20), float(draw(0.2, 0.8)), float(draw(1, 2))
    written, law = draw.pick(
        (f"normal({a}, {b})", stats.norm(a, b)),
        (f"exponential({a})", stats.expon(scale=a)),
        (f"gamma({b}, {a})", stats.gamma(b, scale=a)),
        (f"uniform({-a}, {b})", stats.uniform(-a, a + b)),
        (f"lognormal({b}, {a})", stats.lognorm(a, scale=math.exp(b))),
        (f"geometric({b})", stats.geom(1 / (1 + b), loc=-1)),
    )
    T = draw.time(0.05, 10, steady=0.3)
    k1, k2, k3 = (-float(rate) * law.moment(n) * math.expm1(-n * T) / n for n in (1, 2, 3))
    model = f"dx = -x dt + J dN\nrate(dN) = {text(rate)}\nJ ~ {written}"
    truth = partial(truths.closed, k3 + 3 * k1 * k2 + k1**3)
    return Case(model, call("expectation", "x^3", T, [0]), truth, draw.rtol(1))


def hawkes(draw: Draw) -> Case:
    decay, T = float(draw(1, 3)), draw.time(0.1, 30)
    kick = round(decay * float(draw(0.1, 0.9)), 2)
    net = decay - kick
    count = decay / net * T - (1 - decay / net) * math.expm1(-net * T) / net
    model = f"dL = {decay}*(1 - L) dt + {kick} dN\ndC = dN\nrate(dN) = L"
    question = call("expectation", "C", T, [1, 0])
    return Case(model, question, partial(truths.closed, count), draw.rtol(1))


def ruin(draw: Draw) -> Case:
    """Cramer and Lundberg's formula, for exponential claims."""
    premium, claim, reserve = float(draw(1.3, 2.5)), float(draw(0.5, 1)), float(draw(0.5, 4))
    chance = claim / premium * math.exp(-(1 / claim - 1 / premium) * reserve)
    model = f"dx = {premium} dt - J dN\nrate(dN) = 1\nJ ~ exponential({claim})"
    question = call("first_passage", "x < 0", [reserve]).then("probability")
    return Case(model, question, partial(truths.closed, chance), 1e-4)


FAMILIES: dict[str, Family] = {
    "merton": merton,
    "shot-noise": shot_noise,
    "hawkes": hawkes,
    "ruin": ruin,
}
