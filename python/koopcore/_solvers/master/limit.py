"""Where the probability on one truncation ends up, and how long it takes."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .truncation import Truncation

_MOST_TRIES = 6


class Limit:
    """A class that no live edge leaves keeps what enters it. Its steps to the frontier are left
    out, and count as an error for as long as the class takes to forget them."""

    def __init__(self, graph: Truncation, can_end: bool, hint: Floats) -> None:
        """With `can_end`, an exit may lie beyond the frontier. `hint` is about the limit."""
        self._graph = graph
        count, self._labels = connected_components(graph.rates, connection="strong")
        rows, columns = graph.rates.nonzero()
        is_left = np.zeros(count, bool)
        is_left[self._labels[rows[self._labels[rows] != self._labels[columns]]]] = True
        is_left[self._labels[(graph.removal > 0) | (can_end & (graph.out > 0))]] = True
        self.is_passing = is_left[self._labels]
        self.classes = int((~is_left).sum())
        self._factors = graph.factors(graph.removal + graph.out, self.is_passing)
        #: The time spent in each passing state.
        self.occupancy = self.spent(graph.mass)
        if not np.isfinite(self.occupancy).all():
            raise Refusal(Code.OVERFLOW)
        self.leak = float(self.occupancy @ graph.out)
        arrived = (graph.mass + self.occupancy @ graph.rates) * ~self.is_passing
        shares = self._by_class(arrived)
        law, memory = self._stationary(hint + 1e-300) if self.classes else (shares, shares)
        #: The law at infinite time.
        self.law = shares * law
        #: The share of it that is in doubt, for each state that it stems from.
        self.uncertainty = self.law * graph.out * memory

    def spent(self, mass: Floats) -> Floats:
        times = np.zeros(len(mass))
        times[self.is_passing] = self._factors.forward(mass[self.is_passing])
        return times

    def longest_wait(self) -> float:
        return self._factors.backward(np.ones(self.is_passing.sum())).max(initial=0)

    def _by_class(self, values: Floats) -> Floats:
        return np.bincount(self._labels, values)[self._labels]

    def _peaks(self, values: Floats) -> Any:
        """The largest in each class."""
        order = np.lexsort((values, self._labels))
        last = order[np.diff(self._labels[order], append=-1) != 0]
        return np.bincount(last, minlength=len(values)) > 0

    def _stationary(self, hint: Floats) -> tuple[Floats, Floats]:
        """Each class's law, from the time between two visits to its likeliest state; and the
        longest mean time to reach that state."""
        graph, zeros = self._graph, np.zeros(self._graph.size)
        for _ in range(_MOST_TRIES):
            is_peak = self._peaks(hint) & ~self.is_passing
            others = ~is_peak & ~self.is_passing
            factors, law = graph.factors(zeros, others), is_peak.astype(float)
            law[others] = factors.forward((law @ graph.rates)[others])
            if law.max() <= 100:
                break
            if law.max() < 1e300:
                hint = law
            else:
                # A very long time, in place of an infinite one, cannot overflow.
                hint = graph.factors(1e-30 * graph.total + 1e-300).forward(is_peak * 1e-100)
        else:
            raise Refusal(Code.OVERFLOW)
        waits = np.divide(1, graph.total, out=zeros.copy(), where=graph.total > 0)
        waits[others] += factors.backward(np.ones(others.sum()))
        longest = self._by_class(np.where(self._peaks(waits), np.fmin(waits, 1e300), 0))
        return law / np.maximum(self._by_class(law), 1), longest
