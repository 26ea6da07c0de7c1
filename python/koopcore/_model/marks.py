"""Marks: the random numbers in the size of a jump, drawn afresh and independently at each one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy as sp

from .._language.jumps import LAWS
from .._language.printing import format_expression
from .._runtime.errors import ModelError

_POSITIVE = {
    "normal": (1,),
    "exponential": (0,),
    "gamma": (0, 1),
    "uniform": (),
    "lognormal": (1,),
    "geometric": (0,),
}


@dataclass(frozen=True)
class Mark:
    symbol: sp.Symbol
    #: A key of `LAWS`, which also names the parameters.
    law: str
    #: Exact constants. They hold symbols only while the model has parameters without a value.
    parameters: tuple[sp.Expr, ...]

    def __post_init__(self) -> None:
        for k in _POSITIVE[self.law]:
            if self.parameters[k].is_number and not self.parameters[k] > 0:
                raise ModelError(f"{self}: {LAWS[self.law][k]} must be positive")
        width = self.parameters[-1] - self.parameters[0]
        if self.law == "uniform" and width.is_number and not width > 0:
            raise ModelError(f"{self}: low must be below high")

    def __str__(self) -> str:
        return f"{self.symbol} ~ {self.law}({', '.join(map(format_expression, self.parameters))})"

    @cached_property
    def values(self) -> tuple[float, ...]:
        return tuple(map(float, self.parameters))

    @property
    def is_discrete(self) -> bool:
        return self.law == "geometric"

    @property
    def support(self) -> tuple[float, float]:
        if self.law == "uniform":
            return self.values[0], self.values[1]
        return (-math.inf if self.law == "normal" else 0.0), math.inf

    @cached_property
    def distribution(self) -> Any:
        """A frozen scipy.stats distribution, for `cdf`, `sf`, `ppf` and `isf`."""
        from scipy import stats  # slow to import

        a, b = self.values[0], self.values[-1]
        return {
            "normal": lambda: stats.norm(a, b),
            "exponential": lambda: stats.expon(scale=a),
            "gamma": lambda: stats.gamma(a, scale=b),
            "uniform": lambda: stats.uniform(a, b - a),
            "lognormal": lambda: stats.lognorm(b, scale=math.exp(a)),
            "geometric": lambda: stats.geom(1 / (1 + a), loc=-1),
        }[self.law]()

    def density(self, points: Any) -> Any:
        """The pdf, or the pmf of a discrete law."""
        law = self.distribution
        return law.pmf(points) if self.is_discrete else law.pdf(points)

    def mgf(self, s: Any) -> sp.Expr:
        """E[exp(s J)]; see `moment`."""
        return self.moment(0, s)

    def moment(self, n: int, s: Any = 0) -> sp.Expr:
        """E[J^n exp(s J)], exactly: oo if it is infinite, and nan if it has no closed form."""
        a, b, s = self.parameters[0], self.parameters[-1], sp.S.One * s
        if self.law == "normal":
            # The factor exp(s J) moves the mean.
            terms = (
                math.comb(n, k) * math.prod(range(1, k, 2)) * b**k * (a + s * b**2) ** (n - k)
                for k in range(0, n + 1, 2)
            )
            return sp.exp(s * a + (s * b) ** 2 / 2) * sp.Add(*terms)
        if self.law in ("exponential", "gamma"):
            shape = a if self.law == "gamma" else sp.S.One
            if _is_not_positive(1 - s * b):
                return sp.oo
            return sp.Mul(*(shape + k for k in range(n))) * b**n / (1 - s * b) ** (shape + n)
        if self.law == "lognormal":
            if s != 0:
                return sp.oo if _is_not_positive(-s) else sp.nan
            return sp.exp(n * a + (n * b) ** 2 / 2)
        if self.law == "uniform":
            return (_primitive(n, s, b) - _primitive(n, s, a)) / (b - a)
        rest = 1 + a - a * sp.exp(s)
        if _is_not_positive(rest):
            return sp.oo
        # The k-th factorial moment of a geometric law is k! mean^k.
        mean = a * sp.exp(s) / rest
        return sp.Add(*(count * mean**k for k, count in enumerate(_surjections(n)))) / rest


def _is_not_positive(value: sp.Expr) -> bool:
    return bool(value.is_number and value <= 0)


def _primitive(n: int, s: sp.Expr, x: sp.Expr) -> sp.Expr:
    """Of x^n exp(s x)."""
    if s == 0:
        return x ** (n + 1) / (n + 1)
    terms = ((-1) ** k * math.perm(n, k) * x ** (n - k) / s ** (k + 1) for k in range(n + 1))
    return sp.exp(s * x) * sp.Add(*terms)


def _surjections(n: int) -> list[int]:
    """k! S(n, k) for k up to n, with S the Stirling numbers of the second kind."""
    row = [1]
    for _ in range(n):
        row = [k * (a + b) for k, (a, b) in enumerate(zip([*row, 0], [0, *row], strict=True))]
    return row
