"""Families of eigenvalues. A truth has the positive imaginary part for both of a pair."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import sympy as sp

from .. import linear
from ..case import Case, call
from ..line import Line
from ..problem import Draw, Truth, x, y
from ..text import equations
from .landscapes import well


def _eigenvalues(line: Line, count: int) -> list[Truth]:
    return line.truths(lambda elements: elements.eigenvalues(count))


def one_variable(draw: Draw) -> Case:
    """A well, two wells with a slow exchange, or a growth law whose eigenvalues are -k rate."""
    count, kind = draw.pick(2, 3, 4, 5), draw.pick("well", "well", "barrier", "growth")
    question, rtol = call("spectrum", k=count), draw.rtol(1)
    if kind == "growth":
        rate, capacity = draw.scale(0.01, 10), draw.scale(1e-3, 1e9)
        noise = sp.Rational(f"{float(draw(0.2, 0.7) * sp.sqrt(rate)):.2g}")
        model = equations([x], [rate * x * sp.log(capacity / x)], [[noise * x]])
        values = [(-k * float(rate), 1e-15 * float(rate)) for k in range(count)]
        return Case(model, question, lambda: values, rtol, floor=float(rate) / 10)
    line = well(draw)
    if kind == "barrier":
        line = Line(2 * draw(2, 7) * x * (1 - x**2) + draw(-0.4, 0.4), 1, 0, width=0.15)
    return Case(line.model, question, lambda: _eigenvalues(line, count), rtol, floor=0.1)


def two_variables(draw: Draw) -> Case:
    """A bent spiral, or two independent wells seen at a slant. Eigenvalues of the parts add."""
    question, rtol = call("spectrum", k=3), draw.rtol(2)
    if draw.pick(True, False):
        a, b, turn = draw(0.4, 1), draw(0.4, 1), draw(0.7, 3)
        model = linear.Linear(
            [[-a, turn], [-turn, -b]], sp.diag(draw(0.4, 0.7), draw(0.4, 0.7)), [0, 0]
        )
        problem = model.problem(linear.sheared(draw, 2), x)
        pair = complex(-(a + b) / 2, np.sqrt(float(turn**2 - (a - b) ** 2 / 4))), 1e-14
        text = equations([x, y], problem.drift, problem.noise)
        return Case(text, question, lambda: [(0, 0), pair, pair], rtol, floor=0.1)
    first, second = (replace(well(draw), noise=draw(0.7, 1.1)) for _ in range(2))
    slant = draw(0.2, 0.6)
    chart = linear.Chart([x, y + slant * x], [x, y - slant * x])
    drift, noise = chart.ito(
        [first.drift, second.drift.subs(x, y)], sp.diag(first.noise, second.noise)
    )

    def truth() -> list[Truth]:
        ours, theirs = _eigenvalues(first, 3), _eigenvalues(second, 3)
        return sorted(((a + b, da + db) for a, da in ours for b, db in theirs), reverse=True)[:3]

    return Case(equations([x, y], drift, noise), question, truth, rtol, floor=0.1)
