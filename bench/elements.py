"""The paper's van der Pol model against SciPy, and the cost of many times or many points.

Usage: python bench/elements.py [path to koopcore_bench]
"""

from __future__ import annotations

import itertools
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import koopcore as kc
import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg
from horizon_cases import VAN_DER_POL
from threadpoolctl import threadpool_limits
from timing import best_times, compare, duration

TRUE_ELEMENT = 0.303893996829097


def generator(degree: int) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray], int]:
    """The generator on the monomials up to `degree`, as (rates, (rows, columns), size)."""
    total, b = np.tril_indices(degree + 1)
    a = total - b
    rates = np.concatenate([a, b, -b, -b, a * (a - 1) / 8, b * (b - 1) / 8])
    to_a = (a + np.array([[-1], [0], [2], [1], [-2], [0]])).ravel()
    to_b = (b + np.array([[1], [0], [0], [-1], [0], [-2]])).ravel()
    to_total = to_a + to_b
    kept = (rates != 0) & (to_total <= degree)
    rows = np.tile(np.arange(len(a)), 6)[kept]
    return rates[kept], (rows, (to_total * (to_total + 1) // 2 + to_b)[kept]), len(a)


def sparse_columns(degree: int, time: float, count: int) -> np.ndarray:
    rates, places, size = generator(degree)
    scaled = scipy.sparse.csr_array((time * rates, places), shape=(size, size))
    start = np.eye(size, count)
    return scipy.sparse.linalg.expm_multiply(scaled, start, traceA=scaled.trace())


def sparse_element(degree: int) -> float:
    """Evolving x^2 is the quicker way round for a single element."""
    rates, (rows, columns), size = generator(degree)
    transposed = scipy.sparse.csr_array((rates, (columns, rows)), shape=(size, size))
    start = np.eye(1, size, 3)[0]
    return scipy.sparse.linalg.expm_multiply(transposed, start, traceA=transposed.trace())[0]


def dense_columns(degree: int, time: float, count: int) -> np.ndarray:
    rates, places, size = generator(degree)
    scaled = np.zeros((size, size))
    scaled[places] = time * rates
    return scipy.linalg.expm(scaled)[:, :count]


def least_degree(accurate: Callable[[int], bool]) -> int:
    """The peer is handed the least degree that meets the tolerance, which it could not know."""
    return next(degree for degree in range(6, 80) if accurate(degree))


def element(sde: kc.SDE) -> None:
    degree = least_degree(lambda cutoff: abs(sparse_element(cutoff) / TRUE_ELEMENT - 1) < 1e-8)
    result = kc.element(sde, "x^2", "1", 1.0, rtol=1e-8)
    print(f"element {result}, off by {abs(result.value - TRUE_ELEMENT):.1e}")
    # Numbers that no earlier model has had, so that nothing cached can serve.
    noises = (0.5 + 1e-9 * k for k in itertools.count(1))

    def from_text() -> kc.Result:
        fresh = kc.SDE.parse(VAN_DER_POL.replace("0.5", repr(next(noises))))
        return kc.element(fresh, "x^2", "1", 1.0, rtol=1e-8)

    ours, first, least, forty = best_times(
        lambda: kc.element(sde, "x^2", "1", 1.0, rtol=1e-8),
        from_text,
        lambda: sparse_element(degree),
        lambda: sparse_element(40),
    )
    compare("element from text", first, least, f"expm_multiply at degree {degree}")
    compare("element, warm", ours, least, f"expm_multiply at degree {degree}")
    compare("element, warm", ours, forty, "expm_multiply at degree 40")


def matrix(sde: kc.SDE) -> None:
    """Our error estimate needs a finer answer than was asked for, so the peers get both targets."""
    truth = dense_columns(36, 0.1, 28)[:28]
    print(f"matrix off by {np.abs(kc.matrix(sde, 0.1, degree=6).values - truth).max():.1e}")
    for name, target in (("the tolerance", (1e-6, 1e-9)), ("1e-13", (0, 1e-13))):
        degree = least_degree(
            lambda cutoff, target=target: np.allclose(
                dense_columns(cutoff, 0.1, 28)[:28], truth, *target
            )
        )
        with threadpool_limits(1, "blas"):  # faster than two threads at this size
            ours, dense, sparse = best_times(
                partial(kc.matrix, sde, 0.1, degree=6),
                partial(dense_columns, degree, 0.1, 28),
                partial(sparse_columns, degree, 0.1, 28),
            )
        compare("matrix, degree 6", ours, dense, f"expm to {name}, at degree {degree}")
        compare("matrix, degree 6", ours, sparse, f"expm_multiply to {name}")


def resolvent(sde: kc.SDE, binary: str | None) -> None:
    """Our result needs only M = 46..50; the baseline runs every M, as the paper's program does."""
    [ours] = best_times(lambda: kc.element(sde, "x^2", "1", 1.0, method="resolvent"))
    if binary is None:
        print(f"resolvent: {duration(ours)}; pass the path of koopcore_bench to compare")
        return
    output = subprocess.run([binary, "paper"], capture_output=True, text=True, check=True).stdout
    for name, microseconds in re.findall(r"(hash map.*?) +([\d.]+) us", output):
        compare("resolvent, M = 46..50", ours, 1e-6 * float(microseconds), name)


def sharing(sde: kc.SDE) -> None:
    heston, times = kc.models.heston(), np.linspace(0.01, 1, 100)
    points = np.random.default_rng(0).uniform(0.1, 0.5, (10_000, 2))
    for name, model, few, many in (
        ("100 times, series", sde, (1.0, points[0]), (times, points[0])),
        ("100 times, closed", heston, (1.0, points[0]), (times, points[0])),
        ("10,000 points, closed", heston, (1.0, points[0]), (1.0, points)),
    ):
        one, all_of_them = best_times(
            lambda model=model, few=few: kc.expectation(model, "y^3", *few),
            lambda model=model, many=many: kc.expectation(model, "y^3", *many),
        )
        print(f"{name}: {duration(all_of_them)}, {all_of_them / one:.1f}x the cost of one")


if __name__ == "__main__":
    van_der_pol = kc.models.van_der_pol()
    element(van_der_pol)
    matrix(van_der_pol)
    resolvent(van_der_pol, sys.argv[1] if len(sys.argv) > 1 else None)
    sharing(van_der_pol)
