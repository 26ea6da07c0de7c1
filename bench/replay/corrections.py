"""Released answers that were wrong, and have been changed on purpose."""

from __future__ import annotations

from typing import Any, NamedTuple

from .recording import Call, kc


class Correction(NamedTuple):
    """The working tree must give `truth`, whatever the release gave."""

    call: Call
    truth: Any
    #: Of the truth itself.
    uncertainty: float
    #: Where the truth comes from. Never koopcore's own output.
    source: str


CORRECTIONS = [
    Correction(
        kc.first_passage(
            kc.SDE.parse("dU = 1.2 dt - J dN; rate(dN) = 1; J ~ exponential(1)"), "U < 0", [0]
        ).probability(),
        5 / 6,
        0.0,
        "Cramer-Lundberg: the chance of ruin from zero is the rate of claims over that of premiums",
    ),
]
