"""From a problem to the equations that grids solve. Starts that no path joins get one each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ..._language.equations import TIME
from ..._language.functions import DISCONTINUOUS
from ..._model.creeping import excess_at
from ..._numerics.arrays import Floats
from ..._problem.problem import Problem
from ..._runtime.failures import Code, Refusal
from .equation import UNBOUNDED, End, Equation, Wall
from .starts import Derivatives, Starts
from .walls import is_trap, special_places, with_own_walls

_SAMPLED_STARTS = 64


class Region(NamedTuple):
    #: Which columns of the answer.
    columns: Any
    equation: Equation
    starts: Starts
    #: What the variables that do not matter contribute to each column.
    factors: Floats
    #: The model's index of each of the equation's variables.
    axes: list[int]


def equation_of(problem: Problem) -> Equation:
    model, generator = problem.model, problem.model.generator
    ends = [UNBOUNDED] * model.size
    for axis, walls in model.domain.walls.items():
        low, high = (
            End(place, Wall.REFLECTING if np.isfinite(place) else Wall.OPEN) for place in walls
        )
        ends[axis] = (low, high)
    return Equation(
        model.variables,
        generator.drift,
        generator.covariance,
        generator.killing,
        problem.observables if problem.places is None else (sp.S.One, *problem.functions),
        problem.running,
        tuple(ends),
        problem.t0,
        jumps=generator.jumps,
        is_rate=problem.is_rate,
        has_orders=problem.has_orders,
        places=problem.places,
    )


def regions(equation: Equation, starts: Starts) -> Iterator[Region]:
    axes = equation.needed_axes()
    starts, factors = starts.on_axes(axes)
    equation, columns = equation.on_axes(axes), np.arange(len(starts))
    if not axes:
        yield Region(columns, equation, starts, factors, axes)
        return
    sample = np.concatenate([starts.draw(_SAMPLED_STARTS), starts.extent])
    sample = sample.clip(*np.array([[end.place for end in pair] for pair in equation.ends]).T)
    for axis, marginal in enumerate(starts.marginals):
        low, high = starts.extent[:, axis]
        for place in special_places(equation, axis):
            if not (low <= place <= high and is_trap(equation, axis, place, sample)):
                continue
            if low == high and equation.places is not None:
                raise Refusal(Code.NO_DENSITY, name=equation.variables[axis], place=place)
            if low == high:
                if isinstance(marginal, Derivatives) and len(marginal.points) > 1:
                    raise Refusal(Code.EXPANDED_ON_TRAP, name=equation.variables[axis], place=place)
                parts = [(columns, _held(equation, axis, place), starts)]
            elif (points := starts.points) is not None:
                sides = np.sign(points[:, axis] - place)
                groups = (columns[sides == side] for side in np.unique(sides))
                parts = [(group, equation, Starts.at(points[group])) for group in groups]
            elif place in marginal.points:
                raise Refusal(Code.LAW_ON_TRAP, name=equation.variables[axis], place=place)
            else:
                continue
            for group, part, own in parts:
                for inner in regions(part, own):
                    chosen = group[inner.columns]
                    yield inner._replace(
                        columns=chosen,
                        factors=factors[chosen] * inner.factors,
                        axes=[axes[k] for k in inner.axes],
                    )
            return
    equation = with_own_walls(equation, sample)
    for symbol, (low, high) in zip(equation.variables, equation.ends, strict=True):
        if low.place == high.place:  # an exit on a reflecting wall, with the start between them
            raise Refusal(Code.MASS_ON_STEP, name=symbol)
    _require_plain_jumps(equation, sample)
    _require_no_step_on_sticky_walls(equation, sample)
    if starts.points is not None:
        _require_live_starts(equation, starts.points)
    if equation.places is not None:
        equation = replace(equation, ends=tuple((_dense(a), _dense(b)) for a, b in equation.ends))
    yield Region(columns, equation, starts, factors, axes)


def _require_plain_jumps(equation: Equation, starts: Floats) -> None:
    sizes = [size for jump in equation.jumps for size in jump.sizes.values()]
    if sizes and (equation.size > 2 or equation.gap is not None or any(s.has(TIME) for s in sizes)):
        raise Refusal(Code.JUMPS_TOO_GENERAL)
    if any(len(jump.marks) > 2 for jump in equation.jumps):
        raise Refusal(Code.JUMPS_TOO_GENERAL)
    # Where only jumps move a variable, some of its mass sits on points, and perhaps on a step.
    steps = [step.args[0] for part in equation.parts for step in part.atoms(*DISCONTINUOUS)]
    for axis, symbol in enumerate(equation.variables):
        if not equation.jumps_on(axis) or equation.variance(axis) != 0:
            continue
        own = [step for step in steps if step.has(symbol)]
        rests = equation.sample(equation.drift[axis], starts.T) == 0
        # From an end of the range, the nodes beside it land past a closed wall too.
        is_at_end = np.isin(
            starts[rests + np.zeros(len(starts), bool), axis],
            [e.place for e in equation.ends[axis]],
        ).all()
        exits = [end for end in equation.ends[axis] if end.wall is Wall.EXIT]
        edges = own + [symbol - end.place for end in exits if end.is_strict or not is_at_end]
        landings = [
            edge.xreplace({symbol: symbol + jump.sizes[axis]})
            for jump in equation.jumps_on(axis)
            for edge in edges
            if not jump.marks
        ]
        at_starts = {TIME: equation.t0, **dict(zip(equation.variables, starts.T, strict=True))}
        is_on_step = any(
            np.any(rests & (excess_at(edge, at_starts) == 0)) for edge in own + landings
        )
        is_lattice = equation.drift[axis] == 0 and any(
            all(mark.is_discrete for mark in jump.marks) for jump in equation.jumps_on(axis)
        )
        is_cut = (
            own
            or equation.places is not None
            or any(end.wall is Wall.EXIT for end in equation.ends[axis])
        )
        if is_on_step or (is_lattice and is_cut):
            raise Refusal(Code.MASS_ON_STEP, name=symbol)


def _require_no_step_on_sticky_walls(equation: Equation, starts: Floats) -> None:
    """Without noise, a drift holds paths on a reflecting wall, as it does an empty queue."""
    steps = [step.args[0] for part in equation.parts for step in part.atoms(*DISCONTINUOUS)]
    at_starts = {TIME: equation.t0, **dict(zip(equation.variables, starts.T, strict=True))}
    for axis, symbol in enumerate(equation.variables):
        for inward, end in zip((1, -1), equation.ends[axis], strict=True):
            if end.wall is not Wall.REFLECTING or equation.variance(axis) != 0:
                continue
            on_wall = at_starts | {symbol: np.float64(end.place)}
            drift = equation.drift[axis]
            holds = drift.free_symbols - {symbol} or inward * excess_at(drift, on_wall) <= 0
            if holds and any(s.has(symbol) and np.any(excess_at(s, on_wall) == 0) for s in steps):
                raise Refusal(Code.MASS_ON_STEP, name=symbol)


def _require_live_starts(equation: Equation, starts: Floats) -> None:
    """A start on a strict wall has not left, so it must not read the payoff there."""
    if equation.gap is not None and np.any(equation.sample(equation.gap, starts.T) <= 0):
        raise Refusal(Code.MASS_ON_STEP, name=min(equation.gap.free_symbols, key=str))
    for axis, pair in enumerate(equation.ends):
        drift = equation.drift[axis]
        for inward, end in zip((1, -1), pair, strict=True):
            if end.wall is Wall.EXIT and end.admits_creeping:
                on_wall = starts[inward * (starts[:, axis] - end.place) <= 0]
                moves_in = np.all(inward * equation.sample(drift, on_wall.T) > 0)
                is_live = moves_in and equation.variance(axis) == 0 and not drift.has(TIME)
                if len(on_wall) and not is_live:
                    raise Refusal(Code.MASS_ON_STEP, name=equation.variables[axis])


def _dense(end: End) -> End:
    """Beside one-sided differences the masses are no density, so nodes crowd at a wall."""
    if end.wall in (Wall.OPEN, Wall.NATURAL):
        return end
    return replace(
        end, wall=Wall.MIRROR if end.wall is Wall.REFLECTING else end.wall, is_rough=True
    )


def _held(equation: Equation, axis: int, place: float) -> Equation:
    ends = list(equation.ends)
    ends[axis] = UNBOUNDED
    held = replace(equation, ends=tuple(ends))
    return held.substituted({equation.variables[axis]: sp.Rational(repr(float(place)))})
