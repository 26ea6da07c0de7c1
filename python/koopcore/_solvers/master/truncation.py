"""The live part of a graph as sparse matrices, and its factors."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ... import _core
from ..._numerics.arrays import Floats
from .network import TASK, Network

# Elimination does about this share of the multiply-adds of a product in the same time.
_SPEED = 0.3


class Truncation:
    def __init__(self, network: Network, equation: _core.MasterEquation, effort: float = 1) -> None:
        """`effort` is the share of the limit on work that a factorisation may take."""
        self._network, self._equation = network, equation
        self._most_work = effort * _SPEED * network.most_work
        states, mass, is_live, removal, earning, targets, rates = equation.snapshot(True)
        network.largest = max(network.largest, len(states))
        network.settings.check(TASK, 4 * (targets.nbytes + rates.nbytes))
        #: The place of each live state in the graph.
        self.live = np.flatnonzero(is_live)
        self.size = len(self.live)
        self.states, self.mass = states[is_live], mass[is_live]
        self.removal, self.earning = removal[is_live], earning[is_live]
        self._is_live, self.frontier = is_live, states[~is_live]
        targets, rates = targets[is_live], rates[is_live]
        rows, channels = np.nonzero(rates)
        entries = (rates[rows, channels], (rows, targets[rows, channels]))
        edges = sparse.csr_array(entries, (self.size, len(states)))
        #: [from][to], with nothing on the diagonal.
        self.rates = edges[:, self.live]
        self._outward = edges[:, np.flatnonzero(~is_live)]
        #: The rate from each live state to the frontier.
        self.out = self._outward.sum(axis=1)
        self.total = edges.sum(axis=1) + self.removal

    def box(self) -> Floats:
        return self._equation.box()

    def flux(self, occupancy: Floats) -> Floats:
        """Into each state of the frontier."""
        return np.abs(occupancy @ self._outward)

    def factors(self, leaving: Floats, kept: Any = None) -> _core.ChainFactors:
        """Of the states `kept`, which are also left by every step to another live state."""
        rates, states = self.rates, self.states
        if kept is not None:
            leaving = (leaving + rates @ (~kept).astype(float))[kept]
            rates, states = rates[np.flatnonzero(kept)][:, np.flatnonzero(kept)], states[kept]
        arrays = (rates.indptr, rates.indices, rates.data, leaving, states)
        return _core.ChainFactors(*arrays, self._most_work, self._network.settings.limits())

    def grow(self, occupancy: Floats, count: float) -> None:
        """After this, the arrays here describe the old graph."""
        if self.size + count > self._network.most_states / 2:
            raise self._network.too_large()
        flux = np.zeros(len(self._is_live))
        flux[~self._is_live] = np.nan_to_num(self.flux(occupancy))
        self._equation.grow(flux, int(count), self._network.settings.limits())
