"""Stiff chains: exp(h L) p in a Krylov space of (1 - s L)^-1, whose size no fast rate affects."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from ... import _core
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .clock import Blend
from .network import TASK, Network
from .truncation import Truncation

_SHIFTS = 12.0
_MOST_VECTORS = 48
_SQUARINGS = 7
# The rounding of one window, in the sum of magnitudes.
_ROUNDING = 4e-13
_MOST_RETRIES = 60


class Implicit:
    def __init__(self, network: Network, equation: _core.MasterEquation, allowed: float) -> None:
        self._network, self._equation = network, equation
        self._allowed = max(allowed / 4, _ROUNDING / 4)
        self._window = math.inf

    def advance(self, left: float, blend: Blend) -> Iterator[tuple[float, ...]]:
        """For each window: its duration, the error of the law, and the earnings, with their size
        and their error."""
        retries = 0
        while left > 0:
            graph = Truncation(self._network, self._equation)
            if not graph.mass.any():
                yield left, 0, 0, 0, 0
                return
            if (retries := retries + 1) > _MOST_RETRIES:
                raise Refusal(Code.TRUNCATION_STALLED)
            if math.isinf(self._window):
                self._window = 1e3 / max(graph.total.max(), 1 / left)
            window = left if left < 1.3 * self._window else self._window
            found = self._cross(graph, window)
            if found is None:
                self._window = window / 3
                continue
            mass, occupancy, error, uncertainty, vectors = found
            if (leak := graph.flux(occupancy).sum()) > self._allowed:
                graph.grow(np.abs(occupancy), graph.size / 2 + 64)
                if retries % 3 == 0 and leak > 1e-3:
                    self._window = window / 2
                continue
            passing = np.abs(mass) * (1 + graph.total * window)
            kept = passing > 1e-4 * self._allowed / graph.size
            limits = self._network.settings.limits()
            self._equation.seed(graph.states[kept], mass[kept], blend, limits)
            lost = leak + error + np.abs(mass[~kept]).sum()
            earnings = graph.earning * occupancy
            yield window, lost, earnings.sum(), np.abs(earnings).sum(), uncertainty
            if window >= self._window:
                self._window = window * (1.2 if vectors > 40 or retries > 3 else 4)
            left, retries = left - window, 0

    def _cross(self, graph: Truncation, window: float) -> tuple[Any, ...] | None:
        """The law, its integral, the error of the law and of the earnings, and the vectors used."""
        shift = _SHIFTS / window
        factors = graph.factors(graph.removal + graph.out + shift)
        self._network.settings.check(TASK, 8 * graph.size * (_MOST_VECTORS + 8))
        basis = np.empty((_MOST_VECTORS + 1, graph.size))
        small = np.zeros((_MOST_VECTORS + 1, _MOST_VECTORS))
        norm, size = np.linalg.norm(graph.mass), np.abs(graph.mass).sum()
        basis[0] = graph.mass / norm
        earlier, before = None, math.inf
        for m in range(1, _MOST_VECTORS + 1):
            vector = shift * factors.forward(basis[m - 1])
            for _ in range(2):
                parts = basis[:m] @ vector
                vector -= parts @ basis[:m]
                small[:m, m - 1] += parts
            small[m, m - 1] = np.linalg.norm(vector)
            is_whole = small[m, m - 1] < 1e-15 or m == graph.size
            if m % 4 == 0 or is_whole:
                with np.errstate(all="ignore"):
                    now = norm * _exponential(small[:m, :m]) @ basis[:m]
                    gap = (
                        np.abs(now - earlier) if earlier is not None else np.full_like(now, np.inf)
                    )
                change = 0.0 if is_whole else gap.sum(axis=1).max()
                # Early iterates can all be near zero, so one agreement is not enough.
                if is_whole or (
                    change <= max(self._allowed, _ROUNDING) * size and before < 1e-4 * size
                ):
                    blur = _ROUNDING * np.abs(now[1]) + (0 if is_whole else gap[1])
                    uncertainty = window * np.abs(graph.earning) @ blur
                    return now[0], window * now[1], change + _ROUNDING * size, uncertainty, m
                earlier, before = now, change
            basis[m] = vector / small[m, m - 1]
        return None


@cache
def _pade() -> tuple[Any, Any]:
    """The zeros and poles of the (4, 5) Pade approximant of exp, which vanishes at infinity."""

    def roots(degree: int, sign: int) -> Any:
        terms = [sign**k * math.comb(degree, k) / math.perm(9, k) for k in range(degree + 1)]
        return np.roots(terms[::-1])

    return np.append(roots(4, 1), np.inf), roots(5, -1)


def _exponential(small: Floats) -> Floats:
    """exp(M) e_1 and its mean over the window, for M = shifts (1 - H^-1).

    H is never inverted: its small eigenvalues are the fast rates, and would take all the digits.
    """
    m = len(small)
    below, above = np.eye(m + 1), np.zeros((m + 1, m + 1))
    below[:m, :m] = small
    above[:m, :m], above[:m, m] = _SHIFTS * (small - np.eye(m)), small[:, 0]
    above /= 2**_SQUARINGS
    step: Any = np.eye(m + 1)
    for zero, pole in zip(*_pade(), strict=True):
        top = below if np.isinf(zero) else below - above / zero
        step = np.linalg.solve(below - above / pole, top) @ step
    return np.linalg.matrix_power(step.real, 2**_SQUARINGS)[:m, [0, m]].T
