"""Linear systems on a grid."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from ... import _core
from ..._numerics.arrays import Floats
from ..._problem.settings import Settings
from ..._runtime.failures import Code, Refusal
from .axis import REACH
from .explicit import compiled
from .layout import TASK
from .scheme import Scheme

_MOST_BAND_BYTES = 6e8
_RUN = 30.0
_SCALED_ENCLOSURE = (-1.05, 0.2, 0.9, 1e6, 1e-3)


def _slowest_axis(scheme: Scheme) -> int:
    return int(np.argmin([_bandwidth(scheme, i) for i in range(len(scheme.axes))]))


def bandwidth(scheme: Scheme) -> float:
    return _bandwidth(scheme, _slowest_axis(scheme))


def _bandwidth(scheme: Scheme, axis: int) -> float:
    if scheme.equation.jumps_on(axis):
        return scheme.size
    slowest = scheme.axes[axis]
    reach = 2 * REACH if slowest.walls is None else REACH + 2 * (min(slowest.margins) == 0)
    return reach * scheme.size / slowest.size


def fits_in_band(scheme: Scheme, settings: Settings) -> bool:
    return 24 * bandwidth(scheme) * scheme.size < min(settings.memory_limit / 2, _MOST_BAND_BYTES)


class Banded:
    """LU factors, with the nodes in the order that makes the band narrowest."""

    #: Of a solution, by default.
    accuracy = 0.0

    def __init__(self, scheme: Scheme, matrix: sparse.csr_array, settings: Settings) -> None:
        slowest = _slowest_axis(scheme)
        nodes = np.moveaxis(np.arange(scheme.size).reshape(scheme.shape), slowest, 0)
        if scheme.axes[slowest].walls is None:
            count = np.arange(len(nodes))
            nodes = nodes[np.where(count % 2, len(nodes) - 1 - count // 2, count // 2)]
        self._order = nodes.ravel()
        self._places = np.argsort(self._order)
        own = np.arange(scheme.size).repeat(np.diff(matrix.indptr))
        rows, columns = self._places[own], self._places[matrix.indices]
        self._widths = below, above = (rows - columns).max(), (columns - rows).max()
        height = 2 * below + above + 1
        settings.check(TASK, 8 * height * scheme.size)
        # Rates differ by many orders between nodes, which would mislead the choice of pivots.
        self._scales = 1 / np.bincount(own, np.abs(matrix.data), scheme.size)
        places = columns * height + (below + above + rows - columns)
        band = np.bincount(places, matrix.data * self._scales[own], height * scheme.size)
        self._factors, self._pivots, info = lapack.dgbtrf(
            band.reshape(-1, height).T, below, above, overwrite_ab=True
        )
        if info:
            raise Refusal(Code.SINGULAR_MATRIX)

    def solve(self, right: Floats, transposed: bool = False, accuracy: float = 0) -> Floats:
        right = right if transposed else right * self._scales
        solution, _ = lapack.dgbtrs(
            self._factors, *self._widths, right[self._order], self._pivots, trans=int(transposed)
        )
        return solution[self._places] * self._scales if transposed else solution[self._places]


class Iterative:
    """For grids whose band does not fit. The caller refines the solution and so measures it.

    With every row scaled to a rate of 1, a short run in time is the preconditioner.
    """

    accuracy = 1e-7

    def __init__(self, scheme: Scheme, matrix: sparse.csr_array, settings: Settings) -> None:
        settings.check(TASK, 8 * 150 * scheme.size + 60 * matrix.nnz)
        self._scales = 1 / abs(matrix).sum(axis=1)
        self._matrix = sparse.csr_array(matrix * self._scales[:, None])
        self._settings = settings
        self._kernels: dict[bool, _core.GridOperator] = {}

    def solve(self, right: Floats, transposed: bool = False, accuracy: float = 1e-7) -> Floats:
        from scipy.sparse.linalg import LinearOperator, gcrotmk

        settings = self._settings
        if transposed not in self._kernels:
            own = self._matrix.tocoo()
            entries = (own.row.astype(np.int32), own.col.astype(np.int32), -own.data)
            self._kernels[transposed] = compiled(
                len(right), [entries], [], [], transposed, settings
            )

        def smoothed(vector: Floats) -> Floats:
            kernel = self._kernels[transposed]
            return _core.propagate(kernel, _SCALED_ENCLOSURE, vector, [_RUN], settings.limits())[1][
                0
            ]

        # No subspace is kept between solves: a recycled one makes the residual blow up.
        solution, info = gcrotmk(
            self._matrix.T if transposed else self._matrix,
            right if transposed else right * self._scales,
            M=LinearOperator(self._matrix.shape, smoothed, dtype=float),
            rtol=accuracy,
            atol=0,
            m=30,
            maxiter=30,
        )
        if info:
            raise Refusal(Code.SINGULAR_MATRIX)
        return solution * self._scales if transposed else solution


def factorised(scheme: Scheme, matrix: sparse.csr_array, settings: Settings) -> Banded | Iterative:
    is_cheap = len(scheme.axes) < 3 or bandwidth(scheme) < 800
    kind = Banded if is_cheap and fits_in_band(scheme, settings) else Iterative
    return kind(scheme, matrix, settings)


def restricted(
    matrix: sparse.csr_array, kept: Any, scale: float, diagonal: Any
) -> sparse.csr_array:
    """`scale` times the rows and columns that are `kept`, plus a diagonal."""
    size = matrix.shape[0]
    data = scale * matrix.data * (kept[matrix.indices] & kept.repeat(np.diff(matrix.indptr)))
    ends = matrix.indptr[1:]
    return sparse.csr_array(
        (
            np.insert(data, ends, diagonal),
            np.insert(matrix.indices, ends, np.arange(size)),
            matrix.indptr + np.arange(size + 1),
        ),
        matrix.shape,
    )
