"""EDMD against deeptime on a million pairs, and its time and memory as the rows grow.

Usage: python bench/edmd.py
"""

from __future__ import annotations

import tracemalloc
from functools import partial

import koopcore as kc
import numpy as np
from deeptime.basis import Monomials
from deeptime.decomposition import EDMD
from timing import best_times, compare, duration

STEP = 0.1


def pairs(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Van der Pol from uniform starts. Coarse steps will do: the cost does not depend on them."""
    starts = np.random.default_rng(0).uniform(-2, 2, (count, 2))
    return starts, kc.simulate(kc.models.van_der_pol(), starts, [STEP], dt=0.02).x[:, 0]


def against_deeptime(X: np.ndarray, Y: np.ndarray, degree: int) -> None:
    def theirs() -> np.ndarray:
        return EDMD(Monomials(degree, 2)).fit((X, Y)).fetch_model().operator

    ours = partial(kc.edmd, X, Y, degree)
    # The two order their monomials differently, which leaves the sorted entries alike.
    gap = np.abs(np.sort(ours().values, axis=None) - np.sort(theirs(), axis=None)).max()
    name = f"{len(X):,} pairs, degree {degree}, with standard errors (entries differ by {gap:.0e})"
    compare(name, *best_times(ours, theirs), "deeptime, without them,")


def scaling(X: np.ndarray, Y: np.ndarray) -> None:
    job = partial(kc.edmd, X, Y, 6)
    [seconds] = best_times(job)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"{len(X):,} pairs, degree 6: {duration(seconds)}, {peak / 1e6:.1f} MB", flush=True)


def main() -> None:
    X, Y = pairs(10**7)
    for degree in (2, 6):
        against_deeptime(X[: 10**6], Y[: 10**6], degree)
    for count in (10**5, 10**6, 10**7):
        scaling(X[:count], Y[:count])


if __name__ == "__main__":
    main()
