"""Random starting points: independent distributions, as quadrature rules and as moments."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._numerics.arrays import Floats
from .._runtime.errors import ModelError
from .arguments import number
from .frozen import NewStyle, atoms, unshifted

# Past this many standard deviations a normal tail underflows.
_FARTHEST = 37
_STEPS_PER_DEVIATION = 64
_LAST_SCORE = 13
_NEGLIGIBLE = 1e-13
_WORST_SLIP = 0.01


class Law(Protocol):
    """One variable's start. It may carry several weight functions, one in each row of weights."""

    @property
    def centre(self) -> float: ...

    @property
    def is_random(self) -> bool: ...

    def moments(self, orders: int) -> tuple[Floats, Floats]:
        """[weight function][order from 0] about `centre`, twice: the gap between them is their
        error. NaN for one that does not exist."""

    def rule(self, count: int) -> tuple[Floats, Floats]:
        """About `count` nodes, and weights [weight function][node]."""

    def fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        """A rule with nodes to spare, in ascending order; with `coarse`, about half of them."""


class Fixed:
    is_random = False

    def __init__(self, value: float) -> None:
        self.centre = value

    def moments(self, orders: int) -> tuple[Floats, Floats]:
        return np.eye(1, orders), np.eye(1, orders)

    def rule(self, count: int) -> tuple[Floats, Floats]:
        return np.array([self.centre]), np.ones((1, 1))

    def fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        return self.rule(1)


class Distribution:
    """A frozen scipy.stats distribution.

    SciPy integrates most higher moments to 1e-8 or so and does not say when one is infinite. So
    they are integrated here, over normal scores, where the trapezoid rule converges quickly.
    """

    is_random = True

    def __init__(self, frozen: Any, name: str) -> None:
        self._frozen, self._name = frozen, name
        self.is_discrete = hasattr(frozen, "pmf")
        self._weight_errors: Floats | float = 0.0
        try:
            median = np.asarray(frozen.ppf(0.5), dtype=float)
        except TypeError:
            median = np.array(np.nan)
        if median.ndim or not np.isfinite(median):
            raise ModelError(
                f"x0: the distribution of {name} needs valid scalar parameters, "
                "as in scipy.stats.norm(0, 1)"
            )
        self.centre = float(f"{median:.15g}")

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        if self.is_discrete:
            return self._discrete_sample(count, generator)
        return self._frozen.rvs(size=count, random_state=generator)

    def _discrete_sample(self, count: int, generator: np.random.Generator) -> Floats:
        law, shift = unshifted(self._frozen)
        if hasattr(getattr(law, "dist", law), "xk"):  # whose rvs would round the values
            return law.ppf(generator.uniform(size=count)) + shift
        return law.rvs(size=count, random_state=generator) + shift

    def _quantiles(self, scores: Floats) -> Floats:
        from scipy.special import ndtr

        tail = ndtr(-np.abs(scores))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            lower, upper = self._frozen.ppf(tail[scores < 0]), self._frozen.isf(tail[scores >= 0])
        return np.concatenate([lower, upper])

    @cached_property
    def _fine_rule(self) -> tuple[Floats, Floats]:
        if self.is_discrete:
            nodes, weights, lost = atoms(self._frozen, self._name)
            self._weight_errors = 10 * lost
            return nodes, weights
        reach = _FARTHEST * _STEPS_PER_DEVIATION
        scores = np.arange(-reach, reach + 1) / _STEPS_PER_DEVIATION
        weights = np.exp(-(scores**2) / 2) / (math.sqrt(2 * math.pi) * _STEPS_PER_DEVIATION)
        nodes = self._quantiles(scores)
        slips = self._slips(scores, nodes)
        usable = np.isfinite(nodes) & (slips < _WORST_SLIP)
        self._weight_errors = slips[usable]
        return nodes[usable], weights[usable]

    def rule_between(self, places: Floats) -> tuple[Floats, Floats]:
        """As `fine_rule`, for a continuous law and a function smooth only between `places`."""
        from scipy.special import ndtri

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            below, above = self._frozen.cdf(places), self._frozen.sf(places)
        cuts = np.where(below < 0.5, ndtri(below), -ndtri(above))
        steps = np.arange(-8 * _LAST_SCORE, 8 * _LAST_SCORE + 1) / 8
        edges = np.unique(np.concatenate([steps, cuts[np.abs(cuts) < _LAST_SCORE]]))
        nodes, shares = np.polynomial.legendre.leggauss(5)
        halves = np.diff(edges)[:, None] / 2
        scores = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        weights = (halves * shares).ravel() * np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
        reach = self._fine_rule[0][[0, -1]]
        return np.nan_to_num(self._quantiles(scores)).clip(*reach), weights[None]

    def _slips(self, scores: Floats, nodes: Floats) -> Floats:
        """The relative error of each node's tail probability, on a side without a bound.

        Some of SciPy's quantiles are coarse, or level off far out and so hide a heavy tail.
        """
        from scipy.special import ndtr

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            tails = self._frozen.cdf(nodes[scores < 0]), self._frozen.sf(nodes[scores >= 0])
        slips = np.abs(np.concatenate(tails) / ndtr(-np.abs(scores)) - 1)
        return np.where(np.isinf(np.where(scores < 0, *self._frozen.support())), slips, 0)

    def moments(self, orders: int) -> tuple[Floats, Floats]:
        nodes, terms = self._fine_rule
        fine, coarse = np.full((2, 1, orders), np.nan)
        with np.errstate(all="ignore"):
            for order in range(orders):
                size = np.abs(terms).sum()
                ends = (abs(terms[0]) + abs(terms[-1])) * len(terms)
                if not (np.isfinite(size) and ends <= 1e-6 * size):
                    break
                fine[0, order] = terms.sum()
                gap = 0.0 if self.is_discrete else abs(2 * terms[::2].sum() - fine[0, order])
                rounding = (((order + 1) * 2e-15 + self._weight_errors) * np.abs(terms)).sum()
                coarse[0, order] = fine[0, order] + gap + ends + rounding
                terms = terms * (nodes - self.centre)
        fine[0, 0] = coarse[0, 0] = 1.0
        return fine, coarse

    def rule(self, count: int) -> tuple[Floats, Floats]:
        if self.is_discrete:
            nodes, weights = self._fine_rule
            kept = weights > _NEGLIGIBLE ** (count / 12)
            return nodes[kept], weights[None, kept]
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
        return self._quantiles(scores), weights[None] / math.sqrt(2 * math.pi)

    def fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        nodes, weights = self._fine_rule
        if coarse and not self.is_discrete:
            nodes, weights = nodes[::2], 2 * weights[::2]
        return nodes[weights > 1e-40], weights[None, weights > 1e-40]


def is_distribution(value: Any) -> bool:
    """Of any kind, so that `to_law` can say which it takes."""
    return any(hasattr(value, method) for method in ("rvs", "icdf", "ppf"))


def to_law(value: Any, name: str) -> Law:
    if hasattr(value, "ppf") and hasattr(value, "isf"):
        return Distribution(value, name)
    if hasattr(value, "iccdf") and not isinstance(value, type):
        return Distribution(NewStyle(value), name)
    if is_distribution(value) or isinstance(value, type):
        raise ModelError(
            f"x0: {name} takes a distribution with its parameters, such as scipy.stats.norm(0, 1); "
            "of the joint ones, only multivariate_normal"
        )
    return Fixed(number(value, f"x0[{name!r}], beside a distribution,"))
