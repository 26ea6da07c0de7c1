"""What the mean velocity says of the counts beyond a graph. These are probes, not proofs."""

from __future__ import annotations

import numpy as np

from ..._language.tokens import shorten
from ..._numerics.arrays import Floats
from .network import Network

_SCALES = np.geomspace(1, 1e12, 97)[:, None]
_DESCENTS = 96
_STEPS = 250


def escape_ray(network: Network, state: Floats, time: float = 0.0) -> Floats | None:
    """States ever further out, if the mean velocity leads outward at all of them."""
    sizes = np.abs(state) * network.is_free
    if not sizes.any():
        return None
    leading = sizes >= 0.1 * sizes.max()
    ray = np.round(np.where(leading, state * _SCALES, state))
    drift, gross = network.drift(ray, time)
    outward = (drift * np.sign(state) > 1e-9 * gross)[:, leading].all()
    # What the growth uses up would not last.
    is_drained = (drift[-1] < -1e6 * gross[0])[~leading].any()
    return ray if outward and not is_drained else None


def exploding(network: Network, state: Floats, time: float) -> str:
    """The names of the variables that outrun every exponential from here, if any."""
    if (ray := escape_ray(network, state, time)) is None:
        return ""
    far = ray[[len(ray) // 2, -1]]
    rates = np.abs(network.drift(far, time)[0]) / (np.abs(far) + 1)
    racing = np.flatnonzero((rates[1] > 2 * rates[0]) & (far[1] != far[0]))
    return shorten(", ".join(network.model.variables[i].name for i in racing))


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
