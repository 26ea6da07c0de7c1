"""Families in two and three variables."""

from __future__ import annotations

import cmath
import math
from dataclasses import replace

import numpy as np
import sympy as sp

from .. import linear, truths
from ..case import Case, call, expectation
from ..problem import Draw, Problem, Truth, x, y, z
from ..text import equations, text


def _observable(draw: Draw) -> sp.Expr:
    """Smooth, and not oscillating, so that it suits stretched axes too."""
    a = draw(0.4, 1.2)
    return draw.pick(
        sp.tanh(a * (x - y) + draw(0.2, 0.6)),
        sp.exp(-a * (x**2 + y**2) / 2),
        1 / (1 + a * (x - y) ** 2),
        sp.sqrt(1 + x**2 + a * y**2),
    )


def fast_rotation(draw: Draw) -> Case:
    """A limit cycle or a focus, at 8 to 60 radians a unit of time, for up to 10 turns."""
    turn, noise, radius = draw.scale(8, 60), draw(0.4, 0.7), draw(0.5, 1.2)
    T = draw.time(0.3, min(4, 63 / float(turn)))
    if draw.pick(True, False, False):
        damping, squeeze = draw(0.3, 1), draw.pick(1, 2, sp.Rational(5, 4))
        matrix = [[-damping, turn * squeeze], [-turn / squeeze, -damping]]
        model = linear.Linear(matrix, sp.diag(noise, noise), [radius, 0])
        return expectation(
            draw, model.problem(linear.stretched("plain", "plain"), draw.bounded(x)), T
        )
    growth, shear, m = draw(0.3, 1.5), draw(0, 0.5), draw.pick(0, 1, 1, 2)
    square = x**2 + y**2
    out, around = growth - square, turn - shear * square

    def ends(depth: float) -> tuple[float, float]:
        return 0.0, 2.2 + float(noise) * math.sqrt(2 * depth)

    def truth(T: float) -> Truth:
        """The mean of (x + iy)^m is (x + iy)^m g(x^2 + y^2), and the fast turn factors out."""
        drift = 2 * x * (growth - x) + 2 * (m + 1) * noise**2
        potential = m * (growth - x - sp.I * shear * x)
        phase = cmath.exp(1j * m * float(turn) * T)
        data = sp.S(phase) * radius**m if m else sp.exp(-x)
        return truths.collocation(
            drift, 4 * noise**2 * x, data, float(radius**2), ends, T, potential
        )

    drift, f = [out * x - around * y, out * y + around * x], (sp.exp(-square), x, x**2 - y**2)[m]
    problem = Problem([x, y], drift, [[noise, 0], [0, noise]], f, [radius, 0], truth)
    return expectation(draw, problem, T)


def correlated(draw: Draw) -> Case:
    """Noises with a correlation of 0.4 to 0.95 in size, declared by `corr`."""
    rho, (a, b) = draw.pick(-1, 1) * draw(0.4, 0.95), (draw(0.3, 0.6), draw(0.3, 0.6))
    chart = linear.stretched(draw.pick("plain", "exp"), draw.pick("plain", "exp"))
    matrix = sp.Matrix([[-draw(0.5, 1.5), draw(-0.4, 0.4)], [draw(-0.4, 0.4), -draw(0.5, 1.5)]])
    root = sp.Matrix([[a, 0], [b * rho, b * sp.sqrt(1 - rho**2)]])
    model = linear.Linear(matrix, root, [draw(-0.6, 0.6), draw(-0.6, 0.6)])
    case = expectation(
        draw, model.problem(chart, _observable(draw)), draw.time(0.5, 10, steady=0.2)
    )
    drift, noise = chart.ito(matrix * sp.Matrix([x, y]), sp.diag(a, b), root * root.T)
    return replace(case, model=f"{equations([x, y], drift, noise)}; corr(dW1, dW2) = {text(rho)}")


def one_noise(draw: Draw) -> Case:
    """One Wiener process: in a velocity alone, behind a filter, or in both variables."""
    a, b, noise = draw(0.4, 1), draw(1.5, 3), draw(0.5, 1)
    matrix, column = draw.pick(
        ([[0, 1], [-b, -a]], [[0], [noise]]),
        ([[-a, 0], [b, -b]], [[noise], [0]]),
        ([[-a, 0], [0, -b]], [[noise], [draw.pick(-1, 1) * draw(0.5, 1)]]),
        ([[-a, b], [-b, -a]], [[noise], [draw(0.3, 0.8)]]),
    )
    chart = draw.pick(linear.stretched("plain", "plain"), linear.sheared(draw, 2))
    model = linear.Linear(matrix, column, [draw(-0.8, 0.8), draw(-0.8, 0.8)])
    return expectation(draw, model.problem(chart, _observable(draw)), draw.time(1, 10, steady=0.2))


def warped(draw: Draw) -> Case:
    kinds = draw.pick("exp", "plain"), "exp"
    chart = draw.pick(linear.sheared(draw, 2), linear.stretched(*kinds))
    problem = linear.coupled(draw, 2).problem(chart, _observable(draw))
    return expectation(draw, problem, draw.time(1, 20))


def warped_space(draw: Draw) -> Case:
    chart = draw.pick(linear.sheared(draw, 3), linear.stretched("plain", "exp", "plain"))
    f = draw.pick(
        sp.exp(-(x**2 + y**2 + z**2) / 4),
        sp.cos(x + z) + y / 2,
        sp.sqrt(4 + x**2 + y**2 + z**2),
        1 / (4 + (x - y) ** 2 + z**2),
    )
    return expectation(
        draw, linear.coupled(draw, 3).problem(chart, f), draw.time(0.5, 5, steady=0.15)
    )


def stationary(draw: Draw) -> Case:
    """Gibbs laws out of detailed balance: with a swirl along the level sets, or with inertia."""
    noise, f = draw(0.6, 1), draw.pick(_observable(draw), x**2, x + y**2)
    potential = x**4 / 4 - draw(-0.5, 1.2) * x**2 / 2 + draw(-0.3, 0.3) * x
    if draw.pick(True, False):
        damping = draw(0.5, 1.5)
        energy = 2 * damping * (potential + y**2 / 2) / noise**2
        drift, rows = [y, -potential.diff(x) - damping * y], [[0], [noise]]
    else:
        potential += draw.pick(y**4 / 4, draw(0.5, 1) * y**2) + draw(-0.5, 0.5) * x * y
        energy, swirl = 2 * potential / noise**2, draw.pick(0, draw(-1.5, 1.5), draw(-1.5, 1.5))
        px, py = potential.diff(x), potential.diff(y)
        drift, rows = [swirl * py - px, -swirl * px - py], [[noise, 0], [0, noise]]

    def truth() -> Truth:
        grid = np.meshgrid(*[np.linspace(-9, 9, 601)] * 2)
        weights = np.exp(-truths.sampled(energy, [x, y], *grid))
        terms = weights * truths.sampled(f, [x, y], *grid)
        coarse = terms[::2, ::2].sum() / weights[::2, ::2].sum()
        return truths.settled(coarse, terms.sum() / weights.sum())

    question = call("expectation", f, math.inf, [draw(-1, 1), draw(-1, 1)])
    return Case(equations([x, y], drift, rows), question, truth, draw.rtol(2))
