"""What the mean velocity says of the counts beyond a graph. These are probes, not proofs."""

from __future__ import annotations

from collections.abc import Set
from typing import Any

import numpy as np

from ..._language.tokens import shorten
from ..._model import lyapunov
from ..._numerics.arrays import Floats
from ..._runtime.failures import Code, Refusal
from .network import Network
from .probes import Probes

_SCALES = np.geomspace(1, 1e12, 97)[:, None]
_DESCENTS = 96
_STEPS = 250
_RUNS = 8


def escape_ray(network: Network, state: Floats, is_free: Any, time: float = 0.0) -> Floats | None:
    """States ever further out, if the mean velocity leads outward at all of them."""
    sizes = np.abs(state) * is_free
    if not sizes.any():
        return None
    leading = sizes >= 0.1 * sizes.max()
    ray = np.round(np.where(leading, state * _SCALES, state))
    drift, gross = network.drift(ray, time)
    outward = (drift * np.sign(state) > 1e-9 * gross)[:, leading].all()
    # What the growth uses up would not last.
    is_drained = (drift[-1] < -1e6 * gross[0])[~leading].any()
    is_stopped = network.at(network.has_left, ray, time).any()
    return ray if outward and not (is_drained or is_stopped) else None


def refuse_explosion(network: Network, frontier: Floats, time: float) -> None:
    """If some counts outrun every exponential from the frontier. However unlikely that is, it
    makes their mean infinite."""
    if not len(frontier):
        return
    for k in sorted({np.abs(frontier).sum(axis=1).argmax(), *np.abs(frontier).argmax(axis=0)}):
        if (ray := escape_ray(network, frontier[k], True, time)) is None:
            continue
        far = ray[len(ray) // 2 :: len(ray) // 4]
        with np.errstate(all="ignore"):
            rates = np.abs(network.drift(far, time)[0]) / (np.abs(far) + 1)
            early, late = np.diff(np.log(rates), axis=0)
        # Any power of the count explodes, and a power rises as much in one span as in the next.
        is_racing = (rates[2] > 4 * rates[0]) | ((late > 1e-2) & (late > 0.97 * early))
        racing = np.flatnonzero(is_racing & (far[2] != far[0]))
        # A ray scales all counts alike, also those that only feed others and are slow themselves.
        if len(racing) and not set(racing.tolist()) <= _proved_finite(network):
            names = ", ".join(network.model.variables[i].name for i in racing)
            raise Refusal(Code.NETWORK_EXPLODES, names=shorten(names))


def _proved_finite(network: Network) -> Set[int]:
    model = network.model
    positive = model.memo(lyapunov.positive_variables, tuple(network.problem.starts.lowest()))
    return model.memo(lyapunov.Proofs, positive, frozenset()).finite


def attractors(network: Network, typical: Floats, reach: float) -> Floats:
    """Where the mean velocity comes to rest, from starts out to far past `reach`.

    A second mode may lie behind a barrier that no visible probability crosses.
    """
    random = np.random.default_rng(0)
    drawn = np.exp(random.uniform(-1, np.log(1e3 * (reach + 10)), (_DESCENTS, len(typical))))
    points = np.where(network.is_free, drawn, typical)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            drift, gross = network.drift(points)
            # Each free variable keeps its own time, which changes no point of rest.
            speeds = gross / (np.abs(points) + 1) + 1e-300
            if network.rank < len(typical):
                speeds = speeds.max(axis=1, keepdims=True)
            points = points + 0.3 * drift / speeds
        return points[(np.abs(drift) <= 1e-3 * gross).all(axis=1) & np.isfinite(points).all(axis=1)]


def havens(network: Network, typical: Floats, reach: float) -> Floats:
    """Where the mean velocity comes to rest after long runs of single jumps, however unlikely.

    Such runs keep conserved sums, and they find the states in which a species has died out.
    """
    random = np.random.default_rng(0)
    points = np.tile(typical, (_DESCENTS, 1))
    with np.errstate(all="ignore"):
        for run in range(_RUNS):
            draws = random.uniform(size=(_DESCENTS, len(network.mean_steps)))
            jumps = (draws * (network.rates(points) > 0)).argmax(axis=1)
            steps = np.round(network.mean_steps[jumps])
            room = np.where((steps < 0) & (points >= 0), points // -steps, np.inf).min(axis=1)
            most = np.where(np.isinf(room), (reach + 10) ** random.uniform(0, 1.3, _DESCENTS), room)
            firings = np.ceil(most * random.uniform(0, 2, _DESCENTS).clip(0, 1))[:, None]
            each = np.arange(_DESCENTS)
            is_open = (each % _RUNS >= run) & (network.at(network.has_left, points) == 0)
            for before in (points, points + (firings - 1) * steps):
                is_open &= network.rates(before)[each, jumps] > 0
            points = points + is_open[:, None] * firings * steps
    probes = Probes(network, np.unique(points, axis=0)).follow()
    return probes.points[probes.is_at_rest & ~probes.has_left]
