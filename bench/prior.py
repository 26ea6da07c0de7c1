"""Equations with a wrong parameter, data, and the two together, on van der Pol.

The data come from eps = 1, from starts uniform on [-2, 2]^2. The figure is the root mean square
error of the predicted mean state after T = 0.1, over fresh starts: the median of the seeds, with
the 90th percentile in brackets.

Usage: python bench/prior.py [seeds] [the equations' eps]
"""

from __future__ import annotations

import sys
import warnings

import koopcore as kc
import numpy as np

STEP, DEGREE = 0.1, 6
COUNTS = (20, 50, 100, 200, 500, 1000, 2000, 8000)


def main(seeds: int, wrong: float) -> None:
    true = kc.models.van_der_pol()
    prior = kc.matrix(true.with_params(eps=wrong), STEP, DEGREE)
    fresh = np.random.default_rng(2**32).uniform(-2, 2, (400, 2))
    truth = np.stack(
        [kc.expectation(true, variable, STEP, fresh).value for variable in "xy"], axis=1
    )

    def miss(matrix: kc.KoopmanMatrix) -> float:
        return float(np.sqrt(np.mean(np.sum((matrix.predict(fresh) - truth) ** 2, axis=1))))

    def cell(misses: list[float]) -> str:
        if not misses:
            return "too few pairs"
        return "{:.3g} ({:.3g})".format(*np.quantile(misses, [0.5, 0.9]))

    print(f"Equations with eps = {wrong:g}, data with eps = 1, degree {DEGREE}, {seeds} seeds\n")
    print("| pairs | equations alone | data alone | both | both beats the better one |")
    print("| ---: | ---: | ---: | ---: | ---: |")
    for count in COUNTS:
        alone, both = [], []
        for seed in range(seeds):
            X = np.random.default_rng([seed, count]).uniform(-2, 2, (count, 2))
            Y = kc.simulate(true, X, [STEP], seed=seed).x[:, 0]
            both.append(miss(kc.edmd(X, Y, prior=prior)))
            if count > len(prior.labels):
                alone.append(miss(kc.edmd(X, Y, DEGREE)))
        wins = np.mean(np.array(both) < np.minimum(alone or np.inf, miss(prior)))
        row = f"| {count:,} | {miss(prior):.3g} | {cell(alone)} | {cell(both)} | {wins:.0%} |"
        print(row, flush=True)


if __name__ == "__main__":
    warnings.simplefilter("error", kc.KoopcoreWarning)
    given = sys.argv[1:]
    main(int(given[0]) if given else 100, float(given[1]) if given[1:] else 1.5)
