"""Families that ask about the law at one time: probabilities, moments and densities."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from scipy import stats
from scipy.special import ndtr

from .. import linear, truths
from ..case import Case, call
from ..hard.boundaries import gamma_mixture
from ..hard.landscapes import well
from ..line import Elements, Line
from ..problem import Draw, Truth, x, y
from ..text import equations, text


def region(draw: Draw, a: Any, b: Any) -> tuple[str, sp.Expr]:
    """A condition on x that changes only at a and b > a, and its indicator."""
    low, high, above = text(a), text(b), sp.Heaviside(x - a)
    between = above - sp.Heaviside(x - b)
    return draw.pick(
        (f"x > {low}", above),
        (f"x <= {high}", sp.Heaviside(b - x)),
        (f"{low} < x < {high}", between),
        (f"x < {low} or x >= {high}", 1 - between),
        (f"not abs({text(x - (a + b) / 2)}) > {text((b - a) / 2)}", between),
    )


def probability(draw: Draw) -> Case:
    """Of intervals from 0.02 to 2 wide, at one time or at several."""
    a = draw(-1.2, 0.5)
    b = a + draw.scale(0.02, 2)
    line = replace(well(draw), breaks=[a, b])
    condition, f = region(draw, a, b)
    T = draw.pick(draw.time(0.1, 20, steady=0.3), [draw.time(0.1, 1), draw.time(1.5, 10)])

    def solved(elements: Elements) -> list[float]:
        return [elements.expectation(f, moment) for moment in np.atleast_1d(T)]

    question = call("probability", condition, T, [line.start])
    return Case(line.model, question, partial(line.truths, solved), draw.rtol(1))


def _between(law: tuple[Any, Any], ends: Any, limits: Callable[[Any], Any]) -> Truth:
    """The Gaussian chance that x is within `ends`, and y within limits(x)."""
    mean, cov = law
    slope, sd = cov[0, 1] / cov[0, 0], math.sqrt(cov[0, 0])
    rest = math.sqrt(cov[1, 1] - slope * cov[0, 1])
    low, high = np.clip(np.array(ends, float), mean[0] - 12 * sd, mean[0] + 12 * sd)
    values = []
    for count in (12, 16):
        # The angle takes away the square roots at the ends of a disc.
        angles, weights = truths.panels(np.linspace(0, np.pi, 61), count)
        places = low + (high - low) * np.sin(angles / 2) ** 2
        weights = weights * (high - low) * np.sin(angles) / 2
        centres = mean[1] + slope * (places - mean[0])
        below, above = (ndtr((limit - centres) / rest) for limit in limits(places))
        values.append((weights * stats.norm.pdf(places, mean[0], sd) * (above - below)).sum())
    return truths.settled(*values)


def probability_plane(draw: Draw) -> Case:
    """Of a strip, a union, a slanted half-plane or a disc."""
    model, T = linear.coupled(draw, 2), draw.time(0.3, 10, steady=0.2)
    a, b, slant = (float(draw(*ends)) for ends in ((-0.4, 0.4), (0.3, 0.9), (0.4, 1.5)))
    inf = math.inf
    condition, ends, limits, outside = draw.pick(
        (f"x > {a} and abs(y) <= {b}", (a, inf), lambda _: (-b, b), False),
        (f"x > {a} or y > {b}", (-inf, a), lambda _: (-inf, b), True),
        (f"y + {slant}*x < {a}", (-inf, inf), lambda u: (-inf, a - slant * u), False),
        (
            f"x^2 + y^2 <= {b}^2",
            (-b, b),
            lambda u: np.multiply.outer([-1, 1], np.sqrt(b**2 - u**2)),
            False,
        ),
    )
    problem = model.problem(linear.stretched("plain", "plain"), x)

    def truth() -> Truth:
        value, uncertainty = _between(model.law(T), ends, limits)
        return 1 - value if outside else value, uncertainty

    question = call("probability", condition, T, problem.start)
    return Case(equations([x, y], problem.drift, problem.noise), question, truth, draw.rtol(2))


def _moments(member: str, variables: Any, mean_of: Callable[[sp.Expr], Truth]) -> list[Truth]:
    means = [mean_of(u) for u in variables]
    if member == "mean":
        return means
    centred = [u - mean for u, (mean, _) in zip(variables, means, strict=True)]
    if member == "cov":
        return [mean_of(u * v) for u in centred for v in centred]
    variances = [mean_of(u**2) for u in centred]
    return [(math.sqrt(value), error / math.sqrt(value)) for value, error in variances]


def moments(draw: Draw) -> Case:
    """The mean, the deviations or the covariance. The mean may be 1,000 deviations from zero."""
    member, T = draw.pick("mean", "std", "cov"), draw.time(0.2, 15, steady=0.25)
    if draw.pick(True, False):
        line, offset = well(draw), draw.pick(0, 0, 30, 500)
        moved = Line(*(sp.S(term).subs(x, x - offset) for term in (line.drift, line.noise)), 0)
        model, start, variables = moved.model, [line.start + offset], [x + offset]
        mean_of = partial(line.expectation, T=T)
    else:
        chart = draw.pick(linear.sheared(draw, 2), linear.stretched("exp", "plain"))
        plane = linear.coupled(draw, 2)
        problem = plane.problem(chart, x)
        model, start = equations([x, y], problem.drift, problem.noise), problem.start
        variables = chart.seen

        def mean_of(f: sp.Expr) -> Truth:
            return truths.gaussian(f, [x, y], *plane.law(T))

    question = replace(call("moments", T, start), member=member)
    return Case(
        model, question, partial(_moments, member, variables, mean_of), draw.rtol(len(start))
    )


def _square_root_density(draw: Draw, T: float) -> Case:
    rate, mean = draw(0.3, 2), draw.scale(0.03, 1.5)
    noise = sp.Rational(f"{math.sqrt(2 * rate * mean / draw.scale(0.7, 6)):.2g}")
    start, places = mean * draw(0.3, 2), sorted(float(mean * draw(0.1, 2.5)) for _ in range(4))

    def truth() -> list[Truth]:
        weights, shapes, scale = gamma_mixture(rate * mean, rate, noise, start, T)
        values = [weights @ stats.gamma.pdf(place, shapes, scale=scale) for place in places]
        return [truths.settled(value, value, 1e-12) for value in values]

    model = equations([x], [rate * (mean - x)], [[noise * sp.sqrt(x)]])
    question = call("density", T, [start]).then("pdf", places)
    return Case(model, question, truth, draw.rtol(2), floor=0.1 / float(mean))


def line_density(draw: Draw, line: Line, model: str, T: float, places: list[float]) -> Case:
    line = replace(line, breaks=places)
    return Case(
        model,
        call("density", T, [line.start]).then("pdf", places),
        partial(line.truths, lambda elements: [elements.density(place, T) for place in places]),
        draw.rtol(2),
        floor=0.1,
    )


def density(draw: Draw) -> Case:
    """In one variable, from a time when it is still narrow to the stationary law."""
    T = draw.time(0.03, 10, steady=0.3)
    if draw.pick(True, False, False):
        return _square_root_density(draw, T)
    line, spread = well(draw), min(math.sqrt(T), 0.8)
    places = sorted({round(float(line.start + spread * draw(-2, 2)), 2) for _ in range(4)})
    return line_density(draw, line, line.model, T, places)


def density_plane(draw: Draw) -> Case:
    """The joint density of a Gaussian law that is bent or stretched."""
    chart = draw.pick(linear.sheared(draw, 2), linear.stretched("plain", "exp"))
    model, T = linear.coupled(draw, 2), draw.time(0.3, 8, steady=0.3)
    problem, (mean, cov) = model.problem(chart, x), model.law(T)
    hidden = mean + draw.random.uniform(-2, 2, (4, 2)) @ np.linalg.cholesky(cov).T
    points = np.round([chart.point(point) for point in hidden], 3)

    def truth() -> list[Truth]:
        stretch = sp.Matrix(chart.gaussian).jacobian([x, y]).det()
        *back, stretch = (truths.sampled(u, [x, y], *points.T) for u in (*chart.gaussian, stretch))
        values = stats.multivariate_normal.pdf(np.transpose(back), mean, cov) * stretch
        return [truths.closed(value) for value in values]

    question = call("density", T, problem.start).then("pdf", points.tolist())
    written = equations([x, y], problem.drift, problem.noise)
    return Case(written, question, truth, draw.pick(1e-4, 1e-5), floor=0.1)


def _inertial_marginal(draw: Draw) -> Case:
    """The stationary position of a particle with inertia in a quartic potential."""
    damping, noise = draw(0.5, 1.5), draw(0.7, 1.1)
    force = draw(-0.5, 1.2) * x - x**3 + draw(-0.3, 0.3)
    model = equations([x, y], [y, force - damping * y], [[0], [noise]])
    places = sorted({float(draw(-1.5, 1.5)) for _ in range(4)})
    case = line_density(draw, Line(damping * force, noise, 0), model, math.inf, places)
    return replace(
        case, call=call("density", math.inf, [0, 0], variables=["x"]).then("pdf", places)
    )


def marginal(draw: Draw) -> Case:
    """The density of one variable out of two or three."""
    size = draw.pick(0, 2, 2, 3)
    if not size:
        return _inertial_marginal(draw)
    kinds, k = ("plain", "exp", "plain")[:size], draw.pick(*range(size))
    chart, model = linear.stretched(*kinds), linear.coupled(draw, size)
    problem, T = model.problem(chart, x), draw.time(0.4, 6, steady=0.25)
    mean, cov = model.law(T)
    sd = math.sqrt(cov[k, k])
    law = stats.lognorm(sd, scale=math.exp(mean[k])) if k == 1 else stats.norm(mean[k], sd)
    places = np.sort(law.ppf(draw.random.uniform(0.01, 0.99, 4))).round(3).tolist()
    return Case(
        equations(problem.variables, problem.drift, problem.noise),
        call("density", T, problem.start, variables=["xyz"[k]]).then("pdf", places),
        lambda: [truths.closed(value) for value in law.pdf(places)],
        draw.rtol(size),
        floor=0.1,
    )
