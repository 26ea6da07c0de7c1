"""Reaction networks: whole calls beside SciPy's expm_multiply and rebop's Gillespie.

python bench/reactions.py [--quick]

SciPy gets a box that loses about 1e-9, and the time to build its matrix is left out. Three digits
from paths means a standard error of 5e-4 of the value; that time is extrapolated from a sample.
"""

from __future__ import annotations

import argparse
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import koopcore as kc
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply
from timing import best_times, compare, duration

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

    def matrix(self) -> tuple[Any, Any, Any]:
        """The generator on the box, the first law, and the observable."""
        counts = np.indices(self.box).reshape(len(self.box), -1)
        strides = np.cumprod([1, *self.box[:0:-1]])[::-1]
        size, total = counts.shape[1], 0
        for used, made, _, propensity in self.reactions:
            change = np.array([made.count(name) - used.count(name) for name in self.start])
            rates = propensity(*counts.astype(float)) + np.zeros(size)
            landing = counts.T + change
            [kept] = np.nonzero(((landing >= 0) & (landing < self.box)).all(axis=1))
            moves = sparse.csr_array((rates[kept], (landing[kept] @ strides, kept)), (size, size))
            total = moves - sparse.diags(rates) + total
        law = np.eye(1, size, strides @ list(self.start.values()))[0]
        return sparse.csr_array(total * self.T), law, self.on_arrays(*counts)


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
    matrix, law, observable = network.matrix()
    found: dict[str, Any] = {}

    def ours() -> None:
        found["ours"] = kc.expectation(network.sde(), network.observable, network.T, network.start)

    def theirs() -> None:
        found["law"] = expm_multiply(matrix, law)

    times = best_times(ours, theirs, seconds=rounds, rounds=rounds)
    compare(network.name, *times, "expm_multiply")
    result, lost = found["ours"], 1 - found["law"].sum()
    print(f"  {result}\n  SciPy: {observable @ found['law']:.9f}; its box loses {lost:.0e}")
    return times[1] / times[0]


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
    sde, count = network.sde(), 10 * paths
    [drawn] = best_times(
        lambda: kc.simulate(sde, network.start, [0, network.T], paths=count), seconds=0.5, rounds=1
    )
    print(f"  paths a second: {count / drawn:,.0f}; rebop {1 / each:,.0f}")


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
    print(f"geometric mean beside expm_multiply: {math.prod(ratios) ** (1 / len(ratios)):.1f}x")


if __name__ == "__main__":
    main()
