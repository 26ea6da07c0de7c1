"""The few directions in the space of noises that decide the value, and Sobol points for them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..._language.functions import DISCONTINUOUS
from ..._numerics.arrays import Floats
from ..paths.nodes import Nodes
from ..paths.quantity import Row
from .job import Job

_MOST_DIRECTIONS = 16
_MOST_NOISES = 32
_MOST_SUMS = 128
_MOST_BINS = 64
_LEAST_BINS = 8
_MOST_TARGETS = 8
_MOST_STEPS = 2**16
_PILOTS = 48
_NUDGE = 0.25
# The share of the squared gradient that the noises and the directions may leave out.
_LEFT_OUT = 1e-3
# A value that differs by less than this share has not changed.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Directions:
    noises: NDArray[np.intp]
    edges: Floats
    #: [direction][edge][noise]: the integral of each, as a function of time.
    integrals: Floats

    def lead(self, nodes: Nodes) -> tuple[Any, ...] | None:
        """For the core, on these steps."""
        if nodes.steps.sum() > _MOST_STEPS:
            return None
        draws, edges = _bins(nodes, len(self.edges) - 1)
        places = np.interp(edges, self.edges, np.arange(len(self.edges)))
        below = places.astype(int).clip(max=len(self.edges) - 2)
        share = (places - below)[:, None]
        integrals = (1 - share) * self.integrals[:, below] + share * self.integrals[:, below + 1]
        vectors = np.diff(integrals, axis=1) / np.sqrt(np.diff(edges))[:, None]
        basis = np.linalg.qr(vectors.reshape(len(vectors), -1).T)[0].T
        count = len(basis) // 2 * 2
        return self.noises, draws, np.diff(edges), basis[:count], _sobol()[:count]


def _bins(nodes: Nodes, count: int) -> tuple[NDArray[np.int64], Floats]:
    """How many half steps each holds, and their edges."""
    halves = 2 * np.concatenate([[0], np.cumsum(nodes.steps)])
    ends = np.unique(np.linspace(0, halves[-1], count + 1).round().astype(np.int64))
    return np.diff(ends), np.interp(ends, halves, nodes.times)


def find_directions(job: Job, nodes: Nodes) -> Directions | None:
    """The principal axes of the gradient of the values by the noise, over a few paths."""
    count = job.walker.noises
    if not count or nodes.steps.sum() > _MOST_STEPS // 16:
        return None
    nodes = nodes.finer(max(2, 16 // int(nodes.steps.sum())))
    places = np.flatnonzero(nodes.reported)
    reported = np.isin(np.arange(len(nodes.steps)), places[:: -max(1, len(places) // 4)])
    probe, nodes = _probe(job), nodes._replace(reported=reported)
    random, noises = np.random.default_rng(job.seed), np.arange(count)
    if count > 2:
        # One nudge for each noise, the same in each bin but for random signs.
        nudges = np.eye(count)[:, None, :] * np.array([1.0, 1.0, 1.0, -1.0])[:, None] / 2
        slopes = _slopes(probe, nodes, noises, nudges, 4 if count > 16 else 16, random)
        shares = (slopes**2).sum(axis=0)
        noises = np.sort(np.argsort(-shares)[: min(_enough(np.sort(shares)[::-1]), _MOST_NOISES)])
    draws, edges = _bins(nodes, int(np.clip(_MOST_SUMS // len(noises), _LEAST_BINS, _MOST_BINS)))
    size = len(draws) * len(noises)
    nudges = np.eye(size).reshape(size, len(draws), len(noises))
    slopes = _slopes(probe, nodes, noises, nudges, _PILOTS, random)
    if not slopes.any():
        return None
    _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
    axes = axes[: min(_MOST_DIRECTIONS, (_enough(sizes**2) + 1) // 2 * 2)]
    parts = axes.reshape(len(axes), len(draws), -1) * np.sqrt(np.diff(edges))[:, None]
    return Directions(noises, edges, np.cumsum(np.pad(parts, ((0, 0), (1, 0), (0, 0))), axis=1))


def _enough(shares: Floats) -> int:
    """How many of the descending shares leave little out."""
    return 1 + int(np.argmax(np.cumsum(shares) >= (1 - _LEFT_OUT) * shares.sum()))


def _probe(job: Job) -> Job:
    """A step has no gradient, so its argument stands in for it. Jumps would only add noise."""
    rows: list[Row] = []
    for row in job.quantity.rows[:: max(1, len(job.quantity.rows) // _MOST_TARGETS)]:
        steps = sorted(row.final.atoms(*DISCONTINUOUS), key=sp.default_sort_key)
        rows += [row, *(Row(step.args[0]) for step in steps[:2])]
    # Every account stays, so that the flow need not be written again.
    return job.with_rows(
        [*dict.fromkeys(rows), *(Row(sp.S.Zero, *pair) for pair in job.quantity.accounts)]
    )


def _slopes(
    probe: Job,
    nodes: Nodes,
    noises: NDArray[np.intp],
    nudges: Floats,
    pilots: int,
    random: np.random.Generator,
) -> Floats:
    """[pilot and target][nudge], with each target of the same size. `nudges` is [.][bin][noise]."""
    draws, edges = _bins(nodes, nudges.shape[1])
    moves = np.concatenate([0 * nudges[:1], _NUDGE * nudges])[:, : len(draws)]
    lead = (noises, draws, np.diff(edges), np.empty(0), np.empty(0))
    at_once, parts = max(1, 2**19 // moves.size), []
    for done in range(0, pilots, at_once):
        sums = random.normal(size=(min(at_once, pilots - done), 1, *moves.shape[1:])) + moves
        paths = len(sums) * len(moves)
        values = probe.trace(nodes, paths, probe.centre, lead=lead, sums=sums)[0]
        parts.append(values.reshape(len(sums), len(moves), -1))
    values = np.concatenate(parts)
    slopes = np.nan_to_num(values[:, 1:] - values[:, :1], posinf=0, neginf=0)
    slopes[np.abs(slopes) <= _ROUNDING * np.abs(values[:, :1])] = 0
    slopes /= np.abs(slopes).max(axis=(0, 1)) + 1e-300
    slopes /= np.sqrt((slopes**2).sum(axis=(0, 1))) + 1e-300
    return slopes.swapaxes(1, 2).reshape(-1, len(nudges))


@cache
def _sobol() -> NDArray[np.int64]:
    """[dimension][bit]: the columns of Sobol's matrices, from the first primitive polynomials."""
    random, rows = np.random.default_rng(0), [[1] * 32]
    for polynomial in filter(_is_primitive, range(3, 256, 2)):
        degree = polynomial.bit_length() - 1
        numbers = [2 * int(random.integers(2**k)) + 1 for k in range(degree)]
        for k in range(degree, 32):
            number = numbers[k - degree]
            for j in range(1, degree + 1):
                number ^= (polynomial >> (degree - j) & 1) * numbers[k - j] << j
            numbers.append(number)
        rows.append(numbers)
        if len(rows) == _MOST_DIRECTIONS:
            break
    return np.array(rows) << np.arange(31, -1, -1)


def _is_primitive(polynomial: int) -> bool:
    """Whether x has the longest possible period modulo it, over the field of two elements."""
    top, power, period = 1 << (polynomial.bit_length() - 1), 1, 0
    while period == 0 or power != 1:
        power <<= 1
        power ^= polynomial if power & top else 0
        period += 1
    return period == top - 1
