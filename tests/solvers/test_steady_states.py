"""T = infinity."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy.special import iv


def steady(model, observable, x0=None, **options):
    sde = kc.SDE.parse(model) if isinstance(model, str) else model
    return kc.expectation(sde, observable, math.inf, x0, **{"time_limit": 600, **options})


def test_closed_moments():
    result = steady(kc.models.cir(), "x^2")
    assert result.method == "closed"
    assert_within(result, 0.25**2 + 0.25**2 / 2)


def test_closed_moments_in_many_variables():
    text = "\n".join(f"dx{k} = (1 - {k}*x{k}) dt + dW" for k in range(1, 9))
    assert_within(steady(text, "x3*x8"), 1 / 24 + 1 / 11)


def test_a_gibbs_density_with_no_start_given():
    result = steady(kc.models.double_well(), "x^2")
    assert result.method == "grid"
    assert_within(result, 0.832232981323259, 1e-13)


def test_a_pendulum():
    assert_within(steady(kc.models.pendulum(), "cos(x)"), iv(1, 4) / iv(0, 4), 1e-15)


def test_a_logistic_population():
    assert_within(steady("dx = x*(1 - x) dt + 0.5 x dW", "x", [0.3]), 0.875)


def test_selection_between_two_walls():
    # The density is in proportion to exp(2 x) on (0, 1).
    model = "dx = (0.5 - x + x*(1 - x)) dt + sqrt(x*(1 - x)) dW"
    assert_within(steady(model, "x", [0.3]), 1 / (2 * math.tanh(1)), 1e-15)


def test_power_law_tails():
    # The density is in proportion to (1 + x^2)^-3.
    assert_within(steady("dx = -2 x dt + sqrt(1 + x^2) dW", "1/(1 + x^2)"), 5 / 6)


def test_finite_and_infinite_horizons_together():
    times = np.array([math.inf, 1.0])
    result = kc.expectation(kc.models.ornstein_uhlenbeck(), "x^2", times, [0])
    assert_within(result, -np.expm1(-2 * times) / 8)


@pytest.mark.parametrize(
    ("model", "observable"),
    [
        pytest.param("dx = dW", "x", id="Brownian mean"),
        pytest.param("dx = dW", "x^2", id="Brownian spread"),
        pytest.param("dx = dW", "tanh(x)", id="Brownian, bounded observable"),
        pytest.param("dx = -x/(4 + 4 x^2) dt + dW", "1/(1 + x^2)", id="null recurrent"),
        pytest.param("dx = x dt + dW", "x", id="unstable"),
        pytest.param("dx = x^3 dt + dW", "x", id="explosive"),
        pytest.param("dx = -2 x dt + sqrt(1 + x^2) dW", "x^6", id="missing moment"),
    ],
)
def test_no_steady_state(model, observable):
    with pytest.raises(kc.ConvergenceError, match="steady state") as caught:
        steady(model, observable, [0], time_limit=2)
    assert caught.value.result.error == math.inf


def test_one_of_two_deep_wells_is_not_taken_for_the_whole():
    with pytest.raises(kc.ConvergenceError) as caught:
        steady(kc.models.double_well(0.1), "x", [1], time_limit=3)
    assert not abs(caught.value.result.value) > caught.value.result.error


def test_a_model_with_time_has_none():
    with pytest.raises(kc.ModelError, match="depends on time"):
        steady("dx = (sin(t) - x) dt + dW", "x")
