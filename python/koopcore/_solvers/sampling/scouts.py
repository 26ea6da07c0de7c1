"""Scouts: tilted paths that go where the sample does not, and tell how much of the mean lies there.

A sample says nothing of outcomes that are rarer than one in its size, and those can carry the mean:
in a lognormal tail, after a rare jump, or from a far start. Each group of scouts is an importance
sampler aimed at one kind of them. Their number does not depend on the tolerance. They only widen
the error, and add nothing to the value.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._numerics.arrays import Floats
from ..._problem.laws import Law
from ..._problem.readouts import Laws
from ..paths.quantity import Layout
from .job import PILOT, Job
from .survey import Survey
from .terms import FIRST_PATHS

# How many standard deviations a noise is pushed by. A group covers about two on either side.
_PUSHES = (3.5, 5.5, 8.0, 11.0, 14.0, 18.0)
_PUSHED_PATHS = 16
# Noises are also pushed for only this share of the time, at its beginning and at its end.
_BRIEF = 1 / 16
# How often a jump is forced, its added rate in units of a path's life, and its marks' stretch.
_FORCINGS = ((1, 2.0, 1.0), (1, 12.0, 1.0), (4, 12.0, 1.0), (1, 3.0, 6.0), (1, 3.0, 30.0))
_FORCED_PATHS = 64
_FAR_STARTS = 256
# The weight at which a whole rule ends, and about how many nodes it has for each decade of weight.
_LIGHTEST_START, _PER_DECADE = 1e-40, 16
# More noises, jumps or random starts than this share their groups, which bounds the cost.
_MOST_KINDS = 6
# A scout may take this many times the jumps of an ordinary path, and some more.
_JUMPS_PER_USUAL, _SPARE_JUMPS = 8, 2048
# How many times shorter than the pilot's the steps are, on the first walk and on each later one.
_FINER = (2, 8, 32, 128)
# A finding counts from this share of a deviation. Two within this factor are about the same.
_NOTABLE, _SAME = 0.01, 30
# Later walks are of few groups, which can have more paths and more jumps.
_REPEATS, _LONGER_ALLOWANCE = 4, 16
# An outcome may be missed if its likelihood ratio is below this over the number of paths.
_RARE = 30
# The sample's own error covers values up to this many times as far out as the farthest it met.
_COVERED = 1.5
# A group's estimate is rough, and is low more often than high.
_SAFETY = 2
# A tail has no end in sight if outcomes as rare as the second chance weigh a good share of those
# as rare as the first, and more than rounding.
_DEEP, _DEEPEST, _GOOD_SHARE, _NEGLIGIBLE = 1e-12, 1e-24, 0.3, 1e-9
# A scout is forgotten if it adds less than this share of what is negligible.
_FAINT = 1e-3
# With more values than this, the scouts report only some of the times.
_MOST_VALUES = 2**22
# Apart from the streams of other pilots.
_STREAM = 1000


class _Found(NamedTuple):
    """The paths of some groups, in the order of the groups."""

    #: [path]: its group, and one over the size of that.
    groups: NDArray[np.intp]
    shares: Floats
    #: [path][time][row]
    values: Floats
    #: [path][time]: the likelihood ratios, and whether the path ran out of jumps.
    ratios: Floats
    is_cut: NDArray[np.bool_]

    def only(self, chosen: NDArray[np.bool_]) -> _Found:
        return _Found._make(part[chosen] for part in self)

    def means(self, values: Floats) -> Floats:
        """Over each group, of an array that is [path][time][row]."""
        firsts = np.flatnonzero(np.diff(self.groups, prepend=-1))
        return np.add.reduceat(values * self.shares[:, None, None], firsts)

    def beyond(self, mean: Floats, farthest: Floats, rare: float) -> Floats:
        """[path][time][row]: the weighted excess over what a sample covers, where the likelihood
        ratio is below `rare`."""
        ratios = np.where(self.ratios < rare, self.ratios, 0)[..., None]
        excess = np.maximum(np.abs(self.values - mean) - _COVERED * farthest, 0)
        # A path that was cut short while far out could have gone any distance.
        is_open = (excess > 0) & (ratios > _DEEPEST) & self.is_cut[..., None]
        return np.where(is_open, np.inf, ratios * excess)


class Scouts:
    def __init__(self, job: Job, found: Survey) -> None:
        tilted = replace(job.quantity, tilted_noises=job.walker.noises)
        self._job = job = replace(job, quantity=tilted)
        self._layout, nodes = Layout(job.model, job.quantity), found.nodes
        assert self._layout.tilts is not None
        self._tilts, self._end = self._layout.tilts, float(nodes.times[-1])
        self._life = min(self._end, found.lifetime)
        self._draws = itertools.count(_STREAM)
        plans = [self._plain(_PUSHED_PATHS), *self._pushed(), *self._forced(), *self._started_far()]

        places = np.flatnonzero(nodes.reported)
        stride = math.ceil(sum(map(len, plans)) * found.values[0].size / _MOST_VALUES)
        self._times = np.arange(len(places))[:: -max(stride, 1)][::-1]
        self._nodes = nodes._replace(
            reported=np.isin(np.arange(len(nodes.steps)), places[self._times])
        )
        self._allowance = self._usual_allowance() if self._tilts.forced else 1.0

        pilot = found.values[:, self._times]
        self._mean, self._spread = pilot.mean(axis=0), pilot.std(axis=0)
        self._farthest = np.abs(pilot - self._mean).max(axis=0)
        self._rounding = _NEGLIGIBLE * (np.abs(self._mean) + self._farthest) + 1e-300
        paths = self._confirmed(plans)
        #: [time][row]: the largest mean that a group finds.
        self.most = paths.means(paths.values * paths.ratios[..., None]).max(axis=0, initial=0)
        # Most scouts meet nothing of weight, and need not be looked at again.
        matters = paths.beyond(self._mean, self._farthest, 1.0) > _FAINT * self._rounding
        self._paths = paths.only(matters.any(axis=(1, 2)))

    def _confirmed(self, plans: list[Floats]) -> _Found:
        """Long steps can throw a scout far. So a group that finds something is walked again on
        shorter ones, until it finds nothing or about the same."""
        kept, doubted, findings = [], np.arange(len(plans)), np.zeros(len(plans))
        factors = _FINER if self._job.walker.has_flow else _FINER[:2]
        for finer in factors:
            paths = self._walk(plans, doubted, finer)
            old, new = findings[doubted], self._findings(paths)
            is_clear = (new <= 1) | ((old / _SAME <= new) & (new <= old * _SAME) & (old > 0))
            findings[doubted], doubted = new, doubted[~is_clear & (finer != factors[-1])]
            kept.append(paths.only(~np.isin(paths.groups, doubted)))
            if not len(doubted):
                break
        return _Found._make(map(np.concatenate, zip(*kept, strict=True)))

    def _findings(self, paths: _Found) -> Floats:
        """[group]: above 1 if it would widen an error."""
        shallow, deep = (
            paths.means(paths.beyond(self._mean, self._farthest, rare))
            for rare in (_RARE / FIRST_PATHS, _DEEPEST)
        )
        usual = _NOTABLE * self._spread + self._rounding
        return np.maximum(shallow / usual, deep / self._rounding).max(axis=(1, 2))

    def hidden(self, mean: Floats, farthest: Floats, paths: float) -> Floats:
        """[time][row]: how much of the mean a sample of so many paths may lack. It is infinite
        where the tail shows no end."""
        own, reach, kept = mean[self._times], farthest[self._times], self._paths
        found, deep, deepest = (
            kept.means(kept.beyond(own, reach, rare)).max(axis=0, initial=0)
            for rare in (_RARE / paths, _DEEP, _DEEPEST)
        )
        sizes = np.abs(mean) + farthest
        is_endless = deepest > np.maximum(_GOOD_SHARE * deep, _NEGLIGIBLE * sizes[self._times])
        found = np.where(is_endless, np.inf, _SAFETY * found)
        # A time that was not reported takes the share of the next that was.
        later = np.searchsorted(self._times, np.arange(len(mean)))
        return found[later] * np.fmin(sizes / sizes[self._times][later], 1).clip(min=1e-300)

    def _plain(self, count: int) -> Floats:
        job, states = self._job, np.zeros((count, self._layout.size))
        start, seed = job.start, (job.seed, PILOT + next(self._draws))
        states[:, : job.model.size] = (
            start.sample(count, seed) if isinstance(start, Laws) else start
        )
        states[:, self._tilts.stretch] = 1
        return states

    def _pushed(self) -> Iterator[Floats]:
        tilts, end = self._tilts, self._end
        windows = ((0, end), (0, min(_BRIEF * end, self._life)), ((1 - _BRIEF) * end, end))
        for noises, (opens, closes), push, side in itertools.product(
            _kinds(tilts.drifts if end > 0 else range(0)), windows, _PUSHES, (-1, 1)
        ):
            states = self._plain(_PUSHED_PATHS)
            states[:, [tilts.opens, tilts.closes]] = opens, closes
            states[:, noises] = side * push / np.sqrt(len(noises) * (closes - opens))
            yield states

    def _forced(self) -> Iterator[Floats]:
        tilts, jumps = self._tilts, self._job.model.generator.jumps
        for chosen, (count, boost, stretch) in itertools.product(
            _kinds(tilts.forced if self._end > 0 else range(0)), _FORCINGS
        ):
            if stretch == 1 or any(jumps[j - tilts.forced.start].marks for j in chosen):
                states = self._plain(_FORCED_PATHS)
                states[:, chosen] = count
                states[:, [tilts.boost, tilts.stretch]] = boost / self._life, stretch
                yield states

    def _started_far(self) -> Iterator[Floats]:
        """From the nodes of each law's rule of quadrature, which reach far into its tails."""
        start = self._job.start
        for i, law in enumerate(start.laws if isinstance(start, Laws) else ()):
            if law.is_random:
                nodes, weights = _with_whole_tails(law)
                chosen = np.linspace(0, len(nodes) - 1, _FAR_STARTS).round().astype(int)
                states = self._plain(_FAR_STARTS)
                states[:, i] = nodes[chosen]
                states[:, self._tilts.log_ratio] = np.log(weights[chosen] * len(nodes) + 1e-300)
                yield states

    def _usual_allowance(self) -> float:
        states, plenty = self._plain(_FORCED_PATHS), 1e15
        states[:, self._tilts.allowance] = plenty
        left = self._job.trace(self._nodes, len(states), states, next(self._draws))[0][..., -1]
        return _JUMPS_PER_USUAL * float(plenty - np.nanmin(left)) + _SPARE_JUMPS

    def _walk(self, plans: list[Floats], chosen: NDArray[np.intp], finer: int) -> _Found:
        is_first = finer == _FINER[0]
        repeats = _REPEATS if finer == _FINER[1] else 1
        states = np.vstack([plans[k] for k in chosen for _ in range(repeats)])
        states[:, self._tilts.allowance] = self._allowance * (1 if is_first else _LONGER_ALLOWANCE)
        nodes = self._nodes.finer(finer if self._job.walker.has_flow else 1)
        found = self._job.trace(nodes, len(states), states, next(self._draws))[0]
        # A scout that diverged tells nothing: the steps were not chosen for where it went.
        is_sound = np.asarray(np.isfinite(found).all(axis=2))
        values = np.where(is_sound[..., None], found[..., :-2], 0)
        ratios = np.where(is_sound, np.exp(found[..., -2]), 0)
        sizes = repeats * np.array([len(plans[k]) for k in chosen])
        groups, shares = np.repeat(chosen, sizes), np.repeat(1 / sizes, sizes)
        return _Found(groups, shares, values, ratios, found[..., -1] <= 0)


def _with_whole_tails(law: Law) -> tuple[Floats, Floats]:
    """A rule ends early where SciPy's quantiles lose their digits. Its tail then goes on as the
    power law of its last decade of weight, so that a heavy one is seen to have no end."""
    nodes, [weights] = law.fine_rule(False)
    for _ in range(0 if getattr(law, "is_discrete", True) else 2):
        if _DEEPEST < weights[-1] < weights.max() / 10:
            earlier = np.flatnonzero(weights > 10 * weights[-1]).max(initial=0)
            gain = (nodes[-1] - law.centre) / (nodes[earlier] - law.centre)
            fall = weights[-1] / weights[earlier]
            steps = np.arange(1, math.log(_LIGHTEST_START / weights[-1], fall), 1 / _PER_DECADE)
            nodes = np.append(nodes, law.centre + (nodes[-1] - law.centre) * gain**steps)
            weights = np.append(weights, weights[-1] * fall**steps)
        nodes, weights = nodes[::-1], weights[::-1]
    return nodes, weights


def _kinds(places: range) -> list[list[int]]:
    """Each alone, and all together."""
    alone = [list(places[k::_MOST_KINDS]) for k in range(min(len(places), _MOST_KINDS))]
    return alone + [list(places)] * (len(places) > 1)
