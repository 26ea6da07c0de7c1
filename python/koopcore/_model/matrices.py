"""Read the constructor's vectors and matrices, of whichever type, without making them dense."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .._runtime.errors import ModelError
from .symbolic import explicit


class Entries(NamedTuple):
    rows: int
    columns: int
    #: Plain zeros are left out.
    values: dict[tuple[int, int], Any]


def is_scalar(value: Any) -> bool:
    if isinstance(value, sp.MatrixBase | sp.MatrixExpr | sp.NDimArray | sp.Tuple):
        return False
    if isinstance(value, np.ndarray):
        return value.ndim == 0
    return isinstance(value, str | bytes | sp.Basic) or not isinstance(value, Iterable)


def as_list(value: Any, what: str) -> list[Any]:
    """A sequence, a row or a column as a list; a scalar as a list of one."""
    value = explicit(value)
    if is_scalar(value):
        return [value]
    if isinstance(value, Set | Mapping):
        raise ModelError(f"{what} must be a list, not a {type(value).__name__}: its order matters")
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2:
        if 1 not in shape:
            raise ModelError(f"{what} must be a flat list, not a {shape[0]} x {shape[1]} matrix")
        return list(value if isinstance(value, sp.MatrixBase) else np.asarray(value).ravel())
    return list(value)


def as_matrix(value: Any, what: str) -> Entries | list[Any]:
    """The entries of a matrix; or a list, for a scalar or flat value whose shape is open."""
    value = explicit(value)
    if isinstance(value, sp.MatrixBase):
        return Entries(value.rows, value.cols, dict(value.todok()))
    shape: tuple[int, ...] = getattr(value, "shape", ())
    if len(shape) == 2 and hasattr(value, "tocoo"):
        sparse = value.tocoo(copy=True)
        sparse.sum_duplicates()
        places = zip(sparse.row.tolist(), sparse.col.tolist(), strict=True)
        return Entries(shape[0], shape[1], dict(zip(places, sparse.data, strict=True)))
    if len(shape) == 2:
        # Iterating over a data frame would give its labels.
        value = np.asarray(value)
        if value.dtype.kind in "iuf":
            filled = {(i, j): value[i, j] for i, j in np.argwhere(value != 0).tolist()}
            return Entries(shape[0], shape[1], filled)
        value = value.tolist()
    rows = as_list(value, what)
    if all(map(is_scalar, rows)):
        return rows
    values = {}
    columns = None
    for i, row in enumerate(rows):
        entries = as_list(row, f"{what}[{i}]")
        if is_scalar(row) or columns not in (None, len(entries)):
            raise ModelError(
                f"the rows of {what} must be lists of one length, but row {i} differs; "
                "write 0 for an entry that is absent"
            )
        columns = len(entries)
        for j, entry in enumerate(entries):
            if type(entry) not in (int, float) or entry != 0:
                values[i, j] = entry
    return Entries(len(rows), columns or 0, values)
