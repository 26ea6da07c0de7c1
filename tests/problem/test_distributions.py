"""Random starting points."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import stats

BROWNIAN = kc.SDE.parse("dx = 0.5 dW")

# With the moments of orders 2 and 4.
LAWS = {
    "normal": (stats.norm(1, 2), 5, 73),
    "uniform": (stats.uniform(0, 3), 3, 81 / 5),
    "gamma": (stats.gamma(0.5), 0.75, 6.5625),
    "lognormal": (stats.lognorm(1), math.exp(2), math.exp(8)),
    "laplace": (stats.laplace(), 2, 24),
    "student": (stats.t(10), 1.25, 6.25),
    "poisson": (stats.poisson(3), 12, 309),
    "bernoulli": (stats.bernoulli(0.25), 0.25, 0.25),
    "listed": (stats.rv_discrete(values=([-1, 2], [0.5, 0.5])), 2.5, 8.5),
}


@pytest.mark.parametrize("name", LAWS)
def test_moments_of_a_closed_system(name):
    law, second, fourth = LAWS[name]
    variance = np.array([0, 0.5])
    result = kc.expectation(BROWNIAN, "x^4", [0, 2], {"x": law})
    assert_within(result, fourth + 6 * second * variance + 3 * variance**2)


def test_variables_are_independent_and_may_be_fixed():
    sde = kc.SDE.parse("dx = dW1\ndy = dW2\ndz = x*y dt")
    start = {"x": stats.norm(2, 1), "y": stats.expon(), "z": 0.5}
    assert_within(kc.expectation(sde, "z", 3.0, start), 6.5)


def test_an_open_system():
    # The mean of x^2 / (1 + 2 T x^2) over [0, 1].
    result = kc.expectation(kc.SDE.parse("dx = -x^3 dt"), "x^2", 0.125, {"x": stats.uniform()})
    assert_within(result, 4 - 8 * math.atan(0.5), 1e-15)


@pytest.mark.parametrize(
    ("law", "mean_cosine"),
    [
        (stats.norm(1, 0.5), math.cos(1) * math.exp(-0.125)),
        (stats.poisson(2), math.exp(2 * (math.cos(1) - 1)) * math.cos(2 * math.sin(1))),
        (stats.bernoulli(0.25), 0.75 + 0.25 * math.cos(1)),
    ],
)
def test_a_lifted_observable(law, mean_cosine):
    result = kc.expectation(BROWNIAN, "cos(x)", 1.0, {"x": law})
    assert_within(result, mean_cosine * math.exp(-0.125))


def test_a_rare_atom_is_not_dropped():
    result = kc.expectation(BROWNIAN, "exp(30 x)", 0.01, {"x": stats.bernoulli(1e-17)})
    assert_within(result, math.exp(1.125) * (1 + 1e-17 * math.exp(30)))


@pytest.mark.parametrize(
    ("law", "observable"),
    [
        (stats.cauchy(), "x"),
        (stats.cauchy(), "x + sin(x)"),
        (stats.t(3), "x^3"),
        (stats.pareto(2), "x^2"),
        (stats.zipf(2.5), "x^2"),
    ],
)
def test_a_missing_moment_is_refused(law, observable):
    with pytest.raises((kc.ModelError, kc.ConvergenceError), match="distribution"):
        kc.expectation(BROWNIAN, observable, 1.0, {"x": law}, time_limit=1)


@pytest.mark.parametrize("law", [stats.norm(0, -1), stats.norm([0, 1]), stats.gamma])
def test_a_bad_distribution_is_named(law):
    with pytest.raises(kc.ModelError, match="x0"):
        kc.expectation(BROWNIAN, "x", 1.0, {"x": law})
