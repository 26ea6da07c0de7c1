"""Models that cannot explode are answered without a warning, which would fail the test."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within, gaussian_mean


@pytest.mark.parametrize("unit", [1, 1e9])
def test_fast_growth_beyond_walls_that_paths_never_pass(unit):
    # x is u tanh(W).
    sde = kc.SDE.parse(f"dx = -x*(1 - (x/u)^2) dt + u*(1 - (x/u)^2) dW; u = {unit}")
    result = kc.expectation(sde, "x/u", 2, [0.3 * unit], time_limit=600)
    assert_within(result, gaussian_mean(np.tanh, math.atanh(0.3), 2), 1e-14)


def test_a_frequency_between_zero_and_one():
    # p is the logistic function of t + W.
    sde = kc.SDE.parse("dp = p*(1 - p)*(1.5 - p) dt + p*(1 - p) dW")
    result = kc.expectation(sde, "p", 2, [0.5], time_limit=600)
    assert_within(result, gaussian_mean(lambda u: 1 / (1 + np.exp(-u)), 2, 2), 1e-14)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_double_well_in_odd_units(unit):
    sde = kc.SDE.parse(f"dx = (x - x^3/u^2) dt + 0.7*u dW; u = {unit}")
    result = kc.expectation(sde, "x/u", 1, [0.5 * unit], time_limit=600)
    assert_within(result, 0.58695406894, 2e-11)
