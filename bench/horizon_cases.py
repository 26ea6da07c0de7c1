"""The cases of horizons.py. Run as a script, it times one of them and prints JSON.

It uses only what release 0.1.0 has, so that any release can run it.
"""

from __future__ import annotations

import json
import resource
import sys
import time
import warnings
from dataclasses import dataclass, field
from math import inf
from typing import Any

import koopcore as kc
import numpy as np

TIME_LIMIT = 120.0
VAN_DER_POL = "dx = y dt + 0.5 dW1; dy = (y*(1 - x^2) - x) dt + 0.5 dW2"
WELL = "dx = (x - x^3) dt + 0.7 dW"
THREE_WELLS = """
    dx = (x - x^3 + 0.3*(y - x)) dt + 0.7 dW1
    dy = (y - y^3 + 0.3*(x - 2*y + z)) dt + 0.7 dW2
    dz = (z - z^3 + 0.3*(y - z)) dt + 0.7 dW3
"""
CHAIN = "dx1 = (1 - x1) dt + dW" + "".join(f"; dx{k} = (x{k - 1} - x{k}) dt" for k in range(2, 81))


@dataclass(frozen=True)
class Case:
    name: str
    model: str
    arguments: tuple[Any, ...]
    #: For a spectrum, the last eigenvalue.
    truth: float
    uncertainty: float
    keywords: dict[str, Any] = field(default_factory=dict)
    call: str = "expectation"


LONG = [
    Case("van der Pol, T = 2", VAN_DER_POL, ("x^2", 2.0, [0.0, 0.0]), 1.0531622, 1e-07),
    Case(
        "van der Pol, T = 5",
        VAN_DER_POL,
        ("x^2", 5.0, [0.0, 0.0]),
        2.177114,
        2e-06,
        {"rtol": 1e-05},
    ),
    Case(
        "van der Pol, T = 10, rtol 1e-4",
        VAN_DER_POL,
        ("x^2", 10.0, [0.0, 0.0]),
        2.58422,
        1e-05,
        {"rtol": 0.0001},
    ),
    Case("double well, T = 1", WELL, ("x", 1.0, [0.5]), 0.58695406894, 2e-11),
    Case("double well, T = 20", WELL, ("x", 20.0, [0.5]), 0.01894217526, 2e-11),
    Case("double well, stationary", WELL, ("x^2", inf, [0.5]), 0.832232981323259, 1e-13),
    Case(
        "Duffing, noise in the velocity only",
        "dx = v dt; dv = (x - x^3 - 0.5 v) dt + 0.5 dW",
        ("x", 8.0, [0.5, 0.0]),
        0.329776,
        3e-06,
        {"rtol": 0.0001},
    ),
    Case("van der Pol, T = 10", VAN_DER_POL, ("x^2", 10, [0, 0]), 2.5842215, 5e-07),
    Case(
        "Duffing, one noise",
        "dx = v dt; dv = (x - x^3 - 0.8*v) dt + 0.6 dW",
        ("x", 4, [1, 0]),
        0.7008585,
        1e-06,
    ),
    Case(
        "Lotka-Volterra, weakly damped",
        "dx = (x - 2*x*y) dt + 0.1*x dW; dy = (2*x*y - 1.5*y) dt",
        ("x", 10, [1, 0.25]),
        0.6727082,
        2e-07,
    ),
    Case(
        "three coupled wells",
        THREE_WELLS,
        ("x*z", 4, [1, 0, -1]),
        0.0738515,
        1e-07,
        {"rtol": 0.0001},
    ),
    Case(
        "a parameter that switches in time",
        "dV = 0.5*(0.04 - V) dt + (1 + 0.1*step(t - 0.5))*sqrt(V) dW",
        ("V^2", 1, [0.04]),
        0.03018996481155619,
        3e-11,
    ),
    Case(
        "a current pulse",
        "dV = (-(V + 65)/10 + 2*exp(-(t - 20)^2/8)) dt + 0.5 dW",
        ("V", 30, [-65]),
        -61.23694133668775,
        6.1e-08,
    ),
    Case(
        "fast rotation",
        "dx = ((2 - r)*x - 62.8*y) dt + 0.5 dW1; "
        "dy = ((2 - r)*y + 62.8*x) dt + 0.5 dW2; r = x^2 + y^2",
        ("x^2 + y^2", 1, [0.5, 0]),
        1.75153544,
        1e-07,
    ),
    Case(
        "Wright-Fisher fixation",
        "dp = 0.001*p*(1 - p) dt + sqrt(p*(1 - p)/2e4) dW",
        ("p", inf, [5e-05]),
        0.001998001332666933,
        2e-12,
    ),
    Case(
        "cannot explode",
        "dx = -(1 + 0.64*x)*(1 - x^2) dt + 0.8*(1 - x^2) dW",
        ("x", 5, [0.1]),
        -0.9848927726763195,
        9.8e-10,
    ),
    Case(
        "dry friction",
        "dv = (-sign(v) - 0.5*v + 0.3) dt + dW",
        ("v^2", inf, [0]),
        0.2939899091473934,
        2.9e-10,
    ),
    Case("a linear chain of 80 stages", CHAIN, ("x80^2", 100, [0] * 80), 0.9970515901131239, 1e-09),
    Case("nanomolar units", "dx = -x dt + 1e-9 dW", ("x^2", inf, [0]), 5e-19, 5e-28),
    Case(
        "spectrum of a tumour of 1e12 cells",
        "dN = 0.006*N*log(1e12/N) dt + 0.02*N dW",
        (3,),
        -0.012,
        1.2e-11,
        call="spectrum",
    ),
]
SHORT = [
    Case(
        "van der Pol, the paper's element",
        VAN_DER_POL,
        ("x^2", "1", 1.0),
        0.303893996829097,
        1e-14,
        call="element",
    ),
    Case(
        "van der Pol, diagonal",
        VAN_DER_POL,
        ("y", "y", 0.1),
        1.098453736098821,
        1e-14,
        call="element",
    ),
    Case(
        "van der Pol, off the diagonal",
        VAN_DER_POL,
        ("x", "y", 0.1),
        0.104950950384536,
        1e-14,
        call="element",
    ),
    Case(
        "van der Pol, quadratic",
        VAN_DER_POL,
        ("x^2", "x*y", 0.1),
        0.208639591085064,
        1e-14,
        call="element",
    ),
    Case("van der Pol, exactly zero", VAN_DER_POL, ("y^2", "x", 0.1), 0.0, 0.0, call="element"),
    Case(
        "van der Pol, shifted origin",
        VAN_DER_POL,
        ("x", "1", 0.5),
        -0.377317926817776,
        1e-14,
        {"origin": [1.0, -0.5]},
        call="element",
    ),
    Case(
        "Ornstein-Uhlenbeck",
        "dx = -x dt + 0.5 dW",
        ("x^2", "1", 0.1),
        0.022658655865252272,
        1e-15,
        call="element",
    ),
    Case(
        "Ornstein-Uhlenbeck, exactly zero",
        "dx = -x dt + 0.5 dW",
        ("x", "x^2", 0.1),
        0.0,
        0.0,
        call="element",
    ),
    Case(
        "no diagonal term",
        "dx = y dt; dy = dW",
        ("x^2", "1", 2.0),
        2.6666666666666665,
        1e-15,
        call="element",
    ),
    Case(
        "geometric Brownian motion",
        "dS = 0.03 S dt + 0.2 S dW",
        ("S^2", 1.0, [100.0]),
        11051.709180756478,
        1e-10,
    ),
    Case(
        "independent noises",
        "du = 10*(1 - u) dt + 0.3 dW1; dv = 10*(1 - v) dt + 0.3 dW2",
        ("(u - 1)*(v - 1)", 2.0, [1.0, 1.0]),
        0.0,
        1e-15,
    ),
    Case(
        "one shared noise",
        "du = 10*(1 - u) dt + 0.3 dW; dv = 10*(1 - v) dt + 0.3 dW",
        ("(u - 1)*(v - 1)", 2.0, [1.0, 1.0]),
        0.0045,
        1e-15,
    ),
    Case(
        "correlated noises",
        "dx = dW1; dy = 2 dW2; corr(dW1, dW2) = -0.25",
        ("x*y", 3.0, [0.0, 0.0]),
        -1.5,
        1e-15,
    ),
    Case(
        "Stratonovich",
        "dx = 0.5 x dW; calculus = stratonovich",
        ("x", 2.0, [1.0]),
        1.2840254166877414,
        1e-15,
    ),
    Case(
        "square-root noise",
        "dX = (1 - X) dt + dW1 - sqrt(X) dW2",
        ("(X - 1)^2", 1.0, [1.0]),
        0.8646647167633873,
        1e-15,
    ),
    Case(
        "names that sympy reserves",
        "dE = -lambda*E dt + gamma dW; lambda = 2; gamma = 0.5",
        ("E^2", 1.0, [0.0]),
        0.06135527256945411,
        1e-15,
    ),
    Case(
        "time in the coefficients",
        "dx = t dt + t dW",
        ("x^2", 1.0, [0.0]),
        0.5833333333333334,
        1e-15,
    ),
    Case("sine drift", "dx = -sin(x) dt + 0.5 dW", ("cos(x)", 0.5, [1.0]), 0.762834455503, 1e-11),
    Case(
        "exponential drift",
        "dx = (1 - exp(x)) dt + 0.4 dW",
        ("x", 0.5, [0.3]),
        0.164207093228628,
        1e-13,
    ),
    Case(
        "rational drift",
        "dx = (1/(1 + x^2) - x) dt + 0.3 dW",
        ("x", 0.4, [0.2]),
        0.428216772454,
        1e-11,
    ),
]
CASES = {case.name: case for case in (*LONG, *SHORT)}


def attempt(case: Case) -> tuple[float, str]:
    """The seconds of the call on a new model object, and what was amiss with its answer."""
    from sympy.core.cache import clear_cache

    clear_cache()
    sde, call = kc.SDE.parse(case.model), getattr(kc, case.call)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", kc.KoopcoreWarning)
        began = time.perf_counter()
        try:
            result = call(sde, *case.arguments, time_limit=TIME_LIMIT, **case.keywords)
        except kc.KoopcoreError:
            return time.perf_counter() - began, "refused"
        seconds = time.perf_counter() - began
    is_spectrum = case.call == "spectrum"
    value, error = (result.values, result.errors) if is_spectrum else (result.value, result.error)
    distance = abs(np.ravel(value)[-1] - case.truth)
    if not distance <= np.ravel(error)[-1] + case.uncertainty:
        return seconds, "wrong"
    return seconds, "warned" if caught else ""


def measure(case: Case) -> dict[str, Any]:
    """The best of the calls that begin within two seconds, with the imports already done."""
    warm = kc.SDE.parse("dq = -q dt + dW")
    kc.expectation(warm, "cos(q)", [0.5, inf], [0], method="spectral", rtol=1e-3)
    end, attempts = time.perf_counter() + 2, []
    while len(attempts) < 30 and time.perf_counter() < end:
        attempts.append(attempt(case))
    seconds, remark = min(attempts)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    return {"seconds": seconds, "remark": remark, "megabytes": megabytes}


if __name__ == "__main__":
    print(json.dumps(measure(CASES[sys.argv[1]])))
