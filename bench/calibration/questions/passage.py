"""Families of first-passage times and escape rates in one variable."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from .. import linear, truths
from ..case import Case, call
from ..hard.landscapes import well
from ..line import Elements, Line
from ..problem import Draw, t, x
from ..text import equations, text
from .images import Strip


def leaving(below: Any, above: Any, name: str = "x") -> str:
    """The condition of being at or beyond a wall. Either may be None."""
    if above is not None and below == -above:
        return f"abs({name}) >= {text(above)}"
    pairs = ("<=", below), (">=", above)
    return " or ".join(f"{name} {sign} {text(wall)}" for sign, wall in pairs if wall is not None)


def walled(draw: Draw) -> Line:
    """A well with one absorbing wall or two."""
    low, high = -draw(0.6, 1.5), draw(0.6, 1.5)
    walls = draw.pick((low, high), (-high, high), (None, high), (low, None))
    absorbing = walls[0] is not None, walls[1] is not None
    return replace(well(draw), start=draw(-0.55, 0.55), walls=walls, absorbing=absorbing)


def _through(draw: Draw, line: Line) -> tuple[dict[str, str], tuple[int, int]]:
    """Perhaps one wall out of two: as a keyword, and as the value on each."""
    below, above = line.walls
    ways = [({}, (1, 1))]
    if all(line.absorbing):
        ways += [({"through": leaving(below, None)}, (1, 0))]
        ways += [({"through": leaving(None, above)}, (0, 1))]
    return draw.pick(*ways)


def _kramers(draw: Draw) -> Line:
    """The left well of two, 3 to 9 kT deep, with a wall on the barrier or beyond it."""
    drift = 2 * draw(3, 9) * x * (1 - x**2)
    walls = None, draw.pick(sp.S.Zero, draw(0.2, 1))
    return Line(drift, 1, -draw(0.6, 1.2), walls, (False, True), width=0.15)


def moments(draw: Draw) -> Case:
    """The mean or the variance of the time, or the chance of one wall."""
    line = draw.pick(walled(draw), walled(draw), walled(draw), _kramers(draw))
    through, exits = _through(draw, line)
    k = draw.pick(0, 1, 2) if through else draw.pick(1, 2)
    question = call("first_passage", leaving(*line.walls), [line.start])
    return Case(
        line.model,
        question.then(("probability", "mean", "var")[k], **through),
        partial(line.truth, lambda elements: elements.passage_moments(exits)[k]),
        draw.rtol(2),
    )


def law(draw: Draw) -> Case:
    """The distribution of the time in a nonlinear model, at three times."""
    line, member = walled(draw), draw.pick("cdf", "sf", "pdf", "pdf")
    through, exits = ({}, (1, 1)) if member == "sf" else _through(draw, line)
    times = [draw.time(0.1, 0.4), draw.time(0.5, 1.5), draw.time(2, 8)]

    def solved(elements: Elements) -> list[float]:
        compute = {
            "cdf": partial(elements.expectation, 0, exits=exits),
            "sf": partial(elements.expectation, 1),
            "pdf": partial(elements.passage_density, exits=exits),
        }[member]
        return [compute(moment) for moment in times]

    question = call("first_passage", leaving(*line.walls), [line.start])
    question = question.then(member, times, **through)
    return Case(line.model, question, partial(line.truths, solved), draw.rtol(2))


def _strip_case(draw: Draw, strip: Strip, member: str, times: list[float]) -> Case:
    """The density is perhaps that of one wall out of two."""
    below, above = (wall and wall[0] + wall[1] * t for wall in (strip.below, strip.above))
    side = draw.pick(-1, 0, 1) if member == "pdf" and strip.below else 0
    through = (
        {"through": leaving(below, None) if side < 0 else leaving(None, above)} if side else {}
    )
    compute = partial(strip.pdf, through=side) if side else getattr(strip, member)
    return Case(
        equations([x], [strip.drift], [[strip.noise]]),
        call("first_passage", leaving(below, above), [strip.start]).then(member, times, **through),
        lambda: [compute(moment) for moment in times],
        draw.rtol(2),
    )


def tails(draw: Draw) -> Case:
    """Times so short or so long that the value is near 1e-3 to 1e-10, with atol = 0."""
    drift, noise, start = draw(0.3, 2), draw(0.6, 1.2), draw(-0.3, 0.3)
    low, high, depth = -draw(0.8, 1.5), draw(0.8, 1.5), float(draw(7, 22))
    both = draw.pick(True, True, False)
    strip = Strip(drift, noise, start, (low, 0) if both else None, (high, 0))
    if draw.pick(True, False):
        gap = min(high - start, start - low) if both else high - start
        member, moment = draw.pick("cdf", "pdf"), (gap / noise) ** 2 / (2 * depth)
    else:
        decay = (drift / noise) ** 2 / 2 + int(both) * (math.pi * noise / (high - low)) ** 2 / 2
        member, moment = draw.pick("sf", "pdf"), depth / decay
    case = _strip_case(draw, strip, member, [float(f"{float(moment):.2g}")])
    return replace(case, rtol=draw.pick(1e-3, 1e-4, 1e-6), floor=0)


def unbounded(draw: Draw) -> Case:
    """Plain or geometric Brownian motion and one wall, which it may never reach."""
    speed, noise, kind = draw(0.2, 1), draw(0.4, 1), draw.pick("plain", "exp")
    side, towards, chart = draw.pick(-1, 1), draw.pick(-1, 1), linear.stretched(kind)
    (start,), (wall,) = chart.point([0]), chart.point([side * draw(0.3, 1.2)])
    wall = sp.Rational(f"{wall:.2f}")
    gap = abs(float(chart.gaussian[0].subs(x, wall)))
    # These are the moments of an inverse Gaussian law. A drift away from the wall has the same
    # ones, given that the wall is reached.
    values = {
        "probability": 1 if towards > 0 else math.exp(-2 * speed * gap / noise**2),
        "mean": gap / speed,
        "var": gap * noise**2 / speed**3,
    }
    member = draw.pick("mean", "var") if towards > 0 else draw.pick("probability", *values)
    until = leaving(wall, None) if side < 0 else leaving(None, wall)
    through = {"through": until} if towards < 0 and member != "probability" else {}
    return Case(
        equations([x], *chart.ito([side * towards * speed], [[noise]])),
        call("first_passage", until, [start]).then(member, **through),
        partial(truths.closed, values[member]),
        draw.rtol(2),
    )


def moving_walls(draw: Draw) -> Case:
    """A drift-diffusion model with one moving wall, or two that close in or part."""
    drift, noise, start = draw(-1, 1.5), draw(0.7, 1.2), draw(-0.3, 0.3)
    high, speed = draw(0.8, 1.6), draw.pick(-1, -1, 1) * draw(0.1, 0.6)
    below = draw.pick(None, (-high, -speed), (-draw(0.8, 1.6), 0))
    strip = Strip(drift, noise, start, below, (high, speed))
    last = min(3, 0.8 * float(high / abs(speed)))
    times = [round(last * float(draw(*ends)), 2) for ends in ((0.08, 0.2), (0.25, 0.5), (0.6, 1))]
    return _strip_case(draw, strip, draw.pick("cdf", "sf", "pdf", "pdf"), times)


def escape_rates(draw: Draw) -> Case:
    """Eigenvalues of the killed generator. The slowest may be near 1e-3, and atol is 0."""
    line, count = draw.pick(walled(draw), walled(draw), _kramers(draw)), draw.pick(1, 2, 3)
    return Case(
        line.model,
        call("spectrum", k=count, until=leaving(*line.walls)),
        partial(line.truths, lambda elements: elements.eigenvalues(count)),
        draw.rtol(2),
        floor=0,
    )
