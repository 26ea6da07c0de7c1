"""The calibration study. Run it from bench/. It exits with 1 if a target is missed.

python -m calibration --group hard --count 200 --jobs 2
python -m calibration --group questions --time-limit 10
python -m calibration --family ripples --family kinks --count 20 --seed 1000
python -m calibration --only ripples:1008
"""

from __future__ import annotations

import argparse
import itertools
import multiprocessing
import os
import sys
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed

from . import report
from .study import FAMILIES, GROUPS, Outcome, family_of, pose, reference, run

_EACH = 22


def _family(name: str) -> str:
    if name not in FAMILIES:
        raise argparse.ArgumentTypeError(f"{name!r} is not one of: {', '.join(FAMILIES)}")
    return name


def _label(label: str) -> tuple[str, int]:
    family, _, seed = label.rpartition(":")
    if not (family and seed.isdecimal()):
        raise argparse.ArgumentTypeError("write FAMILY:SEED, such as ripples:3")
    return _family(family), int(seed)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--group", choices=GROUPS, default="basic")
    add("--family", type=_family, nargs="+", action="extend", help="these, of whatever group")
    add("--seed", "--first", type=int, default=0, help="the first seed")
    add("--count", type=int, help=f"how many problems in all; by default {_EACH} a family")
    add("--jobs", type=int, default=1, help="how many processes")
    add("--only", type=_label, metavar="FAMILY:SEED", help="print and run this one problem")
    add("--time-limit", type=float, default=30.0, help="seconds for a problem")
    add(
        "--other-limit",
        type=float,
        default=3.0,
        help="seconds for a basic problem off the default tolerance or in over two variables",
    )
    add("--verbose", action="store_true", help="list every problem")
    options = parser.parse_args()
    if options.seed < 0 or options.jobs < 1 or (options.count is not None and options.count < 1):
        parser.error("--seed must be at least 0, and --count and --jobs at least 1")
    return options


def _labels(families: Sequence[str], first: int) -> Iterator[tuple[str, int]]:
    """A group's families take the seeds in turn, whichever of them are chosen."""
    for seed in itertools.count(first):
        for group in GROUPS:
            if (family := family_of(seed, group)) in families:
                yield family, seed


def _outcomes(
    labels: Sequence[tuple[str, int]], limits: Sequence[float], jobs: int
) -> Iterator[Outcome]:
    if jobs == 1:
        yield from (run(*label, *limits) for label in labels)
        return
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # OpenMP can hang in a forked child.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"))
    try:
        for future in as_completed([pool.submit(run, *label, *limits) for label in labels]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _show(family: str, seed: int, limits: Sequence[float]) -> bool:
    case = pose(family, seed)
    print(f"sde = kc.SDE.parse({case.model!r})")
    print(f"kc.{case.question(limits[case.extra]).spelled('sde')}")
    for value, uncertainty in zip(*reference(case), strict=True):
        print(f"# true: {value:.15g} +- {uncertainty:.0e}", flush=True)
    outcome = run(family, seed, *limits)
    print(f"# {report.line(outcome)}")
    return outcome.answered and not outcome.missed


def main() -> int:
    options = _options()
    limits = options.time_limit, options.other_limit
    if options.only:
        return 0 if _show(*options.only, limits) else 1
    families = options.family or list(GROUPS[options.group])
    count = options.count or _EACH * len(families)
    labels = list(itertools.islice(_labels(families, options.seed), count))
    outcomes = []
    for outcome in _outcomes(labels, limits, options.jobs):
        outcomes.append(outcome)
        if options.verbose or report.is_notable(outcome):
            print(report.line(outcome), flush=True)
    totals, met = report.totals(outcomes)
    print(f"\n{report.table(outcomes)}\n\n{totals}")
    if any(map(report.is_notable, outcomes)):
        print("To see one problem again: python -m calibration --only FAMILY:SEED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
