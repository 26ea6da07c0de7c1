"""The Koopman matrix, from equations or from data."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from ._arrays import Floats
from ._display import html_table, rounded_up, shortened, text_table
from ._problem.dictionary import Dictionary

_MOST_ROWS = 15
_MOST_COLUMNS = 8


class KoopmanMatrix:
    """K with psi(X_T) ~ K @ psi(x): a row is one evolved function of the dictionary psi.

    ``K["x", "y"]`` is the entry in the row of x and the column of y, and ``np.asarray(K)`` is
    `values`.

    Attributes
    ----------
    values, errors : ndarray
        The entries, and an estimate of the absolute error of each.
    labels : list of str
        The names of the rows, which are those of the columns.
    horizon : float or None
        The time T that it steps over, where that is known.
    method : str
        The method that gave it.
    """

    __module__ = "koopcore"

    def __init__(
        self, values: Floats, errors: Floats, method: str, T: float | None, dictionary: Dictionary
    ) -> None:
        self.values = values
        self.errors = errors
        self.method = method
        self.horizon = T
        self._dictionary = dictionary

    @cached_property
    def labels(self) -> list[str]:
        return self._dictionary.labels()

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.values, dtype=dtype) if copy else np.asarray(self.values, dtype=dtype)

    def __getitem__(self, key: Any) -> Any:
        """A name or a tuple of exponents picks by monomial; integers and slices by position."""
        parts = key if isinstance(key, tuple) else (key,)
        return self.values[tuple(map(self._dictionary.position, parts))]

    def _summary(self) -> str:
        step = "" if self.horizon is None else f", T = {self.horizon:g}"
        return (
            f"Koopman matrix, {len(self.values)} {self._dictionary.describe()}{step}  "
            f"[{self.method}; largest error {rounded_up(self.errors.max())}]"
        )

    def _cells(self) -> list[list[str]]:
        rows = shortened(len(self.values), _MOST_ROWS)
        columns = shortened(len(self.values), _MOST_COLUMNS)

        def label(i: int | None) -> str:
            return "..." if i is None else self.labels[i]

        def entry(i: int | None, j: int | None) -> str:
            return "..." if i is None or j is None else f"{self.values[i, j]:.5g}"

        return [["", *map(label, columns)]] + [
            [label(i), *(entry(i, j) for j in columns)] for i in rows
        ]

    def __repr__(self) -> str:
        return f"{self._summary()}\n{text_table(self._cells())}"

    def _repr_html_(self) -> str:
        return html_table(self._cells(), self._summary())
