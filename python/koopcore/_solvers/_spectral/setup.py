"""From a model and its starts to coordinates and a first box."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._model.model import Model
from ..._numerics.arrays import Floats, real_array
from ..._runtime.errors import ModelError
from . import pilot
from .box import Box, first_box, given_box
from .frame import Frame, Unsuitable


def prepare(
    model: Model,
    observables: Sequence[sp.Expr],
    starts: Floats,
    span: tuple[float, float],
    ends: Any = None,
    may_stretch: bool = True,
) -> tuple[Frame, Box, pilot.Survey]:
    """`starts` are [variable][start], and `span` is t0 and the longest T."""
    t0, horizon = span
    timed = model.uses_time or any(it.has(TIME) for it in observables)
    if timed:
        starts = np.vstack([starts, np.full(starts.shape[1], t0)])
    hull = np.stack([starts.min(axis=1), starts.max(axis=1)], axis=1)
    frame = Frame(model, observables, hull, ends is None, may_stretch)
    places = np.array([it.place(row) for it, row in zip(frame.coordinates, starts, strict=True)])
    hull = np.stack([places.min(axis=1), places.max(axis=1)], axis=1)
    spread = np.linspace(0, places.shape[1] - 1, pilot.PATHS).round().astype(int)
    survey = pilot.survey(frame, places[:, spread], horizon)
    if not survey.finished and not timed:
        zeros = pilot.equilibria(frame, places[:, 0])
        if zeros.size and (horizon == math.inf or zeros.shape[1] < 10):
            both = np.hstack(
                [places[:, spread[::2]], np.resize(zeros.T, (len(spread), len(hull))).T]
            )
            survey = pilot.survey(frame, both, horizon)
    if not np.abs(survey.extremes).max() < 1e12 * (1 + np.abs(hull).max()):
        raise Unsuitable("paths run off to infinity, so the value may not exist")
    if timed:
        hull[-1, 1] = frame.coordinates[-1].place(np.array([t0 + horizon]))[0]
    box = first_box(frame, hull, survey)
    if ends is not None:
        given = _checked_ends(ends, hull[: model.size], horizon)
        box = (
            *given_box(frame, np.clip(hull[: model.size], given[:, :1], given[:, 1:]), given),
            *box[model.size :],
        )
    return frame, box, survey


def _checked_ends(ends: Any, hull: Floats, horizon: float) -> Floats:
    given = np.atleast_2d(real_array(ends, "box"))
    if given.shape != hull.shape:
        raise ModelError(f"box needs a (low, high) pair for each of the {len(hull)} variables")
    if horizon < math.inf and not ((given[:, 0] <= hull[:, 0]) & (hull[:, 1] <= given[:, 1])).all():
        raise ModelError("the box must hold every starting point")
    return given
