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
    Correction(
        kc.element(kc.SDE.parse("dx = -x^3 dt + dW"), "x", "x", 1, rtol=1e-12, atol=1e-13),
        0.4780781171434817,
        1e-16,
        "Chebyshev collocation in long doubles, on 150, 180 and 200 points and three boxes",
    ),
]
