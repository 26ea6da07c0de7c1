"""The peer for stiff generators: the exponential from a Krylov space of the shifted inverse.

After J. van den Eshof and M. Hochbruck, SIAM J. Sci. Comput. 27 (2006), 1438-1457.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm


def shift_invert_arnoldi(
    solve: Callable[[np.ndarray], np.ndarray],
    observable: np.ndarray,
    vectors: int,
    shift: float,
    node: int,
) -> float:
    """One entry of exp(A) times the observable. `solve` applies the inverse of 1 - shift A."""
    basis, hessenberg = np.empty((vectors + 1, len(observable))), np.zeros((vectors + 1, vectors))
    basis[0] = observable / (norm := np.linalg.norm(observable))
    for k in range(vectors):
        vector = solve(basis[k])
        for _ in range(2):
            overlap = basis[: k + 1] @ vector
            vector -= overlap @ basis[: k + 1]
            hessenberg[: k + 1, k] += overlap
        hessenberg[k + 1, k] = np.linalg.norm(vector)
        basis[k + 1] = vector / hessenberg[k + 1, k]
    small = (np.eye(vectors) - np.linalg.inv(hessenberg[:-1])) / shift
    return norm * expm(small)[:, 0] @ basis[:-1, node]
