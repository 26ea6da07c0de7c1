"""The ranges over which a law is worth drawing, from a few paths."""

from __future__ import annotations

import numpy as np

from .._numerics.arrays import Floats
from .._problem.problem import Problem
from .._solvers.grid.equation import Wall
from .._solvers.grid.pilot import PATHS, Pilot
from .._solvers.grid.regions import equation_of
from .._solvers.grid.starts import Starts
from .._solvers.grid.walls import with_own_walls
from .asking import Options, solved


def covering_lines(
    problem: Problem, horizons: Floats, count: int, options: Options
) -> list[Floats]:
    """For each variable of a density, evenly spaced places that are on no wall."""
    times, starts = np.unique(horizons).tolist(), Starts.of(problem.starts).draw(PATHS)
    with np.errstate(all="ignore"), options.settings() as settings:
        equation = with_own_walls(equation_of(problem), starts)
        paths = Pilot(equation, settings).explore(starts, times)
    late = paths.times >= min(times[0], paths.times[-1] / 2)
    points = paths.points[late].reshape(-1, problem.model.size)
    # The mean shows a well that the paths have not found in their time.
    means: Floats = np.empty((len(problem.functions), 0))
    if paths.times[-1] < times[-1]:
        loose = options.settings().with_atol(0).with_floor(0.01)
        found = solved(problem, np.array(times[-1]), (len(problem.starts),), options, loose)
        means = found.values if not found.answer.failures else means
    lines = []
    for variable, mean in zip(problem.functions, means, strict=True):
        axis = problem.model.index[variable.name]
        low, middle, high = np.nanquantile(points[:, axis], [0.004, 0.5, 0.996])
        for other in mean[(mean < (low + middle) / 2) | (mean > (high + middle) / 2)]:
            shift = 2 * (other - middle)
            low, high = min(low, low + shift), max(high, high + shift)
        margin = 0.2 * (high - low) or 1.0
        first, last = equation.ends[axis]
        low = low - margin if first.wall is Wall.OPEN else max(low - margin, first.place)
        high = high + margin if last.wall is Wall.OPEN else min(high + margin, last.place)
        lines.append(low + (high - low) * (np.arange(count) + 0.5) / count)
    return lines
