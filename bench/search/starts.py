"""Random starts, from scipy.stats."""

from __future__ import annotations

from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from scipy import stats

from .choices import Choices
from .model import Frame, Variable, spelled

_ON_THE_LINE = (
    "norm uniform laplace logistic vonmises(2) vonmises(0.5) vonmises_line(3) gumbel_r gumbel_l "
    "cosine semicircular anglit hypsecant skewnorm(4) gennorm(0.8) dweibull(2) dgamma(1.5) "
    "truncnorm(-1,2) laplace_asymmetric(2) exponnorm(1.5) johnsonsu(1,2) pearson3(-1) moyal "
    "loggamma(2) genextreme(0.2) tukeylambda(0.5) rdist(3) t(5) t(2.5) cauchy"
)
_POSITIVE = (
    "expon gamma(2) gamma(0.5) lognorm(0.5) lognorm(1.5) beta(2,3) beta(0.5,0.5) triang(0.3) "
    "trapezoid(0.2,0.7) weibull_min(1.5) rayleigh halfnorm chi2(3) maxwell invgauss(0.5) arcsine "
    "loguniform(0.1,3) truncexpon(2) powerlaw(0.7) wrapcauchy(0.4) nakagami(2) invgamma(6) "
    "fisk(5) pareto(4.5) pareto(1.5) pareto(1.1) lomax(2.5)"
)
_COUNTS = (
    "poisson(2) bernoulli(0.3) binom(6,0.4) randint(0,4) geom(0.4) nbinom(3,0.5) "
    "hypergeom(12,5,6) betabinom(5,2,3) logser(0.5) boltzmann(0.7,6) planck(0.8)"
)
_HEAVY = ("t", "cauchy", "pareto", "lomax", "fisk", "invgamma")


@dataclass(frozen=True)
class Law:
    name: str
    shapes: tuple[str, ...]
    loc: Decimal
    #: None for a discrete law.
    scale: Decimal | None

    @property
    def is_heavy(self) -> bool:
        return self.name in _HEAVY

    def moved(self, frame: Frame, name: str) -> Law:
        scale = self.scale and self.scale * frame.scale_of(name)
        return replace(self, loc=frame.place(name, self.loc), scale=scale)

    def frozen(self) -> Any:
        shapes = (float(shape) if "." in shape else int(shape) for shape in self.shapes)
        scale = {} if self.scale is None else {"scale": float(self.scale)}
        return getattr(stats, self.name)(*shapes, loc=float(self.loc), **scale)

    def __repr__(self) -> str:
        parts = [*self.shapes]
        if self.loc:
            parts.append(f"loc={spelled(self.loc)}")
        if self.scale not in (None, 1):
            parts.append(f"scale={spelled(self.scale)}")
        return f"stats.{self.name}({', '.join(parts)})"


def draw_law(choices: Choices, variable: Variable) -> Law:
    is_line = variable.domain == "line"
    continuous = f"{_ON_THE_LINE} {_POSITIVE}" if is_line else _POSITIVE
    is_discrete = bool(variable.step) or (is_line and choices.chance("law.discrete", 0.1))
    name, _, shapes = choices.pick("law", _COUNTS if is_discrete else continuous).partition("(")
    loc = choices.number("law.loc", "0 1 -2 4 0.3" if is_line else "0 1 2")
    scale = None if is_discrete else choices.number("law.scale", "1 0.5 0.1 2")
    return Law(name, tuple(filter(None, shapes.rstrip(")").split(","))), loc, scale)
