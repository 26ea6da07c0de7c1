"""What the search prints, and whether it passes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from .examine import Outcome

#: A search in which too much is refused shows nothing. These shares of the draws must be reached.
LEAST_ANSWERED, LEAST_COMPARED = 0.5, 0.6


def program(outcome: Outcome) -> str:
    """A draw as Python that runs in bench/."""
    needs = {
        "inf": "from math import inf",
        "kc.": "import koopcore as kc",
        "stats.": "from scipy import stats",
        "sbml.": "from search import sbml",
    }
    kinds = ", ".join(outcome.made[name] for name in ("model", "question", "relation"))
    notes = [f"seed {outcome.seed} ({kinds}): {outcome.fault or 'no fault'}"]
    notes += outcome.detail.splitlines()
    imports = [line for word, line in needs.items() if word in outcome.script]
    return "\n".join([*(f"# {note}" for note in notes), *imports, outcome.script, ""])


def _row(label: str, outcomes: Sequence[Outcome]) -> str:
    counts = (
        len(outcomes),
        sum(outcome.is_answered for outcome in outcomes),
        sum(bool(outcome.refusals) for outcome in outcomes),
        sum(outcome.is_compared for outcome in outcomes),
        sum(bool(outcome.fault) for outcome in outcomes),
    )
    seconds = sum(outcome.seconds for outcome in outcomes) / max(len(outcomes), 1)
    return f"{label:18}{''.join(f'{count:10}' for count in counts)}{seconds:10.2f}"


def table(outcomes: Sequence[Outcome]) -> str:
    columns = "draws", "answered", "refused", "compared", "faults", "CPU"
    heads = "".join(f"{column:>10}" for column in columns)
    lines = []
    for name in ("model", "question", "relation"):
        lines.append(f"{name:18}{heads}")
        for kind in sorted({outcome.made[name] for outcome in outcomes}):
            lines.append(_row(kind, [o for o in outcomes if o.made[name] == kind]))
        lines.append("")
    lines.append(_row("all", outcomes))
    calls, refused = sum(o.calls for o in outcomes), sum(len(o.refusals) for o in outcomes)
    lines.append(f"{calls - refused} of {calls} calls were answered")
    for kind, count in Counter(o.fault for o in outcomes if o.fault).most_common():
        seeds = " ".join(str(o.seed) for o in outcomes if o.fault == kind)
        lines.append(f"{count} x {kind}: seeds {seeds}")
    return "\n".join(lines)


def complaints(outcomes: Sequence[Outcome]) -> list[str]:
    """Why the search fails, if it does."""
    found = []
    if faults := sum(bool(outcome.fault) for outcome in outcomes):
        found.append(f"faults: {faults}")
    # That relation is refused on purpose.
    fair = [outcome for outcome in outcomes if outcome.made["relation"] != "refusal"]
    if sum(outcome.is_answered for outcome in fair) < LEAST_ANSWERED * len(fair):
        found.append(f"under {LEAST_ANSWERED:.0%} of the draws were answered")
    if sum(outcome.is_compared for outcome in outcomes) < LEAST_COMPARED * max(len(outcomes), 1):
        found.append(f"under {LEAST_COMPARED:.0%} of the draws were compared")
    return found
