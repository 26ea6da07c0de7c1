"""One term of a multilevel sum: the mean on some steps, or its change from steps twice as long."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.arrays import Floats
from ..paths.nodes import Nodes
from ..paths.walker import Batch
from .job import Job, merged

REPLICATES = 32
FIRST_PATHS = 64 * REPLICATES


class Sample(NamedTuple):
    """Each array is [time][row]."""

    paths: int
    mean: Floats
    #: Of the mean.
    variance: Floats
    #: Of one path.
    deviation: Floats
    #: The third central moment over the second: about the size of the values that skew the mean.
    skew: Floats
    #: How far the farthest value is from the mean, and from the other extreme.
    farthest: Floats
    extent: Floats


class Term:
    """Independent replicates, each of its own scramble of the Sobol points."""

    def __init__(
        self, job: Job, nodes: Nodes, level: int, is_change: bool, centres: Floats, lead: Any
    ) -> None:
        self._job, self._nodes, self._centres, self.lead = job, nodes, centres, lead
        self._first_replicate = (2 * level + is_change) * REPLICATES
        self.level, self.is_change, self.steps = level, is_change, int(nodes.steps.sum())
        self.paths = self.clipped = self._diverged = 0
        self._work = 0.0
        self._sums: Floats | None = None
        self.grow(FIRST_PATHS)

    @property
    def cost(self) -> float:
        """Of a path."""
        return self._work / max(self.paths, 1)

    def grow(self, paths: int) -> None:
        """To this many, a multiple of FIRST_PATHS."""
        done, more = self.paths // REPLICATES, paths - self.paths
        batch = Batch(self._job.seed, more // REPLICATES, done, REPLICATES, self._first_replicate)
        sums, troubles = self._job.tally(
            self._nodes, batch, more * self.cost, self._centres, self.is_change, self.lead
        )
        self._sums = sums = sums if self._sums is None else merged(self._sums, sums)
        self.paths, self._work = paths, self._work + troubles.work
        self.clipped += troubles.clipped
        self._diverged += troubles.diverged
        values = self._sample(sums[..., 0, :])
        self.values = values._replace(mean=values.mean + self._centres)
        self.own = self._sample(sums[..., 1, :]) if self.is_change else self.values

    def first_sound_level(self) -> int:
        """The coarsest level that this term does not show to diverge."""
        if self._diverged or not np.isfinite(self.values.skew).all():
            return self.level + 1
        return 0 if np.isfinite(self.own.skew).all() else self.level

    def _sample(self, sums: Floats) -> Sample:
        mean, square, cube = np.moveaxis(sums[..., :3].sum(axis=0), -1, 0) / self.paths
        least, most = sums[..., 3].min(axis=0), sums[..., 4].max(axis=0)
        farthest = np.maximum(np.maximum(most - mean, mean - least), 0)
        second = np.clip(square - mean**2, 0, farthest**2)
        third = np.abs(cube - mean * (3 * square - 2 * mean**2))
        skew = np.minimum(third / (second + 1e-300), farthest) + 0 * cube
        variance = second / self.paths
        if self.lead is not None:
            variance = np.var(sums[..., 0], axis=0, ddof=1) * REPLICATES / self.paths**2
        return Sample(self.paths, mean, variance, np.sqrt(second), skew, farthest, most - least)
