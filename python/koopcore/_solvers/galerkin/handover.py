"""When the grid hands a mean over to the Galerkin method, and whether its answer is taken."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..._problem.settings import Settings
from ..._runtime.failures import Code, Failure
from ..grid.axis import Chart
from ..grid.layout import Layout
from ..grid.level import Level
from ..grid.refine import Refined
from ..grid.starts import Derivatives, Starts, Values
from .box import first_box
from .form import Form, is_smooth, uses_time
from .means import Evolved, Steady
from .refine import refine

_SHORT_OF_DIGITS = (Code.ROUNDING, Code.GRID_STALLED, Code.OUT_OF_TIME, Code.OUT_OF_MEMORY)
# Beyond these, differences of nodes cost more than this method.
_HIGH_ORDER, TIGHT_RTOL = 4, 1e-9
_ROUGH_RTOL = 1e-5
# The entries that the grid has already need only show that the solution is resolved.
_SLACK = 1e3


def with_galerkin(
    on_grids: Callable[[Settings], Refined],
    is_confirmed: Callable[[Level], bool],
    layout: Layout,
    starts: Starts,
    times: Sequence[float],
    is_fixed: bool,
    settings: Settings,
) -> Refined:
    """The answer of the grids, with the digits that they cannot reach."""
    if not is_smooth(layout[0].line.equation):
        return on_grids(settings)

    def sharpened(grid: Refined) -> Refined:
        # A grid that has failed has not yet faced its witness.
        if (
            grid.last is None
            or not _lacks_only_digits(grid)
            or (grid.failure and not is_confirmed(grid.last))
        ):
            return grid
        grid = replace(grid, failure=grid.failure or Failure(Code.ROUNDING))
        return _sharpened(grid, layout, starts, times, is_fixed, settings)

    if not _is_demanding(layout, starts, settings):
        grid = on_grids(settings)
        return sharpened(grid) if grid.failure else grid
    found = on_grids(roughly(settings))
    if found.failure or not _is_met(found, settings):
        found = sharpened(found)
    if not found.failure and _is_met(found, settings):
        return found
    grid = on_grids(settings)
    is_closer = _ran_short(grid) and np.max(found.errors) < np.max(grid.errors)
    return replace(found, failure=grid.failure) if is_closer else grid


def _is_demanding(layout: Layout, starts: Starts, settings: Settings) -> bool:
    """Whether grids in several variables would spend their time before rounding stopped them."""
    orders = starts.choices[:, [*map(_has_derivatives, starts.marginals)]]
    is_high = orders.sum(axis=1).max() >= _HIGH_ORDER
    return len(layout) > 1 and (is_high or settings.rtol < TIGHT_RTOL)


def roughly(settings: Settings) -> Settings:
    """For a grid that has only to find the features and check the answer."""
    return settings.with_rtol(max(settings.rtol, _ROUGH_RTOL)).with_floor(
        max(settings.floor, _ROUGH_RTOL)
    )


def _ran_short(grid: Refined) -> bool:
    return grid.failure is not None and grid.failure.code in _SHORT_OF_DIGITS


def _lacks_only_digits(grid: Refined) -> bool:
    return (grid.failure is None or _ran_short(grid)) and bool(np.isfinite(grid.errors).all())


def _sharpened(
    grid: Refined,
    layout: Layout,
    starts: Starts,
    times: Sequence[float],
    is_fixed: bool,
    settings: Settings,
) -> Refined:
    """`grid` itself, unless an answer is found that lies within the grid's errors.

    The grid has looked for small features, far wells and tails, which this method does not.
    """
    equation = layout[0].line.equation
    # Taylor coefficients are read in the model's own variables.
    pairs = zip(layout, starts.marginals, strict=True)
    charts = [Chart() if _has_derivatives(own) else span.line.chart for span, own in pairs]
    form = Form(equation, charts)
    box = first_box(
        layout, charts, starts.extent, times[-1] if uses_time(equation) else None, is_fixed
    )
    kind = Steady if times[-1] == math.inf else Evolved
    slack = np.where(settings.met(grid.values, grid.errors), _SLACK, 1.0)
    found = refine(box, kind(form, starts, times, settings), settings, not is_fixed, slack=slack)
    if found is None:
        return grid
    values, errors = found.values, found.errors
    if not (np.abs(values - grid.values) <= errors + grid.errors).all():
        return grid
    is_better = errors < grid.errors
    values, errors = np.where(is_better, values, grid.values), np.fmin(errors, grid.errors)
    both = replace(grid, values=values, errors=errors)
    return replace(both, failure=None) if _is_met(both, settings) else both


def _is_met(found: Refined, settings: Settings) -> bool:
    scale = 0 if found.last is None else found.last.scale
    allowed = settings.tolerance(found.values) + settings.floor * scale
    return bool((found.errors <= allowed).all())


def _has_derivatives(marginal: Values) -> bool:
    return isinstance(marginal, Derivatives) and len(marginal.points) > 1
