"""Prices, passage times and densities, beside the tools that specialise in each.

    python bench/questions.py [heston] [passage] [density] [--quick]

Each peer runs through a ladder of settings for each of its schemes, and is timed at the cheapest
one that reaches the stated error. The next finer setting must reach it too, since errors of
opposite sign can cancel by luck. The search is not timed.

A koopcore time includes parsing the model.
It needs QuantLib and PyDDM. --quick loosens the peers' targets, to check that it all runs.
"""

from __future__ import annotations

import argparse
import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import koopcore as kc
import numpy as np
from scipy import sparse, special, stats
from scipy.interpolate import CubicSpline, RectBivariateSpline
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.optimize import brentq
from scipy.sparse.linalg import expm_multiply, spsolve
from timing import best_times, compare

Job = Callable[[], Any]
Ladder = Iterable[tuple[str, Job]]
LONGEST_RUN = 1.5


class Run(NamedTuple):
    setting: str
    job: Job
    error: float
    seconds: float


def cheapest(ladders: Iterable[Ladder], error_of: Callable[[Any], float], target: float) -> Run:
    """The fastest run within the target, or else the most accurate one."""
    runs: list[Run] = []
    passed: list[Run] = []
    for ladder in ladders:
        limit, before = min([LONGEST_RUN, *(run.seconds for run in passed)]), None
        for setting, job in ladder:
            start = time.perf_counter()
            answer = job()
            seconds = time.perf_counter() - start
            runs.append(run := Run(setting, job, error_of(answer), seconds))
            if before and run.error <= target:
                passed.append(before)
                break
            before = run if run.error <= target else None
            if seconds > limit and not before:
                break
    if passed:
        return min(passed, key=lambda run: run.seconds)
    return min(runs, key=lambda run: run.error)


def race(
    name: str, ours: Job, peer: str, ladders: Iterable[Ladder], truth: Any, target: float
) -> None:
    """Errors are the largest, as a share of the largest true value."""

    def error_of(answer: Any) -> float:
        return float(np.abs(np.asarray(answer) - truth).max() / np.max(truth))

    own, best = error_of(ours()), cheapest(ladders, error_of, target)
    compare(name, *best_times(ours, best.job, seconds=1.0, rounds=2), peer)
    missed = f", short of {target:g}" if best.error > target else ""
    print(f"    errors: {own:.1e}; {peer} {best.error:.1e}{missed}, with {best.setting}")


def heston(slack: float) -> None:
    import QuantLib as ql

    today, days = ql.Date(1, 1, 2025), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today

    def ours() -> kc.Result:
        sde = kc.SDE.parse("""
            dS = -0.01*S dt + sqrt(v)*S dW1; dv = 4*(0.25 - v) dt + sqrt(v) dW2
            corr(dW1, dW2) = -0.5
        """)
        return kc.expectation(sde, "max(S - 100, 0)", 1, [100, 0.04], discount=0.01)

    def theirs(scheme: str, steps: int, prices: int, variances: int) -> float:
        rates = [ql.YieldTermStructureHandle(ql.FlatForward(today, r, days)) for r in (0.01, 0.02)]
        spot = ql.QuoteHandle(ql.SimpleQuote(100))
        model = ql.HestonModel(ql.HestonProcess(*rates, spot, 0.04, 4, 0.25, 1, -0.5))
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + 365))
        described = getattr(ql.FdmSchemeDesc, scheme)()
        option.setPricingEngine(
            ql.FdHestonVanillaEngine(model, steps, prices, variances, 0, described)
        )
        return option.NPV()

    def ladder(scheme: str, shape: tuple[float, ...]) -> Ladder:
        for k in range(12):
            sizes = [round(share * 50 * 1.3**k) for share in shape]
            yield f"{scheme}, (t, S, v) = {sizes}", partial(theirs, scheme, *sizes)

    shapes = ((0.5, 1, 0.5), (0.25, 1, 0.25), (0.25, 2, 0.25))
    ladders = [ladder(s, shape) for s in ("Hundsdorfer", "ModifiedCraigSneyd") for shape in shapes]
    # The truth is A. Lewis's reference price.
    race("Heston call", ours, "QuantLib", ladders, 16.070154917028834, 1e-5 * slack)


def accumulator_density(times: np.ndarray) -> np.ndarray:
    """Of dx = (0.4 - x) dt + dW from 0, at x = 1 before -1, by its series in Kummer functions."""

    def pair(rate: Any, x: float) -> tuple[Any, Any]:
        y = x - 0.4
        return special.hyp1f1(-rate / 2, 0.5, y * y), y * special.hyp1f1((1 - rate) / 2, 1.5, y * y)

    def vanishing_below(rate: Any, x: float) -> Any:
        (even, odd), (even_low, odd_low) = pair(rate, x), pair(rate, -1.0)
        return odd * even_low - even * odd_low

    at_top, line = partial(vanishing_below, x=1.0), np.linspace(0.1, 45, 900) ** 2
    changes = np.flatnonzero(np.diff(np.sign(at_top(line))))
    rates = np.array([brentq(at_top, line[k], line[k + 1]) for k in changes])
    slopes = (at_top(rates + 1e-4) - at_top(rates - 1e-4)) / 2e-4
    return np.exp(-np.outer(times, rates)) @ (-vanishing_below(rates, 0.0) / slopes)


def passage(slack: float) -> None:
    import pyddm

    pyddm.set_log_level(logging.ERROR)
    times = np.arange(1, 201) / 100

    def ours() -> kc.Result:
        tau = kc.first_passage(kc.SDE.parse("dx = (0.4 - x) dt + dW"), "abs(x) >= 1", [0])
        return tau.pdf(times, through="x >= 1")

    def theirs(solver: str, dx: float, dt: float) -> np.ndarray:
        model = pyddm.Model(
            drift=pyddm.DriftLinear(drift=0.4, x=-1, t=0),
            noise=pyddm.NoiseConstant(noise=1),
            bound=pyddm.BoundConstant(B=1),
            dx=dx,
            dt=dt,
            T_dur=2.02,
        )
        density = getattr(model, solver)().pdf("correct")
        return CubicSpline(model.t_domain(), density)(times)

    def ladder(solver: str, ratio: float) -> Ladder:
        for cells in (25, 35, 50, 70, 100, 140, 200, 280, 400, 560, 800):
            dt = 0.01 / math.ceil(0.01 * cells / ratio)
            yield f"{solver}, dx = 1/{cells}, dt = {dt:.2g}", partial(theirs, solver, 1 / cells, dt)

    ladders = [ladder("solve_numerical_cn", ratio) for ratio in (0.5, 1, 0.25)]
    ladders += [ladder("solve_numerical_c", ratio) for ratio in (0.02, 0.002)]
    race("passage density", ours, "PyDDM", ladders, accumulator_density(times), 1e-4 * slack)


def fokker_planck(drift: Callable[..., Any], line: np.ndarray, order: int) -> Any:
    """Central differences for unit noise in each of two variables, on a square."""
    offsets, step, size = np.arange(-order // 2, order // 2 + 1), line[1] - line[0], len(line)
    weights = np.linalg.inv(np.vander(offsets, increasing=True))
    first, second = (
        sparse.diags(list(weights[k] * k / step**k), offsets, (size, size)) for k in (1, 2)
    )
    x, y = (part.ravel() for part in np.meshgrid(line, line, indexing="ij"))
    along_x, along_y = map(sparse.diags, drift(x, y))
    one = sparse.identity(size)
    flux = sparse.kron(first, one) @ along_x + sparse.kron(one, first) @ along_y
    return (sparse.kronsum(second, second) / 2 - flux).tocsr()


def density(slack: float) -> None:
    """The peer is given a box that fits, and a normal start, as its grid cannot hold a point."""
    side = np.linspace(-1.5, 1.5, 21)
    points = np.stack(np.meshgrid(side, side, indexing="ij"), axis=-1)
    turning, rtol = np.array([[-1, 1], [-0.5, -1]]), 1e-4

    def read(line: np.ndarray, values: np.ndarray) -> np.ndarray:
        return RectBivariateSpline(line, line, values.reshape(len(line), -1), kx=5, ky=5)(
            side, side
        )

    def steady(size: int, order: int) -> np.ndarray:
        line = np.linspace(-2.8, 2.8, size)
        matrix = fokker_planck(lambda x, y: (x - x**3 + y / 2, x / 2 - y**3), line, order)
        source = np.eye(1, size**2, size**2 // 2)[0]
        values = spsolve((matrix - sparse.diags(source)).tocsc(), source)
        return read(line, values / values.sum() / (line[1] - line[0]) ** 2)

    def transient(size: int, order: int) -> np.ndarray:
        line = np.linspace(-3.5, 3.5, size)
        matrix = fokker_planck(lambda x, y: turning @ [x, y], line, order)
        start = np.outer(stats.norm.pdf(line, 1, 0.3), stats.norm.pdf(line, 0, 0.3))
        return read(line, expm_multiply(matrix, start.ravel()))

    def ladders(solve: Callable[[int, int], Any]) -> Iterator[Ladder]:
        sizes = [2 * round(10 * 1.2**k) + 1 for k in range(16)]
        for order in (8, 6, 4, 2):
            yield [(f"order {order}, {n} x {n}", partial(solve, n, order)) for n in sizes]

    def boltzmann(x: Any, y: Any) -> Any:
        return np.exp(x**2 - x**4 / 2 + x * y - y**4 / 2)

    def our_steady() -> kc.Result:
        sde = kc.SDE.parse("dx = (x - x^3 + y/2) dt + dW1; dy = (x/2 - y^3) dt + dW2")
        return kc.density(sde, np.inf, rtol=rtol, atol=rtol / 10).pdf(points)

    def our_transient() -> kc.Result:
        sde = kc.SDE.parse("dx = (y - x) dt + dW1; dy = (-x/2 - y) dt + dW2")
        start = {"x": stats.norm(1, 0.3), "y": stats.norm(0, 0.3)}
        return kc.density(sde, 1, start, rtol=rtol, atol=rtol / 10).pdf(points)

    wide = np.linspace(-5, 5, 201)
    total = boltzmann(wide[:, None], wide).sum() * (wide[1] - wide[0]) ** 2
    flow, limit = expm(turning), solve_continuous_lyapunov(turning, -np.eye(2))
    normal = stats.multivariate_normal(
        flow[:, 0], limit + flow @ (0.09 * np.eye(2) - limit) @ flow.T
    )
    for name, ours, theirs, truth in (
        ("stationary density", our_steady, steady, boltzmann(side[:, None], side) / total),
        ("transient density", our_transient, transient, normal.pdf(points)),
    ):
        race(name, ours, "SciPy", ladders(theirs), truth, rtol * slack)


def main() -> None:
    races = {"heston": heston, "passage": passage, "density": density}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(races)}")
    parser.add_argument("--quick", action="store_true")
    options = parser.parse_args()
    if unknown := set(options.names) - set(races):
        parser.error(f"no benchmark is called {unknown.pop()}")
    for name in options.names or races:
        races[name](30 if options.quick else 1)


if __name__ == "__main__":
    main()
