"""Reaction networks: whole calls beside two methods in SciPy, and rebop's Gillespie.

python bench/reactions.py [--quick]

SciPy gets a box that loses about 1e-9, and states no error. It runs expm_multiply, and in up to two
species shift-and-invert Arnoldi with the fewest vectors that give six digits. The faster counts,
with the time to build its matrix. Three digits from paths means a standard error of 5e-4 of the
value; that time is extrapolated from a sample.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any

import koopcore as kc
import numpy as np
from arnoldi import shift_invert_arnoldi
from scipy import sparse
from scipy.sparse.linalg import expm_multiply, splu
from threadpoolctl import threadpool_limits
from timing import best_times, compare, duration

# As a share of T: the usual choice for about seven digits.
_SHIFT = 0.1

#: Reactants, products, the propensity as text, and the same on arrays.
Reaction = tuple[str, str, str, Callable[..., Any]]


@dataclass(frozen=True)
class Network:
    name: str
    start: dict[str, int]
    reactions: list[Reaction]
    T: float
    observable: str
    on_arrays: Callable[..., Any]
    box: tuple[int, ...]

    def sde(self) -> kc.SDE:
        lines = [
            f"{' + '.join(used) or 0} -> {' + '.join(made) or 0} @ {rate}"
            for used, made, rate, _ in self.reactions
        ]
        return kc.SDE.parse("\n".join(lines))

    def generator(self) -> tuple[Any, int, Any]:
        """On the box and times T; the start's place in it; and the observable."""
        counts = np.indices(self.box).reshape(len(self.box), -1).astype(float)
        strides, size = np.cumprod([1, *self.box[:0:-1]])[::-1], counts.shape[1]
        bands = {0: np.zeros(size)}
        for used, made, _, propensity in self.reactions:
            change = np.array([made.count(name) - used.count(name) for name in self.start])
            rates = self.T * propensity(*counts) * (counts.T + change < self.box).all(axis=1)
            offset = int(strides @ change)
            bands[offset] = bands.get(offset, 0) + rates[max(-offset, 0) : size - max(offset, 0)]
            bands[0] -= rates
        matrix = sparse.diags(list(bands.values()), list(bands), format="csc")
        return matrix, strides @ list(self.start.values()), self.on_arrays(*counts)

    def by_taylor(self) -> float:
        matrix, start, observable = self.generator()
        return expm_multiply(matrix.tocsr(), observable)[start]

    def by_arnoldi(self, vectors: int) -> float:
        matrix, start, observable = self.generator()
        shifted = sparse.identity(len(observable), format="csc") - _SHIFT * matrix
        solve = splu(shifted, "MMD_AT_PLUS_A").solve
        return shift_invert_arnoldi(solve, observable, vectors, _SHIFT, start)


def _gene(name: str, rate: str, function: Callable[..., Any], place: int) -> list[Reaction]:
    return [("", name, rate, function), (name, "", name, lambda *counts: counts[place])]


NETWORKS = [
    Network(
        "toggle switch",
        {"U": 0, "V": 0},
        _gene("U", "50/(1 + V^2.5)", lambda u, v: 50 / (1 + v**2.5), 0)
        + _gene("V", "16/(1 + U)", lambda u, v: 16 / (1 + u), 1),
        100,
        "U",
        lambda u, v: u,
        (108, 52),
    ),
    Network(
        "Schlogl's model",
        {"X": 250},
        [
            ("XX", "XXX", "0.015*X*(X - 1)", lambda x: 0.015 * x * (x - 1)),
            ("XXX", "XX", "X*(X - 1)*(X - 2)/60000", lambda x: x * (x - 1) * (x - 2) / 60000),
            ("", "X", "200", lambda x: 200),
            ("X", "", "3.5*X", lambda x: 3.5 * x),
        ],
        4,
        "X",
        lambda x: x,
        (830,),
    ),
    Network(
        "three-gene oscillator",
        {"A": 20, "B": 0, "C": 0},
        _gene("A", "20/(1 + (C/8)^3)", lambda a, b, c: 20 / (1 + (c / 8) ** 3), 0)
        + _gene("B", "20/(1 + (A/8)^3)", lambda a, b, c: 20 / (1 + (a / 8) ** 3), 1)
        + _gene("C", "20/(1 + (B/8)^3)", lambda a, b, c: 20 / (1 + (b / 8) ** 3), 2),
        5,
        "A",
        lambda a, b, c: a,
        (49, 49, 49),
    ),
]


def beside_scipy(network: Network, rounds: int) -> float:
    def ours() -> kc.Result:
        return kc.expectation(network.sde(), network.observable, network.T, network.start)

    truth = network.by_taylor()
    peers: dict[str, Callable[[], float]] = {"expm_multiply": network.by_taylor}
    # In three species the factors fill in, and cost more than all of expm_multiply.
    if len(network.box) < 3:
        vectors = next(n for n in count(4) if abs(network.by_arnoldi(n) / truth - 1) < 1e-6)
        one_thread = threadpool_limits.wrap(limits=1, user_api="blas")(network.by_arnoldi)
        peers[f"Arnoldi with {vectors} vectors"] = partial(one_thread, vectors)
    own, *others = best_times(ours, *peers.values(), seconds=2 * rounds, rounds=rounds)
    for name, seconds in zip(peers, others, strict=True):
        compare(network.name, own, seconds, name)
    print(f"  {ours()}\n  SciPy: {truth:.9f}")
    return min(others) / own


def beside_rebop(network: Network, paths: int) -> None:
    import rebop

    peer = rebop.Gillespie()
    for used, made, rate, propensity in network.reactions:
        # A number is mass action to rebop, which is much faster than a formula.
        ratios = [propensity(*[n] * len(network.start)) / math.perm(n, len(used)) for n in (5, 9)]
        peer.add_reaction(ratios[0] if math.isclose(*ratios) else rate, list(used), list(made))
    # The xarray that its wrapper builds costs more than a short path, so its core is called.
    peer.gillespie.set_init(network.start)
    began = time.perf_counter()
    runs = [peer.gillespie.run(network.T, 1, params={}, seed=seed)[1] for seed in range(paths)]
    each = (time.perf_counter() - began) / paths
    sample = np.array([run[network.observable][-1] for run in runs])
    needed = (sample.std() / (5e-4 * sample.mean())) ** 2
    question = (network.observable, network.T, network.start)
    [ours] = best_times(lambda: kc.expectation(network.sde(), *question, rtol=5e-4), seconds=0.5)
    compare("  three digits", ours, needed * each, "rebop")
    sde, many = network.sde(), 10 * paths
    [drawn] = best_times(
        lambda: kc.simulate(sde, network.start, [0, network.T], paths=many), seconds=0.5, rounds=1
    )
    print(f"  paths a second: {many / drawn:,.0f}; rebop {1 / each:,.0f}")


def a_million_states() -> None:
    import resource

    text = "; ".join(
        f"0 -> X{k} @ 900/(1 + X{(k + 1) % 3}/1e4); X{k} -> 0 @ X{k}" for k in range(3)
    )
    began = time.perf_counter()
    result = kc.expectation(kc.SDE.parse(text), "X0", 0.07, [0, 0, 0], time_limit=300)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{result}: {duration(time.perf_counter() - began)}, {peak:,.0f} MB at the peak")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round, and few paths")
    quick = parser.parse_args().quick
    a_million_states()
    ratios = []
    for network in NETWORKS:
        ratios.append(beside_scipy(network, 1 if quick else 3))
        beside_rebop(network, 100 if quick else 2000)
    print(f"geometric mean beside the faster: {math.prod(ratios) ** (1 / len(ratios)):.2g}x")


if __name__ == "__main__":
    main()
