"""A first guess at the box, from a few rough paths. No answer depends on their statistics."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._model.numeric import Function
from ..._numerics.arrays import Floats
from .frame import Frame, Unsuitable

PATHS = 256
# Louder noise lets a few paths visit places that the real ones reach only rarely.
_LOUDNESS = 1.5
_MOST_STEPS = 600
_FEWEST_STEPS = 40
_STEP_TIMES_RATE = 0.3
# In a logarithmic coordinate, this far from the start is the wall itself.
_AT_THE_WALL = 25.0


@dataclass(frozen=True)
class Survey:
    """Where the paths went. Both are [axis][low, high]."""

    core: Floats
    extremes: Floats
    finished: bool
    #: Typical rates of change and of rotation.
    rate: float
    rotation: float


def survey(frame: Frame, starts: Floats, horizon: float) -> Survey:
    """`starts` are [axis][path]. Each keeps its own clock, and slows down where it is stiff."""
    generator = np.random.default_rng(0)
    walls = np.array([it.walls for it in frame.coordinates]).T[:, :, None]
    places = starts.copy()
    left = np.full(starts.shape[1], horizon)
    visited = [places]
    rates = []
    with np.errstate(all="ignore"):
        while left.any() and len(visited) <= _MOST_STEPS:
            covariance = _matrix(frame, frame.covariance, places)
            rate = _rate(frame, places, covariance)
            rates.append(np.partition(rate, 3 * len(rate) // 4)[3 * len(rate) // 4])
            step = np.minimum(
                _STEP_TIMES_RATE / np.maximum(rate, rates[-1]), horizon / _FEWEST_STEPS
            )
            step = np.minimum(np.where(np.isfinite(step), step, 1.0), left)
            kick = _kick(covariance, generator) * (_LOUDNESS * np.sqrt(step))
            slope = _vector(frame, frame.drift, places)
            ahead = np.clip(places + step * slope + kick, *walls)
            moved = places + step / 2 * (slope + _vector(frame, frame.drift, ahead)) + kick
            places = np.where(np.isfinite(moved).all(axis=0), np.clip(moved, *walls), places)
            left = left - step
            visited.append(places)
    history = np.stack(visited, axis=1).reshape(len(places), -1)
    # The few farthest paths are steadier than the farthest alone.
    lowest, highest = np.sort(np.min(visited, axis=0)), np.sort(np.max(visited, axis=0))
    extremes = np.stack([lowest[:, :6].mean(axis=1), highest[:, -6:].mean(axis=1)], axis=1)
    for i, coordinate in enumerate(frame.coordinates):
        if coordinate.singular and np.mean(abs(places[i] - starts[i]) > _AT_THE_WALL) > 0.02:
            raise Unsuitable(
                f"paths reach a singularity in {frame.symbols[i]}, where the model does not say "
                "what becomes of them"
            )
    jacobians = np.nan_to_num(_matrix(frame, frame.jacobian, places)).transpose(2, 0, 1)
    rotations = [np.median(np.linalg.eigvals(jacobians).imag.max(axis=1))]
    for coordinate, speeds in zip(
        frame.coordinates, _vector(frame, frame.drift, places), strict=True
    ):
        if coordinate.period:  # an angle that turns steadily leaves no trace in the Jacobian
            rotations.append(2 * np.pi * abs(np.nanmean(speeds)) / coordinate.period)
    return Survey(
        core=np.quantile(history, [0.1, 0.9], axis=1).T,
        extremes=extremes,
        finished=bool(np.mean(left > 0) < 0.5),
        rate=float(np.median(rates)),
        rotation=float(max(rotations)),
    )


def _vector(frame: Frame, functions: list[Function], places: Floats) -> Floats:
    values = dict(zip(frame.symbols, places, strict=True))
    result = np.empty_like(places)
    for row, function in zip(result, functions, strict=True):
        row[:] = function(values)
    return result


def _matrix(frame: Frame, functions: list[list[Function]], places: Floats) -> Floats:
    return np.array([_vector(frame, row, places) for row in functions])


def _rate(frame: Frame, places: Floats, covariance: Floats) -> Floats:
    """How fast things change, in a way that does not depend on the units of the variables."""
    jacobian = np.abs(_matrix(frame, frame.jacobian, places))
    rate = np.sqrt((jacobian * jacobian.transpose(1, 0, 2)).sum(axis=(0, 1)))
    if len(places) == 3:
        rate += np.cbrt(jacobian[0, 1] * jacobian[1, 2] * jacobian[2, 0])
        rate += np.cbrt(jacobian[1, 0] * jacobian[2, 1] * jacobian[0, 2])
    slopes = _vector(frame, frame.noise_slopes, places)
    for i, coordinate in enumerate(frame.coordinates):
        if np.isinf(coordinate.walls).all():
            rate += np.nan_to_num(slopes[i] ** 2 / covariance[i, i], posinf=0)
    return np.nan_to_num(rate)


def _kick(covariance: Floats, generator: np.random.Generator) -> Floats:
    """A normal vector for each path, by Cholesky's method; a negative variance counts as none."""
    rest = covariance.copy()
    kick = np.zeros(rest.shape[1:])
    for k, normal in enumerate(generator.standard_normal(kick.shape)):
        usable = rest[k, k] > 1e-12 * np.abs(covariance[k, k])
        column = np.where(usable, rest[k] / np.sqrt(rest[k, k]), 0)
        kick += column * normal
        rest -= column * column[:, None]
    return kick


def equilibria(frame: Frame, around: Floats) -> Floats:
    """Zeros of the drift, [axis][zero], by Newton's method from points at many distances.

    Paths may need ages to find another well, but a steady state includes it.
    """
    generator = np.random.default_rng(1)
    shape = (len(around), PATHS)
    places = around[:, None] + generator.normal(size=shape) * 10 ** generator.uniform(-2, 4, PATHS)
    with np.errstate(all="ignore"):
        for _ in range(60):
            jacobians = _matrix(frame, frame.jacobian, places).transpose(2, 0, 1)
            drift = _vector(frame, frame.drift, places)
            solvable = np.isfinite(drift).all(axis=0) & (np.abs(np.linalg.det(jacobians)) > 1e-200)
            jacobians[~solvable] = np.eye(len(around))
            step = np.linalg.solve(jacobians, drift.T[:, :, None])[:, :, 0].T
            places = np.where(solvable, places - step, np.nan)
        settled = (np.abs(step) <= 1e-9 * (1 + np.abs(places))).all(axis=0)
    for row, coordinate in zip(places, frame.coordinates, strict=True):
        settled &= (coordinate.walls[0] <= row) & (row <= coordinate.walls[1])
        if coordinate.period:
            row %= coordinate.period
    return np.unique(places[:, settled].round(6), axis=1)
