"""Models and observables that are not polynomial."""

import math

import koopcore as kc
import mpmath
import numpy as np
import pytest
import sympy as sp
from references import assert_within, backward_equation, gaussian_mean
from scipy.integrate import quad

x = sp.Symbol("x")
FUNCTIONS = [
    sp.sin(x),
    sp.cos(2 * x),
    sp.tan(x / 2),
    sp.exp(-x),
    sp.exp(x / 2) + sp.exp(x),
    sp.log(1 + x),
    sp.tanh(x),
    sp.tanh(x + 1),
    sp.coth(x + 1),
    sp.cosh(x),
    sp.atan(x),
    sp.asin(x / 3),
    sp.erf(x),
    sp.sec(x / 2),
    x / (1 + x**2),
    1 / (1 + x) ** 2,
    sp.sqrt(1 + x),
    (1 + x) ** sp.Rational(-3, 2),
    (1 + x) ** sp.sqrt(2),
    2**x,
    sp.exp(sp.sin(x)),
    sp.log(2 + sp.cos(x)),
    1 / (1 + sp.exp(-x)),
]


# Some of these can explode or meet a pole, but only beyond the walls of the reference.
@pytest.mark.filterwarnings("ignore:the answer may be false")
@pytest.mark.parametrize("place", ["drift", "noise", "observable"])
@pytest.mark.parametrize("function", FUNCTIONS, ids=str)
def test_each_function_against_the_backward_equation(function, place):
    drift = function / 2 - x if place == "drift" else -x
    noise = (4 + function) / 25 if place == "noise" else sp.Rational(1, 5)
    observable = function if place == "observable" else x**2
    numeric = [sp.lambdify(x, expr, ["scipy", "numpy"]) for expr in (drift, noise, observable)]
    coarse, truth = (backward_equation(*numeric, 0.1, 0.5, 0.75, nodes) for nodes in (100, 120))
    assert abs(coarse - truth) < 1e-11
    result = kc.expectation(kc.SDE([x], [drift], [[noise]]), observable, 0.1, [0.5], time_limit=5)
    assert_within(result, truth, 1e-11)


def test_real_power_and_logarithm_of_geometric_brownian_motion():
    sde = kc.SDE.parse("dx = 0.1 x dt + 0.4 x dW")
    truth = 2**-1.5 * math.exp(3 * (-1.5 * 0.02 + 1.5**2 * 0.08))
    assert_within(kc.expectation(sde, "x^-1.5", 3.0, [2]), truth, 1e-15)
    assert_within(
        kc.expectation(sde, "log(x)^2", 3.0, [2]), (math.log(2) + 0.06) ** 2 + 0.48, 1e-15
    )


def test_exponential_of_an_ornstein_uhlenbeck_process():
    sde = kc.SDE.parse("dx = x*(0.02 - log(x)) dt + 0.2 x dW")
    truth = gaussian_mean(np.exp, math.log(2) * math.exp(-0.5), -0.02 * math.expm1(-1))
    assert_within(kc.expectation(sde, "x", 0.5, [2]), truth, 1e-15)


def test_two_lifted_variables_with_correlated_noise():
    sde = kc.SDE.parse("dx = dW1\ndy = 0.5 dW2\ncorr(dW1, dW2) = 0.6")
    truth = math.exp(0.2 + 0.125 - 0.5) * math.sin(1 + 0.3)
    assert_within(kc.expectation(sde, "sin(x)*exp(y)", 1.0, [1, 0.2]), truth, 1e-15)


def test_time_in_drift_and_noise():
    sde = kc.SDE.parse("dx = -x/(1 + t) dt + exp(-t)*sin(3 t) dW")
    variance = quad(lambda t: ((1 + t) * math.exp(-t) * math.sin(3 * t)) ** 2, 1, 1.4)[0]
    assert_within(kc.expectation(sde, "x^2", 0.4, [1], t0=1), (4 + variance) / 2.4**2, 1e-14)


@pytest.mark.parametrize("origin", [0.0, 0.7])
def test_matrix_is_in_the_models_own_variable(origin):
    def flow(offset):
        return 2 * mpmath.atan(mpmath.tan((origin + offset) / 2) * mpmath.exp(-0.25)) - origin

    with mpmath.workdps(40):
        truth = [mpmath.taylor(lambda u, n=n: flow(u) ** n, 0, 3) for n in range(4)]
    sde = kc.SDE.parse("dx = -sin(x) dt")
    K = kc.matrix(sde, 0.25, 3, origin=[origin])
    assert K.labels == ["1", "x", "x^2", "x^3"]
    assert_within(K, truth, 1e-16)
    assert_within(kc.element(sde, "x^2", "x^3", 0.25, origin=[origin]), truth[2][3], 1e-16)


def test_mixed_element_of_a_function_of_two_variables():
    # E z_T = z + T exp(x y), and exp(x y) = e^2 (1 + ... + 3 (x - 1)(y - 2) + ...).
    sde = kc.SDE.parse("dx = 0 dt\ndy = 0 dt\ndz = exp(x*y) dt + dW")
    assert_within(kc.element(sde, "z", "x*y", 0.5, origin=[1, 2, 0]), 1.5 * math.exp(2), 2e-15)


def test_a_saturated_sigmoid_is_not_taken_for_a_constant():
    """tanh(-50) is -1 to 43 digits, yet the drift starts at t = 5."""
    sde = kc.SDE.parse("dx = (1 + tanh(10 (t - 5))) dt")
    assert_within(kc.expectation(sde, "x", 10.0, [0], time_limit=300), 10)


@pytest.mark.parametrize("observable", ["tanh(50 x)", "2/(1 + exp(-100 x)) - 1"])
def test_paths_that_leave_a_flat_tail_count(observable):
    truth = gaussian_mean(lambda x: np.tanh(50 * x), 1, 0.25)
    sde = kc.SDE.parse("dx = 0.5 dW")
    result = kc.expectation(sde, observable, 1.0, [1], rtol=1e-4, time_limit=300)
    assert_within(result, truth, 1e-9)


def test_polynomial_shows_the_lifted_system():
    lifted = kc.SDE.parse("dx = -sin(x) dt + 0.5 dW").polynomial()
    assert "z1 stands for sin(x)" in str(lifted)
    assert "z2 stands for cos(x)" in str(lifted)
    result = kc.expectation(lifted, "z2", 0.5, [1, math.sin(1), math.cos(1)])
    assert_within(result, 0.762834455503, 1e-11)


@pytest.mark.parametrize("model", [kc.models.cir, kc.models.heston, kc.models.van_der_pol])
def test_a_polynomial_covariance_needs_no_lift(model):
    assert model().polynomial().variables == model().variables


@pytest.mark.parametrize(
    ("drift", "name"), [("-abs(x)", "abs"), ("-sign(x)", "sign"), ("sqrt((x - 2)^2)", "not smooth")]
)
def test_a_kink_is_named(drift, name):
    with pytest.raises(kc.ModelError, match=name):
        kc.element(kc.SDE.parse(f"dx = {drift} dt + dW"), "x", "x", 0.1, method="resolvent")


@pytest.mark.parametrize(
    ("observable", "x0"), [("1/x", [0]), ("log(x)", [-1]), ("1/x", [[1], [0], [2]])]
)
def test_a_singular_start_is_named(observable, x0):
    with pytest.raises(kc.ModelError, match=r"singular.* x = "):
        kc.expectation(kc.SDE.parse("dx = x dt"), observable, 0.1, x0)
