"""Snapshot pairs, served in chunks from the arrays that a caller holds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._api.simulate import Paths
from .._model.labels import by_label, columns_of, is_series
from .._numerics.arrays import Floats, real_array
from .._problem.arguments import whole
from .._runtime.errors import ModelError, warn
from . import frames
from .names import names_from

_SCANNED_AT_ONCE = 2**16
_FEW_VARIABLES = 8


@dataclass(frozen=True)
class Snapshots:
    """Views of the caller's data, never copies: they may be larger than memory."""

    #: The states before and after the step, each as [trajectory][pair][variable].
    groups: list[tuple[Floats, Floats]]
    #: The shape of the first array, as it was given.
    shape: tuple[int, ...]
    #: None for pairs, which are taken to be independent.
    lag: int | None = None
    #: The names of the variables and the time between snapshots, where the data carry them.
    headings: tuple[str, ...] | None = None
    step: float | None = None
    #: Whether the step is in a unit of the data's own, such as days, so that T may differ from it.
    has_own_unit: bool = False

    @property
    def size(self) -> int:
        return self.groups[0][0].shape[2]

    @cached_property
    def count(self) -> int:
        return sum(before.shape[0] * before.shape[1] for before, _ in self.groups)

    @cached_property
    def longest(self) -> int:
        """The most pairs in one trajectory."""
        return max(before.shape[1] for before, _ in self.groups)

    @property
    def overlap(self) -> int:
        """How many consecutive pairs share a stretch of the noise."""
        return min(self.lag or 1, self.longest)

    def chunks(self, rows: int) -> Iterator[tuple[Floats, Floats]]:
        """The pairs in order, as doubles [pair][variable], fewer than 2 * rows at a time."""
        held: list[tuple[Floats, Floats]] = []
        count = 0
        for before, after in self.groups:
            for part in _parts(before.shape, rows):
                held.append((before[part], after[part]))
                count += held[-1][0].size // self.size
                if count >= rows:
                    yield self._joined(held)
                    held, count = [], 0
        if held:
            yield self._joined(held)

    def _joined(self, pieces: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
        before, after = (
            np.concatenate([stack.reshape(-1, self.size) for stack in side], dtype=np.float64)
            for side in zip(*pieces, strict=True)
        )
        return before, after


def read(X: Any, Y: Any, lag: Any, variables: Sequence[str] | None = None) -> Snapshots:
    """Labelled data are put in the order of `variables`."""
    if Y is not None:
        if lag is not None:
            raise ModelError("lag is for trajectories; with the pairs X and Y, leave it out")
        return _from_pairs(X, Y, variables)
    lag = 1 if lag is None else whole(lag, "lag", 1)
    if isinstance(X, Paths):
        states, names = X.x, X.variables
        if variables and names != tuple(variables) and sorted(names) == sorted(variables):
            states, names = states[..., list(map(names.index, variables))], tuple(variables)
        return _from_trajectories({"X.x": states}, lag, names, lag * _spacing(X.t))
    given = {"X": X}
    if _is_list_of_trajectories(X, variables):
        given = {f"X[{i}]": trajectory for i, trajectory in enumerate(X)}
        named = {x.name for x in X if is_series(x) and isinstance(x.name, str)}
        if len(named) == len(X) > 1 and not variables:
            warn(
                "the series of X are read as trajectories of one variable. If they are, pass "
                "variables=['x']; if each is a variable, pass pandas.concat(X, axis=1)"
            )
    elif isinstance(X, list | tuple) and X and (keys := _row_labels(X[0])):
        given = {"X": dict(zip(keys, _array(by_label(keys, X, "X"), "X").T, strict=True))}
    return _from_tables(given, lag, variables)


def _from_tables(given: Mapping[str, Any], lag: int, variables: Sequence[str] | None) -> Snapshots:
    pieces: dict[str, Any] = {}
    headings, step, has_own_unit = None, None, False
    for name, data in given.items():
        if (table := frames.read(data, name, variables or headings)) is None:
            pieces[name] = data
            continue
        _checked(_array(table.states, name), name)
        if headings and table.headings not in (None, headings) and not is_series(data):
            raise ModelError(f"{name} has the columns {table.headings}, but X[0] has {headings}")
        # Each series of a list may have a name of its own, which is then not the variable's.
        if not is_series(data) or len(given) == 1:
            headings = headings or table.headings
        trajectories, own = table.trajectories(name)
        if step and own and not math.isclose(step, own, rel_tol=1e-3):
            raise ModelError(f"{name} has a time step of {own:g}, but those before have {step:g}")
        step, has_own_unit = step or own, has_own_unit or table.has_own_unit
        pieces |= {name + f" (part {k})" * (k > 0): part for k, part in enumerate(trajectories)}
    found = _from_trajectories(pieces, lag, headings and names_from(headings), step and lag * step)
    return replace(found, has_own_unit=has_own_unit)


def _from_pairs(X: Any, Y: Any, variables: Sequence[str] | None) -> Snapshots:
    if np.isscalar(Y):
        raise ModelError(f"Y must be an array like X, not {Y!r}; for a degree, write degree=")
    if isinstance(X, Paths) or isinstance(Y, Paths):
        raise ModelError("Paths hold whole trajectories; leave out Y, and give lag= if it is not 1")
    first = frames.read(X, "X", variables, later=Y)
    headings = first.headings if first else None
    # Y's columns may well be called x_next and so on, but the same names decide the order.
    second = frames.read(Y, "Y", headings or variables)
    before, after = (
        _array(first.states if first else X, "X"),
        _array(second.states if second else Y, "Y"),
    )
    if {before.shape, after.shape} == {(len(before),), (len(before), 1)}:
        before, after = before.ravel(), after.ravel()
    runs = [list(map(list, table.runs)) for table in (first, second) if table and table.runs[1:]]
    if before.shape == after.shape and runs[1:] and runs[0] != runs[1]:
        raise ModelError("some rows of X and Y are of different trajectories; pass X alone")
    if before.shape != after.shape:
        hint = "; transpose one of them" if before.shape == after.shape[::-1] else ""
        raise ModelError(f"X has shape {before.shape}, but Y has {after.shape}{hint}")
    if before.ndim > 2:
        raise ModelError(
            f"X has shape {before.shape}, but pairs need (n, D); for trajectories, leave out Y"
        )
    group = _checked(before, "X"), _checked(after, "Y")
    return Snapshots([group], before.shape, headings=headings and names_from(headings))


def _from_trajectories(
    given: Mapping[str, Any], lag: int, headings: tuple[str, ...] | None, step: float | None = None
) -> Snapshots:
    arrays = {name: _array(data, name) for name, data in given.items()}
    stacks = [_checked(array, name) for name, array in arrays.items()]
    shape = next(iter(arrays.values())).shape
    for (name, array), stack in zip(arrays.items(), stacks, strict=True):
        if stack.shape[2] != stacks[0].shape[2]:
            raise ModelError(
                f"{name} has shape {array.shape}, but X[0] has {shape}. Each trajectory must be "
                "(times, D) with the same D; if they are (D, times), transpose them"
            )
    groups = [(stack[:, :-lag], stack[:, lag:]) for stack in stacks if stack.shape[1] > lag]
    if not groups:
        times = max(stack.shape[1] for stack in stacks)
        hint = "; if the rows are variables, transpose it" if times < stacks[0].shape[2] else ""
        raise ModelError(
            f"lag {lag} leaves no pairs: the longest trajectory has {times} rows{hint}"
        )
    return Snapshots(groups, shape, lag, headings, step)


def _row_labels(row: Any) -> list[str]:
    """The names in a dict or a series that is one snapshot."""
    columns = list(row.items()) if isinstance(row, Mapping) else columns_of(row) or []
    is_row = all(isinstance(label, str) and np.ndim(value) == 0 for label, value in columns)
    return [label for label, _ in columns] if is_row else []


def _is_list_of_trajectories(X: Any, variables: Sequence[str] | None) -> bool:
    """Rather than one trajectory, written as a list of its rows."""
    if not isinstance(X, list | tuple) or not X or not all(hasattr(x, "__len__") for x in X):
        return False
    if _row_labels(X[0]):
        return False
    if isinstance(X[0], Mapping) or columns_of(X[0]) or _array(X[0], "X[0]").ndim > 1:
        return True
    lengths = Counter(map(len, X))
    [(usual, count)] = lengths.most_common(1)
    if variables:
        return len(variables) == 1 and usual > 1
    if len(lengths) > 1:
        if usual <= _FEW_VARIABLES and 2 * count > len(X):
            raise ModelError(
                "the rows of X differ in length. If each is a trajectory of one variable, pass "
                "them as columns: [x[:, None] for x in X]"
            )
        return True
    if _FEW_VARIABLES < usual < len(X):
        warn(
            f"X is read as one trajectory of {usual} variables. If it is {len(X)} series of one, "
            "pass variables=['x']; else name the variables, or pass an array"
        )
    # As rows, these would be too few for any fit.
    return usual >= len(X) and usual > _FEW_VARIABLES


def _spacing(times: Floats) -> float:
    steps = np.diff(times)
    if len(steps) == 0:
        raise ModelError("the paths hold a single time, so no pairs; record two or more")
    if np.ptp(steps) > 1e-6 * steps.mean() + 4 * np.spacing(np.abs(times).max()):
        raise ModelError(
            f"the paths' time steps run from {steps.min():g} to {steps.max():g}, but a Koopman "
            "matrix is for one step; record evenly spaced times"
        )
    return float(steps.mean())


def _array(given: Any, name: str) -> Floats:
    if np.ma.isMaskedArray(given) and np.ma.is_masked(given):
        raise ModelError(
            f"{name} has masked entries; drop those pairs, or cut the trajectory there"
        )
    is_numeric = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
    array = np.asarray(given) if is_numeric else real_array(given, name)
    if array.size == 0 or not 1 <= array.ndim <= 3:
        raise ModelError(
            f"{name} has shape {array.shape}, but data must be (n, D) or (paths, times, D), and "
            "not empty"
        )
    return array


def _checked(array: Floats, name: str) -> Floats:
    """As [trajectory][time][variable], and finite."""
    stack = array[None, :, None] if array.ndim == 1 else array[None] if array.ndim == 2 else array
    for paths, times in _parts(stack.shape, max(_SCANNED_AT_ONCE // stack.shape[2], 1)):
        finite = np.isfinite(stack[paths, times])
        if not finite.all():
            place = np.argwhere(~finite)[0] + (paths.start, times.start, 0)
            shown = place[1:2] if array.ndim == 1 else place[-array.ndim :]
            value = stack[tuple(place)]
            raise ModelError(
                f"{name}[{', '.join(map(str, shown))}] is {'NaN' if np.isnan(value) else value}; "
                "drop the pairs that hold NaN or infinity, or cut the trajectory there"
            )
    return stack


def _parts(shape: tuple[int, ...], rows: int) -> Iterator[tuple[slice, slice]]:
    """Several short trajectories at a time, or a stretch of a long one."""
    together = max(rows // shape[1], 1)
    for path in range(0, shape[0], together):
        for time in range(0, shape[1], rows):
            yield slice(path, path + together), slice(time, time + rows)
