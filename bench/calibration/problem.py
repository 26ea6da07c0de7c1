"""One question with its true value, and the random choices that make it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import sympy as sp

x, y, z, t = sp.symbols("x y z t")
Item = TypeVar("Item")

#: A value and its absolute uncertainty.
Truth = tuple[float, float]


@dataclass(frozen=True)
class Problem:
    variables: Sequence[sp.Symbol]
    drift: Sequence[sp.Expr]
    #: [variable][noise]
    noise: Sequence[Sequence[sp.Expr]]
    observable: sp.Expr
    start: Any
    #: Of the horizon.
    truth: Callable[[float], Truth]
    has_steady_state: bool = True
    longest: float = 20.0


class Draw:
    def __init__(self, seed: int) -> None:
        self.random = np.random.default_rng(seed)

    def __call__(self, low: float, high: float) -> sp.Rational:
        """With two decimals, so that the model and its reference have the same number."""
        return sp.Rational(round(100 * self.random.uniform(low, high)), 100)

    def scale(self, low: float, high: float) -> sp.Rational:
        """Uniform in the logarithm, with two digits."""
        return sp.Rational(f"{low * (high / low) ** self.random.random():.2g}")

    def time(self, low: float, high: float, steady: float = 0.0) -> float:
        """A horizon, which is infinite with the chance `steady`."""
        return math.inf if self.random.random() < steady else float(self.scale(low, high))

    def rtol(self, variables: int) -> float:
        return self.pick(*(1e-4, 1e-5, 1e-6, 1e-7, 1e-8)[: (5, 3, 1)[variables - 1]])

    def pick(self, *items: Item) -> Item:
        return items[self.random.integers(len(items))]

    def horizon(self, problem: Problem) -> float:
        if problem.has_steady_state and self.random.random() < 0.15:
            return math.inf
        return float(f"{0.05 * (problem.longest / 0.05) ** self.random.random():.2g}")

    def bounded(self, u: sp.Expr) -> sp.Expr:
        a, b = self(0.5, 2), self(-0.5, 0.5)
        return self.pick(
            sp.cos(a * u + b), sp.exp(-a * (u - b) ** 2), 1 / (1 + a * u**2), sp.tanh(a * u + b)
        )

    def observable(self, u: sp.Expr) -> sp.Expr:
        return self.pick(u, u**2, u**3 - u, u**4, self.bounded(u), self.bounded(u))
