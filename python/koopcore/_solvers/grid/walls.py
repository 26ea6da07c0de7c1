"""Where a model's own equations end a variable's range, and how paths behave there."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy as sp

from ..._model.periods import common_period
from ..._model.roots import real_roots, singular_points
from ..._model.scales import switches
from ..._numerics.arrays import Floats
from .equation import UNBOUNDED, End, Equation, Wall

# Points at which a wall is tried, over about so many decades to each side of the start.
_FAR_SAMPLES, _FAR_DECADES = 4096, 2
_DECIMALS = 12


def special_places(equation: Equation, axis: int) -> list[float]:
    """Where the noise of a variable vanishes or a coefficient is singular."""
    symbol, variance = equation.variables[axis], equation.variance(axis)
    places = {0.0, *real_roots(variance if variance != 0 else equation.drift[axis], symbol)}
    for part in equation.coefficients:
        places |= singular_points(part, symbol)
    return sorted(places)


def with_own_walls(equation: Equation, starts: Floats) -> Equation:
    """Adds the nearest walls about `starts`, [point][variable], inside those that it has."""
    ends = free = _ends(equation, starts)
    if any(pair != UNBOUNDED for pair in equation.ends):
        free = _ends(replace(equation, ends=(UNBOUNDED,) * equation.size), starts)
    natural = []
    for own, unhindered in zip(ends, free, strict=True):
        places = [-math.inf, math.inf]
        for side, (end, other) in enumerate(zip(own, unhindered, strict=True)):
            if end.wall is Wall.NATURAL:
                places[side] = end.place
            elif other.wall is Wall.NATURAL and other.place != end.place:
                places[side] = other.place
        natural.append((places[0], places[1]))
    return replace(equation, ends=ends, natural_walls=tuple(natural))


def _ends(equation: Equation, starts: Floats) -> tuple[tuple[End, End], ...]:
    ends = []
    for axis, given in enumerate(equation.ends):
        places, own = special_places(equation, axis), starts[:, axis]
        pair = []
        for inward, end, edge in zip((1, -1), given, (own.min(), own.max()), strict=True):
            between = [p for p in places if 0 <= inward * (edge - p) <= inward * (edge - end.place)]
            # From a start on an exit's wall, that place cannot be the opposite end too.
            between = [p for p in between if p != given[inward > 0].place]
            for place in between[::-inward]:
                reach = np.abs(own - place).max() or _spacing(places, place)
                found = _classify(equation, axis, place, inward * reach, starts)
                if found is None or (found.wall is Wall.NATURAL and place == edge):
                    continue
                if (
                    place != end.place
                    or not (found.is_reached or equation.jumps_on(axis))
                    or found.wall is Wall.NATURAL
                    or (found.wall is Wall.DEGENERATE and end.wall is Wall.REFLECTING)
                ):
                    end = found
                elif end.wall is Wall.EXIT:
                    end = replace(end, is_rough=True)
                break
            if end.wall is Wall.EXIT and (end.is_strict or equation.jumps_on(axis)):
                reach = np.abs(own - end.place).max() or _spacing(places, end.place)
                end = _unless_confined(equation, axis, end, inward * reach, starts)
            pair.append(end)
        ends.append((pair[0], pair[1]))
    return tuple(ends)


def _unless_confined(equation: Equation, axis: int, end: End, reach: float, starts: Floats) -> End:
    """An exit that drift and noise cannot pass is left to the jumps, or is no exit at all.

    Square-root noise reaches zero, for one, but never makes `x < 0` true.
    """
    own = _classify(replace(equation, jumps=()), axis, end.place, reach, starts)
    if own is None or own.admits_creeping:
        return end
    if own.is_reached and own.wall is not Wall.NATURAL and not end.is_strict:
        return end
    return replace(end, admits_creeping=False) if equation.jumps_on(axis) else own


def _spacing(places: list[float], place: float) -> float:
    return min((abs(other - place) for other in places if other != place), default=1.0)


def _classify(
    equation: Equation, axis: int, place: float, reach: float, starts: Floats
) -> End | None:
    """From the powers of the distance that the coefficients follow. `reach` points inward."""
    generator = np.random.default_rng(0)
    # A wall must hold whatever the other variables and the time are.
    others = starts[generator.integers(len(starts), size=16)].T
    others = np.where(others == 0, 1.0, others) * generator.uniform(0.5, 1, others.shape)
    others[:, 8:] *= -3
    times = np.geomspace(1e-3, 1e3, 16)
    nearest = max(abs(reach) * 1e-30, abs(place) * 1e-9)
    offsets = np.sign(reach) * nearest * np.array([[1], [2], [-1], [0]])

    def near(expr: sp.Expr) -> Floats:
        coordinates = [place + offsets if k == axis else row for k, row in enumerate(others)]
        return equation.sample(expr, coordinates, times) + np.zeros((4, 16))

    drift, variance = np.sign(reach) * near(equation.drift[axis]), near(equation.variance(axis))
    usable = np.isfinite(drift[0]) & (variance[0] >= 0)
    if not usable.any():
        return None
    rest = np.sum([near(part)[:, usable] for part in equation.coefficients], axis=0)
    drift, variance = drift[:, usable], variance[:, usable]
    drift_power, noise_power = _power(drift), _power(variance)
    is_defined_beyond = bool(
        (np.isfinite(rest[2:]).all(axis=0) & (variance[2] >= 0) & (_power(rest) > -0.05)).any()
    )
    pushes_out = (drift[0] < 0) & (drift_power < 0.05)
    if is_defined_beyond and (noise_power < 0.05).any():
        return None
    is_driven, is_pushed_out = _driven_by_others(equation, axis, place, reach, starts)
    if is_defined_beyond and (pushes_out.any() or is_pushed_out):
        return None
    # The samples may all have missed where the drift on the wall is not zero.
    drift_power = np.minimum(drift_power, 0) if is_driven else drift_power

    typical = [np.where(np.arange(16) < 8, row, np.abs(row)) for row in others]
    depths = np.sign(reach) * np.geomspace(nearest, 10 * abs(reach), 16)
    leaves = False
    for jump in equation.jumps_on(axis):
        points = [place + depths if k == axis else row for k, row in enumerate(typical)]
        sizes, rates = equation.leaps(jump, axis, points, times)
        shares = np.where(rates > 0, sizes / depths[:, None], 0)
        if is_defined_beyond and (shares < -1).any():
            return None
        if (shares == -1).all(axis=1).any():
            # It lands on the wall itself, which no chart reaches.
            return End(
                place,
                Wall.DEGENERATE,
                bool((drift_power > 0.05).all() and (noise_power > 0.05).all()),
                True,
            )
        leaves |= bool(
            (np.abs(sizes[0]) * rates[0]).sum() > 1e-6 * (np.abs(sizes[-1]) * rates[-1]).sum()
        )
    if leaves and (drift_power > 0.9).all() and (noise_power > 1.9).all():
        return End(place, Wall.DEGENERATE, is_reached=False)

    is_trap = not leaves and bool((drift_power > 0.05).all() and (noise_power > 0.05).all())
    if (drift_power > 0.9).all() and (noise_power > 1.9).all():
        return End(place, Wall.NATURAL, is_trap, admits_creeping=False)
    # Feller's condition.
    is_reached = bool((2 * drift[0] * nearest < (1 - 1e-7) * variance[0]).any())
    symbol = equation.variables[axis]
    is_rough = any(
        place in singular_points(part, symbol)
        for part in equation.parts
        if part is not equation.covariance.get((axis, axis)) or _is_fractional(noise_power)
    )
    is_rough |= any(place in real_roots(part, symbol) for part in switches(equation.parts))
    if (noise_power > 0.05).all() and (drift_power > -0.05).all():
        end = End(place, Wall.DEGENERATE, is_trap, is_rough, is_reached)
        return replace(end, admits_creeping=bool(pushes_out.any()))
    is_bessel = (np.abs(drift_power + 1) < 0.05) & (np.abs(noise_power) < 0.05)
    if (is_bessel & (2 * drift[0] * nearest > -variance[0])).all():
        return End(place, Wall.REFLECTING, is_reached=is_reached, admits_creeping=False)
    # The model ends here, so the box may only come close, and paths that do are a leak.
    return End(place, Wall.NATURAL)


def _driven_by_others(
    equation: Equation, axis: int, place: float, reach: float, starts: Floats
) -> tuple[bool, bool]:
    """Whether the time or other variables move a path that is on a wall, and whether outwards.
    They may do so only far from their starts, as a clock that runs above a level does."""
    on_wall = {equation.variables[axis]: sp.Rational(repr(float(place)))}
    parts = [part.xreplace(on_wall) for part in (equation.drift[axis], equation.variance(axis))]
    drift, variance = (sp.S.Zero if part.has(sp.nan, sp.zoo, sp.oo) else part for part in parts)
    if not (drift.free_symbols or variance.free_symbols):
        return False, False
    generator = np.random.default_rng(0)
    shape = (equation.size + 1, _FAR_SAMPLES)
    *moves, times = generator.normal(size=shape) * 10 ** generator.normal(0, _FAR_DECADES, shape)
    centres = starts[0][:, None]
    others = centres + np.where(centres == 0, 1, centres) * np.array(moves)
    others = others.clip(
        *np.array([[[e.place] for e in pair] for pair in equation.ends]).swapaxes(0, 1)
    )
    speeds, noises = (equation.sample(part, others, np.abs(times)) for part in (drift, variance))
    # At a root that a float only comes near, what is left of a term is rounding.
    is_exact = place == round(place, _DECIMALS)
    is_outward = np.any(np.sign(reach) * speeds < 0) or np.any(noises > 0)
    return is_exact and drift.expand() != 0, is_exact and bool(is_outward)


def _power(values: Floats) -> Floats:
    return np.where(values[0] == 0, np.inf, np.log2(np.abs(values[1] / values[0])))


def _is_fractional(powers: Floats) -> bool:
    return bool((np.abs(powers - np.round(powers)) > 1e-3).any())


def is_trap(equation: Equation, axis: int, place: float, starts: Floats) -> bool:
    """Whether a path with this value of a variable keeps it."""
    reach = abs(place) or 1.0
    found = (_classify(equation, axis, place, side * reach, starts) for side in (1, -1))
    return any(end is not None and end.is_trap for end in found)


def period(equation: Equation, axis: int) -> float | None:
    """The shortest, if the variable appears only in sines and cosines."""
    symbol = equation.variables[axis]
    if equation.gap is not None or any(end.wall is not Wall.OPEN for end in equation.ends[axis]):
        return None
    if any(size.has(symbol) for jump in equation.jumps for size in jump.sizes.values()):
        return None
    return common_period(equation.parts, symbol)
