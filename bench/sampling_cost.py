"""Answers from the equations, against what Monte Carlo would need for a standard error of 1e-4.

Monte Carlo is timed on a short run and scaled. It has steps of 0.001, and is not charged for their
bias. Usage: python bench/sampling_cost.py
"""

from __future__ import annotations

import resource
from collections.abc import Callable
from functools import partial
from typing import Any

import koopcore as kc
import numpy as np
import peers
from timing import best_times, compare

DT, SHARE = 1e-3, 1e-4
STEPS_TIMED = 2e8


def race(
    name: str,
    sde: kc.SDE,
    centre: float,
    T: float,
    rtol: float,
    kernel: Callable[..., None],
    *n: Any,
) -> None:
    """The mean of (first variable - centre)^2, with every variable started at the centre."""
    start, steps = np.full(len(sde.variables), centre), round(T / DT)
    observable = (sde.variables[0] - centre) ** 2
    solve = partial(kc.expectation, sde, observable, T, start, rtol=rtol)
    result = solve()
    print(f"{name}: {result}")
    print(
        f"  peak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB"
    )
    paths = 128 * round(STEPS_TIMED / steps / len(start) / 128)
    samplers = {
        "Numba": partial(peers.in_numba, kernel, paths, steps, DT, *n),
        "kc.simulate": lambda: (kc.simulate(sde, start, [T], DT, paths).x[:, 0, 0] - centre) ** 2,
    }
    samples = [job() for job in samplers.values()]  # this also compiles them
    ours, *theirs = best_times(solve, *samplers.values())
    for peer, sample, seconds in zip(samplers, samples, theirs, strict=True):
        needed = sample.var() / (SHARE * result.value) ** 2
        title = f"{peer} (mean {sample.mean():.3f}; {needed:.1e} paths)"
        compare("  koopcore", ours, seconds * needed / paths, title)


if __name__ == "__main__":
    race("van der Pol, T = 10", kc.models.van_der_pol(), 0, 10, 1e-4, peers.van_der_pol)
    race("ring of 50, T = 0.5", kc.models.oscillator_ring(50), 0, 0.5, 1e-6, peers.ring, 50)
    race("Lorenz-96, T = 0.2", kc.models.lorenz96(40), 8, 0.2, 1e-6, peers.lorenz96, 40)
