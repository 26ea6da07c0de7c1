"""Linear models whose moment equations are too many for a dense matrix."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.special import gammainc

STAGES = 80


def chain(last_rate=-1):
    stages = [f"dx{k} = (x{k - 1} - x{k}) dt" for k in range(2, STAGES)]
    last = f"dx{STAGES} = (x{STAGES - 1} + {last_rate}*x{STAGES}) dt"
    return kc.SDE.parse("\n".join(["dx1 = (1 - x1) dt + dW", *stages, last]))


@pytest.mark.parametrize("T", [80, math.inf])
def test_the_end_of_a_chain(T):
    # Its response to the input is the density of a gamma law.
    order = 2 * STAGES - 1
    variance = math.comb(order - 1, STAGES - 1) / 2**order * gammainc(order, 2 * T)
    result = kc.expectation(chain(), f"x{STAGES}^2", T, np.zeros(STAGES), time_limit=600)
    assert result.method == "closed"
    assert_within(result, gammainc(STAGES, T) ** 2 + variance, 1e-14)


@pytest.mark.parametrize("T", [50, math.inf])
def test_a_diffusive_chain(T):
    size = 70
    drift = np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size)
    lines = []
    for k in range(size):
        neighbours = " + ".join(f"x{j}" for j in (k - 1, k + 1) if 0 <= j < size)
        lines.append(f"dx{k} = ({neighbours} - 2*x{k}) dt + dW{k}")
    covariance = solve_continuous_lyapunov(drift, -np.eye(size))
    if math.isfinite(T):
        covariance -= expm(T * drift) @ covariance @ expm(T * drift)
    sde = kc.SDE.parse("\n".join(lines))
    result = kc.expectation(sde, "x30*x35", T, np.zeros(size), time_limit=600)
    assert_within(result, covariance[30, 35], 1e-10)


def test_an_unstable_chain_has_no_steady_state():
    with pytest.raises(kc.ConvergenceError, match="moments grow without bound"):
        kc.expectation(chain(0.1), f"x{STAGES}^2", math.inf, np.zeros(STAGES), time_limit=600)
