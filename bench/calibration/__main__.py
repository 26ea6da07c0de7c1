"""The calibration study. Usage, from bench/: python -m calibration [--first 0] [--count 506]

It exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import math
import statistics
import sys
from collections.abc import Sequence

from .study import DEFAULT_RTOL, FAMILIES, Outcome, family_of, run

_HEADER = (
    "| | problems | answered | within the stated error | worst true/stated "
    "| median stated/true | answered at the default tolerance, 1-2 variables |"
)


def _answers(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [it for it in outcomes if not it.refusal]


def _ordinary(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [it for it in outcomes if it.rtol == DEFAULT_RTOL and it.variables <= 2]


def _row(name: str, outcomes: Sequence[Outcome]) -> str:
    answers, ordinary = _answers(outcomes), _ordinary(outcomes)
    # The true error is known only where it stands clear of the reference's own.
    factors = [it.stated / it.distance for it in answers if it.distance > it.uncertainty]
    cells = (
        name,
        len(outcomes),
        len(answers),
        sum(it.ratio <= 1 for it in answers),
        f"{max((it.ratio for it in answers), default=0):.2f}",
        f"{statistics.median(factors):.0f} (of {len(factors)})" if factors else "-",
        f"{len(_answers(ordinary))} of {len(ordinary)}",
    )
    return f"| {' | '.join(map(str, cells))} |"


def _line(it: Outcome) -> str:
    verdict = "refused" if it.refusal else "MISS" if it.ratio > 1 else "held"
    return (
        f"{it.seed} {verdict}{' with a warning' * it.warned}: {it.family}, T {it.horizon:g}, "
        f"rtol {it.rtol:g}, {it.method}, stated {it.stated:.1e}, off by {it.distance:.1e} "
        f"+- {it.uncertainty:.0e}, {it.seconds:.1f} s. {it.refusal}"
    )


def _report(outcomes: Sequence[Outcome]) -> bool:
    """Prints the figures, and says whether they meet the targets."""
    print(f"\n{_HEADER}\n{'| --- ' * 7}|\n{_row('all', outcomes)}")
    for method in sorted({it.method for it in outcomes}):
        print(_row(f"method {method}", [it for it in outcomes if it.method == method]))
    print(_row("T infinite", [it for it in outcomes if math.isinf(it.horizon)]))
    for family in FAMILIES:
        if members := [it for it in outcomes if it.family == family]:
            print(_row(family, members))
    answers, ordinary = _answers(outcomes), _ordinary(outcomes)
    estimates = [it for it in outcomes if it.refusal and math.isfinite(it.stated)]
    print(
        f"\nAnswers with a warning: {sum(it.warned for it in answers)}"
        "\nAnswers that state less error than their reference has: "
        f"{sum(it.stated < it.uncertainty for it in answers)}"
        "\nBest estimates of refusals within their stated error: "
        f"{sum(it.ratio <= 1 for it in estimates)} of {len(estimates)}"
    )
    return (
        sum(it.ratio <= 1 for it in answers) >= 0.99 * len(answers)
        and all(it.ratio <= 10 for it in answers)
        and len(_answers(ordinary)) >= 0.95 * len(ordinary)
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=22 * len(FAMILIES), help="how many seeds")
    parser.add_argument("--family", choices=FAMILIES, help="only the seeds of this family")
    parser.add_argument(
        "--time-limit",
        type=float,
        default=30.0,
        help="seconds for a problem in 1-2 variables at the default tolerance",
    )
    parser.add_argument("--other-limit", type=float, default=3.0, help="seconds for any other")
    parser.add_argument("--verbose", action="store_true", help="list every problem")
    options = parser.parse_args()
    outcomes = []
    for seed in range(options.first, options.first + options.count):
        if options.family in (None, family_of(seed)):
            outcome = run(seed, options.time_limit, options.other_limit)
            outcomes.append(outcome)
            if options.verbose or outcome.refusal or outcome.warned or outcome.ratio > 1:
                print(_line(outcome), flush=True)
    return 0 if _report(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
