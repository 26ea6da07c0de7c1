"""Timing and reporting, shared by the benchmarks."""

from __future__ import annotations

import time
from collections.abc import Callable


def best_times(*jobs: Callable[[], object], seconds: float = 2.0, rounds: int = 3) -> list[float]:
    """The least time of each job. They take turns, so a slow spell of the machine hits all."""
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            end = time.perf_counter() + seconds / rounds / len(jobs)
            while True:
                start = time.perf_counter()
                job()
                now = time.perf_counter()
                best[i] = min(best[i], now - start)
                if now > end:
                    break
    return best


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:,.4g} {unit}" if seconds < 1e3 else f"{seconds:,.0f} s"
    return f"{seconds * 1e6:.3g} us"


def compare(name: str, ours: float, theirs: float, peer: str) -> None:
    ratio = f"{theirs / ours:,.1f}" if theirs > ours else f"{theirs / ours:.2g}"
    print(f"{name}: {duration(ours)}; {peer} {duration(theirs)}; {ratio}x", flush=True)
