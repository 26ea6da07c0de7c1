"""The result of `element` and `expectation`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._runtime.errors import ModelError
from .display import html_table, shortened, text_table, with_error

_MOST_ROWS = 12


class Result:
    """A value with its error.

    Attributes
    ----------
    value : float or ndarray
        Of shape ``T.shape + (n,)`` for an array of times and n starting points.
    error : float or ndarray
        An estimate of the absolute error of each value.
    method : str
        The method that gave it.
    """

    __module__ = "koopcore"

    def __init__(
        self,
        value: Any,
        error: Any,
        method: str,
        *,
        _notes: tuple[str, ...] = (),
        _times: Any = None,
        _sequences: Sequence[Mapping[int, float]] | None = None,
    ) -> None:
        self.value = value
        self.error = error
        self.method = method
        self._notes = _notes
        self._times = _times
        self._sequences = _sequences

    @property
    def sequences(self) -> Sequence[Mapping[int, float]]:
        """For one value by `Resolvent`: ``sequences[i][M]`` is zeta_M after i extrapolations."""
        if self._sequences is None:
            raise AttributeError("only a single value by method='resolvent' has sequences")
        return self._sequences

    def __float__(self) -> float:
        if np.ndim(self.value):
            raise TypeError(f"this result has shape {np.shape(self.value)}; use its .value")
        return float(self.value)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        return np.array(self.value, dtype=dtype)

    def __format__(self, specification: str) -> str:
        return format(float(self), specification) if specification else repr(self)

    def plot(self) -> Any:
        """Draw the resolvent's sequences, or the values against T. Returns a matplotlib figure."""
        from . import plots as _plots

        if self._sequences is not None:
            return _plots.sequences(self._sequences, self.value)
        if np.ndim(self._times) != 1:
            raise ModelError(
                "there is nothing to plot; pass a list of times, or method='resolvent'"
            )
        return _plots.history(self._times, self.value, self.error)

    def _summary(self) -> str:
        return "; ".join(filter(None, (self.method, *self._notes)))

    def _cells(self, most_rows: int = _MOST_ROWS, digits: int = 17) -> list[list[str]]:
        axes = np.ndim(self._times)
        has_points = np.ndim(self.value) > axes
        cells = [["T"] * (axes > 0) + ["start"] * has_points + ["value +- error"]]
        for flat in shortened(self.value.size, most_rows):
            if flat is None:
                cells.append(["..."] * len(cells[0]))
                continue
            place = np.unravel_index(flat, self.value.shape)
            time = [f"{self._times[place[:axes]]:g}"] if axes else []
            start = [str(place[-1])] if has_points else []
            cells.append([*time, *start, with_error(self.value[place], self.error[place], digits)])
        return cells

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS)

    def _text(self, most_rows: int, digits: int = 17) -> str:
        if np.ndim(self.value) == 0:
            return f"{with_error(self.value, self.error, digits)}  [{self._summary()}]"
        return f"{text_table(self._cells(most_rows, digits), left=3)}\n[{self._summary()}]"

    def _repr_html_(self) -> str:
        if np.ndim(self.value) == 0:
            return html_table(
                [["value +- error"], [with_error(self.value, self.error)]], self._summary()
            )
        return html_table(self._cells(), self._summary())
