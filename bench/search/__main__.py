"""The search for wrong answers. Run it from bench/. It exits with 1 if it finds a fault, or if too
few draws were answered or compared.

python -m search --seed 1000 --count 5000 --jobs 2
python -m search --seconds 60 --where model=lattice --where question=first_passage
python -m search --only 1234 1240
"""

from __future__ import annotations

import argparse
import itertools
import os
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor

from . import report
from .examine import Outcome, shrink, sketch
from .worker import Worker

_COUNT = 200
#: Seeds in a row that do not fit a filter, after which it is taken to fit none.
_MOST_MISFITS = 20_000


def _pin(text: str) -> tuple[str, str]:
    name, sign, option = text.partition("=")
    if not sign:
        raise argparse.ArgumentTypeError("write CHOICE=OPTION, such as model=network")
    return name, option


def _options(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--seed", type=int, default=0, help="the first seed")
    add("--count", type=int, help=f"how many draws; {_COUNT} unless --seconds is given")
    add("--seconds", type=float, help="start no draw after this time")
    add("--jobs", type=int, default=1, help="how many processes")
    add("--only", type=int, nargs="+", metavar="SEED", help="run these, and print their calls")
    add("--where", type=_pin, action="append", default=[], help="pin a choice: CHOICE=OPTION")
    add("--shrink", type=float, default=10.0, help="CPU seconds for shrinking one fault")
    add("--no-shrink", dest="shrink", action="store_const", const=0)
    add("--time-limit", type=float, default=1.0, help="seconds for a call")
    add("--verbose", action="store_true", help="print every draw, with its choices")
    options = parser.parse_args(arguments)
    if options.jobs < 1 or options.time_limit <= 0 or (options.count or 0) < 0:
        parser.error("--jobs, --count and --time-limit must be positive")
    if options.count is None and options.seconds is None:
        options.count = _COUNT
    return options


def _seeds(first: int, pins: Mapping[str, str]) -> Iterator[int]:
    """Those whose draws can take the pins."""
    last = first
    for seed in itertools.count(first):
        made = sketch(seed, pins).made
        # A relation makes its own choices, which bear its name, only once it runs.
        later = made["relation"] + "."
        if all(made.get(name) == pins[name] or name.startswith(later) for name in pins):
            last = seed
            yield seed
        elif seed - last > _MOST_MISFITS:
            print("No draw fits --where. --verbose shows the names of the choices.")
            return


def main(arguments: list[str] | None = None) -> int:
    options = _options(arguments)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    pins = dict(options.where)
    seeds = iter(options.only or itertools.islice(_seeds(options.seed, pins), options.count))
    end = time.monotonic() + (float("inf") if options.seconds is None else options.seconds)
    outcomes: list[Outcome] = []
    lock, stop = threading.Lock(), threading.Event()

    def next_seed() -> int | None:
        with lock:
            return None if stop.is_set() or time.monotonic() > end else next(seeds, None)

    def work() -> None:
        worker = Worker(options.time_limit)
        try:
            while (seed := next_seed()) is not None:
                outcome = worker.run(seed, pins)
                outcomes.append(outcome)
                if outcome.fault:
                    outcome = shrink(outcome, worker.run, options.shrink)
                text = report.program(outcome)
                if options.verbose:
                    made = " ".join(f"{name}={option}" for name, option in outcome.made.items())
                    text += f"# {outcome.seconds:.2f} s; {made}\n"
                if outcome.fault or options.verbose or options.only:
                    with lock:
                        print(text, flush=True)
        finally:
            worker.close()

    with ThreadPoolExecutor(options.jobs) as pool:
        try:
            for job in [pool.submit(work) for _ in range(options.jobs)]:
                job.result()
        finally:
            stop.set()
    outcomes.sort(key=lambda outcome: outcome.seed)
    if options.only:
        return int(any(outcome.fault for outcome in outcomes))
    complaints = report.complaints(outcomes)
    print(report.table(outcomes))
    print("Failed: " + "; ".join(complaints) if complaints else "Passed")
    return int(bool(complaints))


if __name__ == "__main__":
    sys.exit(main())
