"""A quantity from one start, and the walking of its paths."""

from __future__ import annotations

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy as sp

from ..._model.features import Feature
from ..._model.model import Model
from ..._numerics.arrays import Floats
from ..._problem.readouts import Laws
from ..._problem.settings import Settings
from ..._runtime.errors import LimitError
from ..._runtime.executors import gather
from ..._runtime.failures import Code, Refusal
from ..paths.nodes import Nodes
from ..paths.quantity import Quantity, Row
from ..paths.relaxation import Fast
from ..paths.walker import Batch, Scheme, Troubles, Walker, walker_for

TASK = "sampling"
#: Pilots take their numbers from replicates that no estimate uses.
PILOT = 2**40
_NUMBERS_PER_DRAW = 2**20
_PARTS = 8
_LEAST_SHARED_WORK = 3e8


@dataclass
class Meter:
    """Work is in instructions times paths. The seconds only tell when to give up."""

    work: float = 0.0
    seconds: float = 0.0


@dataclass(frozen=True)
class Job:
    model: Model
    quantity: Quantity
    start: Floats | Laws
    seed: int
    settings: Settings
    meter: Meter = field(default_factory=Meter)

    @property
    def walker(self) -> Walker:
        return walker_for(self.model, self.quantity, Scheme.SPLITTING)

    @property
    def centre(self) -> Floats:
        return np.array(self.start.centre) if isinstance(self.start, Laws) else self.start

    @property
    def is_random(self) -> bool:
        sources = {Feature.NOISE, Feature.JUMPS}
        return isinstance(self.start, Laws) or not sources.isdisjoint(self.model.features)

    @property
    def fast(self) -> Fast:
        return self.quantity.fast

    def with_fast(self, fast: Fast) -> Job:
        return replace(self, quantity=replace(self.quantity, fast=fast))

    def with_rows(self, rows: Sequence[Row]) -> Job:
        return replace(self, quantity=replace(self.quantity, rows=tuple(rows)))

    def with_states(self) -> Job:
        """Its rows, then the variables times the weight, and the weight."""
        return self.with_rows([*self.quantity.rows, *map(Row, (*self.model.variables, sp.S.One))])

    @contextmanager
    def _timed(self) -> Iterator[None]:
        self.settings.check(TASK)
        began = time.monotonic()
        try:
            yield
        except LimitError:
            is_late = self.settings.seconds_left() <= 0 or self.settings.executor is not None
            failure = self.settings.failure(
                Code.OUT_OF_TIME if is_late else Code.OUT_OF_MEMORY, TASK
            )
            raise Refusal(failure.code, **failure.data) from None
        finally:
            self.meter.seconds += time.monotonic() - began

    def _count(self, work: float) -> None:
        self.meter.work += work
        if self.meter.work > self.settings.budget:
            raise Refusal(Code.OUT_OF_WORK, task=TASK)

    def trace(
        self, nodes: Nodes, paths: int, points: Floats | None = None, stream: int = 0, **given: Any
    ) -> tuple[Floats, Troubles]:
        """[path][time][row], of a pilot."""
        if points is None:
            is_law = isinstance(self.start, Laws)
            points = self.start.sample(paths, (self.seed, PILOT)) if is_law else self.start  # type: ignore[union-attr, assignment]
        assert points is not None
        self.settings.check(TASK, 24 * paths * nodes.reported.sum() * len(self.quantity.rows))
        walker, batch = self.walker, Batch(self.seed, paths, first_replicate=PILOT + stream)
        with self._timed():
            values, troubles = walker.trace(nodes, batch, points, self.settings.limits(), **given)
        self._count(troubles.work)
        return values, troubles

    def tally(self, nodes: Nodes, batch: Batch, work: float, *more: Any) -> tuple[Floats, Troubles]:
        """As `Walker.tally`. Replicates share nothing, so an executor changes no digit."""
        settings, walker = self.settings, self.walker
        with self._timed():
            if settings.executor is None or work < _LEAST_SHARED_WORK:
                parts = [_tally(walker, self.start, nodes, batch, settings.limits(), *more)]
            else:
                each, limits = batch.replicates // _PARTS, (*settings.limits()[:3], None)
                firsts = range(
                    batch.first_replicate, batch.first_replicate + batch.replicates, each
                )
                shares = (batch._replace(replicates=each, first_replicate=k) for k in firsts)
                jobs = [(walker, self.start, nodes, share, limits, *more) for share in shares]
                parts = gather(settings.executor, _tally, jobs, settings.progress)
        sums, troubles = _joined(parts)
        self._count(troubles.work)
        return sums, troubles


def _joined(parts: Sequence[tuple[Floats, Troubles]]) -> tuple[Floats, Troubles]:
    sums, troubles = zip(*parts, strict=True)
    return np.concatenate(sums), Troubles(*map(sum, zip(*troubles, strict=True)))


def merged(first: Floats, second: Floats) -> Floats:
    total = first + second
    total[..., 3] = np.minimum(first[..., 3], second[..., 3])
    total[..., 4] = np.maximum(first[..., 4], second[..., 4])
    return total


def _tally(
    walker: Walker, start: Floats | Laws, nodes: Nodes, batch: Batch, limits: Any, *more: Any
) -> tuple[Floats, Troubles]:
    if not isinstance(start, Laws):
        return walker.tally(nodes, batch, start, limits, *more)
    parts, end = [], time.monotonic() + limits[2]
    at_once = 64 * max(1, _NUMBERS_PER_DRAW // (64 * walker.size))
    for replicate in range(batch.first_replicate, batch.first_replicate + batch.replicates):
        total: tuple[Floats, Troubles] | None = None
        for done in range(0, batch.paths, at_once):
            own = Batch(
                batch.seed, min(at_once, batch.paths - done), batch.first_path + done, 1, replicate
            )
            points = start.sample(own.paths, (batch.seed, (replicate << 44) + own.first_path))
            left = (*limits[:2], end - time.monotonic(), limits[3])
            part = walker.tally(nodes, own, points, left, *more)
            total = (merged(total[0], part[0]), _joined([total, part])[1]) if total else part
        assert total is not None
        parts.append(total)
    return _joined(parts)
