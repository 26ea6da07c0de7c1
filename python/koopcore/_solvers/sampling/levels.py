"""The multilevel sum (Giles, Acta Numerica 24, 2015), its error, and where more paths help most.

The value is the mean on the steps of a base level, plus the change from each halving up to the
top level, plus a guess at the changes that would follow.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._language.equations import TIME
from ..._model.creeping import slowest_approach
from ..._numerics.arrays import EPSILON, Floats
from ..._runtime.failures import Code, Refusal
from .directions import find_directions
from .job import Job
from .risks import order_of, risks_of
from .scouts import Scouts
from .survey import Survey
from .terms import FIRST_PATHS, Sample, Term

# 99.99% is 3.9 standard errors, and 4.46 by Student's law if they come from 32 replicates.
_PLAIN_QUANTILE = 4.1
_STUDENT_QUANTILE = 4.6
# At that confidence, an outcome that n paths missed can still have a chance of 9.2 / n.
MISSED = 9.2
# The first Cornish-Fisher term of that quantile, in units of `skew` over the paths.
_SKEW = 5.0
# If one path has this share of the variance, paths that were not drawn may matter as much as this
# many like it.
_DOMINANT = 0.05
_UNSEEN = 30
_MOST_LOST_LEVELS = 6
_WILD = 20

Flags = NDArray[np.bool_]


class Part(NamedTuple):
    """What a term adds to the error: a variance, and an amount that falls as 1 / paths."""

    level: int
    is_change: bool
    paths: int
    cost: float
    variance: Floats
    slow: Floats
    is_stratified: bool


@dataclass
class Estimate:
    """Each array is [time][row]."""

    values: Floats
    noise: Floats
    bias: Floats
    #: The part of the bias that noise cannot explain.
    sure_bias: Floats
    #: Where no error can be stated yet: no path met an event, or very few carry the mean.
    is_unmet: Flags
    is_heavy: Flags
    base: Sample
    #: Where a few paths, drawn or not, make much of the error. More paths may then not lower it.
    is_erratic: Flags
    is_bounded: Flags

    @property
    def errors(self) -> Floats:
        return np.where(self.is_unmet | self.is_heavy, np.inf, self.noise + self.bias)


class Levels:
    def __init__(self, job: Job, found: Survey, is_stratified: bool, scouts: Scouts | None) -> None:
        self._job, self._nodes, self._dt = job, found.nodes, min(found.dt, found.nodes.times[-1])
        self._centres = np.median(found.values, axis=0)
        self._risks = risks_of(job, found.cloud, float(found.nodes.times[-1]))
        self._order = order_of(job)
        self._wall_margin = _wall_margin(job)
        is_needed = job.is_random and not self._risks.is_bounded.all()
        self._scouts = scouts or (Scouts(job, found) if is_needed else None)
        self._directions = find_directions(job, found.nodes) if is_stratified else None
        self._terms: dict[tuple[int, bool], Term] = {}
        self.is_exact = not job.walker.has_flow
        self.lowest = self.base = 0
        #: How often the base was changed.
        self.moves = 0
        self.top = 0 if self.is_exact else 2

    def term(self, level: int, is_change: bool) -> Term:
        if (level, is_change) not in self._terms:
            nodes = self._nodes.finer(2**level)
            lead = self._directions and self._directions.lead(nodes)
            self._terms[level, is_change] = Term(
                self._job, nodes, level, is_change, self._centres, lead
            )
        return self._terms[level, is_change]

    @property
    def paths(self) -> int:
        return sum(term.paths for term in self._terms.values())

    def settle(self) -> None:
        """Starts the terms that are missing, and leaves out levels on which a path diverged."""
        while True:
            terms = [self.term(level, True) for level in range(self.lowest + 1, self.top + 1)]
            terms.append(self.term(self.base, False))
            lowest = max(term.first_sound_level() for term in terms)
            if lowest <= self.lowest and self._is_wild(self.lowest):
                lowest = self.lowest + 1
            if lowest <= self.lowest:
                return
            if lowest > _MOST_LOST_LEVELS or self.is_exact:
                raise Refusal(Code.SAMPLES_DIVERGE, steps=max(term.steps for term in terms))
            self.lowest, self.base = lowest, max(self.base, lowest)
            self.top = max(self.top, lowest + 2)

    def _is_wild(self, level: int) -> bool:
        """Whether steps at the edge of stability throw a path far beyond any on shorter ones."""
        if self.is_exact or level >= _MOST_LOST_LEVELS:
            return False
        own = [self.term(level + 1, True).own]
        own += [self.term(level, False).own] * (level == self.base)
        finer = self.term(level + 2, True).values
        usual = _WILD * finer.extent + np.abs(finer.mean) + self._risks.span
        # With a heavy tail, more paths go farther on any steps.
        is_judged = ~self._is_dominated(finer) & (finer.extent > 0)
        return any((is_judged & (sample.extent > usual)).any() for sample in own)

    def clipped_share(self) -> float:
        """Of paths that took the root of a negative number, unless shorter steps cure that."""
        levels = [0, 0] if self.is_exact else [self.top - 1, self.top]
        terms = [self.term(level, not self.is_exact) for level in levels]
        before, last = (term.clipped / term.paths for term in terms)
        return last if last > max(0.8 * before, 0.02) else 0.0

    def _margin(self) -> Floats:
        """More than the order's own, where the changes are seen to fall more slowly."""
        margin = np.full(self._centres.shape, max(self._order.margin, self._wall_margin))
        for level in range(max(self.lowest + 2, self.top - 1), self.top + 1):
            earlier, later = (self.term(k, True).own for k in (level - 1, level))
            least = np.abs(later.mean) - 2 * np.sqrt(later.variance)
            most = np.abs(earlier.mean) + 2 * np.sqrt(earlier.variance) + 1e-300
            ratio = np.clip(least / most, 0, 0.85 if level == self.top else 0.7)
            margin = np.maximum(margin, 1.5 * ratio / (1 - ratio) - self._order.guess)
        return margin

    def parts(self, base: int) -> list[Part]:
        """With this base. One that has not been tried is judged by the paths of its change."""
        tried = self._terms.get((base, False))
        term = tried or self.term(base, True)
        first = self._part(term, term.values, np.ones(1), is_change=False)
        parts = [first if tried else first._replace(cost=term.cost / 2.5)]
        for level in range(min(base + 1, self.top), self.top + 1) if self.top else ():
            weight = np.ones(1) * (level > base)
            if level == self.top:
                # The noise of the last change also blurs the bound on the bias.
                weight = weight + self._order.guess + self._margin()
            term = self.term(level, True)
            parts.append(self._part(term, term.own, weight, is_change=True))
        return parts

    def _part(self, term: Term, sample: Sample, weight: Floats, is_change: bool) -> Part:
        risks = self._risks
        if is_change:
            slow = np.maximum(
                _SKEW * sample.skew, risks.is_abrupt * np.maximum(sample.extent, risks.span)
            )
        else:
            missed = np.maximum(risks.span, risks.is_abrupt * sample.extent)
            slow = np.maximum(_SKEW * sample.skew + 2 * sample.deviation, MISSED * missed)
            slow = slow + _UNSEEN * sample.farthest * self._is_dominated(sample)
            hidden = self.hidden(sample, sample.paths)
            slow = np.maximum(slow, np.where(np.isinf(hidden), 0, hidden) * sample.paths)
        is_stratified = term.lead is not None
        quantile = _STUDENT_QUANTILE if is_stratified else _PLAIN_QUANTILE
        variance = (quantile * weight) ** 2 * sample.variance
        slow = weight * slow / sample.paths
        return Part(term.level, is_change, sample.paths, term.cost, variance, slow, is_stratified)

    def hidden(self, sample: Sample, paths: float) -> Floats:
        """How much of the mean may lie beyond this sample, even if it grows to so many paths."""
        if self._scouts is None:
            return np.zeros(sample.mean.shape)
        found = self._scouts.hidden(sample.mean, sample.farthest, paths)
        return np.where(self._risks.is_bounded, 0, found)

    def least_chance(self) -> float:
        """The error of a probability that no path meets, if the work of the base is spread over
        all terms in the best way. Each change counts about as much as the base."""
        parts = self.parts(self.base)
        return (
            MISSED * sum(part.cost**0.5 for part in parts) ** 2 / (parts[0].paths * parts[0].cost)
        )

    def _is_dominated(self, sample: Sample) -> Flags:
        is_dominated = sample.farthest**2 > _DOMINANT * sample.paths * sample.deviation**2
        is_real = sample.extent > 1e-10 * np.abs(sample.mean)
        return is_dominated & is_real & ~self._risks.is_bounded

    def estimate(self) -> Estimate:
        base, parts = self.term(self.base, False).own, self.parts(self.base)
        changes = [self.term(level, True).own for level in range(self.base + 1, self.top + 1)]
        values = base.mean + sum(change.mean for change in changes)
        bias = sure_bias = np.zeros(values.shape)
        if not self.is_exact:
            earlier, last = (self.term(level, True).own for level in (self.top - 1, self.top))
            values = values + self._order.guess * last.mean
            # The last change can be small by chance, where the bias changes its sign.
            expected = (np.abs(earlier.mean) - 2 * np.sqrt(earlier.variance)) / self._order.factor
            margin = self._margin()
            bias = margin * np.maximum(np.abs(last.mean), expected)
            sure_bias = margin * np.maximum(
                np.abs(last.mean) - 2 * np.sqrt(last.variance), expected
            )
            size = np.abs(values) + base.deviation
            switches = self._risks.cost_switch + self._risks.discount_switch * size
            mistimed = switches * self._dt / 2**self.top
            bias, sure_bias = np.maximum(bias, mistimed), np.maximum(sure_bias, mistimed)
        steps = self.term(self.top, self.top > 0).steps
        # Normal numbers are single precision, and coefficients are taken just inside a step.
        rounding = (100 + steps) * EPSILON * np.abs(values) + 1e-6 * base.deviation
        noise = np.sqrt(sum(part.variance for part in parts)) + sum(part.slow for part in parts)
        is_alike = base.extent <= 1e-13 * np.abs(base.mean)
        is_unmet = is_alike & self._risks.may_hide & ~self._risks.is_bounded
        is_heavy = self._is_dominated(base) & (
            base.farthest > 0.02 * base.paths * np.maximum(np.abs(base.mean), np.abs(self._centres))
        )
        hidden = self.hidden(base, base.paths)
        is_heavy |= np.isinf(hidden)
        is_erratic = self._is_dominated(base) | (hidden > _DOMINANT * noise)
        is_bounded = np.broadcast_to(self._risks.is_bounded, values.shape)
        return Estimate(
            values,
            noise + rounding,
            bias,
            sure_bias,
            is_unmet,
            is_heavy,
            base,
            is_erratic,
            is_bounded,
        )


def _wall_margin(job: Job) -> float:
    """The changes still to come, in units of the last, at a wall that paths barely reach. The
    changes themselves are too noisy to show so slow a fall."""
    if (until := job.quantity.until) is None:
        return 0.0
    start = {TIME: job.quantity.t0, **dict(zip(job.model.variables, job.centre, strict=True))}
    power = slowest_approach(job.model, until, start)
    return 1.5 / math.expm1(max(power, EPSILON) * math.log(2)) if power < 0.5 else 0.0


def allocation(
    parts: list[Part], entry: tuple[int, ...], allowed: float, gain: float = 1.0
) -> tuple[list[int], float]:
    """The paths of each part that bring the noise of one entry within what is allowed, and the
    work to add them. With Sobol points, the variance is taken to fall as paths^-gain."""
    variances = [float(part.variance[entry]) for part in parts]
    slows = [float(part.slow[entry]) for part in parts]
    counts = [float(part.paths) for part in parts]
    # Sobol points are even only in powers of two.
    factors = [2.0 if part.is_stratified else 1.3 for part in parts]
    kept = [
        f ** -(gain if part.is_stratified else 1) for f, part in zip(factors, parts, strict=True)
    ]
    for _ in range(1000):
        deviation = math.sqrt(sum(variances))
        if deviation + sum(slows) <= allowed:
            break
        gains = [
            (v * (1 - r) / (2 * deviation + 1e-300) + s * (1 - 1 / f)) / (n * (f - 1) * part.cost)
            for v, s, n, f, r, part in zip(
                variances, slows, counts, factors, kept, parts, strict=True
            )
        ]
        k = gains.index(max(gains))
        counts[k], variances[k], slows[k] = (
            counts[k] * factors[k],
            variances[k] * kept[k],
            slows[k] / factors[k],
        )
    paths = [FIRST_PATHS * math.ceil(count / FIRST_PATHS) for count in counts]
    return paths, sum((n - part.paths) * part.cost for n, part in zip(paths, parts, strict=True))
