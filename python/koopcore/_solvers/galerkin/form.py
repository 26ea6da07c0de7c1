"""The generator in divergence form, in the charts that it is solved in."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.numeric import evaluate
from ..._model.scales import switches
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from ..grid.axis import Chart
from ..grid.equation import Equation, Wall

_MOST_AXES = 3
# The walls at which the weak form needs no condition.
_OWN_WALLS = (Wall.OPEN, Wall.NATURAL, Wall.DEGENERATE)


def is_smooth(equation: Equation, walls: Sequence[Wall] = _OWN_WALLS) -> bool:
    """Whether the solution has every derivative, so that polynomials converge to it quickly."""
    ends = [end for pair in equation.ends for end in pair]
    return (
        all(end.wall in walls and not end.is_rough for end in ends)
        and not (equation.jumps or equation.sources)
        and equation.gap is None
        and equation.killing == 0
        and equation.places is None
        and equation.size + uses_time(equation) <= _MOST_AXES
        and not switches(equation.parts)
    )


def uses_time(equation: Equation) -> bool:
    return any(part.has(TIME) for part in equation.parts)


class Form:
    """L u = transport . grad u + div(covariance grad u) / 2.

    Where time appears, the time since t0 is one more variable, the last.
    """

    def __init__(self, equation: Equation, charts: Sequence[Chart]) -> None:
        self.charts = list(charts)
        self._symbols = list(equation.variables)
        pairs = list(zip(self._symbols, charts, strict=True))
        old = {symbol: _variable(chart, symbol) for symbol, chart in pairs}
        drift = list(equation.drift)
        if uses_time(equation):
            self._symbols.append(TIME)
            old[TIME] = TIME + sp.Rational(equation.t0)
            drift.append(sp.S.One)
        symbols, axes = self._symbols, range(len(self._symbols))
        slopes = [old[symbol].diff(symbol) for symbol in symbols]

        def entry(i: int, j: int) -> sp.Expr:
            given = equation.covariance.get((min(i, j), max(i, j)), sp.S.Zero)
            return given.xreplace(old) / (slopes[i] * slopes[j])

        self.covariance = [[entry(i, j) for j in axes] for i in axes]
        self.transport = [
            (drift[i].xreplace(old) - row[i] * slopes[i].diff(symbols[i]) / 2) / slopes[i]
            - sum(part.diff(symbol) for part, symbol in zip(row, symbols, strict=True)) / 2
            for i, row in enumerate(self.covariance)
        ]
        self.observables = [part.xreplace(old) for part in equation.observables]

    def sample(self, expr: sp.Expr, places: Sequence[Floats]) -> Floats:
        values = evaluate(expr, dict(zip(self._symbols, places, strict=True)))
        if not np.isfinite(values).all():
            raise Refusal(Code.OVERFLOW)
        return np.broadcast_to(values, [own.size for own in places])


def _variable(chart: Chart, place: sp.Symbol) -> sp.Expr:
    """`Chart.to_x`, as an expression."""
    low, high = (
        sp.Rational(end) if math.isfinite(end) else None for end in (chart.low, chart.high)
    )
    if low is None:
        return place if high is None else high - sp.exp(-place)
    return low + (sp.exp(place) if high is None else (high - low) / (1 + sp.exp(-place)))
