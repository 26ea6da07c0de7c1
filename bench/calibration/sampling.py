"""The group "sampling": problems with closed forms, put to the sampler at loose tolerances."""

from __future__ import annotations

import math
from typing import Any

import mpmath
import numpy as np
from scipy import integrate, linalg, special, stats

from .case import Call, Case, Family, call
from .problem import Draw


def _case(draw: Draw, model: str, question: Call, truth: Any, tightest: float = 3e-3) -> Case:
    pairs = [(value, 1e-9 * abs(value)) for value in np.ravel(truth).tolist()]
    rtol = tightest * draw.pick(1, 2, 5)
    return Case(model, question.taking(method="sampling"), lambda: pairs, rtol, floor=0.2)


def _numbers(draw: Draw, *ranges: tuple[float, float]) -> list[float]:
    return [float(draw(*ends)) for ends in ranges]


def _free(size: int) -> tuple[str, str]:
    """Brownian motion, and its squared distance from zero."""
    names = range(size)
    return "; ".join(f"dx{i} = dW{i}" for i in names), " + ".join(f"x{i}^2" for i in names)


def linear(draw: Draw) -> Case:
    size, T = draw.pick(2, 4, 6), draw.time(0.3, 3, steady=0.1)
    rates = (draw.random.normal(size=(size, size)) / size**0.5).round(2)
    rates -= np.eye(size) * (np.linalg.eigvals(rates).real.max() + 0.7).round(2)
    rates, start = rates.round(2), draw.random.normal(size=size).round(2)
    pulls = [" + ".join(f"({a})*x{j}" for j, a in enumerate(row)) for row in rates]
    model = "; ".join(f"dx{i} = ({pull}) dt + dW{i}" for i, pull in enumerate(pulls))
    flow = linalg.expm(rates * min(T, 200))
    steady = linalg.solve_continuous_lyapunov(rates, -np.eye(size))
    mean, variance = (flow @ start)[0], (steady - flow @ steady @ flow.T)[0, 0]
    observable, truth = draw.pick(
        ("x0^2", mean**2 + variance),
        ("cos(x0)", math.cos(mean) * math.exp(-variance / 2)),
        ("step(x0 - 0.5)", stats.norm.sf(0.5, mean, variance**0.5)),
    )
    return _case(draw, model, call("expectation", observable, T, start.tolist()), truth, 1e-2)


def stiff(draw: Draw) -> Case:
    """A fast variable that follows a slow one, and drives it."""
    fast, (pull, back, noise, T) = (
        10 ** draw.pick(3, 4, 6),
        _numbers(draw, (-1, 1), (-1, 1), (0.2, 1), (0.5, 3)),
    )
    noise = round(noise * draw.pick(1, fast**0.5), 3)
    model = f"dx = (-x + ({back})*y) dt + dW1; dy = -{fast}*(y - ({pull})*x) dt + {noise} dW2"
    rates, start = np.array([[-1, back], [fast * pull, -fast]]), draw.random.normal(size=2).round(2)
    flow = np.array(mpmath.expm(mpmath.matrix(rates * T)).tolist(), float)
    steady = linalg.solve_continuous_lyapunov(rates, -np.diag([1, noise**2]))
    a, b = draw.pick((1, 0), (0, 1), (-pull, 1))
    row = np.array([a, b])
    truth = (row @ flow @ start) ** 2 + row @ (steady - flow @ steady @ flow.T) @ row
    question = call("expectation", f"(({a})*x + {b}*y)^2", T, start.tolist())
    return _case(draw, model, question, truth, 1e-2)


def hidden_gaussian(draw: Draw) -> Case:
    """x = sinh(u) for a linear u, so both the drift and the noise are curved."""
    a, s, x0, T = _numbers(draw, (0.3, 2), (0.3, 0.9), (-1, 2), (0.2, 2))
    root = "sqrt(1 + x^2)"
    model = f"dx = (-{a}*{root}*log(x + {root}) + {s}^2*x/2) dt + {s}*{root} dW"
    mean, variance = math.asinh(x0) * math.exp(-a * T), -(s**2) * math.expm1(-2 * a * T) / (2 * a)
    truth = [math.sinh(mean) * math.exp(variance / 2), stats.norm.sf(0, mean, variance**0.5)]
    return _case(draw, model, call("expectation", ["x", "step(x)"], T, [x0]), truth, 1e-2)


def basket(draw: Draw) -> Case:
    size = draw.pick(1, 3, 8)
    own, shared, strike, T = _numbers(draw, (0.1, 0.5), (0.05, 0.3), (0.7, 1.5), (0.2, 2))
    names = [f"S{i}" for i in range(size)]
    model = "; ".join(f"d{S} = 0.03*{S} dt + {own}*{S} dW{S[1:]} + {shared}*{S} dB" for S in names)
    mean, spread = (0.03 - (own**2 + shared**2) / 2) * T, ((own**2 / size + shared**2) * T) ** 0.5
    d = (mean - math.log(strike)) / spread
    price = math.exp(mean + spread**2 / 2) * special.ndtr(d + spread) - strike * special.ndtr(d)
    payoff = f"max(({'*'.join(names)})^(1/{size}) - {strike}, 0)"
    question = call("expectation", payoff, T, [1] * size, discount=0.03)
    return _case(draw, model, question, price * math.exp(-0.03 * T), 1e-3)


def square_root(draw: Draw) -> Case:
    """On both sides of Feller's condition."""
    k, level, s, x0, T = _numbers(draw, (0.5, 2), (0.1, 1), (0.2, 1.6), (0.05, 1), (0.2, 2))
    model = f"dx = {k}*({level} - x) dt + {s}*sqrt(x) dW"
    scale = -(s**2) * math.expm1(-k * T) / (4 * k)
    law = stats.ncx2(4 * k * level / s**2, x0 * math.exp(-k * T) / scale, scale=scale)
    mgf = (1 + 6 * scale) ** (-2 * k * level / s**2) * math.exp(
        -3 * x0 * math.exp(-k * T) / (1 + 6 * scale)
    )
    observable, truth = draw.pick(("exp(-3*x)", mgf), ("step(x - 0.2)", law.sf(0.2)))
    return _case(draw, model, call("expectation", observable, T, [x0]), truth, 5e-3)


def ball(draw: Draw) -> Case:
    size, (radius, share) = draw.pick(1, 2, 3, 6), _numbers(draw, (0.3, 3), (0, 0.9))
    (model, square), start = _free(size), [round(share * radius, 3)] + [0] * (size - 1)
    question = call("first_passage", f"{square} >= {radius}^2", start).then("mean")
    return _case(draw, model, question, (radius**2 - start[0] ** 2) / size, 2e-2)


def barrier(draw: Draw) -> Case:
    r, s, wall, T = _numbers(draw, (-0.3, 0.3), (0.2, 0.8), (1.05, 1.8), (0.3, 3))
    drift, height, times = r - s**2 / 2, math.log(wall), np.array([T / 2, T])
    below, above = ((side * drift * times - height) / (s * times**0.5) for side in (-1, 1))
    truth = special.ndtr(above) + math.exp(2 * drift * height / s**2) * special.ndtr(below)
    question = call("first_passage", f"S >= {wall}", [1]).then("cdf", times.tolist())
    return _case(draw, f"dS = {r}*S dt + {s}*S dW", question, truth, 1e-2)


def corner(draw: Draw) -> Case:
    """Brownian motion is a martingale, and so is x*y, wherever it is stopped."""
    a, b, x0, y0, T = _numbers(draw, (0.6, 1.2), (0.6, 1.2), (0, 0.5), (0.2, 1), (0.3, 2))
    until = draw.pick(
        f"x >= {a} and y >= {b}", f"x >= {a} or y >= {b + 0.5:.2f}", f"x + y^2 >= {a + 1:.2f}"
    )
    question = call("expectation", "x*y + x + 2", T, [x0, y0], until=until, at_exit="x*y + x + 2")
    return _case(draw, "dx = dW1; dy = dW2", question, x0 * y0 + x0 + 2, 1e-2)


def wall(draw: Draw) -> Case:
    k, s, x0, T = _numbers(draw, (0.2, 2), (0.3, 1.5), (0, 1), (0.2, 2))
    spread = s * (-math.expm1(-2 * k * T) / (2 * k)) ** 0.5
    truth = stats.foldnorm(x0 * math.exp(-k * T) / spread, scale=spread).mean()
    model = f"dx = -{k}*x dt + {s} dW; reflect(x) = [0, inf]"
    return _case(draw, model, call("expectation", "x", T, [x0]), truth)


def wells(draw: Draw) -> Case:
    tilt, s = _numbers(draw, (-0.3, 0.3), (0.7, 1.3))
    x = np.linspace(-6, 6, 4001)
    weights = np.exp((x**2 - x**4 / 2 + 2 * tilt * x) / s**2)
    question = call("expectation", "x + x^2", math.inf, [1])
    truth = weights @ (x + x**2) / weights.sum()
    return _case(draw, f"dx = (x - x^3 + {tilt}) dt + {s} dW", question, truth, 2e-2)


def forcing(draw: Draw) -> Case:
    k, T = _numbers(draw, (0.5, 5), (0.5, 2))
    w = 2 * math.pi * draw.pick(1, 4, 16, 64, 100) / draw.pick(1, T)
    truth = w * (k * math.sin(w * T) - w * math.cos(w * T) + w * math.exp(-k * T)) / (k**2 + w**2)
    model = f"dx = (-{k}*x + {w!r}*sin({w!r}*t)) dt + 0.5 dW"
    return _case(draw, model, call("expectation", "x", T, [0]), truth, 1e-3)


def killing(draw: Draw) -> Case:
    k, T = _numbers(draw, (0.3, 2), (0.3, 2))
    truth = math.cosh(k * T) ** -0.5 + integrate.quad(lambda t: math.cosh(k * t) ** -0.5, 0, T)[0]
    question = call("expectation", 1, T, [0], discount=f"{k}^2*x^2/2", running=1)
    return _case(draw, "dx = dW", question, truth, 1e-3)


def jumps(draw: Draw) -> Case:
    """The rate rises with the variable, and the mean still closes."""
    k, rate, slope, size, T = _numbers(draw, (1, 2), (0.05, 3), (0, 0.8), (0.2, 1), (0.3, 2))
    model = (
        f"dx = -{k}*x dt + 0.3*x dW + J dN; rate(dN) = {rate} + {slope}*x; J ~ exponential({size})"
    )
    decay = k - slope * size
    truth = math.exp(-decay * T) - rate * size * math.expm1(-decay * T) / decay
    return _case(draw, model, call("expectation", "x", T, [1]), truth, 1e-2)


def reactions(draw: Draw) -> Case:
    birth, death, T = _numbers(draw, (1, 20), (0.5, 2), (0.3, 3))
    if draw.pick(True, False):
        count = draw.pick(1, 5, 30)
        question = call("first_passage", "X == 0", [count]).then("mean")
        truth = sum(1 / (death * n) for n in range(1, count + 1))
        return _case(draw, f"X -> 0 @ {death}*X", question, truth, 1e-2)
    mean = integrate.quad(
        lambda t: birth * (1 + math.sin(5 * t)) * math.exp(death * (t - T)), 0, T
    )[0]
    question = call("probability", f"X > {round(mean)}", T, [0])
    model = f"0 -> X @ {birth}*(1 + sin(5*t)); X -> 0 @ {death}*X"
    return _case(draw, model, question, stats.poisson.sf(round(mean), mean), 2e-2)


def tails(draw: Draw) -> Case:
    """Skewed samples, and events that few paths meet."""
    s, level = _numbers(draw, (0.5, 1.6), (2, 4.5))
    observable, truth = draw.pick(
        (f"exp({s}*x)", math.exp(s**2 / 2)),
        (f"step(x - {level})", stats.norm.sf(level)),
        (f"x^2 + 100*step(x - {level})", 1 + 100 * stats.norm.sf(level)),
    )
    return _case(draw, "dx = dW", call("expectation", observable, 1, [0]), truth, 1e-2)


FAMILIES: dict[str, Family] = {
    f"sampled-{family.__name__.replace('_', '-')}": family
    for family in (
        *(linear, stiff, hidden_gaussian, basket, square_root, ball, barrier, corner),
        *(wall, wells, forcing, killing, jumps, reactions, tails),
    )
}
