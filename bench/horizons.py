"""The grid's speed at long horizons.

python bench/horizons.py                        van der Pol and three wells, beside SciPy
python bench/horizons.py --before OLD/bin/python --cases "double well"
python bench/horizons.py --kernel build/cpp/koopcore_bench
"""

from __future__ import annotations

import argparse
import itertools
import json
import os
import statistics
import subprocess
import sys
from collections.abc import Sequence
from typing import Any

import horizon_cases
import koopcore as kc
import numpy as np
from arnoldi import shift_invert_arnoldi
from horizon_cases import CASES, LONG, VAN_DER_POL
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits
from timing import best_times, compare, duration

NODES, VECTORS = 61, 60


def difference(first: int, last: int, order: int) -> sparse.csr_array:
    """From the nodes at these offsets. Past an end, the last value is repeated."""
    offsets = np.arange(first, last + 1)
    powers = np.vander(offsets.astype(float), increasing=True).T
    weights = np.linalg.solve(powers, order * np.eye(len(offsets))[order])
    rows = np.arange(NODES).repeat(len(offsets))
    columns = np.clip(rows + np.tile(offsets, NODES), 0, NODES - 1)
    return sparse.csr_array((np.tile(weights, NODES), (rows, columns)), (NODES, NODES))


def in_scipy(noise: float, T: float = 10.0) -> float:
    """Van der Pol's E[x^2] from the origin, on a grid that is known to serve. It has no error."""
    steps, identity = np.arange(NODES) - NODES // 2, sparse.identity(NODES)
    axes = []
    for reach, core in ((9.0, 1.5), (7.0, 1.5)):
        rate = np.arcsinh(reach / core) / steps[-1]
        axes.append((core * np.sinh(rate * steps), core * rate * np.cosh(rate * steps), rate))
    x, y = (part.ravel() for part in np.meshgrid(axes[0][0], axes[1][0], indexing="ij"))
    stencils = difference(-3, 4, 1), difference(-4, 3, 1), difference(-4, 4, 2)
    generator = sparse.csr_array((NODES**2, NODES**2))
    for k, drift in enumerate((y, y * (1 - x**2) - x)):
        nodes, slope, rate = axes[k]
        nodes, slope = (np.tile(a, NODES) if k else a.repeat(NODES) for a in (nodes, slope))
        diffusivity = noise**2 / 2 / slope**2
        speed = (drift - diffusivity * rate**2 * nodes) / slope
        factors = np.maximum(speed, 0), np.minimum(speed, 0), diffusivity
        for factor, stencil in zip(factors, stencils, strict=True):
            along = sparse.kron(identity, stencil) if k else sparse.kron(stencil, identity)
            generator += sparse.diags(factor) @ along

    shift = T / 60
    matrix = sparse.csc_array(sparse.identity(NODES**2) - shift * generator)
    # The pattern is symmetric, and this ordering keeps its fill low if pivots stay on the diagonal.
    solve = splu(matrix, "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}).solve
    return shift_invert_arnoldi(solve, x**2, VECTORS, shift / T, NODES**2 // 2)


def in_koopcore(noise: float) -> kc.Result:
    sde = kc.SDE.parse(VAN_DER_POL.replace("0.5", repr(noise)))
    return kc.expectation(sde, "x^2", 10, [0, 0])


def measured(name: str, python: str | None = None) -> dict[str, Any]:
    """In a process of its own. Another interpreter must not find this koopcore by PYTHONPATH."""
    environment = dict(os.environ)
    if python:
        environment.pop("PYTHONPATH", None)
    command = [python or sys.executable, horizon_cases.__file__, name]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def beside_scipy() -> None:
    # A new model each time, so that nothing is cached.
    noises = (0.5 + 1e-6 * k for k in itertools.count(1))
    one_thread = threadpool_limits.wrap(limits=1, user_api="blas")(in_scipy)
    print(f"van der Pol, E[x^2] at T = 10: {in_koopcore(0.5)}; SciPy {one_thread(0.5):.8f}")
    ours, theirs = best_times(
        lambda: in_koopcore(next(noises)), lambda: one_thread(next(noises)), seconds=5, rounds=5
    )
    compare("  the whole call", ours, theirs, "SciPy")
    wells = measured("three coupled wells")
    print(
        f"three coupled wells, rtol 1e-4: {shown(wells)}, {wells['seconds'] / theirs:.1f} times "
        f"SciPy's van der Pol; the process peaks at {wells['megabytes']:.0f} MB"
    )


def shown(outcome: dict[str, Any]) -> str:
    return duration(outcome["seconds"]) + (f" ({outcome['remark']})" if outcome["remark"] else "")


def beside_release(python: str, names: Sequence[str]) -> None:
    """A refusal by the earlier release counts with the time that it took."""
    print(f"{'case':42}{'now':>22}{'before':>22}{'gain':>10}")
    gains, slower, amiss = [], [], []
    for name in names:
        now, before = measured(name), measured(name, python)
        gain = before["seconds"] / now["seconds"]
        print(f"{name:42}{shown(now):>22}{shown(before):>22}{gain:9.2f}x", flush=True)
        if now["remark"]:
            amiss.append(name)
        elif before["seconds"] > 1:
            gains.append(gain)
        if gain < 1 and not before["remark"]:
            slower.append(name)
    if gains:
        mean = statistics.geometric_mean(gains)
        print(f"geometric mean of the {len(gains)} that took over a second before: {mean:.1f}x")
    print(f"slower than an answer was before: {'; '.join(slower) or 'none'}")
    if amiss:
        print(f"not answered cleanly now, and left out of the mean: {'; '.join(amiss)}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--before", metavar="PYTHON", help="compare with the release that this interpreter has")
    add("--cases", nargs="+", metavar="TEXT", help="parts of names, or 'long' for long horizons")
    add("--kernel", metavar="BINARY", help="time the stencil kernel, with this koopcore_bench")
    options = parser.parse_args()
    if options.cases and not options.before:
        parser.error("--cases needs --before")
    if options.before:
        parts = options.cases or [""]
        names = [
            name
            for name, case in CASES.items()
            if any(case in LONG if part == "long" else part in name for part in parts)
        ]
        if not names:
            parser.error(f"no case matches; they are: {'; '.join(CASES)}")
        beside_release(options.before, names)
    if options.kernel:
        # Only the C++ interface can choose the width of the vectors.
        subprocess.run([options.kernel, "grid"], check=True)
    if not (options.before or options.kernel):
        beside_scipy()


if __name__ == "__main__":
    main()
