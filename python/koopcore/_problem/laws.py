"""Random starting points: independent distributions, as quadrature rules and as moments."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from .._numerics.arrays import EPSILON, Floats
from .._runtime.errors import ModelError
from . import panels
from .arguments import number
from .frozen import NewStyle, atoms, continuous_sample, defines, unshifted
from .integrated import with_precise_tails
from .panels import Rule
from .quantiles import Tail

# Past this many standard deviations a normal tail underflows.
_FARTHEST = 37
_STEPS_PER_DEVIATION = 64
_LAST_SCORE = 13
_NEGLIGIBLE = 1e-13
_WORST_SLIP = 0.01
_MOST_PERIODS = 256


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
        """A rule with nodes to spare, in ascending order; with `coarse`, a lesser one."""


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


class _Rules(NamedTuple):
    fine: Rule
    #: Its gap to the fine rule is their error.
    coarse: Rule
    #: The relative error of each fine weight.
    slips: Floats
    #: The probability that the fine rule may have in the wrong place.
    misplaced: float = 0.0
    #: For quantiles that are not smooth, the normal scores between which they are.
    edges: Floats | None = None


class Distribution:
    """A frozen scipy.stats distribution.

    SciPy integrates most higher moments to 1e-8 or so and does not say when one is infinite. So
    they are integrated here, over normal scores, where the trapezoid rule converges quickly.
    """

    is_random = True

    def __init__(self, frozen: Any, name: str) -> None:
        self._frozen, self._name = frozen, name
        self.is_discrete = hasattr(frozen, "pmf")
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
        if defines(self._frozen, "_rvs") or defines(self._frozen, "_ppf"):
            return continuous_sample(self._frozen, count, generator)
        return self._quantiles(generator.normal(size=count))

    def _discrete_sample(self, count: int, generator: np.random.Generator) -> Floats:
        law, shift = unshifted(self._frozen)
        if hasattr(getattr(law, "dist", law), "xk"):  # whose rvs would round the values
            return law.ppf(generator.uniform(size=count)) + shift
        return law.rvs(size=count, random_state=generator) + shift

    def _quantiles(self, scores: Floats) -> Floats:
        from scipy.special import ndtr

        tail = ndtr(-np.abs(scores))
        nodes, is_low = np.empty(scores.shape), scores < 0
        for side, half in zip((is_low, ~is_low), self._halves, strict=True):
            if side.any():
                nodes[side] = half.quantiles(tail[side])
        return nodes

    @cached_property
    def _halves(self) -> tuple[Tail, Tail]:
        return Tail(self._precise, self.centre, -1), Tail(self._precise, self.centre, 1)

    @cached_property
    def _precise(self) -> Any:
        return with_precise_tails(self._frozen, self.centre)

    @property
    def misplaced(self) -> float:
        """The probability that the rules may have in the wrong place."""
        return self._rules.misplaced

    @cached_property
    def _rules(self) -> _Rules:
        if self.is_discrete:
            nodes, weights, lost, is_lumped = atoms(self._frozen, self._name)
            rule = nodes, weights
            return _Rules(rule, rule, 10 * lost + is_lumped, weights[is_lumped].sum())
        reach = _FARTHEST * _STEPS_PER_DEVIATION
        scores: Floats = np.arange(-reach, reach + 1) / _STEPS_PER_DEVIATION
        weights = np.exp(-(scores**2) / 2) / (math.sqrt(2 * math.pi) * _STEPS_PER_DEVIATION)
        nodes = self._quantiles(scores)
        slips = self._slips(scores, nodes)
        usable = np.isfinite(nodes) & (slips < _WORST_SLIP)
        scores, nodes, weights, slips = (part[usable] for part in (scores, nodes, weights, slips))
        noise = 1e-13 + 32 * EPSILON * abs(self.centre) / self._width
        # Three subsets, so that no symmetry makes their gaps vanish together.
        terms = weights * self._compressed(nodes)
        if np.ptp([terms[k::3].sum() for k in range(3)]) <= noise:
            return _Rules((nodes, weights), (nodes[::2], 2 * weights[::2]), slips)

        def quantiles(at: Floats) -> Floats:
            return np.nan_to_num(self._quantiles(at)).clip(nodes[0], nodes[-1])

        first = np.append(scores[:-1:8], scores[-1])
        edges, left = panels.refined(first, lambda at: self._compressed(quantiles(at)), noise)
        (at, fine), (other, coarse) = (
            map(np.ravel, panels.normal_scores(edges[:-1], edges[1:], rule))
            for rule in (panels.GAUSS, panels.LOBATTO)
        )
        slips = np.interp(at, scores, slips)
        return _Rules((quantiles(at), fine), (quantiles(other), coarse), slips, left, edges)

    @cached_property
    def _width(self) -> float:
        low, high = self._quantiles(np.array([-1.0, 1.0]))
        return float(high - low) or abs(self.centre) or 1.0

    def _compressed(self, nodes: Floats) -> Floats:
        """A variable in which every tail is light."""
        with np.errstate(over="ignore"):
            return np.arcsinh(np.nan_to_num((nodes - self.centre) / self._width))

    def rule_between(self, places: Floats) -> Rule:
        """As `fine_rule`, for a continuous law and a function smooth only between `places`."""
        from scipy.special import ndtri

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            below, above = self._precise.cdf(places), self._precise.sf(places)
        cuts = np.where(below < 0.5, ndtri(below), -ndtri(above))
        steps = np.arange(-8 * _LAST_SCORE, 8 * _LAST_SCORE + 1) / 8
        edges = np.concatenate([steps, cuts, () if (own := self._rules.edges) is None else own])
        edges = np.unique(edges[np.abs(edges) <= _LAST_SCORE])
        scores, weights = map(np.ravel, panels.normal_scores(edges[:-1], edges[1:], panels.GAUSS))
        reach = self._rules.fine[0][[0, -1]]
        return np.nan_to_num(self._quantiles(scores)).clip(*reach), weights[None]

    def rule_around(self, places: Floats, period: float) -> Rule:
        """As `rule_between`, for a periodic function. Far tails wind evenly round the circle."""
        low, high = self._wound(period)
        turns = np.arange((low - places.max()) // period, (high - places.min()) // period + 1)
        cuts = np.append(places + period * turns[:, None], [low, high])
        nodes, [weights] = self.rule_between(cuts[(low <= cuts) & (cuts <= high)])
        is_near = (low <= nodes) & (nodes <= high)
        even = np.linspace(places[0], places[0] + period, 4 * len(places), endpoint=False)
        rest = np.full(len(even), weights[~is_near].sum() / len(even))
        return np.append(nodes[is_near], even), np.append(weights[is_near], rest)[None]

    def misplaced_around(self, period: float) -> float:
        """How unevenly the far tails may wind: a period times the variation of their density."""
        from scipy.special import ndtr

        low, high = self._wound(period)
        scores: Floats = np.arange(-16 * _LAST_SCORE, 16 * _LAST_SCORE + 1) / 16
        if self._rules.edges is not None:
            scores = self._rules.edges[np.abs(self._rules.edges) <= _LAST_SCORE]
        nodes, masses = self._quantiles(scores), np.abs(np.diff(ndtr(-np.abs(scores))))
        with np.errstate(all="ignore"):
            is_far = (nodes[:-1] < low) | (nodes[1:] > high)
            shares = np.nan_to_num(masses * np.minimum(period / np.diff(nodes), 1e6)) * is_far
        variation = np.abs(np.diff(np.pad(shares, 1))).sum()
        return self.misplaced + float(min(variation / 2, masses[is_far].sum()))

    def _wound(self, period: float) -> Floats:
        """The part of the line that is integrated turn by turn."""
        reach = self.centre + _MOST_PERIODS * period * np.array([-1, 1])
        return self.fine_rule(False)[0][[0, -1]].clip(*reach)

    def _slips(self, scores: Floats, nodes: Floats) -> Floats:
        """The relative error of each node's tail probability, on a side without a bound.

        Some of SciPy's quantiles are coarse, or level off far out and so hide a heavy tail.
        """
        from scipy.special import ndtr

        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            tails = self._precise.cdf(nodes[scores < 0]), self._precise.sf(nodes[scores >= 0])
        slips = np.abs(np.concatenate(tails) / ndtr(-np.abs(scores)) - 1)
        return np.where(np.isinf(np.where(scores < 0, *self._precise.support())), slips, 0)

    def moments(self, orders: int) -> tuple[Floats, Floats]:
        (nodes, terms), (others, rivals), slips, misplaced, _ = self._rules
        # What lies past the last node may be as much as all the nodes of its spacing.
        spaced = np.count_nonzero(slips >= 1) if self.is_discrete and misplaced else len(terms)
        fine, coarse = np.full((2, 1, orders), np.nan)
        with np.errstate(all="ignore"):
            for order in range(orders):
                size = np.abs(terms).sum()
                ends = (abs(terms[0]) + abs(terms[-1])) * spaced
                if not (np.isfinite(size) and ends <= 1e-6 * size):
                    break
                fine[0, order] = terms.sum()
                gap = abs(rivals.sum() - fine[0, order])
                rounding = (((order + 1) * 2e-15 + slips) * np.abs(terms)).sum()
                coarse[0, order] = fine[0, order] + gap + ends + rounding
                terms = terms * (nodes - self.centre)
                rivals = terms if self.is_discrete else rivals * (others - self.centre)
        fine[0, 0] = coarse[0, 0] = 1.0
        return fine, coarse

    def rule(self, count: int) -> tuple[Floats, Floats]:
        if self.is_discrete:
            nodes, weights = self._rules.fine
            kept = weights > _NEGLIGIBLE ** (count / 12)
            return nodes[kept], weights[None, kept]
        if self._rules.edges is not None:
            # Rules in the score could all step over a rare part of a mixture, and agree.
            nodes, [weights] = self.fine_rule(False)
            places, weights = panels.gauss_rule(self._compressed(nodes), weights, count)
            return (self.centre + self._width * np.sinh(places)).clip(*nodes[[0, -1]]), weights[
                None
            ]
        scores, weights = np.polynomial.hermite_e.hermegauss(count)
        return self._quantiles(scores), weights[None] / math.sqrt(2 * math.pi)

    def fine_rule(self, coarse: bool) -> tuple[Floats, Floats]:
        nodes, weights = self._rules.coarse if coarse else self._rules.fine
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
