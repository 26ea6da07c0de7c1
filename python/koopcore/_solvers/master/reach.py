"""Where lost probability can go: on from the edge of a graph, by a few steps however rare they
are, and then along the mean velocity."""

from __future__ import annotations

import math

import numpy as np
import sympy as sp

from ..._numerics.arrays import Floats
from .network import TASK, Network
from .rows import cloud_of, is_level

_PROBES = 96
_KICKS = 6
_MOST_STEPS = 160
_MOST_MARKS = 32
_LARGEST_COUNT = 1e15
# A probe is given up once its discount is e to the minus this.
_FADED = 8.0
# Probes serve until the graph has passed their box by this share of its width.
_SLACK = 0.3


class Reach:
    def __init__(self, network: Network, end: float, panels: Floats | None = None) -> None:
        problem = network.problem
        self._network, self._end = network, end
        functions = [network.at_exit, network.running]
        functions += problem.observables if problem.places is None else []
        self._matters = problem.is_rate or not all(map(is_level, functions))
        resets = ((float(r.time) - problem.t0, r.values) for r in network.model.generator.resets)
        self._resets = {time: values for time, values in resets if 0 < time <= end}
        marks = np.zeros(0) if panels is None else panels[:: 1 + len(panels) // _MOST_MARKS]
        self._marks = np.append(marks, math.inf)
        self._box: Floats | None = None
        self._places, self._times = np.zeros((0, network.model.size)), np.zeros(0)

    def cloud(self, frontier: Floats, box: Floats, time: float = math.inf) -> Floats:
        """States that stand for everywhere that lost probability may be, up to `time`."""
        near = cloud_of(frontier, box)
        if not (self._matters and time > 0 and np.isfinite(box).all()):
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
        if self._resets or len(self._marks) > 1 or size > 4:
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
        found: list[tuple[Floats, Floats | float]] = [(sources, 0.0)]
        now = 0.0
        for stop in sorted({*self._resets, self._end}):
            points = self._follow(points, now, stop, found)
            if (values := self._resets.get(stop)) is not None:
                points = np.round([*sources, *points[:: 1 + len(points) // (2 * _PROBES)]])
                for i, column in [(i, network.at(v, points, stop)) for i, v in values.items()]:
                    points[:, i] = np.nan_to_num(column)
                points = np.concatenate([points, sources])
                found.append((points, stop))
            now = stop
        self._places = np.round(np.concatenate([places for places, _ in found]))
        self._times = np.concatenate([np.zeros(len(places)) + time for places, time in found])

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

    def _follow(
        self, points: Floats, first: float, last: float, found: list[tuple[Floats, Floats | float]]
    ) -> Floats:
        """By linearly implicit steps, which no fast rate holds up. Each changes a count by at most
        half. `found` gets the places, each with the time at which its step began."""
        network, killing = self._network, self._network.model.generator.killing
        points, size = points.copy(), points.shape[1]
        counts = list(network.model.domain.counts)
        now, faded = np.full(len(points), first), np.zeros(len(points))
        speeds = np.abs(network.drift(points, first)[0]) / (np.abs(points) + 1)
        steps = 0.3 / np.fmax(speeds.max(axis=1), 1e-30)
        for _ in range(_MOST_STEPS):
            is_on = (now < last) & (faded < _FADED) & (steps < 1e40)
            is_on &= np.abs(points).max(axis=1) < _LARGEST_COUNT
            if network.has_left is not sp.S.Zero:
                is_on &= network.at(network.has_left, np.round(points)) == 0
            if not len(on := np.flatnonzero(is_on)):
                break
            network.settings.check(TASK)
            here, began = points[on], now[on]
            limit = np.minimum(self._marks[np.searchsorted(self._marks, began, "right")], last)
            step, scale = np.minimum(steps[on], limit - began), np.abs(here) + 1
            nudges = 1e-6 * scale[:, None, :] * np.eye(size + 1, size, -1)
            nudged = (here[:, None, :] + nudges).reshape(-1, size)
            drift = network.drift(nudged, np.repeat(began + step / 2, size + 1))[0]
            drift = drift.reshape(nudges.shape) * step[:, None, None]
            slopes = (drift[:, 1:] - drift[:, :1]) / (1e-6 * scale[:, :, None])
            # Its diagonal keeps the matrix regular, to rounding, at any length of step.
            diagonal = 1 + 1e-13 * np.abs(slopes).max(axis=(1, 2), keepdims=True)
            matrix = np.nan_to_num(diagonal * np.eye(size) - slopes.swapaxes(1, 2))
            try:
                change = np.linalg.solve(matrix, drift[:, 0, :, None])[..., 0]
            except np.linalg.LinAlgError:
                change = drift[:, 0]
            share = (np.abs(change) / scale).max(axis=1)
            steps[on] = step * np.clip(np.nan_to_num(0.4 / share, nan=0, posinf=1e3), 0.2, 30)
            is_taken = share <= 0.5
            on, step, began = on[is_taken], step[is_taken], began[is_taken]
            moved = (here + change)[is_taken]
            moved[:, counts] = np.maximum(moved[:, counts], 0)
            if killing != 0:
                faded[on] += step * network.at(killing, moved, began)
            points[on] = moved
            now[on] = np.where(step >= limit[is_taken] - began, limit[is_taken], began + step)
            found.append((moved, began))
        return points
