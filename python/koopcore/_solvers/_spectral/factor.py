"""LU factorisation of a matrix that couples nearby modes, by whichever of SciPy's is fastest."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from ..._numerics.arrays import Floats

#: solve(b, transposed)
Solve = Callable[[Floats, bool], Floats]
Indices = NDArray[np.intp]

_SMALLEST_TO_DISSECT = 3000
_SMALLEST_PIECE = 64


def factorise(matrix: Any, modes: Indices) -> Solve:
    """`modes` gives each unknown's place, [axis][unknown], in lexicographic order."""
    entries = matrix.tocoo()
    size = matrix.shape[0]
    band = int(np.abs(entries.row - entries.col).max())
    if 3 * band > size:
        dense, pivots, _ = lapack.dgetrf(entries.toarray("F"), overwrite_a=True)
        return lambda b, transposed: lapack.dgetrs(dense, pivots, b, trans=int(transposed))[0]
    if size >= _SMALLEST_TO_DISSECT:
        reach = np.array([np.abs(it[entries.row] - it[entries.col]).max() for it in modes])
        if (5 * reach <= modes.max(axis=1)).all():
            return _dissected(matrix, _dissect(np.arange(size), modes, np.maximum(reach, 1)))
    stored = np.zeros((3 * band + 1, size), order="F")
    stored[2 * band + entries.row - entries.col, entries.col] = entries.data
    stored, pivots, _ = lapack.dgbtrf(stored, band, band, overwrite_ab=True)
    return lambda b, transposed: lapack.dgbtrs(
        stored, band, band, b, pivots, trans=int(transposed)
    )[0]


def _dissect(unknowns: Indices, modes: Indices, reach: Indices) -> Indices:
    """Nested dissection: two halves that do not touch, and then the strip between them."""
    own = modes[:, unknowns]
    axis = (np.ptp(own, axis=1) / reach).argmax()
    strip = int(np.median(own[axis]) - reach[axis] / 2 + 0.5)
    below, above = own[axis] < strip, own[axis] >= strip + reach[axis]
    if len(unknowns) < _SMALLEST_PIECE or not (below.any() and above.any()):
        return unknowns
    halves = (_dissect(unknowns[half], modes, reach) for half in (above, below))
    return np.concatenate([*halves, unknowns[~below & ~above]])


def _dissected(matrix: Any, order: Indices) -> Solve:
    # Scaled to a unit diagonal, few pivots leave it, and so the ordering survives.
    scale = 1 / np.sqrt(np.abs(matrix.diagonal()))
    scaled = (sparse.diags(scale) @ matrix @ sparse.diags(scale)).tocsr()[order][:, order]
    factors = splu(
        scaled.tocsc(), "NATURAL", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
    )

    def solve(b: Floats, transposed: bool) -> Floats:
        result = np.empty_like(b)
        result[order] = factors.solve((scale * b)[order], "T" if transposed else "N")
        return scale * result

    return solve
