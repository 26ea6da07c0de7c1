"""koopcore's Monte Carlo against Numba and diffrax, on the paper's 100,000 van der Pol paths.

Usage: python bench/montecarlo.py
"""

from __future__ import annotations

import koopcore as kc
import numpy as np
import peers
from timing import best_times, compare

PATHS, STEPS, DT = 100_000, 1000, 1e-3


def main() -> None:
    sde, method = kc.models.van_der_pol(), kc.MonteCarlo(PATHS, DT)
    jobs = {
        "simulate": lambda: kc.simulate(sde, [0, 0], [1.0], DT, PATHS).x[:, 0, 0] ** 2,
        "MonteCarlo, with its run for the bias": lambda: (
            kc.expectation(sde, "x^2", 1.0, [0, 0], method=method).value
        ),
        "Numba": lambda: peers.in_numba(peers.van_der_pol, PATHS, STEPS, DT),
        "diffrax": peers.van_der_pol_in_diffrax(PATHS, STEPS, DT),
    }
    for name, job in jobs.items():  # this also compiles the peers
        print(f"{name}: E[x^2] = {np.mean(job()):.4f}")
    seconds = dict(zip(jobs, best_times(*jobs.values(), rounds=5), strict=True))
    for ours in list(jobs)[:2]:
        for peer in list(jobs)[2:]:
            compare(ours, seconds[ours], seconds[peer], peer)


if __name__ == "__main__":
    main()
