"""Variables that are angles."""

from __future__ import annotations

import math
from collections.abc import Iterable
from fractions import Fraction

import numpy as np
import sympy as sp

_LONGEST_COMMON_PERIOD = 16


def common_period(parts: Iterable[sp.Expr], symbol: sp.Symbol) -> float | None:
    """The shortest, if the symbol appears only in sines and cosines."""
    rates = []
    for part in parts:
        waves = {wave: sp.Dummy() for wave in part.atoms(sp.sin, sp.cos) if wave.has(symbol)}
        slopes = {wave: wave.args[0].diff(symbol) for wave in waves}
        plain = {wave: waves[wave] for wave, slope in slopes.items() if slope.is_number}
        if part.xreplace(plain).has(symbol):
            return None
        rates += [abs(float(slopes[wave])) for wave in plain]
    if not rates:
        return None
    ratios = [rate / min(rates) for rate in rates]
    fractions = [Fraction(ratio).limit_denominator(_LONGEST_COMMON_PERIOD) for ratio in ratios]
    multiple = math.lcm(*(fraction.denominator for fraction in fractions))
    is_exact = np.allclose(ratios, [float(fraction) for fraction in fractions], rtol=1e-14, atol=0)
    if not is_exact or multiple > _LONGEST_COMMON_PERIOD:
        return None
    return 2 * math.pi * multiple / min(rates)
