"""A closed set of states is solved to rounding, at any time and any stiffness."""

import math

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from references import assert_within, generator, precise_exponential

x, y = sp.symbols("x y")
R = sp.Rational
SYSTEMS = {
    "stiff": ([-(10**9) * (x - y), -y / 1000], [[1, 0], [0, R(1, 3)]]),
    "defective": ([-x + 1000 * y, -y], [[0, 0], [0, 1]]),
    "lightly damped": ([y, -x - y / 1000], [[0, 0], [0, R(1, 7)]]),
    "square-root noise": ([1 - x, x - 3 * y], [[x / 3, x / 10], [x / 10, x + y**2]]),
}


@pytest.mark.parametrize("T", [1e-12, 1e-3, 1.0, 777.7, 1e9])
@pytest.mark.parametrize("name", SYSTEMS)
def test_matrix_against_high_precision(name, T):
    drift, covariance = SYSTEMS[name]
    truth = precise_exponential(generator([x, y], drift, covariance, 2, object), T)
    result = kc.matrix(kc.SDE([x, y], drift, covariance=covariance), T, 2, rtol=1e-9)
    assert_within(result, truth, 1e-60)


@pytest.mark.parametrize("T", [1e-300, 1e20, 1e300, 1.7e308])
def test_extreme_times(T):
    result = kc.element(kc.models.ornstein_uhlenbeck(), "x^2", "1", T, rtol=1e-11)
    assert_within(result, -math.expm1(-2 * T) / 8)


def test_high_moment():
    variance = -math.expm1(-4) / 8
    result = kc.element(kc.models.ornstein_uhlenbeck(), "x^60", "1", 2.0, rtol=1e-11, atol=0)
    truth = math.prod(range(1, 60, 2)) * variance**30
    assert_within(result, truth, 4e-15 * truth)


def test_error_grows_with_the_phase_of_a_rotation():
    sde = kc.SDE.parse("dx = 0.1 y dt\ndy = -0.1 x dt")
    assert_within(kc.element(sde, "x", "x", 1e7), math.cos(1e6))
    with pytest.raises(kc.ConvergenceError):
        kc.element(sde, "x", "x", 1e17, time_limit=0.3)


def test_overflow_is_refused():
    with pytest.raises(kc.ConvergenceError):
        kc.element(kc.SDE.parse("dx = x dt"), "x", "x", 1000.0, time_limit=0.3)


def test_skew_system_closes_although_it_is_not_linear():
    sde = kc.SDE.parse("dx = dW\ndy = x^4 dt")
    times = np.array([0.5, 100.0])
    assert_within(
        kc.expectation(sde, "y", times, [2, 1]), 1 + 16 * times + 12 * times**2 + times**3
    )
