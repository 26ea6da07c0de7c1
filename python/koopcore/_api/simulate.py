"""Sample paths."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from .. import _core
from .._files.export import pandas
from .._language.conditions import Condition
from .._model.conditions import to_condition
from .._model.model import Model
from .._model.program import euler_step
from .._numerics.arrays import Floats
from .._problem import arguments, starts
from .._problem.settings import Settings
from .._runtime.errors import LimitError, ModelError, warn
from .._runtime.failures import Code, Failure, Refusal
from .._runtime.spelling import either, words
from .._solvers.montecarlo import (
    MOST_PATHS,
    ON_PATHS,
    is_plain,
    nodes_for,
    path_starts,
    step_size,
    steps_between,
)
from .._solvers.paths.nodes import Nodes
from .._solvers.paths.quantity import Quantity, Row
from .._solvers.paths.rounding import ELAPSED
from .._solvers.paths.walker import Batch, Scheme, walker_for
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
    exit_time : ndarray or None
        With `until`, when each path left, on the clock of `t`; inf for one that has not.
    """

    __module__ = "koopcore"

    t: Floats
    x: Floats
    variables: tuple[str, ...]
    clipped: int
    diverged: int
    exit_time: Floats | None = None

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
    until: Any = None,
    t0: float = 0.0,
    threads: int | None = None,
    memory_limit: float | None = None,
) -> Paths:
    """Euler-Maruyama paths. With one seed, path i is the same for any number of threads or paths.

    Paths bounce off reflecting walls. Jumps come at their own times, and reactions are exact.

    Parameters
    ----------
    x0
        A point; an array with one point for each path; or a dict by name of numbers or frozen
        `scipy.stats` distributions. None takes the model's own start.
    T
        The time that passes, to record the start and every step; or the ascending times to record.
    dt
        The largest time step.
    paths
        How many. By default one for each row of x0, or 100 from a single start.
    until
        A condition that stops a path, which then stays where it left. A Brownian bridge finds the
        exits between two steps.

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
    condition = None if until is None else to_condition(model, until, "until")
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
            size := 8 * paths * (model.size + (until is not None)) * (count + copies) + 100 * count
        ) > settings.memory_limit:
            raise LimitError(
                f"the paths would take {size / 1e6:,.0f} MB, past the memory limit of "
                f"{settings.memory_limit / 1e6:,.0f} MB. "
                + either(
                    "Record fewer times by passing a list as T, or average with "
                    "expectation(..., method='sampling')",
                    "Record fewer times with --every, or average with expect --method sampling",
                )
            )
        if not horizons.ndim:
            times = np.linspace(0, times[0], count)
        if lacking := model.features - ON_PATHS:
            raise ModelError(
                describe(Failure(Code.UNSUPPORTED, solver="simulate", feature=next(iter(lacking))))
            )
        points, quantity = path_starts(where, seed, 0, paths), _recorded(model, condition, t0)
        settings.progress.stage = "simulating"
        try:
            # The recorded times are already steps, whose length must not round up to two.
            longest = dt if horizons.ndim else 2 * dt
            if is_plain(model, quantity):
                nodes = Nodes.through(times.tolist(), np.empty(0), longest)
                states, clipped, diverged = _plain(model, nodes, seed, paths, points, t0, settings)
            else:
                nodes = nodes_for(model, quantity, where.centre, times.tolist(), longest, 1)
                walker = walker_for(model, quantity, Scheme.DRAWN)
                states, troubles = walker.trace(
                    nodes, Batch(seed, paths), points, settings.limits()
                )
                clipped, diverged = troubles.clipped, troubles.diverged
        except Refusal as refusal:
            raise ModelError(describe(refusal.failure)) from None
    if clipped:
        warn(describe(Failure(Code.ROOTS_CLIPPED, count=clipped, paths=paths)))
    if diverged:
        warn(
            f"{diverged:,} of {paths:,} paths diverged; a smaller {words()['dt']} may keep them "
            "finite"
        )
    left = (
        None if until is None else np.where(states[:, -1, -1] < 0, np.inf, t0 + states[:, -1, -1])
    )
    return Paths(t0 + times, states[..., : model.size], tuple(model.index), clipped, diverged, left)


def _recorded(model: Model, until: Condition | None, t0: float) -> Quantity:
    """The variables; and with an exit its time, which is -1 while a path has not left."""
    if until is None:
        return Quantity(tuple(map(Row, model.variables)), None, t0)
    rows = [Row(variable, at_exit=variable) for variable in model.variables]
    return Quantity((*rows, Row(-sp.S.One, at_exit=ELAPSED)), until, t0)


def _plain(
    model: Model, nodes: Nodes, seed: int, paths: int, points: Floats, t0: float, settings: Settings
) -> tuple[Floats, int, int]:
    step, noises = euler_step(model, t0)
    plan = (nodes.times.tolist(), nodes.steps.tolist(), seed, 0, paths)
    return _core.simulate(step, noises, plan, points, settings.limits())
