"""Without an atol from the caller, it follows the size of the observable."""

import math

import koopcore as kc
import pytest
from references import assert_within

WELL = kc.models.double_well()
MEAN, UNCERTAINTY = 0.01894217526, 2e-11


@pytest.mark.parametrize("size", [1e-6, 1e-12, 1e-30])
def test_a_small_observable_keeps_its_digits(size):
    result = kc.expectation(WELL, f"{size}*x", 20, [0.5], time_limit=600)
    assert_within(result, size * MEAN, size * UNCERTAINTY)
    assert result.error <= size * (1e-8 + 1e-6 * MEAN)


@pytest.mark.parametrize("size", [1e-12, 1e-30])
def test_so_does_a_short_time(size):
    result = kc.expectation(kc.SDE.parse("dx = dW"), f"{size}*cos(x)", 1, [0])
    assert_within(result, size * math.exp(-0.5), size * 1e-15)
    assert result.error <= 1e-6 * size


@pytest.mark.parametrize("size", [1, 100])
def test_a_large_observable_does_not_loosen_it(size):
    result = kc.expectation(WELL, f"{size}*x", 20, [0.5], rtol=0, time_limit=600)
    assert_within(result, size * MEAN, size * UNCERTAINTY)
    assert result.error <= 1e-9


@pytest.mark.parametrize("size", [1, 1e-12])
def test_a_mean_of_zero_is_answered(size):
    result = kc.expectation(WELL, f"{size}*x", 20, [0], time_limit=600)
    assert_within(result, 0)
    assert result.error <= 1e-8 * size


@pytest.mark.parametrize("atol", [1e-9, 1e-22])
def test_a_stated_atol_is_neither_raised_nor_lowered(atol):
    result = kc.expectation(WELL, "1e-12*x", 20, [0.5], rtol=0, atol=atol, time_limit=600)
    assert_within(result, 1e-12 * MEAN, 1e-12 * UNCERTAINTY)
    assert result.error <= atol
    assert f"atol {atol:g}" in str(result)
