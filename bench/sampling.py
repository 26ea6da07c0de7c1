"""The sampler against tuned Euler-Maruyama and diffrax, at equal true error.

Usage: python bench/sampling.py [--quick] [CASE...], or --scaling for the cost of a path

The sampler's true error is the root mean square over some seeds: about a known value where there
is one, and else about their mean. Its time is that of whole calls. A peer's time is worked out,
not waited for: its speed, variance and bias are measured, and it is given the best split of the
same error between steps and paths, with no cost for finding that split or for compiling.
"""

from __future__ import annotations

import math
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from typing import Any

import koopcore as kc
import numpy as np
from koopcore._api.sde import model_of
from koopcore._solvers.paths.nodes import Nodes
from koopcore._solvers.paths.quantity import Quantity, Row
from koopcore._solvers.paths.walker import Batch, Scheme, walker_for
from timing import best_times, duration

#: Of steps and paths: the observable on each path.
Peer = Callable[[int, int], Any]

HESTON = """
dS = 0.03*S dt + sqrt(v)*S dW1
dv = 1.5*(0.04 - v) dt + 0.3*sqrt(v) dW2
corr(dW1, dW2) = -0.7
"""


@dataclass(frozen=True)
class Case:
    sde: kc.SDE
    observable: str
    of_states: Callable[[Any], Any]
    T: float
    start: list[float]
    #: The stated error is about six times the true one.
    rtol: float
    #: Of jax.numpy and a state.
    drift: Callable[[Any, Any], Any]
    noise: float | None
    value: float | None = None


def _ring(size: int, value: float | None = None, rtol: float = 5e-3) -> Case:
    def drift(xp: Any, state: Any) -> Any:
        x, y = state[::2], state[1::2]
        pull = 0.5 * (xp.roll(x, 1) - 2 * x + xp.roll(x, -1))
        return xp.stack([y, y * (1 - x**2) - x + pull], axis=1).ravel()

    sde = kc.models.oscillator_ring(size // 2)
    return Case(sde, "x_1^2", lambda x: x[:, 0] ** 2, 3, [0] * size, rtol, drift, 0.5, value)


def _lorenz(T: float, rtol: float) -> Case:
    def drift(xp: Any, state: Any) -> Any:
        x, y, z = state
        return xp.stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    return Case(kc.models.lorenz63(), "z", lambda x: x[:, 2], T, [1, 1, 1], rtol, drift, 1.0)


def _heston() -> Case:
    def drift(xp: Any, state: Any) -> Any:
        return xp.stack([0.03 * state[0], 1.5 * (0.04 - state[1])])

    sde, payoff, start = kc.SDE.parse(HESTON), "max(S - 100, 0)", [100, 0.04]
    value = kc.expectation(sde, payoff, 1, start, method="grid").value
    return Case(sde, payoff, lambda x: (x[:, 0] - 100).clip(0), 1, start, 3e-3, drift, None, value)


CASES: dict[str, Callable[[], Case]] = {
    "ring-4": lambda: _ring(4, 1.4018),
    "ring-10": lambda: _ring(10),
    "ring-100": lambda: _ring(100, rtol=3e-3),
    "lorenz-1": lambda: _lorenz(1, 1e-4),
    "lorenz-5": lambda: _lorenz(5, 3e-3),
    "heston": _heston,
}


def _euler(case: Case) -> Peer:
    def run(steps: int, paths: int) -> Any:
        states = kc.simulate(case.sde, case.start, [case.T], case.T / steps, paths).x
        return case.of_states(states[:, 0])

    return run


def _diffrax(case: Case) -> tuple[Peer, int]:
    """And its weak order: ShARK for additive noise, and Euler for Heston's roots."""
    import diffrax
    import jax
    import lineax

    jax.config.update("jax_enable_x64", True)
    xp, size, is_additive = jax.numpy, len(case.start), case.noise is not None

    def noise(t: Any, state: Any, _: Any) -> Any:
        if is_additive:
            return lineax.DiagonalLinearOperator(xp.full(size, case.noise))
        rows = xp.array([[state[0], 0], [-0.7 * 0.3, 0.3 * math.sqrt(0.51)]])
        return xp.sqrt(xp.maximum(state[1], 0)) * rows

    def path(key: Any, steps: int) -> Any:
        area = diffrax.SpaceTimeLevyArea if is_additive else diffrax.BrownianIncrement
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, state, _: case.drift(xp, state)),
            diffrax.ControlTerm(noise, diffrax.UnsafeBrownianPath((size,), key, area)),
        )
        solver = diffrax.ShARK() if is_additive else diffrax.Euler()
        span = (0, case.T, case.T / steps, xp.array(case.start, float))
        settings = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1, "throw": False}
        return diffrax.diffeqsolve(terms, solver, *span, **settings).ys[0]

    paths_of = jax.jit(jax.vmap(path, (0, None)), static_argnums=1)

    def run(steps: int, paths: int) -> Any:
        keys = jax.random.split(jax.random.key(0), paths)
        return case.of_states(np.asarray(paths_of(keys, steps)))

    return run, 2 if is_additive else 1


def _tuned_seconds(peer: Peer, order: int, paths: int, value: float, error: float) -> float:
    """Where the bias is lost in the noise, the peer gets the benefit of the doubt."""
    steps, constant = 8, 0.0
    while True:
        samples = peer(steps, paths)
        bias, noise = abs(samples.mean() - value), samples.std() / math.sqrt(paths)
        if math.isfinite(bias + noise) and noise < 10 * abs(value) / math.sqrt(paths):
            if bias > 4 * noise or not constant:
                constant, least = max(bias - 2 * noise, 1e-300) * steps**order, steps
            if bias < max(8 * noise, 0.01 * abs(value)):
                break
        steps *= 2
    (seconds,) = best_times(lambda: peer(steps, paths), seconds=0.1, rounds=1)
    share = 1 / (2 * order + 1)  # of the squared error, which the bias best takes
    needed = max(least, (constant / (error * math.sqrt(share))) ** (1 / order))
    return seconds * needed / steps * samples.var() / (paths * (1 - share) * error**2)


def _compare(name: str, is_quick: bool) -> dict[str, float]:
    case, values, seconds = CASES[name](), [], []
    for seed in range(3 if is_quick or name == "ring-100" else 8):
        options = {"method": kc.Sampling(seed), "rtol": case.rtol * (5 if is_quick else 1)}
        began = time.perf_counter()
        result = kc.expectation(
            case.sde, case.observable, case.T, case.start, time_limit=120, **options
        )
        seconds.append(time.perf_counter() - began)
        values.append(result.value)
    value = float(np.mean(values)) if case.value is None else case.value
    freedom = len(values) - (case.value is None)
    error = math.sqrt(sum((own - value) ** 2 for own in values) / freedom)
    ours, paths = float(np.mean(seconds)), (40_000 if is_quick else 400_000) // len(case.start)
    theirs = {"Euler": _tuned_seconds(_euler(case), 1, 4 * paths, value, error)}
    if find_spec("diffrax"):
        theirs["diffrax"] = _tuned_seconds(*_diffrax(case), paths // 4, value, error)
    peers = "; ".join(f"{peer} {duration(t)}, {t / ours:,.1f}x" for peer, t in theirs.items())
    print(f"{name}: true error {error / abs(value):.1e} in {duration(ours)}; {peers}", flush=True)
    return {peer: t / ours for peer, t in theirs.items()}


def _cost_per_path() -> None:
    """Of the sampler's own steps, which no public call runs a fixed number of."""
    steps, paths = 32, 2048
    for size in (10, 100, 1000):
        model = model_of(kc.models.oscillator_ring(size // 2))
        quantity = Quantity((Row(model.variables[0] ** 2),), None, 0.0)
        walker = walker_for(model, quantity, Scheme.SPLITTING)
        nodes, limits = Nodes.through([3], np.empty(0), 3 / steps), (0, 2**33, math.inf, None)
        walk = partial(walker.trace, nodes, Batch(0, paths), np.zeros(size), limits)
        each = best_times(walk, seconds=1)[0] / (steps * paths * size)
        print(f"{size:,} variables: {1e9 * each:.1f} ns for each path, step and variable")


def main() -> None:
    if "--scaling" in sys.argv:
        return _cost_per_path()
    warnings.simplefilter("ignore")  # Euler's long steps diverge, and clip Heston's root
    names = [word for word in sys.argv[1:] if word != "--quick"] or list(CASES)
    ratios = [_compare(name, "--quick" in sys.argv) for name in names]
    for peer in ratios[0]:
        mean = math.exp(np.mean([math.log(ratio[peer]) for ratio in ratios]))
        print(f"geometric mean beside {peer}: {mean:,.1f}x")


if __name__ == "__main__":
    main()
