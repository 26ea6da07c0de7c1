"""The paper's experiments, with its settings."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import koopcore as kc

from .._numerics.arrays import Floats
from .._runtime.errors import collected_warnings
from .._runtime.progress import Progress

DT = 1e-3
SAMPLES = 1000
STEP = 0.1
PAIRS_PER_PATH = 50
PATH_COUNTS = (10, 20, 40, 160)
DEGREE = 6


@dataclass(frozen=True)
class Timed:
    result: kc.Result
    seconds: float


@dataclass(frozen=True)
class Sampled:
    mean: float
    deviation: float
    seconds: float


@dataclass(frozen=True)
class Comparison:
    """Every matrix is for the same dictionary."""

    resolvent: kc.KoopmanMatrix
    converged: kc.KoopmanMatrix
    #: [data size][repeat][row][column]
    fits: Floats

    def place(self, source: str, target: str) -> tuple[int, int]:
        return self.converged.labels.index(source), self.converged.labels.index(target)

    def from_data(self, source: str, target: str) -> tuple[Floats, Floats]:
        """The mean and the standard deviation over the repeats, for each data size."""
        row, column = self.place(source, target)
        entries = self.fits[:, :, row, column]
        return entries.mean(axis=1), entries.std(axis=1, ddof=1)


def timed(job: Callable[[], kc.Result]) -> Timed:
    """The best of several calls. The first one also builds the table."""
    seconds = []
    for _ in range(20):
        start = time.perf_counter()
        result = job()
        seconds.append(time.perf_counter() - start)
    return Timed(result, min(seconds))


def monte_carlo(sde: kc.SDE, repeats: int) -> Sampled:
    start = time.perf_counter()
    ends = kc.simulate(sde, [0, 0], [1.0], DT, repeats * SAMPLES).x[:, 0, 0]
    means = np.square(ends).reshape(repeats, SAMPLES).mean(axis=1)
    return Sampled(means.mean(), means.std(ddof=1), time.perf_counter() - start)


def against_edmd(sde: kc.SDE, repeats: int, progress: Progress) -> Comparison:
    """Paths start uniformly in [-1, 1] in each variable, and each fit has paths of its own."""
    times = STEP * np.arange(PAIRS_PER_PATH + 1)
    fits: list[list[Floats]] = [[] for _ in PATH_COUNTS]
    for repeat in range(repeats):
        starts = np.random.default_rng(repeat).uniform(
            -1, 1, (sum(PATH_COUNTS), len(sde.variables))
        )
        paths = kc.simulate(sde, starts, times, DT, seed=repeat).x
        for found, part in zip(fits, np.split(paths, np.cumsum(PATH_COUNTS)[:-1]), strict=True):
            with collected_warnings():  # the scatter over the repeats shows a poor fit
                found.append(kc.edmd(part, degree=DEGREE).values)
        progress.fraction = (repeat + 1) / repeats
        progress.tick()
    resolvent = kc.matrix(sde, STEP, DEGREE, method="resolvent")
    return Comparison(resolvent, kc.matrix(sde, STEP, DEGREE), np.array(fits))
