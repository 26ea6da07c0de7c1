"""Arrays of times and batches of starting points."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within

# Each with E[x_T^2] from x: one system that closes and one that does not.
MODELS = {
    "closed": (
        kc.models.ornstein_uhlenbeck(),
        lambda T, x: x**2 * np.exp(-2 * T) - np.expm1(-2 * T) / 8,
    ),
    "open": (kc.SDE.parse("dx = -x^3 dt"), lambda T, x: x**2 / (1 + 2 * T * x**2)),
}
TIMES = {
    "one": 0.3,
    "list of one": [0.3],
    "unsorted, with repeats and zero": [0.3, 0, 0.1, 0.3],
    "two axes": [[0.1, 0.2, 0.05], [0.25, 0.0, 0.3]],
    "logarithmic": np.logspace(-14, -0.5, 60),
}


@pytest.mark.parametrize("x0", [[0.4], [[0.4]], [[0.4], [-0.2], [0.0], [0.4]]], ids=str)
@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("name", MODELS)
def test_shapes_and_values(name, times, x0):
    sde, exact = MODELS[name]
    T, x = np.array(TIMES[times]), np.array(x0)[..., 0]
    result = kc.expectation(sde, "x^2", TIMES[times], x0)
    assert np.shape(result.error) == T.shape + x.shape
    assert isinstance(result.value, float) == (T.ndim + x.ndim == 0)
    assert_within(result, exact(T[..., None] if x.ndim else T, x), 1e-16)


@pytest.mark.parametrize("name", MODELS)
def test_a_batch_too_wide_for_one_expansion(name):
    sde, exact = MODELS[name]
    x = np.random.default_rng(0).uniform(-2, 2, 300)
    assert_within(kc.expectation(sde, "x^2", 0.02, {"x": x}), exact(0.02, x), 1e-15)


def test_a_batch_of_very_different_sizes():
    x = np.array([1e-3, 1.0, 1e5, 1e10])
    result = kc.expectation(kc.SDE.parse("dx = -x dt"), "x^4", 1.0, x[:, None], atol=0)
    assert_within(result, x**4 * math.exp(-4), 1e-15 * x**4 * math.exp(-4))


def test_a_batch_in_a_lifted_model():
    x = np.linspace(-3, 3, 25)
    result = kc.expectation(kc.SDE.parse("dx = -sin(x) dt"), "x", 0.3, x[:, None])
    assert_within(result, 2 * np.arctan(np.tan(x / 2) * math.exp(-0.3)), 2e-15)


def test_times_over_many_decades_with_relative_accuracy():
    times = np.logspace(-10, 10, 41)
    result = kc.expectation(kc.models.ornstein_uhlenbeck(), "x^4", times, [0], atol=1e-20)
    truth = 3 * (np.expm1(-2 * times) / 8) ** 2
    assert_within(result, truth, 1e-15 * truth)


def test_a_dict_mixes_numbers_and_arrays():
    sde = kc.SDE.parse("dx = y dt\ndy = dW")
    assert_within(kc.expectation(sde, "x", 2.0, {"y": [1, 2], "x": 5}), [7, 9])


def test_cancellation_in_the_observable_is_exact():
    sde = kc.SDE.parse("dx = dW")
    assert_within(kc.expectation(sde, "x^2 - 2e9*x + 1e18", 1.0, [1e9], rtol=1e-12), 1)


def test_cancellation_between_terms_is_in_the_error():
    """The answer is 0, as the sum of terms near 1e24."""
    sde = kc.SDE.parse("dx = -x dt")
    with pytest.raises(kc.ConvergenceError) as caught:
        kc.expectation(sde, "x^4", 100.0, [1e6], rtol=1e-15, atol=0, time_limit=0.3)
    assert_within(caught.value.result, 1e24 * math.exp(-400))


def test_the_clock_starts_at_t0():
    sde = kc.SDE.parse("dx = cos(t) dt + t dW")
    mean = math.sin(5) - math.sin(3)
    assert_within(kc.expectation(sde, "t*x", 2.0, [0], t0=3), 5 * mean, 1e-15)
    assert_within(kc.element(sde, "x^2", "1", 2.0, t0=3), mean**2 + (125 - 27) / 3, 1e-14)
