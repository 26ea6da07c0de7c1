"""Sample paths."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._files.export import pandas
from .._model.features import Feature
from .._model.program import euler_step
from .._numerics.arrays import Floats
from .._problem import arguments, starts
from .._problem.settings import Settings
from .._runtime.errors import LimitError, ModelError, warn
from .._runtime.failures import Code, Failure
from .._solvers.montecarlo import MOST_PATHS, path_starts, step_size, steps_between
from .messages import describe
from .sde import SDE, model_of

_DEFAULT_PATHS = 100


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """The result of `simulate`.

    Attributes
    ----------
    t : ndarray
        The times, from t0 on.
    x : ndarray
        The states, of shape (paths, times, D). A path is not finite after it diverges.
    variables : tuple of str
        The names along the last axis.
    clipped, diverged : int
        How many paths took the root of a negative number, and how many diverged.
    """

    __module__ = "koopcore"

    t: Floats
    x: Floats
    variables: tuple[str, ...]
    clipped: int
    diverged: int

    def to_pandas(self) -> Any:
        """A row for each path and time, with the columns path, t and the variables."""
        count, times, size = self.x.shape
        frame = pandas().DataFrame(self.x.reshape(-1, size), columns=self.variables, copy=True)
        frame.insert(0, "t", np.tile(self.t, count))
        label = "trajectory" if "path" in self.variables else "path"
        frame.insert(0, label, np.repeat(np.arange(count), times))
        return frame

    def __repr__(self) -> str:
        counts = "".join(
            f"; {count:,} {what}"
            for count, what in ((self.clipped, "clipped"), (self.diverged, "diverged"))
            if count
        )
        return (
            f"<Paths from t = {self.t[0]:g} to {self.t[-1]:g}: x has shape {self.x.shape}{counts}>"
        )


def simulate(
    sde: SDE,
    x0: Any,
    T: Any,
    dt: float = 1e-3,
    paths: int | None = None,
    seed: int = 0,
    *,
    t0: float = 0.0,
    threads: int | None = None,
    memory_limit: float | None = None,
) -> Paths:
    """Euler-Maruyama paths. With one seed, path i is the same for any number of threads or paths.

    Parameters
    ----------
    x0
        A point; an array with one point for each path; or a dict by name of numbers or frozen
        `scipy.stats` distributions.
    T
        The time that passes, to record the start and every step; or the ascending times to record.
    dt
        The largest time step.
    paths
        How many. By default one for each row of x0, or 100 from a single start.

    Warns
    -----
    KoopcoreWarning
        If paths diverge, or take the root of a negative number.

    Examples
    --------
    >>> simulate(SDE.parse("dx = -x dt + dW"), [1], T=2, dt=0.01, paths=5).x.shape
    (5, 201, 1)
    """
    model = model_of(sde)
    horizons, dt, t0 = arguments.horizons(T), step_size(dt), arguments.number(t0, "t0")
    if horizons.ndim > 1 or (np.diff(horizons.ravel()) <= 0).any() or horizons.max() == math.inf:
        raise ModelError("T must be a finite time, or a list of ascending finite times")
    seed = arguments.whole(seed, "seed", 0, 2**64 - 1)
    where, batch = starts.read(model, x0)
    if paths is None:
        paths = batch[0] if batch else _DEFAULT_PATHS
    paths = arguments.whole(paths, "paths", 1, MOST_PATHS)
    if batch not in ((), (1,), (paths,)):
        raise ModelError(f"x0 has {batch[0]} points for {paths} paths; give one, or one for each")

    times = horizons.ravel()
    steps = steps_between(times.tolist(), dt, 1)
    count = len(times) if horizons.ndim else steps[0] + 1
    with Settings(1, 0, threads, math.inf, memory_limit) as settings:
        # Starts that differ are held twice beside the states: here, and in the core.
        copies = 2 * (where.points is None or len(where) > 1)
        if (
            size := 8 * paths * model.size * (count + copies) + 100 * count
        ) > settings.memory_limit:
            raise LimitError(
                f"the paths would take {size / 1e6:,.0f} MB, past the memory limit of "
                f"{settings.memory_limit / 1e6:,.0f} MB. Record fewer times by passing a list as "
                "T, or average with expectation(..., method=MonteCarlo())"
            )
        if not horizons.ndim:
            times, steps = np.linspace(0, times[0], count), [0] + [1] * (count - 1)
        if lacking := model.features - {Feature.NOISE}:
            raise ModelError(
                describe(Failure(Code.UNSUPPORTED, solver="simulate", feature=next(iter(lacking))))
            )
        points = path_starts(where, seed, 0, paths)
        plan = ([0.0, *times.tolist()], steps, seed, 0, paths)
        settings.progress.stage = "simulating"
        step, noises = euler_step(model, t0)
        states, clipped, diverged = _core.simulate(step, noises, plan, points, settings.limits())
    if clipped:
        warn(describe(Failure(Code.ROOTS_CLIPPED, count=clipped, paths=paths)))
    if diverged:
        warn(f"{diverged:,} of {paths:,} paths diverged; a smaller dt may keep them finite")
    return Paths(t0 + times, states, tuple(model.index), clipped, diverged)
