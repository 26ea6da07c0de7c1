"""Infinite time: steady states, totals until an exit, and the moments of a passage time."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._numerics.arrays import EPSILON, Floats
from ..._runtime.errors import ModelError
from ..._runtime.failures import Code, Failure, Refusal
from ..._runtime.spelling import spelled
from . import farfield
from .limit import Limit
from .network import STEADY, Network
from .reach import Reach
from .rows import Column, Rows, cloud_of, largest
from .starts import DEPENDS_ON_START, Start
from .truncation import Truncation

# What a rare step would lead to does not show in a very small graph.
_FIRST_STATES = 1500
# By this size, probability that still leaves at will is not going to stop.
_PATIENCE = 300_000
_BEYOND = 4.0
# A leak that shrinks less than this as the graph doubles may have a limit above zero.
_SLOWEST_LEAK_RATIO = 0.9


def truncations(network: Network, start: Start, first: int) -> Iterator[tuple[Truncation, Limit]]:
    """Ever larger ones. They end once the graph is the whole chain."""
    can_end = network.problem.until is not None or network.model.generator.killing != 0
    equation = network.equation()
    equation.seed(start.states, start.mass, STEADY, network.settings.limits())
    graph = Truncation(network, equation)
    graph.grow(graph.mass, first)
    seen: Any = np.zeros(0)
    effort = 1.0
    while True:
        graph = Truncation(network, equation, effort)
        hint = np.pad(seen, (0, equation.size() - len(seen)))[graph.live]
        limit = Limit(graph, can_end, hint + 1e-200 * graph.mass)
        yield graph, limit
        if not len(graph.frontier):
            return
        seen = np.bincount(graph.live, limit.law)
        # A graph whose paths are mostly at its edge must still grow many times over.
        usual = limit.law if (limit.law * graph.out).any() else limit.occupancy
        effort = 0.05 if usual @ (graph.out > 0) > 0.5 * usual.sum() else 1.0
        weights = limit.occupancy + limit.uncertainty / np.where(graph.out > 0, graph.out, 1)
        graph.grow(weights, graph.size * (1 if network.rank < 3 else 0.6))


def solve(network: Network, start: Start) -> Column:
    problem, rows = network.problem, Rows(network)
    paid = start.paid * (np.eye(1, rows.count)[0] if problem.has_orders else np.ones(rows.count))
    if not len(start.mass):
        return Column(paid[None], 4 * EPSILON * np.abs(paid[None]) + start.lost)
    escape, wells, reach = _Escape(network, rows), Wells(network), Reach(network, math.inf)
    for graph, limit in truncations(network, start, _FIRST_STATES):
        values, sizes, truncation = _read(network, rows, reach, graph, limit, start.lost)
        values += paid
        scale = np.abs(values) if problem.places is not None else sizes + np.abs(paid)
        rounding = EPSILON * (64 + 4 * graph.size) * scale
        tolerance = rows.tolerance(values, sizes)
        may_escape = problem.has_orders and escape.is_undecided(graph, limit)
        is_accurate = (truncation <= 0.5 * tolerance).all()
        if is_accurate and not may_escape and wells.are_seen(graph, limit):
            break
        if found := escape.settled(graph, limit, values, rounding, tolerance):
            values, truncation = found
            break
        if (
            graph.size > _PATIENCE
            and limit.leak + limit.uncertainty.sum() > 0.01
            and wells.are_missing(graph)
        ):
            raise Refusal(Code.COUNTS_NEVER_SETTLE)
    if problem.any_start and limit.classes > 1:
        raise ModelError(spelled(DEPENDS_ON_START))
    if (graph.earning * limit.law).any():
        raise Refusal(Code.COST_NEVER_ENDS)
    errors = truncation + rounding
    is_met = (errors <= rows.tolerance(values, sizes)).all() and np.isfinite(values).all()
    return Column(values[None], errors[None], [] if is_met else [Failure(Code.ROUNDING)])


def _read(
    network: Network, rows: Rows, reach: Reach, graph: Truncation, limit: Limit, lost: float
) -> tuple[Floats, Floats, Floats]:
    """[row]: the values, their sizes, and the errors of truncation."""
    lost += limit.leak + 2 * limit.uncertainty.sum()
    cloud = reach.cloud(graph.frontier, graph.box(), math.inf if lost else 0)
    payment = largest(network, network.at_exit, cloud)
    is_timed = network.problem.has_orders or network.running != 0
    wait = _BEYOND * max(limit.longest_wait(), reach.longest_wait) if is_timed and lost else 0.0
    with np.errstate(all="ignore"):
        if not network.problem.has_orders:
            law = limit.law
            if not graph.removal.any() and not limit.leak:
                law = law / law.sum()  # so that what is certain has no variance
            values, sizes = rows.read(graph.states, law)
            worth = rows.largest(cloud) + payment + wait * largest(network, network.running, cloud)
            earned = graph.earning * limit.occupancy
            return values + earned.sum(), sizes + np.abs(earned).sum(), lost * worth
        # With G the mean times in each state, the mean of tau^k is k! p G^(k + 1) (the pay rate).
        found, leaks, occupancy = np.zeros((3, rows.count)), [lost], limit.occupancy
        for k in range(rows.count):
            if k:
                occupancy = k * limit.spent(occupancy)
                leaks.append(occupancy @ graph.out)
            later = sum(
                math.perm(k, k - j) * leaks[j] * np.float64(wait) ** (k - j) for j in range(k + 1)
            )
            found[:, k] = (
                graph.earning @ occupancy,
                np.abs(graph.earning) @ occupancy,
                payment * later,
            )
    return found[0], found[1], found[2]


class Wells:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._places: Floats | None = None

    def are_missing(self, graph: Truncation) -> bool:
        """Whether nothing bounds the counts, and nothing brings them to rest."""
        network = self._network
        reach = np.abs(graph.states).max()
        return network.is_free.any() and not len(
            farfield.attractors(network, graph.states[0], reach)
        )

    def are_seen(self, graph: Truncation, limit: Limit) -> bool:
        """Whether the graph reaches every point at which the mean velocity comes to rest."""
        # Not by the law at the edge, which underflows long before a far well is reached.
        is_lasting = graph.out[~limit.is_passing].any() or self._network.problem.has_orders
        if not (len(graph.frontier) and is_lasting):
            return True
        if self._places is None:
            self._places = self._search(graph, limit)
        # A NaN matches any count.
        return not any(
            (np.abs(graph.states - place) > 2 + 0.05 * np.abs(place)).any(axis=1).all()
            for place in self._places
        )

    def _search(self, graph: Truncation, limit: Limit) -> Floats:
        network, reach = self._network, np.abs(graph.states).max()
        is_timed = network.problem.has_orders
        has_law = limit.law.any() and not (is_timed and limit.occupancy.any())
        typical = graph.states[(limit.law if has_law else limit.occupancy).argmax()]
        places = farfield.havens(network, typical, reach)
        if is_timed:
            # Paths that stop for good add nothing to the time of those that leave.
            places = places[network.rates(places).any(axis=1)]
        if network.is_free.any():
            found = farfield.attractors(network, typical, reach)
            found = found[network.at(network.has_left, np.round(found)) == 0]
            places = np.concatenate([places, np.where(network.is_free, found, np.nan)])
        return np.unique(np.round(places), axis=0)


class _Escape:
    """Paths that go to infinity, as a growing population does, leave every graph. What they miss
    then shows in how the values change as the graph doubles."""

    def __init__(self, network: Network, rows: Rows) -> None:
        self._network, self._rows = network, rows
        self._values: list[Floats] = []
        self._leaks: list[float] = []

    def _ray(self, graph: Truncation, limit: Limit) -> Floats | None:
        network = self._network
        if not len(graph.frontier) or network.model.generator.killing != 0:
            return None
        flux = graph.flux(
            limit.occupancy + limit.uncertainty / np.where(graph.out > 0, graph.out, 1)
        )
        return farfield.escape_ray(network, graph.frontier[flux.argmax()], network.is_free)

    def is_undecided(self, graph: Truncation, limit: Limit) -> bool:
        """Whether what leaks may be gone for good. However little that is, it makes a mean time
        infinite, so no tolerance covers it: the leak must be seen to fall as the graph grows."""
        self._leaks.append(limit.leak)
        recent = np.array(self._leaks[-3:])
        is_falling = len(recent) == 3 and (recent[1:] <= _SLOWEST_LEAK_RATIO * recent[:-1]).all()
        is_small = limit.leak <= EPSILON * graph.size
        return not (is_falling or is_small) and self._ray(graph, limit) is not None

    def settled(
        self, graph: Truncation, limit: Limit, values: Floats, rounding: Floats, tolerance: Floats
    ) -> tuple[Floats, Floats] | None:
        network, ray = self._network, self._ray(graph, limit)
        if ray is None:
            self._values.clear()
            return None
        far, *others = (self._rows.read(state[None], np.ones(1))[0] for state in ray[::-16][:4])
        is_level = all(np.array_equal(far, other) for other in others)
        if not is_level or network.running != 0 or limit.uncertainty.sum() > 0.01:
            if graph.size > 10 * _FIRST_STATES:
                raise Refusal(Code.COUNTS_NEVER_SETTLE)
            return None
        self._values.append(values + limit.leak * far)
        if len(self._values) < 3:
            return None
        before, change = np.abs(np.diff(self._values[-3:], axis=0))
        worth = self._rows.largest(cloud_of(graph.frontier, graph.box()))
        errors = 2 * change + 2 * limit.uncertainty.sum() * worth
        rounding = rounding + EPSILON * graph.size * np.abs(far)
        is_falling = (change <= 0.3 * before + rounding).all()
        is_met = is_falling and (errors <= 0.5 * tolerance).all()
        return (self._values[-1], errors + EPSILON * graph.size * np.abs(far)) if is_met else None
