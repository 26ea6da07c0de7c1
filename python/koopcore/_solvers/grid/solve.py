"""A problem on grids: for each region a pilot, a layout, and refinement."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._numerics.arrays import EPSILON, Floats
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._runtime.errors import ModelError
from ..base import Answer
from . import witness
from .equation import UNBOUNDED
from .layout import lay_out
from .level import Level
from .longrun import LongRun
from .pilot import PATHS, Pilot
from .projection import is_oblique
from .refine import Box, Refined, refine
from .regions import Region, equation_of, regions
from .starts import Starts
from .transient import Transient


def solve(
    problem: Problem, times: Sequence[float], box: Floats | None, settings: Settings
) -> Answer:
    answer = Answer.unknown(problem, times, "grid")
    settings.progress.stage = "grid"
    for region in regions(equation_of(problem), Starts.of(problem.starts)):
        refined = _in_region(region, times, box, settings)
        answer.values[..., region.columns] = refined.values * region.factors
        errors = refined.errors * np.abs(region.factors)
        answer.errors[..., region.columns] = np.where(region.factors == 0, 0, errors)
        if refined.last is not None:
            answer.effort = " x ".join(map(str, refined.last.shape)) + " nodes"
            scale = np.broadcast_to(refined.last.scale, refined.last.values.shape)
            answer.sizes = np.fmax(
                scale.max(axis=(0, 2)), 0 if answer.sizes is None else answer.sizes
            )
        if refined.failure and not answer.failures:
            answer.failures = [refined.failure]
    return answer


def _in_region(
    region: Region, times: Sequence[float], box: Floats | None, settings: Settings
) -> Refined:
    equation, starts = region.equation, region.starts
    if box is not None:
        box = box[region.axes]
        if ((starts.draw(PATHS) < box[:, 0]) | (starts.draw(PATHS) > box[:, 1])).any():
            raise ModelError("a start lies outside the box")
    if not equation.size and equation.killing == 0 and not equation.sources:
        clock = np.array(times)
        values = np.array(
            [equation.sample(f, [], clock) + np.zeros_like(clock) for f in equation.observables]
        )
        return Refined(values.T[..., None], EPSILON * np.abs(values.T[..., None]))
    if not equation.size:
        # Only time matters. A variable that rests gives the grid something to stand on.
        rest = sp.Dummy()
        equation = replace(equation, variables=(rest,), drift=(-rest,), ends=(UNBOUNDED,))
        starts, box = Starts.at(np.zeros((1, 1))), None
    pilot = Pilot(equation, settings)
    paths = pilot.explore(starts.draw(PATHS), times)
    layout = lay_out(equation, starts, paths, times, box)
    if times[-1] == math.inf:
        measure = LongRun(starts, paths, settings).measure
    else:
        measure = Transient(layout, starts, paths, times, settings).measure

    def is_confirmed(level: Level) -> bool:
        cloud = paths.cloud().T
        payoffs = [part for part in equation.sources if part is not equation.running]
        largest = max((np.abs(equation.sample(part, cloud)).max() for part in payoffs), default=0)
        return witness.confirms(pilot, paths, level.claims, largest)

    is_low_order = is_oblique((*equation.coefficients, *equation.sources), equation.variables)
    return refine(measure, Box(layout, box is not None), settings, is_confirmed, is_low_order)
