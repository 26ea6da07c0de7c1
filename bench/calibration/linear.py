"""Linear models seen through a change of variables: nonlinear to look at, with an exact law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from . import truths
from .problem import Draw, Problem, Truth, x, y, z


@dataclass(frozen=True)
class Chart:
    """Maps between Gaussian coordinates and seen ones. Both go by the names x, y, z."""

    seen: Sequence[sp.Expr]
    gaussian: Sequence[sp.Expr]

    @property
    def variables(self) -> list[sp.Symbol]:
        return [x, y, z][: len(self.seen)]

    def _put(self, expression: Any, values: Sequence[Any]) -> Any:
        return expression.subs(dict(zip(self.variables, values, strict=True)), simultaneous=True)

    def pulled_back(self, f: sp.Expr) -> sp.Expr:
        return self._put(f, self.seen)

    def point(self, start: Sequence[Any]) -> list[float]:
        return [float(self._put(coordinate, start)) for coordinate in self.seen]

    def ito(self, drift: Any, noise: Any, covariance: Any = None) -> tuple[list[Any], list[Any]]:
        """The drift and the noise in the seen variables."""
        drift, noise = sp.Matrix(drift), sp.Matrix(noise)
        covariance = noise * noise.T if covariance is None else covariance
        slopes = sp.Matrix(self.seen).jacobian(self.variables)
        bends = [(sp.hessian(seen, self.variables) * covariance).trace() / 2 for seen in self.seen]
        drift = self._put(slopes * drift + sp.Matrix(bends), self.gaussian)
        return list(drift), self._put(slopes * noise, self.gaussian).tolist()


def axis(kind: str, u: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """One seen coordinate, and its inverse."""
    return {"plain": (u, u), "exp": (sp.exp(u), sp.log(u)), "sinh": (sp.sinh(u), sp.asinh(u))}[kind]


def stretched(*kinds: str) -> Chart:
    return Chart(*zip(*map(axis, kinds, (x, y, z)), strict=True))


def sheared(draw: Draw, size: int) -> Chart:
    """Each variable is shifted by a function of the one before."""
    seen, gaussian = [x], [x]
    for before, u in zip((x, y), (y, z)[: size - 1], strict=False):
        shift = draw.pick(
            draw(0.3, 0.8) * sp.sin(x), draw(0.3, 0.8) * sp.tanh(x), draw(0.1, 0.3) * x**2
        )
        gaussian.append(u - shift.subs(x, before))
        seen.append(u + shift.subs(x, seen[-1]))
    return Chart(seen, gaussian)


@dataclass(frozen=True)
class Linear:
    """dU = matrix U dt + noise dW, from U = start."""

    matrix: Any
    noise: Any
    start: Sequence[Any]

    def law(self, T: float) -> tuple[Any, Any]:
        return truths.linear_law(self.matrix, self.noise, self.start, T)

    def problem(self, chart: Chart, f: sp.Expr) -> Problem:
        variables = chart.variables
        rule = truths.gaussian if len(variables) < 3 else truths.gauss_hermite

        def truth(T: float) -> Truth:
            return rule(chart.pulled_back(f), variables, *self.law(T))

        drift, noise = chart.ito(sp.Matrix(self.matrix) * sp.Matrix(variables), self.noise)
        return Problem(variables, drift, noise, f, chart.point(self.start), truth)


def coupled(draw: Draw, size: int) -> Linear:
    """Stable, as the symmetric part of its matrix is diagonally dominant."""
    matrix = sp.diag(*(-draw(0.5, 1.5) for _ in range(size)))
    for k in range(size - 1):
        turn = draw(-1.5, 1.5)
        matrix[k, k + 1], matrix[k + 1, k] = turn, draw(-0.3, 0.3) - turn
    noise = sp.diag(*(draw(0.35, 0.7) for _ in range(size)))
    return Linear(matrix, noise, [draw(-0.8, 0.8) for _ in range(size)])
