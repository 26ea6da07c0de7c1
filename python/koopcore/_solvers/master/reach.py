"""Where lost probability can go: on from the edge of a graph, by a few steps however rare they
are, and then along the mean velocity."""

from __future__ import annotations

import math

import numpy as np

from ..._numerics.arrays import Floats
from .network import Network
from .probes import Probes
from .rows import cloud_of, is_level

_PROBES = 96
_KICKS = 6
_MOST_MARKS = 32
# Probes serve until the graph has passed their box by this share of its width.
_SLACK = 0.3


class Reach:
    def __init__(self, network: Network, end: float, panels: Floats | None = None) -> None:
        problem = network.problem
        self._network, self._end = network, end
        functions = [network.at_exit, network.running]
        functions += problem.observables if problem.places is None else []
        self._is_timed = end == math.inf and (problem.has_orders or network.running != 0)
        self._matters = self._is_timed or problem.is_rate or not all(map(is_level, functions))
        resets = ((float(r.time) - problem.t0, r.values) for r in network.model.generator.resets)
        self._resets = {time: values for time, values in resets if 0 < time <= end}
        self._marks = None if panels is None else panels[:: 1 + len(panels) // _MOST_MARKS]
        #: The longest time that a probe took to reach the exit.
        self.longest_wait = 0.0
        self._box: Floats | None = None
        self._places, self._times = np.zeros((0, network.model.size)), np.zeros(0)

    def cloud(self, frontier: Floats, box: Floats, time: float = math.inf) -> Floats:
        """States that stand for everywhere that lost probability may be, up to `time`."""
        near = cloud_of(frontier, box)
        if not (self._matters and self._network.rank and time > 0 and np.isfinite(box).all()):
            return near
        if self._box is None or (box[0] < self._box[0]).any() or (box[1] > self._box[1]).any():
            self._box = box + np.outer([-_SLACK, _SLACK], box[1] - box[0])
            with np.errstate(all="ignore"):
                if not self._is_trapped(box):
                    self._send(frontier, box)
        return np.concatenate([near, self._places[self._times <= time]])

    def _is_trapped(self, box: Floats) -> bool:
        """Whether the velocity leads inward all round the box, with room for fluctuations."""
        network, size = self._network, box.shape[1]
        if self._resets or self._is_timed or self._marks is not None or size > 4:
            return False
        wide = box + np.outer([-1, 1], _KICKS + np.sqrt(box[1] - box[0]))
        counts = list(network.model.domain.counts)
        wide[0, counts] = np.maximum(wide[0, counts], 0)
        points = cloud_of(box[:0], wide)
        faces = np.tile(points, (2, size, 1, 1))
        each = np.arange(size)
        faces[:, each, :, each] = wide.T[:, :, None]
        drift = network.drift(faces.reshape(-1, size))[0].reshape(faces.shape)[:, each, :, each]
        return bool((drift[:, 0] >= 0).all() and (drift[:, 1] <= 0).all())

    def _send(self, frontier: Floats, box: Floats) -> None:
        network, random = self._network, np.random.default_rng(0)
        if len(frontier) > _PROBES:
            ends = [*frontier.argmin(axis=0), *frontier.argmax(axis=0)]
            frontier = frontier[[*ends, *random.integers(len(frontier), size=_PROBES)]]
        # The corners stand for the frontiers of earlier times.
        sources = np.unique(cloud_of(frontier, box), axis=0)
        copies = np.resize(sources, (max(len(sources), _PROBES), box.shape[1]))
        points = sources = np.unique([*sources, *self._kicked(copies, random)], axis=0)
        found, now = [], 0.0
        for stop in sorted({*self._resets, self._end}):
            probes = Probes(network, points, now).follow(stop, self._marks)
            points, now = probes.points, stop
            found += probes.trail
            self.longest_wait = probes.times[probes.has_left].max(initial=self.longest_wait)
            if (values := self._resets.get(stop)) is not None:
                points = np.round([*sources, *points[:: 1 + len(points) // (2 * _PROBES)]])
                for i, column in [(i, network.at(v, points, stop)) for i, v in values.items()]:
                    points[:, i] = np.nan_to_num(column)
                points = np.concatenate([points, sources])
                found.append((points, np.full(len(points), stop)))
        places, self._times = map(np.concatenate, zip(*found, strict=True))
        self._places = np.round(places)

    def _kicked(self, points: Floats, random: np.random.Generator) -> Floats:
        """After a few jumps, with each that can happen as likely as any other."""
        network = self._network
        last = self._end if self._end < math.inf else 0.0
        for _ in range(_KICKS):
            rates = network.rates(points, random.uniform(0, last, len(points)))
            draws = random.uniform(size=rates.shape) * (rates > 0)
            moves = draws.any(axis=1) & (random.uniform(size=len(points)) < 0.7)
            moves &= network.at(network.has_left, points) == 0
            steps = network.mean_steps[draws.argmax(axis=1)]
            points = points + moves[:, None] * np.sign(steps) * np.ceil(np.abs(steps))
        return points
