"""The Koopman matrix, from equations or from data."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from .._files import archive, export
from .._numerics.arrays import Floats
from .._numerics.linear import breakdown_as_error
from .._problem import arguments
from .._problem.dictionary import Dictionary
from .._runtime.errors import ConvergenceError
from .._runtime.filenames import FilePath
from .display import html_table, rounded_up, shortened, text_table

_MOST_ROWS = 15
_MOST_COLUMNS = 8


class KoopmanMatrix:
    """K with psi(X_T) ~ K @ psi(x): a row is one evolved function of the dictionary psi.

    ``K["x", "y"]`` is the entry in the row of x and the column of y, and ``np.asarray(K)`` is
    `values`.

    Attributes
    ----------
    values, errors : ndarray
        The entries, and an estimate of the absolute error of each. From `edmd` these are
        standard errors.
    labels : list of str
        The names of the rows, which are those of the columns.
    horizon : float or None
        The time T that it steps over, where that is known.
    method : str
        The method that gave it.
    """

    __module__ = "koopcore"

    def __init__(
        self,
        values: Floats,
        errors: Floats,
        method: str,
        T: float | None,
        dictionary: Dictionary,
        notes: tuple[str, ...] = (),
    ) -> None:
        self.values = values
        self.errors = errors
        self.method = method
        self.horizon = T
        self._dictionary = dictionary
        self._notes = notes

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

    def predict(self, x: Any, steps: int = 1, *, lifted: bool = False) -> Floats:
        """The mean state after `steps` steps from x, as K^steps predicts it.

        x is a point or an (n, D) array, and the result has its shape. With `lifted`, it is the
        mean of each function of the dictionary instead.

        No error is stated: unless the dictionary is closed, what it leaves out is not in `errors`.
        """
        points = arguments.points(self._dictionary.naming.index, x, "x")
        steps = arguments.whole(steps, "steps", 0)
        with np.errstate(all="ignore"):
            means = self._dictionary.values(np.atleast_2d(points))
            if steps * means.shape[1] > 20 * len(self.values):
                means = np.linalg.matrix_power(self.values, steps) @ means
            else:
                for _ in range(steps):
                    means = self.values @ means
        result = means.T if lifted else self._dictionary.state(means)
        if not np.isfinite(result).all():
            raise ConvergenceError("the prediction overflows: the truncated matrix is unstable")
        return result.reshape(*points.shape[:-1], -1)

    def eig(self) -> tuple[Any, Any]:
        """Eigenvalues, largest in modulus first, and the eigenfunctions' coefficients.

        ``vectors[:, k] @ psi(x)`` is the k-th eigenfunction, so these are the left eigenvectors
        of K. They belong to the truncated matrix; `spectrum` gives converged ones, with errors.
        """
        with breakdown_as_error():
            values, vectors = np.linalg.eig(self.values.T)
        if not values.imag.any():  # NumPy 2.5 and later keep them complex.
            values, vectors = values.real, vectors.real
        order = np.lexsort((-values.imag, -np.abs(values).round(12)))
        return values[order], vectors[:, order]

    def save(self, path: FilePath) -> None:
        """Write all to an .npz file, for `load`. An old file stays until the new is whole."""
        contents = self.values, self.errors, self.method, self.horizon, self._dictionary
        archive.write(path, archive.Contents(*contents, self._notes))

    @classmethod
    def load(cls, path: FilePath) -> KoopmanMatrix:
        """Read a file that `save` wrote. Nothing in it is unpickled or run."""
        return cls(*archive.read(path))

    def to_csv(self, path: FilePath, *, errors: bool = False) -> None:
        """Write the values, or else the errors, with labels in the first row and column."""
        rows = export.matrix_rows(self.labels, self.errors if errors else self.values)
        export.write_csv(path, ["", *self.labels], rows)

    def to_pandas(self, *, errors: bool = False) -> Any:
        """The values, or else the errors, as a labelled `pandas.DataFrame`."""
        return export.data_frame(self.labels, self.errors if errors else self.values)

    def _summary(self) -> str:
        kind = "standard error" if self.method.startswith("edmd") else "error"
        step = "" if self.horizon is None else f", T = {self.horizon:g}"
        return (
            f"Koopman matrix, {len(self.values)} {self._dictionary.describe()}{step}  "
            f"[{self.method}; largest {kind} {rounded_up(self.errors.max())}]"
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
        return "\n".join([self._summary(), text_table(self._cells()), *self._notes])

    def _repr_html_(self) -> str:
        return html_table(self._cells(), " ".join([self._summary(), *self._notes]))
