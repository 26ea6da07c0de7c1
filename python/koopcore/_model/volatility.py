"""The moments of a price dF = F (mu(v) dt + sigma(v) dW), whose volatility v moves on its own.

It never explodes, but it may lose its mean or its higher moments. That is decided by how the
coefficients behave where v is huge.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from .._language.equations import TIME
from .model import Model
from .roots import singular_points

# So far out that only the leading power counts, in any units. SymPy's floats do not overflow.
_FAR = (sp.Float(1e30), sp.Float(1e60))


@dataclass(frozen=True)
class Price:
    #: The symbol v, and the directions in which it can go far.
    volatility: sp.Symbol
    sides: tuple[int, ...]
    #: The drift of F over F, its variance over F^2, and its covariance with v over F.
    growth: sp.Expr
    variance: sp.Expr
    covariance: sp.Expr
    volatility_drift: sp.Expr
    volatility_variance: sp.Expr

    def loses_mean(self) -> bool:
        """Sin's test: F is a strict local martingale if v explodes once paths are weighed by F."""
        v, drift = self.volatility, self.volatility_drift + self.covariance
        # Feller's test, for coefficients that go as powers: the noise can outweigh the push.
        push = drift / v - self.volatility_variance / (2 * v**2)
        return any(_rises(*self._far(push, side)) for side in self.sides)

    def has_moment(self, order: sp.Rational) -> bool:
        """Whether F^order has a mean, which follows its moment equation, at all times."""
        if order <= 1 and not any(_rises(*self._far(self.growth, side)) for side in self.sides):
            return bool(order < 1) or not self.loses_mean()
        return all(self._has_lyapunov_function(order, side) for side in self.sides)

    def _has_lyapunov_function(self, p: sp.Rational, side: int) -> bool:
        """Of the form F^p exp(c g(v)), where g' is the ratio of the two noises and c >= 0.

        Its rate of growth is a quadratic in c. For SABR, the least value is negative if the
        correlation is below -sqrt(1 - 1/p), which is the bound of Jourdain.
        """
        noise = self.volatility_variance
        slope = side * sp.sqrt(self.variance / noise)
        drift = self.volatility_drift + p * self.covariance
        constant = self._far(p * self.growth + p * (p - 1) / 2 * self.variance, side)
        linear = self._far(slope * drift + noise / 2 * slope.diff(self.volatility), side)
        square = self._far(self.variance / 2, side)
        if not all(value.is_comparable for value in (*constant, *linear, *square)):
            return False
        c = max(0, -linear[0] / (2 * square[0])) if square[0] else 0
        rates = (a + c * b + c**2 * d for a, b, d in zip(constant, linear, square, strict=True))
        return not _rises(*rates)

    def _far(self, expr: sp.Expr, side: int) -> list[Any]:
        return [
            expr.xreplace({self.volatility: side * far, TIME: sp.S.One}).evalf() for far in _FAR
        ]


def _rises(near: Any, far: Any) -> bool:
    """Whether a rate with these two values may have no upper bound."""
    return not (near.is_comparable and far.is_comparable and far <= 2 * max(near, 0))


def as_price(model: Model, i: int, positive: frozenset[int]) -> Price | None:
    """None if variable i is not of that form."""
    generator, price = model.generator, model.variables[i]
    growth, variance = _over(generator.drift[i], price), _over(generator.variance(i), price**2)
    others = (growth.free_symbols | variance.free_symbols) - {TIME}
    if len(others) != 1 or price in others:
        return None
    [v] = others
    j = model.index[v.name]
    covariance = _over(generator.covariance.get((min(i, j), max(i, j)), sp.S.Zero), price)
    parts = growth, variance, covariance, generator.drift[j], generator.variance(j)
    if (
        any(part.free_symbols - {v, TIME} or singular_points(part, v, True) for part in parts)
        or any(i in jump.sizes or j in jump.sizes for jump in generator.jumps)
        or i in model.domain.walls
    ):
        return None
    low, high = model.domain.walls.get(j, (-math.inf, math.inf))
    is_open = {1: math.isinf(high), -1: math.isinf(low) and j not in positive}
    return Price(v, tuple(side for side in is_open if is_open[side]), *parts)


def correlated_prices(model: Model) -> frozenset[int]:
    """A quick sieve for the variables that `Price.loses_mean` could hold of."""
    return frozenset(
        k
        for (i, j), entry in model.generator.covariance.items()
        if i != j
        for k in (i, j)
        if entry.has(model.variables[k])
    )


def _over(expr: sp.Expr, factor: sp.Expr) -> sp.Expr:
    return sp.Add(*(term / factor for term in sp.Add.make_args(expr)))
