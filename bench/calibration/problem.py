"""One question with its true value, and the random choices that make it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import sympy as sp

x, y, t = sp.symbols("x y t")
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

    def pick(self, *items: Item) -> Item:
        return items[self.random.integers(len(items))]

    def horizon(self, problem: Problem) -> float:
        if problem.has_steady_state and self.random.random() < 0.15:
            return math.inf
        return float(f"{0.05 * (problem.longest / 0.05) ** self.random.random():.2g}")

    def bounded(self, z: sp.Expr) -> sp.Expr:
        a, b = self(0.5, 2), self(-0.5, 0.5)
        return self.pick(
            sp.cos(a * z + b), sp.exp(-a * (z - b) ** 2), 1 / (1 + a * z**2), sp.tanh(a * z + b)
        )

    def observable(self, z: sp.Expr) -> sp.Expr:
        return self.pick(z, z**2, z**3 - z, z**4, self.bounded(z), self.bounded(z))
