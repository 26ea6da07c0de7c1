"""Euler-Maruyama in Numba and in diffrax, each written for one model as an expert would.

Each function returns x_1^2 at the end of every path.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

THREADS = numba.get_num_threads()
NU = 0.5
# Paths advance in blocks, so that the arithmetic runs in vector lanes and stays in the cache.
_BLOCK = 64

jit = numba.njit(fastmath=True, nogil=True)


@jit
def _kicks(random: Any, size: float, out: np.ndarray) -> None:
    for i in range(out.shape[0]):
        for p in range(_BLOCK):
            out[i, p] = size * random.standard_normal()


@jit
def van_der_pol(random: Any, out: np.ndarray, steps: int, dt: float) -> None:
    kicks = np.empty((2, _BLOCK))
    for first in range(0, len(out), _BLOCK):
        x, y = np.zeros(_BLOCK), np.zeros(_BLOCK)
        for _ in range(steps):
            _kicks(random, NU * math.sqrt(dt), kicks)
            for p in range(_BLOCK):
                a, b = x[p], y[p]
                x[p] = a + b * dt + kicks[0, p]
                y[p] = b + (b * (1 - a * a) - a) * dt + kicks[1, p]
        part = out[first : first + _BLOCK]
        part[:] = x[: len(part)] ** 2


@jit
def ring(random: Any, out: np.ndarray, steps: int, dt: float, n: int) -> None:
    kicks = np.empty((2 * n, _BLOCK))
    for first in range(0, len(out), _BLOCK):
        x, y, new = np.zeros((n, _BLOCK)), np.zeros((n, _BLOCK)), np.empty((n, _BLOCK))
        for _ in range(steps):
            _kicks(random, NU * math.sqrt(dt), kicks)
            for k in range(n):
                left, right = x[k - 1], x[(k + 1) % n]
                for p in range(_BLOCK):
                    a, b = x[k, p], y[k, p]
                    force = b * (1 - a * a) - 2 * a + 0.5 * (left[p] + right[p])
                    new[k, p] = a + b * dt + kicks[k, p]
                    y[k, p] = b + force * dt + kicks[n + k, p]
            x, new = new, x
        part = out[first : first + _BLOCK]
        part[:] = x[0, : len(part)] ** 2


@jit
def lorenz96(random: Any, out: np.ndarray, steps: int, dt: float, n: int) -> None:
    """From the fixed point, which x_1 is measured from."""
    for first in range(0, len(out), _BLOCK):
        x, new = np.full((n, _BLOCK), 8.0), np.empty((n, _BLOCK))
        for _ in range(steps):
            _kicks(random, NU * math.sqrt(dt), new)
            for i in range(n):
                ahead, behind, far = x[(i + 1) % n], x[i - 1], x[i - 2]
                for p in range(_BLOCK):
                    new[i, p] += x[i, p] + ((ahead[p] - far[p]) * behind[p] - x[i, p] + 8) * dt
            x, new = new, x
        part = out[first : first + _BLOCK]
        part[:] = (x[0, : len(part)] - 8) ** 2


def in_numba(kernel: Callable[..., None], paths: int, *arguments: Any) -> np.ndarray:
    """On every core, with the ziggurat sampler on SFC64, which is NumPy's fastest generator."""
    out = np.empty(paths)
    generators = [np.random.Generator(np.random.SFC64(seed)) for seed in range(THREADS)]
    parts = np.array_split(out, THREADS)
    with ThreadPoolExecutor(THREADS) as pool:
        list(pool.map(lambda random, part: kernel(random, part, *arguments), generators, parts))
    return out


def van_der_pol_in_diffrax(paths: int, steps: int, dt: float) -> Callable[[], np.ndarray]:
    """All paths as one state, with the cheap Brownian path, in single precision."""
    import diffrax
    import jax
    import jax.numpy as jnp
    import lineax

    def drift(_t: Any, state: Any, _arguments: Any) -> Any:
        x, y = state
        return jnp.stack([y, y * (1 - x * x) - x])

    def noise(_t: Any, state: Any, _arguments: Any) -> Any:
        return lineax.DiagonalLinearOperator(jnp.full_like(state, NU))

    @jax.jit
    def solve(key: Any) -> Any:
        path = diffrax.UnsafeBrownianPath((2, paths), key)
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), diffrax.ControlTerm(noise, path))
        solution = diffrax.diffeqsolve(
            terms,
            diffrax.Euler(),
            0.0,
            steps * dt,
            dt,
            jnp.zeros((2, paths)),
            adjoint=diffrax.ForwardMode(),
            max_steps=steps + 1,
        )
        return solution.ys[-1, 0] ** 2

    return lambda: np.asarray(solve(jax.random.key(0)))
