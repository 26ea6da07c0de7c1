"""The times at which steps begin and end."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from ..._language.conditions import comparisons
from ..._language.equations import TIME
from ..._model.model import Model
from ..._model.numeric import evaluate
from ..._model.scales import time_marks
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .quantity import Quantity

# `time_marks` follows a wave this far.
_MOST_MARKS = 66_000


class Nodes(NamedTuple):
    #: The start, and the end of each interval.
    times: Floats
    #: [interval]
    steps: NDArray[np.int64]
    #: [interval]: whether its end is reported.
    reported: NDArray[np.bool_]

    @classmethod
    def through(
        cls, times: Sequence[float], marks: Floats, dt: float, multiple: int = 1, least: int = 1
    ) -> Nodes:
        """Steps of at most dt that land on each of the ascending `times` and on the marks."""
        wanted = np.asarray(times, float)
        nearest = np.searchsorted(wanted, marks * (1 - 1e-12)).clip(max=len(wanted) - 1)
        marks = marks[(marks > 0) & (wanted[nearest] > marks * (1 + 1e-12))]
        ends = np.union1d(wanted, marks)
        spans = np.diff(ends, prepend=0.0)
        counts = spans / (multiple * dt)
        # A span of exactly n steps must not round up to n + 1.
        steps = multiple * np.ceil(counts * (1 - 1e-6 / np.maximum(counts, 1))).astype(np.int64)
        steps = np.where(spans > 0, np.maximum(steps, least), 0)
        return cls(np.concatenate([[0.0], ends]), steps, np.isin(ends, wanted))

    def finer(self, factor: int) -> Nodes:
        return self._replace(steps=self.steps * factor)


def marks_of(model: Model, quantity: Quantity, centre: Sequence[float], end: float) -> Floats:
    """Times between 0 and `end`, so that no switch, pulse or wave hides between two of them."""
    generator = model.generator
    parts = [*generator.coefficients, *(part for pair in quantity.accounts for part in pair)]
    parts += [entry for row in generator.diffusion or () for entry in row.values()]
    for wall in () if quantity.until is None else comparisons(quantity.until):
        is_timer = wall.excess.free_symbols == {TIME}
        parts.append(sp.Heaviside(wall.excess, evaluate=False) if is_timer else wall.excess)
    parts = [part for part in parts if TIME in part.free_symbols]
    if not parts or end == 0:
        return np.empty(0)
    values = dict.fromkeys(set().union(*(part.free_symbols for part in parts)), np.float64(1))
    values |= zip(model.variables, np.array(centre), strict=True)

    def at(part: sp.Expr, times: Floats) -> Floats:
        return evaluate(part, values | {TIME: quantity.t0 + times}) + 0 * times

    with np.errstate(all="ignore"):
        marks = time_marks(parts, TIME, at, end)
    if len(marks) > _MOST_MARKS:
        raise Refusal(Code.TOO_FAST_FOR_PATHS)
    return marks[(marks > 0) & (marks < end)]
