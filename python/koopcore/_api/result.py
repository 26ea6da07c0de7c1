"""A value with its error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._files.export import pandas
from .._runtime.errors import ModelError
from .display import html_table, shortened, text_table, with_error

_MOST_ROWS = 12


class Axis(NamedTuple):
    """Some axes of a result, and what each place on them stands for."""

    #: With several names, `labels` has a last axis that holds one entry for each.
    name: str | tuple[str, ...]
    labels: Any

    def columns(self) -> dict[str, Any]:
        if isinstance(self.name, str):
            return {self.name: self.labels}
        return dict(zip(self.name, np.moveaxis(self.labels, -1, 0), strict=True))


class Result:
    """A value with its error.

    Attributes
    ----------
    value : float or ndarray
        Of shape ``T.shape + (n,)`` for an array of times and n starting points. A list of
        observables adds a first axis.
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
        _axes: tuple[Axis, ...] = (),
        _name: str = "value",
        _sequences: Sequence[Mapping[int, float]] | None = None,
    ) -> None:
        self.value = value
        self.error = error
        self.method = method
        self._notes = _notes
        self._axes = _axes
        self._name = _name
        self._sequences = _sequences

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_axes" not in state:  # as release 0.1.0 pickled it
            times, shape = state.pop("_times"), np.shape(state["value"])
            axes = [] if times is None else [Axis("T", times)]
            axes += [Axis("start", np.arange(count)) for count in shape[np.ndim(times) :]]
            state.update(_axes=tuple(axes), _name="value")
        vars(self).update(state)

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
        place, columns = 0, {}
        for axis in self._axes:
            columns = axis.columns()
            labels = next(iter(columns.values()))
            if len(columns) == np.ndim(labels) == 1 and labels.dtype.kind == "f":
                value, error = (np.moveaxis(part, place, 0) for part in (self.value, self.error))
                name = "expectation" if self._name == "value" else self._name
                figure = _plots.history(labels, value, error, next(iter(columns)), name)
                if 1 < len(names := self._curve_names(place)) <= _MOST_ROWS:
                    figure.axes[0].legend(figure.axes[0].lines, map(_plots.plain, names))
                return figure
            place += np.ndim(labels)
        raise ModelError("there is nothing to plot; pass a list of times, or method='resolvent'")

    def _curve_names(self, place: int) -> list[str]:
        """What each line along the axis `place` stands for."""
        parts = [
            [f"{name} {label}".removeprefix("of ") for label in labels.take(0, place).flat]
            for name, labels in self._label_columns(False)
            if labels.strides[place] == 0
        ]
        return [", ".join(words) for words in zip(*parts, strict=True)]

    def to_pandas(self) -> Any:
        """A row for each value, with what it stands for, and the columns value and error."""
        columns = [(name, np.ravel(labels)) for name, labels in self._label_columns()]
        columns += [("value", np.ravel(self.value)), ("error", np.ravel(self.error))]
        frame = pandas().DataFrame(dict(enumerate(labels for _, labels in columns)))
        return frame.set_axis([name for name, _ in columns], axis=1)

    def _label_columns(self, constant: bool = True) -> list[tuple[str, Any]]:
        """Each with the shape of the value. `constant` keeps those that add no axis."""
        found, place, shape = [], 0, np.shape(self.value)
        for axis in self._axes:
            for name, labels in axis.columns().items():
                after = (None,) * (len(shape) - place - np.ndim(labels))
                if constant or np.ndim(labels):
                    found.append((name, np.broadcast_to(np.asarray(labels)[(..., *after)], shape)))
            place += np.ndim(labels)
        return found

    def _label_names(self) -> list[str]:
        return [name for name, _ in self._label_columns(False)]

    def _labels(self, flat: int) -> list[str]:
        labels = (column.flat[flat] for _, column in self._label_columns(False))
        return [f"{label:g}" if isinstance(label, float) else str(label) for label in labels]

    def _summary(self) -> str:
        return "; ".join(filter(None, (self.method, *self._notes)))

    def _cells(self, most_rows: int = _MOST_ROWS, digits: int = 17) -> list[list[str]]:
        cells = [[*self._label_names(), f"{self._name} +- error"]]
        for flat in shortened(self.value.size, most_rows):
            if flat is None:
                cells.append(["..."] * len(cells[0]))
                continue
            shown = with_error(self.value.flat[flat], self.error.flat[flat], digits)
            cells.append([*self._labels(flat), shown])
        return cells

    def __repr__(self) -> str:
        return self._text(_MOST_ROWS)

    def _text(self, most_rows: int, digits: int = 17) -> str:
        if np.ndim(self.value) == 0:
            return f"{with_error(self.value, self.error, digits)}  [{self._summary()}]"
        return f"{text_table(self._cells(most_rows, digits), left=8)}\n[{self._summary()}]"

    def _repr_html_(self) -> str:
        if np.ndim(self.value) == 0:
            return html_table(
                [[f"{self._name} +- error"], [with_error(self.value, self.error)]], self._summary()
            )
        return html_table(self._cells(), self._summary())
