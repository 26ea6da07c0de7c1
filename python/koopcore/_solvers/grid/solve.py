"""A problem on grids: for each region a pilot, a layout, and refinement."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._model.scales import switches
from ..._numerics.arrays import EPSILON, Floats
from ..._problem.problem import Problem
from ..._problem.settings import Settings
from ..._problem.sliding import require_no_sliding
from ..._runtime.errors import ModelError
from ..._runtime.failures import Code, Failure
from ..base import Answer
from ..galerkin.handover import with_galerkin
from . import witness
from .atoms import Atoms
from .equation import UNBOUNDED
from .exits import Bounded, bounded
from .first_layout import lay_out
from .frame import comoving
from .layout import Layout
from .level import Level
from .longrun import LongRun
from .pilot import PATHS, Pilot, is_faithful, just_inside
from .projection import is_oblique
from .refine import Box, Refined, for_steps, refine
from .regions import Region, equation_of, regions
from .starts import Starts
from .transient import Transient

_WIDEST_RATIO = 300


def solve(
    problem: Problem, times: Sequence[float], box: Floats | None, settings: Settings
) -> Answer:
    require_no_sliding(problem)
    answer = Answer.unknown(problem, times, "grid")
    settings.progress.stage = "grid"
    for part in _parts(problem, times, answer):
        for region in regions(part.equation, part.starts):
            refined = _until_closed(
                _settled(region, settings) if problem.any_start and box is None else region,
                times,
                part.closing_time,
                box,
                settings,
            )
            columns = part.columns[region.columns]
            answer.values[..., columns] = refined.values * region.factors
            errors = refined.errors * np.abs(region.factors)
            answer.errors[..., columns] = np.where(region.factors == 0, 0, errors)
            if refined.last is not None:
                answer.effort = " x ".join(map(str, refined.last.shape)) + " nodes"
                scale = np.broadcast_to(refined.last.scale, refined.last.values.shape)
                sizes = scale.max(axis=(0, 2))[: problem.shape[0]]
                answer.sizes = np.fmax(sizes, 0 if answer.sizes is None else answer.sizes)
            if refined.failure and not answer.failures:
                answer.failures = [refined.failure]
    return answer


def _settled(region: Region, settings: Settings) -> Region:
    if not region.equation.size:
        return region
    point = Pilot(region.equation, settings).settled(region.starts.draw(1)[0])
    return region._replace(starts=Starts.at(point[None]))


def _parts(problem: Problem, times: Sequence[float], answer: Answer) -> Iterator[Bounded]:
    """The starts that have left already go straight into `answer`."""
    equation, starts = equation_of(problem), Starts.of(problem.starts)
    columns = np.arange(len(starts))
    if problem.until is None:
        yield Bounded(columns, equation, starts)
        return
    if starts.points is not None:
        has_left, paid = problem.left_at_start()
        answer.values[..., has_left] = paid[:, has_left]
        answer.errors[..., has_left] = (
            EPSILON * np.abs(paid[:, has_left]) * (not problem.at_exit.is_Integer)
        )
        if has_left.all():
            return
        columns, starts = columns[~has_left], Starts.at(starts.points[~has_left])
    for part in bounded(equation, starts, problem.until, problem.at_exit, times[-1]):
        yield replace(part, columns=columns[part.columns])


def _until_closed(
    region: Region, times: Sequence[float], closing: float, box: Floats | None, settings: Settings
) -> Refined:
    """After two walls have met, nothing is left to change what has been paid."""
    if times[-1] <= closing:
        return _by_decades(region, times, box, settings)
    early = [time for time in times if time < closing]
    refined = _in_region(region, [*early, closing], box, settings)
    if refined.last is not None:
        places = np.minimum(np.arange(len(times)), len(early))
        refined.values, refined.errors = refined.values[places], refined.errors[places]
        counting = replace(region.equation.unpaid(), observables=(sp.S.One,))
        loose = settings.with_floor(0).with_atol(1e-3 * settings.rtol)
        left = _in_region(region._replace(equation=counting), [closing], box, loose)
        refined.errors[len(early) :] += (np.abs(left.values) + left.errors) * np.max(
            refined.last.scale
        )
        if not settings.met(
            refined.values, refined.errors - settings.floor * np.max(refined.last.scale)
        ).all():
            refined.failure = refined.failure or left.failure or Failure(Code.GRID_STALLED)
    return refined


def _by_decades(
    region: Region, times: Sequence[float], box: Floats | None, settings: Settings
) -> Refined:
    """A grid that resolves the first of some far-apart times would be slow to reach the last."""
    equation = region.equation
    is_sharp = equation.has_exits or equation.places is not None or switches(equation.observables)
    count = int(np.searchsorted(times, times[0] * _WIDEST_RATIO, "right"))
    if not is_sharp or count == len(times) or times[0] == 0:
        return _in_region(region, times, box, settings)
    shape = (
        len(equation.observables if equation.places is None else equation.places),
        len(region.starts),
    )
    early, late = (
        _in_region(region, times[:count], box, settings),
        _by_decades(region, times[count:], box, settings),
    )
    values, errors = (
        np.concatenate(
            [np.broadcast_to(a, (count, *shape)), np.broadcast_to(b, (len(times) - count, *shape))]
        )
        for a, b in ((early.values, late.values), (early.errors, late.errors))
    )
    return Refined(values, errors, early.failure or late.failure, late.last)


def _in_region(
    region: Region, times: Sequence[float], box: Floats | None, settings: Settings
) -> Refined:
    equation, starts = region.equation, region.starts
    if box is not None:
        box = box[region.axes]
        if ((starts.draw(PATHS) < box[:, 0]) | (starts.draw(PATHS) > box[:, 1])).any():
            raise ModelError("a start lies outside the box")
    if not equation.sources and not any(part != 0 for part in equation.observables):
        return Refined(0.0, 0.0)
    if times[-1] == 0:
        # With nothing moving, any time gives the value at the start.
        equation, times = equation.at_rest(), [1.0]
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
    paths = pilot.explore(just_inside(equation, starts.draw(PATHS)), times)
    witness.require_no_mass_on_steps(equation, paths, times)
    if box is None and times[-1] < math.inf and (moving := comoving(equation, paths)):
        equation, pilot = moving, Pilot(moving, settings)
        paths = pilot.explore(paths.points[0], times)
    layout = lay_out(equation, starts, paths, times, box)
    has_atoms = Atoms.matter(equation, starts, times)
    atoms = Atoms(equation, starts, paths, times, settings) if has_atoms else None

    def is_confirmed(level: Level) -> bool:
        if not is_faithful(equation):
            return True
        cloud = paths.cloud.T
        payoffs = [part for part in equation.sources if part is not equation.running]
        largest = max((np.abs(equation.sample(part, cloud)).max() for part in payoffs), default=0)
        is_seen = witness.confirms(pilot, paths, level.claims, largest)
        return is_seen or witness.steps_over_costs(layout, paths)

    is_low_order = (
        has_atoms
        or equation.gap is not None
        # The mass that lands between nodes leaves ripples in a density, as erratic as a kink's.
        or (bool(equation.jumps) and equation.places is not None)
        or is_oblique((*equation.coefficients, *equation.sources), equation.variables)
    )

    def on_grids(settings: Settings) -> Refined:
        stepping = for_steps(settings, equation.size)
        run = (
            LongRun(starts, paths, stepping)
            if times[-1] == math.inf
            else Transient(layout, starts, paths, times, stepping)
        )

        def measure(layout: Layout, fineness: float, before: Level | None, count: int) -> Level:
            split = atoms.unresolved(layout, fineness) if atoms else 0.0
            level = run.measure(layout, fineness, before, count)
            level.unresolved = split * level.scale if atoms else 0.0
            if share := sum(span.unresolved_at_exits(fineness) for span in layout):
                level.unresolved += share * level.size
            return level

        return refine(measure, Box(layout, box is not None), settings, is_confirmed, is_low_order)

    return with_galerkin(on_grids, is_confirmed, layout, starts, times, box is not None, settings)
