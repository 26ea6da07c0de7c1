"""Families whose noise vanishes, or whose drift is infinite, at the edge of their domain."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import special, stats

from .. import truths
from ..case import Case, call
from ..problem import Draw, Truth, x
from ..text import equations


def gamma_mixture(
    inflow: Any, rate: Any, noise: Any, start: Any, T: float
) -> tuple[Any, Any, float]:
    """Weights, shapes and the scale of the law of dx = (inflow - rate x) dt + noise sqrt(x) dW."""
    inflow, rate, noise, start = map(float, (inflow, rate, noise, start))
    scale = noise**2 / 2 * (-math.expm1(-rate * T) / rate if rate else T)
    mean = start * math.exp(-rate * T) / scale
    counts = np.arange(int(mean + 12 * math.sqrt(mean) + 40))
    return stats.poisson.pmf(counts, mean), 2 * inflow / noise**2 + counts, scale


def _truth(law: tuple[Any, Any, float], kind: str, parameter: Any) -> Truth:
    (weights, shapes, scale), p = law, float(parameter)
    if kind == "power":
        means = scale**p * special.poch(shapes, p)
    elif kind == "decay":
        means = (1 + p * scale) ** -shapes
    else:
        above = special.gammaincc([shapes + 1, shapes], p / scale)
        means = shapes * scale * above[0] - p * above[1]
    value = weights @ means
    return truths.settled(value, value, 1e-12)


def square_root(draw: Draw) -> Case:
    """Cox-Ingersoll-Ross, with 2 rate mean / noise^2 from 0.2 to 5. Below 1, paths touch zero."""
    rate, mean = draw(0.3, 2), draw.scale(0.03, 1.5)
    noise = sp.Rational(f"{math.sqrt(2 * rate * mean / draw.scale(0.2, 5)):.2g}")
    start, T = mean * draw(0.1, 2), draw.time(0.2, 20, steady=0.2)
    decay, strike = sp.Rational(f"{float(draw(0.5, 3) / mean):.2g}"), mean * draw(0.5, 1.5)
    f, *form = draw.pick(
        (sp.exp(-decay * x), "decay", decay),
        (sp.Max(x - strike, 0), "call", strike),
        (sp.sqrt(x), "power", 0.5),
        (sp.sqrt(x) ** 3, "power", 1.5),
    )
    return Case(
        equations([x], [rate * (mean - x)], [[noise * sp.sqrt(x)]]),
        call("expectation", f, T, [start]),
        lambda: _truth(gamma_mixture(rate * mean, rate, noise, start, T), *form),
        draw.rtol(1),
    )


def bessel(draw: Draw) -> Case:
    """The radius of a free or a bound particle in 2 to 6 dimensions. Its square is as above."""
    dimension, rate = draw.pick(2, 3, draw(2, 6)), draw.pick(0, draw(0.3, 1.5))
    noise, start, decay = draw(0.5, 1.2), draw(0.1, 2), draw(0.3, 2)
    T = draw.time(0.1, 10, steady=0.25 if rate else 0)
    f, *form = draw.pick(
        (sp.exp(-decay * x**2), "decay", decay), (x, "power", 0.5), (x**3, "power", 1.5)
    )
    law = partial(gamma_mixture, dimension * noise**2, 2 * rate, 2 * noise, start**2, T)
    return Case(
        equations([x], [(dimension - 1) * noise**2 / (2 * x) - rate * x], [[noise]]),
        call("expectation", f, T, [start]),
        lambda: _truth(law(), *form),
        draw.rtol(1),
    )


def allele(draw: Draw) -> Case:
    """Wright-Fisher with selection, in generations. Without mutation, both ends absorb."""
    size, start = draw.pick(1, 100, 5000), draw(0.03, 0.97)
    selection = draw.pick(-1, 1) * draw(0.3, 8)
    gain, loss = draw.pick((0, 0), (draw.scale(0.05, 2), draw.scale(0.05, 2)))
    drift, variance = gain * (1 - x) - loss * x + selection * x * (1 - x), x * (1 - x)
    f, T = draw.pick(x, x + x * (1 - x), draw.bounded(2 * x)), draw.time(0.1, 8, steady=0.3)

    def truth() -> Truth:
        if math.isinf(T) and not gain:
            fixed = math.expm1(-2 * selection * start) / math.expm1(-2 * selection)
            value = float(fixed * f.subs(x, 1) + (1 - fixed) * f.subs(x, 0))
            return truths.settled(value, value)
        values = []
        for count, steps in ((48, 60), (64, 90)):
            if math.isinf(T):
                nodes, weights = special.roots_jacobi(
                    count, float(2 * loss - 1), float(2 * gain - 1)
                )
                weights = weights * np.exp(float(selection) * nodes)
                values.append(weights @ truths.sampled(f, [x], (nodes + 1) / 2) / weights.sum())
                continue
            nodes, slope = truths.chebyshev(0, 1, count)
            a, b, data = (truths.sampled(term, [x], nodes) for term in (drift, variance / 2, f))
            operator = a[:, None] * slope + b[:, None] * (slope @ slope)
            final = truths.evolved(operator - np.diag(operator.sum(axis=1)), data, T, steps).real
            values.append(np.polynomial.Chebyshev.fit(nodes, final, count)(float(start)))
        return truths.settled(*values, 2e-12)

    model = equations([x], [drift / size], [[sp.sqrt(variance / sp.Symbol("N"))]])
    question = call("expectation", f, float(f"{T * size:.12g}"), [start])
    return Case(f"{model}; N = {size}", question, truth, draw.rtol(1))
