"""Points that move with the mean velocity of a chain, by steps that no fast rate holds up."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..._numerics.arrays import Floats
from .network import TASK, Network

_MOST_STEPS = 160
_LARGEST_COUNT = 1e15
_NUDGE = 1e-6
# A probe is given up once its discount is e to the minus this.
_FADED = 8.0


class Probes:
    def __init__(self, network: Network, points: Floats, time: float = 0.0) -> None:
        self._network, self._counts = network, list(network.model.domain.counts)
        self.points, self.times = points.copy(), np.full(len(points), time)
        self.is_at_rest, self.has_left = np.zeros((2, len(points)), bool)
        #: The places passed, and the times at which the steps to them began.
        self.trail = [(points, self.times.copy())]

    def follow(self, last: float = math.inf, marks: Floats | None = None) -> Probes:
        """No step changes a count by more than half, or passes one of the times in `marks`."""
        network, points, times = self._network, self.points, self.times
        killing = network.model.generator.killing
        stops = np.array([last]) if marks is None else np.append(marks[marks < last], last)
        faded = np.zeros(len(points))
        with np.errstate(all="ignore"):
            speeds = np.abs(network.drift(points, times)[0]) / (np.abs(points) + 1)
            steps = 0.3 / np.fmax(speeds.max(axis=1), 1e-200)
            for _ in range(_MOST_STEPS):
                if network.has_left != 0:
                    self.has_left = network.at(network.has_left, np.round(points)) > 0
                is_on = (times < last) & (faded < _FADED) & ~self.has_left & ~self.is_at_rest
                on = np.flatnonzero(is_on & (np.abs(points).max(axis=1) < _LARGEST_COUNT))
                if not len(on):
                    break
                network.settings.check(TASK)
                here, began = points[on], times[on]
                stop = stops[np.searchsorted(stops, began, "right")]
                step = np.minimum(steps[on], stop - began)
                change, is_still = self._change(here, began + step / 2, step)
                self.is_at_rest[on] = is_still & (marks is None)
                share = (np.abs(change) / (np.abs(here) + 1)).max(axis=1)
                steps[on] = step * np.fmin(np.fmax(0.4 / share, 0.2), 30)
                ended = np.where(step < stop - began, began + step, stop)
                taken = share <= 0.5
                on, moved = on[taken], (here + change)[taken]
                # What has all but died out has done so.
                is_gone = (moved < 1e-9) & (change[taken] < 0)
                moved[:, self._counts] *= ~is_gone[:, self._counts]
                if killing != 0:
                    faded[on] += step[taken] * network.at(killing, moved, began[taken])
                points[on], times[on] = moved, ended[taken]
                self.trail.append((moved, began[taken]))
        return self

    def _change(self, here: Floats, time: Floats, step: Floats) -> tuple[Floats, Any]:
        """Of a linearly implicit Euler step; and whether each point is at rest."""
        network, size = self._network, here.shape[1]
        nudges = _NUDGE * (np.abs(here) + 1)[:, :, None]
        nudged = here[:, None, :] + np.eye(size + 1, size, -1) * nudges.swapaxes(1, 2)
        parts = network.drift(nudged.reshape(-1, size), np.repeat(time, size + 1))
        drift, gross = (part.reshape(nudged.shape) for part in parts)
        is_still: Any = (np.abs(drift[:, 0]) <= 1e-10 * gross[:, 0]).all(axis=1)
        slopes = (drift[:, 1:] - drift[:, :1]) / nudges
        # Long steps would magnify the rounding of a conserved sum, so it is kept exactly.
        chosen, links = network.independent
        unit = np.eye(len(chosen))
        matrix = unit / step[:, None, None] - (links @ slopes)[:, :, chosen].swapaxes(1, 2)
        matrix += 1e-14 * unit * np.abs(matrix)
        try:
            change = np.linalg.solve(matrix, drift[:, 0, chosen, None])[..., 0] @ links
        except np.linalg.LinAlgError:
            change = step[:, None] * drift[:, 0]
        return np.where(is_still[:, None], 0, change), is_still
