"""Units change neither an answer nor whether one is given."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within, backward_equation, gaussian_mean

GRID = {"method": "grid", "time_limit": 600}
SEEDS = range(4)


def rescaled(seed, **equations):
    """From each variable's drift and noise in x and y, the model in X = a x, Y = b y and c t."""
    a, b, c = (10 ** np.random.default_rng(seed).uniform(-12, 12, 3)).tolist()
    lines = [f"a = {a}; c = {c}; x = X/a"] + [f"b = {b}; y = Y/b"] * ("Y" in equations)
    for (name, (drift, noise)), unit in zip(equations.items(), "ab", strict=False):
        lines.append(f"d{name} = {unit}/c*({drift}) dt + {unit}/sqrt(c)*{noise} dW{len(lines)}")
    return kc.SDE.parse("\n".join(lines)), a, b, c


def assert_digits(result, truth, uncertainty=0.0, rtol=1e-6):
    assert_within(result, truth, uncertainty)
    assert result.error <= 1.1 * rtol * abs(truth)


def gibbs_mean(function):
    x = np.linspace(-5, 5, 2001)
    return np.average(function(x), weights=np.exp(x**2 - x**4 / 2 + 0.4 * x))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_finite_time_in_one_variable(seed):
    sde, a, _, c = rescaled(seed, X=("x - x^3 + 0.2", 1))
    truth = backward_equation(lambda x: x - x**3 + 0.2, lambda x: 1, lambda x: x, 3.0, 0.5, 4, 240)
    result = kc.expectation(sde, "X", 3 * c, [0.5 * a], time_limit=600)
    assert_digits(result, a * truth, a * 1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_steady_state_in_one_variable(seed):
    sde, a, _, _ = rescaled(seed, X=("x - x^3 + 0.2", 1))
    result = kc.expectation(sde, "X^2", math.inf, [0.5 * a], time_limit=600)
    assert_digits(result, a**2 * gibbs_mean(np.square), a**2 * 1e-14)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_finite_time_in_two_variables(seed):
    sde, a, b, c = rescaled(seed, X=("y - x", 1), Y=("-y - x", 1))
    mean, variance = math.exp(-2) * (math.cos(2) + math.sin(2) / 2), -math.expm1(-4) / 2
    result = kc.expectation(sde, f"cos(X/{a})", 2 * c, [a, b / 2], **GRID)
    assert_digits(result, gaussian_mean(np.cos, mean, variance), 1e-14)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_steady_state_in_two_variables(seed):
    # The turning is along the level lines of the Gibbs density, and so leaves it as it is.
    force = "(x - x^3 + 0.2)"
    sde, a, b, _ = rescaled(seed, X=(f"{force} + 0.3*y", 1), Y=(f"-y + 0.3*{force}", 1))
    result = kc.expectation(sde, "X^2", math.inf, [a, b], rtol=1e-4, time_limit=600)
    assert_digits(result, a**2 * gibbs_mean(np.square), a**2 * 1e-14, 1e-4)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("equations", "rates"),
    [
        ({"X": ("x - x^3", 0.7)}, [0, -0.18198993, -1.48259442]),
        ({"X": ("y - x", 1), "Y": ("-1.6*y", 1)}, [0, -1, -1.6]),
    ],
    ids=["one variable", "two variables"],
)
def test_a_spectrum_at_large_sizes_and_long_times(seed, equations, rates):
    sde, _, _, c = rescaled(seed, **equations)
    modes = kc.spectrum(sde, 3, rtol=1e-4, **GRID)
    assert_within(modes, np.divide(rates, c), 1e-8 / c)
    assert (modes.errors[1:] <= 1.1e-4 * np.abs(modes.values[1:])).all()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("drift", "is_answered"), [("-tanh(x)", True), ("tanh(x)", False)])
def test_a_steady_state_is_given_only_where_there_is_one(seed, drift, is_answered):
    sde, a, _, _ = rescaled(seed, X=(drift, 1))
    if is_answered:
        result = kc.expectation(sde, "X^2", math.inf, [a], **GRID)
        assert_digits(result, (a * math.pi) ** 2 / 12, a**2 * 1e-14)
    else:
        with pytest.raises(kc.ConvergenceError, match="steady state"):
            kc.expectation(sde, "X^2", math.inf, [a], **GRID)
