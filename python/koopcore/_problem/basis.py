"""Orthonormal polynomial bases for `matrix` and `edmd`."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from .._model.labels import arranged, labelled
from .._numerics.arrays import EPSILON, Floats, real_array
from .._runtime.errors import ModelError


@lru_cache(8)
def gauss_legendre(count: int) -> tuple[Floats, Floats]:
    """Nodes and weights. NumPy's own weights lose digits as the count grows."""
    nodes = np.polynomial.legendre.leggauss(count)[0]
    values = np.polynomial.legendre.legvander(nodes, count - 1)
    return nodes, 1 / (values**2 @ (np.arange(count) + 0.5))


class Basis(ABC):
    """Products of one-variable polynomials in z = (x - centre) / width, orthonormal in a weight."""

    def __post_init__(self) -> None:
        sizes = set()
        named = {name: copy(value) for name, value in vars(self).items() if labelled(value)}
        if named:
            object.__setattr__(self, "_labelled", named)
        for field in fields(self):  # type: ignore[arg-type]
            given = getattr(self, field.name)
            given = list(given.values()) if isinstance(given, Mapping) else given
            array = real_array(given, field.name)
            if array.ndim > 1 or not np.isfinite(array).all():
                raise ModelError(f"{field.name} must be a finite number, or one for each variable")
            sizes |= set(array.shape)
            object.__setattr__(
                self, field.name, tuple(array.tolist()) if array.ndim else float(array)
            )
        # Labels may pair the entries in another way, so those are checked once in order.
        if len(sizes) > 1 or not (named or np.all(self._affine()[1] > 0)):
            raise ModelError(f"{self} needs arguments of one length, and a positive width")

    def _ordered(self, variables: Sequence[str]) -> Any:
        """With arguments that came with labels in the order of the variables."""
        named = getattr(self, "_labelled", {})
        plain = {k: np.asarray(arranged(variables, v, k)) for k, v in named.items()}
        return replace(self, **plain) if plain else self  # type: ignore[type-var]

    def _frame(self, variables: int) -> tuple[Floats, Floats]:
        centre, width = np.broadcast_arrays(*self._affine())
        if centre.shape not in ((), (variables,)):
            raise ModelError(f"the basis is for {len(centre)} variables, not {variables}")
        return np.broadcast_to(centre, variables), np.broadcast_to(width, variables)

    def _values(self, z: Floats, degree: int) -> Floats:
        """[degree][point], by the three-term recurrence."""
        values = np.ones((degree + 1, len(z)))
        for n in range(1, degree + 1):
            np.multiply(z, values[n - 1], out=values[n])
            if n > 1:
                values[n] -= math.sqrt(self._recurrence(n - 1)) * values[n - 2]
            values[n] /= math.sqrt(self._recurrence(n))
        return values

    def _expression(self, z: sp.Expr, degree: int) -> sp.Expr:
        symbol = sp.Dummy()
        before, now, square = sp.Poly(0, symbol), sp.Poly(1, symbol), Fraction(1)
        for n in range(1, degree + 1):
            step = sp.Rational(self._recurrence(n - 1)) if n > 1 else 0
            before, now = now, now * symbol - step * before
            square *= self._recurrence(n)
        return now.as_expr().xreplace({symbol: z}) / sp.sqrt(sp.Rational(square))

    @abstractmethod
    def _affine(self) -> tuple[Floats, Floats]:
        """The centre and the width."""

    @abstractmethod
    def _recurrence(self, n: int) -> Fraction:
        """b_n^2, where z p_n = b_(n+1) p_(n+1) + b_n p_(n-1)."""

    @abstractmethod
    def _rule(self, count: int) -> tuple[Floats, Floats]:
        """The Gaussian rule in z. Its weights sum to one."""

    @abstractmethod
    def _fine_rule(self, coarse: bool) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True)
class Hermite(Basis):
    """Polynomials orthonormal under a normal law with this mean and standard deviation.

    Each argument is a number, or one number for each variable.
    """

    __module__ = "koopcore"

    mean: Any = 0.0
    scale: Any = 1.0

    def _affine(self) -> tuple[Floats, Floats]:
        return np.asarray(self.mean), np.asarray(self.scale)

    def _recurrence(self, n: int) -> Fraction:
        return Fraction(n)

    def _rule(self, count: int) -> tuple[Floats, Floats]:
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return nodes, weights / math.sqrt(2 * math.pi)

    def _fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        nodes, step = np.linspace(-14, 14, 1401 if coarse else 2801, retstep=True)
        return nodes, np.exp(-(nodes**2) / 2) * step / math.sqrt(2 * math.pi)


@dataclass(frozen=True)
class Legendre(Basis):
    """Polynomials orthonormal under the uniform law from low to high.

    Each argument is a number, or one number for each variable.
    """

    __module__ = "koopcore"

    low: Any = -1.0
    high: Any = 1.0

    def _affine(self) -> tuple[Floats, Floats]:
        return np.add(self.high, self.low) / 2, np.subtract(self.high, self.low) / 2

    def _recurrence(self, n: int) -> Fraction:
        return Fraction(n * n, 4 * n * n - 1)

    def _rule(self, count: int) -> tuple[Floats, Floats]:
        nodes, weights = gauss_legendre(count)
        return nodes, weights / 2

    def _fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        return self._rule(240 if coarse else 480)


class BasisLaw:
    """One variable's weight, times each of its polynomials: a `Law` that projects on the basis."""

    is_random = True

    def __init__(self, basis: Basis, centre: float, width: float, degree: int) -> None:
        self._basis = basis
        self.centre = float(centre)
        self._width = float(width)
        self._degree = degree

    def moments(self, orders: int) -> tuple[Floats, Floats]:
        # Multiplying by z moves the coefficients along the recurrence. No term is negative.
        steps = self._width * np.sqrt(
            [float(self._basis._recurrence(n + 1)) for n in range(orders + self._degree)]
        )
        power = np.eye(1, len(steps) + 1)[0]
        moments = np.empty((self._degree + 1, orders))
        with np.errstate(over="ignore"):
            for order in range(orders):
                moments[:, order] = power[: self._degree + 1]
                power = np.append(steps * power[1:], 0) + np.append(0, steps * power[:-1])
        return moments, moments * (1 + EPSILON * np.arange(orders))

    def _weighted(self, nodes: Floats, weights: Floats) -> tuple[Floats, Floats]:
        return self.centre + self._width * nodes, weights * self._basis._values(nodes, self._degree)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        return self._weighted(*self._basis._rule(count + self._degree // 2))

    def fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        return self._weighted(*self._basis._fine_rule(coarse))
