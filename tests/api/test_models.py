"""The ready-made models, and the ways to give noise."""

import math
import pickle

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from references import assert_within, generator, precise_exponential
from scipy import stats

# Each with a point, and its drift and covariance there.
LOCAL = {
    "van_der_pol": ([2, 3], [3, -11], np.eye(2) / 4),
    "ornstein_uhlenbeck": ([2], [-2], [[0.25]]),
    "double_well": ([2], [-6], [[0.49]]),
    "duffing": ([2, 3], [3, -7.5], np.diag([0, 0.25])),
    "pendulum": ([2, 3], [3, -math.sin(2) - 1.5], np.diag([0, 0.25])),
    "lorenz63": ([1, 2, 3], [10, 23, -6], np.eye(3)),
    "lotka_volterra": ([2, 3], [-4, 3], np.diag([0.04, 0.09])),
    "cir": ([2], [-1.75], [[0.5]]),
    "heston": ([1, 2], [-0.875, -0.175], [[2, -0.14], [-0.14, 0.02]]),
}


@pytest.mark.parametrize("name", LOCAL)
def test_drift_and_covariance_show_over_a_short_time(name):
    point, drift, covariance = LOCAL[name]
    sde = pickle.loads(pickle.dumps(getattr(kc.models, name)()))

    def rate(source):
        return kc.element(sde, source, "1", 1e-8, origin=point, atol=1e-15).value / 1e-8

    assert [rate(a) for a in sde.variables] == pytest.approx(drift, abs=1e-4)
    found = [[rate(a * b) for a in sde.variables] for b in sde.variables]
    np.testing.assert_allclose(found, covariance, atol=1e-4)


def test_heston_third_moment_from_the_stationary_variance():
    y, v = sp.symbols("y v")
    drift = [sp.Rational(1, 8) - v / 2, (sp.Rational(1, 4) - v) / 10]
    covariance = [[v, -7 * v / 100], [-7 * v / 100, v / 100]]
    row = precise_exponential(generator([y, v], drift, covariance, 3, object), 1)[6]
    # 1, v, v^2 and v^3, against the moments of Gamma(5, scale 0.05).
    exact = math.fsum(row[[0, 2, 5, 9]] * [1, 0.25, 0.075, 0.02625])
    result = kc.expectation(
        kc.models.heston(), "y^3", 1.0, {"y": 0, "v": stats.gamma(5, scale=0.05)}
    )
    assert_within(result, exact, 5e-17)
    assert result.error < 1e-12
    # The figure that the ajdmom package publishes carries 1e-15 of its own rounding.
    assert exact == pytest.approx(-0.04489260315929133, abs=2e-15)


@pytest.mark.parametrize(
    "noise",
    [
        {"diffusion": [[1, 0], [1.2, 1.6]]},
        {"diffusion": [[0.6, 0.8, 0], [2, 0, 0]]},
        {"diffusion": [[1, 0], [0, 2]], "correlation": [[1, 0.6], [0.6, 1]]},
        {"covariance": [[1, 1.2], [1.2, 4]]},
    ],
)
def test_spellings_of_one_covariance(noise):
    sde = kc.SDE(["x", "y"], [0, 0], **noise)
    assert_within(kc.expectation(sde, "(x + 3 y)^2", 2.0, [0, 0]), 2 * (1 + 7.2 + 36))


def test_stratonovich_noise_obeys_the_chain_rule():
    # x = sinh(asinh(x0) + W / 2).
    sde = kc.SDE(["x"], [0], [["sqrt(1 + x^2)/2"]], calculus="stratonovich")
    assert_within(kc.expectation(sde, "x", 2.0, [3]), 3 * math.exp(0.25))


def test_stratonovich_noise_may_be_correlated():
    sde = kc.SDE.parse("dx = dW1\ndy = x dW2\ncorr(dW1, dW2) = 0.5\ncalculus = stratonovich")
    assert_within(kc.expectation(sde, "y", 2.0, [1, 0]), 0.5)


def test_with_params_leaves_the_original_alone():
    sde = kc.models.ornstein_uhlenbeck()
    assert_within(kc.element(sde, "x", "x", 1.0), math.exp(-1))
    assert_within(kc.element(sde.with_params(gamma=3), "x", "x", 1.0), math.exp(-3))
    assert_within(kc.element(sde, "x", "x", 1.0), math.exp(-1))
