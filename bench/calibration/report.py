"""Outcomes as lines and as a table, and whether they meet the targets."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from .study import FAMILIES, Outcome

_HELD, _WORST, _ANSWERED = 0.999, 10, 0.97
_COLUMNS = ("count", "answered", "held", "worst ratio", "stated/true", "median s", "largest s")


def is_notable(outcome: Outcome) -> bool:
    return not outcome.answered or outcome.missed or bool(outcome.warnings)


def line(outcome: Outcome) -> str:
    verdicts = (
        ("CRASH", outcome.crash),
        ("refused", outcome.refusal),
        ("MISS", outcome.missed),
        ("warned", outcome.warnings),
    )
    verdict = next((word for word, applies in verdicts if applies), "held")
    facts = f"rtol {outcome.rtol:g}, {outcome.seconds:.1f} s"
    if outcome.method != "none":
        facts += (
            f", {outcome.method} gave {outcome.value:.10g} +- {outcome.stated:.1e}, "
            f"off by {outcome.distance:.1e} +- {outcome.uncertainty:.0e}, ratio {outcome.ratio:.2g}"
        )
    message = " ".join([outcome.crash, outcome.refusal, *outcome.warnings])
    return " ".join(f"{verdict} {outcome.family}:{outcome.seed} {facts}. {message}".split())


def _answers(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return [outcome for outcome in outcomes if outcome.answered]


def _cells(outcomes: Sequence[Outcome]) -> tuple[object, ...]:
    answers = _answers(outcomes)
    # The true error is known only where it stands clear of the reference's own.
    clear = [answer for answer in answers if answer.distance > answer.uncertainty]
    factors = [answer.stated / answer.distance for answer in clear]
    seconds = [outcome.seconds for outcome in outcomes]
    return (
        len(outcomes),
        len(answers),
        sum(not answer.missed for answer in answers),
        f"{max((answer.ratio for answer in answers), default=0):.3g}",
        f"{statistics.median(factors):.3g}" if factors else "-",
        f"{statistics.median(seconds):.2f}",
        f"{max(seconds):.2f}",
    )


def _row(name: str, cells: Sequence[object]) -> str:
    padded = (f"{cell:>{len(column)}}" for cell, column in zip(cells, _COLUMNS, strict=True))
    return f"| {name:22} | {' | '.join(padded)} |"


def table(outcomes: Sequence[Outcome]) -> str:
    """A row for each family and each method. "stated/true" is the median ratio of the errors."""
    rows = {name: [each for each in outcomes if each.family == name] for name in FAMILIES}
    for method in sorted({outcome.method for outcome in outcomes}):
        rows[f"method {method}"] = [each for each in outcomes if each.method == method]
    rows["all"] = list(outcomes)
    head = [_row("", _COLUMNS), _row("---", ["---:"] * len(_COLUMNS))]
    return "\n".join(head + [_row(name, _cells(rows[name])) for name in rows if rows[name]])


def totals(outcomes: Sequence[Outcome]) -> tuple[str, bool]:
    """The totals beside their targets, and whether all are met."""
    answers = _answers(outcomes)
    ordinary = [outcome for outcome in outcomes if not outcome.extra]
    held, given = sum(not answer.missed for answer in answers), len(_answers(ordinary))
    worst = max((answer.ratio for answer in answers), default=0)
    crashes = sum(bool(outcome.crash) for outcome in outcomes)
    asked = len(ordinary)
    targets = (
        (held >= _HELD * len(answers), f"error held in {held} of {len(answers)}", f"{_HELD:.1%}"),
        (worst <= _WORST, f"worst true/stated error {worst:.3g}", f"at most {_WORST}"),
        (
            given >= _ANSWERED * asked,
            f"answered {given} of {asked} given the full time",
            f"{_ANSWERED:.0%}",
        ),
        (not crashes, f"crashes {crashes}", "0"),
    )
    estimates = [each for each in outcomes if each.refusal and each.method != "none"]
    lines = [
        *(f"{'met   ' if met else 'MISSED'} {fact} (target {aim})" for met, fact, aim in targets),
        f"Answers with a warning: {sum(bool(answer.warnings) for answer in answers)}",
        "Answers that state less error than their reference has: "
        f"{sum(answer.stated < answer.uncertainty for answer in answers)}",
        "Best estimates of refusals within their stated error: "
        f"{sum(estimate.ratio <= 1 for estimate in estimates)} of {len(estimates)}",
    ]
    return "\n".join(lines), all(met for met, _, _ in targets)
