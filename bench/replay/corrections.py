"""Released answers that were wrong, and have been changed on purpose."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from . import scripts
from .recording import Call, kc, made


class Correction(NamedTuple):
    """The working tree must give `truth`, whatever the release gave."""

    call: Call
    truth: Any
    #: Of the truth itself.
    uncertainty: float
    #: Where the truth comes from. Never koopcore's own output.
    source: str


def _business_days(lag: int) -> Correction:
    states = scripts.walk(300, 2)
    a, b = made(states).T
    monomials = np.column_stack([a**0, a, b, a**2, a * b, b**2])
    keywords = {"lag": lag} if lag > 1 else {}
    return Correction(
        scripts.fitted(kc.edmd(scripts.frame(states, ["a", "b"], "B"), degree=2, **keywords)),
        np.linalg.lstsq(monomials[:-lag], monomials[lag:], rcond=None)[0].T,
        1e-12,
        "NumPy's least squares on all the pairs: a weekend is no gap between business days",
    )


CORRECTIONS = [
    _business_days(1),
    _business_days(2),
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
    Correction(
        kc.spectrum(kc.SDE.parse("dx = (1 - x^2) dt + 0.5 sqrt(x) dW"), 15),
        [
            *(0, -1.94892426440307, -3.95538461137799, -6.06035475805522, -8.28556864740445),
            *(-10.6396685490729, -13.1243382750630, -15.7379672989831, -18.4775053110802),
            *(-21.3393558333530, -24.3198011273404, -27.4152010009141, -30.6220813678501),
            *(-33.9371684201214, -37.3573959273591),
        ],
        2e-9,
        "Rayleigh-Ritz on 38 and 46 polynomials under the stationary density, in 90 digits",
    ),
]
