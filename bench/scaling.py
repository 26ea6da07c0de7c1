"""The cost of the oscillator ring as it grows. Usage: python bench/scaling.py [picture.png]"""

from __future__ import annotations

import sys
import tracemalloc
from functools import partial

import koopcore as kc
import matplotlib.pyplot as plt
from sympy.core.cache import clear_cache
from timing import best_times, duration

SIZES = (10, 30, 100, 300, 1000, 3000, 10_000)


def build(variables: int) -> kc.SDE:
    """Parses the model. A call at T = 0 then builds its table, and does little else."""
    clear_cache()
    sde = kc.models.oscillator_ring(variables // 2)
    kc.element(sde, "x_1^2", "1", 0.0)
    return sde


def peak_bytes(variables: int) -> int:
    """Of Python's objects, which far outweigh the core's table."""
    tracemalloc.start()
    build(variables)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def draw(building: list[float], solving: list[float], path: str) -> None:
    figure, axes = plt.subplots(figsize=(5.5, 3.3), layout="constrained")
    axes.loglog(SIZES, building, "s--", color="0.5", label="parse and build the table, once")
    axes.loglog(SIZES, solving, "o-", label="one element, warm, T = 0.5, rtol 1e-8")
    axes.set(xlabel="variables in the ring", ylabel="seconds")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    building = best_times(*(partial(build, size) for size in SIZES), seconds=0)
    calls = [partial(kc.element, build(size), "x_1^2", "1", 0.5, rtol=1e-8) for size in SIZES]
    solving = best_times(*calls, seconds=10, rounds=10)
    for size, first, second in zip(SIZES, building, solving, strict=True):
        print(f"{size:,} variables: building {duration(first)}, element {duration(second)}")
    small, large = peak_bytes(1000), peak_bytes(10_000)
    print(f"element, 1,000 against 100: {solving[4] / solving[2]:.2f}x")
    print(f"building, 10,000 against 1,000: {building[6] / building[4]:.1f}x the time, and")
    print(f"{large / small:.1f}x the memory ({large / 1e6:.0f} against {small / 1e6:.1f} MB)")
    if sys.argv[1:]:
        draw(building, solving, sys.argv[1])


if __name__ == "__main__":
    main()
