"""Horizons past the reach of the series, and the kinds of model that the grid takes."""

import math

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from references import PAPER_ELEMENT, assert_within, backward_equation, gaussian_mean
from scipy import stats

PATIENT = {"time_limit": 600}
GRID = {"method": "grid", **PATIENT}
VAN_DER_POL, WELL = kc.models.van_der_pol(), kc.models.double_well()
OU = kc.models.ornstein_uhlenbeck()


def ou_variance(T):
    return -np.expm1(-2 * T) / 8


@pytest.mark.parametrize(
    ("sde", "observable", "T", "x0", "rtol", "truth", "uncertainty"),
    [
        (VAN_DER_POL, "x^2", 2, [0, 0], 1e-6, 1.0531622, 1e-7),
        (VAN_DER_POL, "x^2", 5, [0, 0], 1e-5, 2.177114, 2e-6),
        (VAN_DER_POL, "x^2", 10, [0, 0], 1e-4, 2.58422, 1e-5),
        (WELL, "x", 1, [0.5], 1e-6, 0.58695406894, 2e-11),
        (WELL, "x", 20, [0.5], 1e-6, 0.01894217526, 2e-11),
        (WELL, "x^2", math.inf, [0.5], 1e-6, 0.832232981323259, 1e-13),
        (kc.models.duffing(), "x", 8, [0.5, 0], 1e-4, 0.329776, 3e-6),
    ],
)
def test_reference_values(sde, observable, T, x0, rtol, truth, uncertainty):
    result = kc.expectation(sde, observable, T, x0, rtol=rtol, **PATIENT)
    assert_within(result, truth, uncertainty)
    assert result.error <= 1e-9 + rtol * abs(result.value)


def test_the_papers_element():
    result = kc.element(VAN_DER_POL, "x^2", "1", 1.0, rtol=1e-4, **GRID)
    assert result.method == "grid"
    assert_within(result, PAPER_ELEMENT)


def test_high_taylor_coefficients_in_one_variable():
    """For dx = tanh(x) dt + dW, X_T is a mixture of normals about x + T and x - T."""
    x, T = sp.symbols("x"), 2
    mean = x + T * sp.tanh(x)
    sde = kc.SDE.parse("dx = tanh(x) dt + dW")
    for k in (5, 6):
        found = kc.element(sde, (1,), (k,), T, origin=[0.3], **GRID)
        assert_within(found, float(mean.diff(x, k).subs(x, 0.3)) / math.factorial(k), 1e-14)
    K = kc.matrix(OU, 1.0, 4, **GRID)
    assert_within(K, kc.matrix(OU, 1.0, 4).values, 1e-14)


def test_a_matrix_of_taylor_coefficients():
    decay = math.exp(-1)
    truth = [[1, 0, 0], [0, decay, 0], [ou_variance(1), 0, decay**2]]
    assert_within(kc.matrix(OU, 1.0, 2, **GRID), truth)


def test_an_element_about_another_origin():
    result = kc.element(OU, "x^2", "x", 1.0, origin=[2], **GRID)
    assert_within(result, 4 * math.exp(-1) * math.expm1(-1))


def test_an_ample_box():
    result = kc.expectation(WELL, "x", 1, [0.5], method=kc.Grid([(-4, 4)]), **PATIENT)
    assert_within(result, 0.58695406894, 2e-11)


def test_a_box_whose_walls_matter_is_refused():
    with pytest.raises(kc.ConvergenceError, match="box is too small in x"):
        kc.expectation(WELL, "x", 1, [0.5], method=kc.Grid([(-1, 1)]), **PATIENT)


@pytest.mark.parametrize("box", [[(1, -1)], [(1, 2)], [(-2, 2), (-2, 2)], [(0, math.inf)]])
def test_a_bad_box(box):
    with pytest.raises(kc.ModelError, match="box"):
        kc.expectation(WELL, "x", 1, [0.5], method=kc.Grid(box))


def test_a_variable_without_noise():
    result = kc.expectation(kc.SDE.parse("dx = y dt\ndy = dW"), "cos(x)", 1, [0.2, 0.3], **GRID)
    assert_within(result, math.cos(0.5) * math.exp(-1 / 6))


@pytest.mark.parametrize("sigma", [0.3, 1.5])
def test_square_root_noise_on_either_side_of_fellers_condition(sigma):
    spread = 1 - sigma**2 / 2 * math.expm1(-3)
    truth = spread ** (-0.5 / sigma**2) * math.exp(-0.4 * math.exp(-3) / spread)
    assert_within(kc.expectation(kc.models.cir(sigma=sigma), "exp(-x)", 3, [0.4], **GRID), truth)


def test_multiplicative_noise():
    result = kc.expectation(kc.SDE.parse("dx = 0.125 x dt + 0.5 x dW"), "1/(1 + x)", 8, [2], **GRID)
    assert_within(result, gaussian_mean(lambda u: 1 / (1 + np.exp(u)), math.log(2), 2))


def test_heavy_tails_on_both_sides():
    # x is sinh(W).
    sde = kc.SDE.parse("dx = x/2 dt + sqrt(1 + x^2) dW")
    truth = gaussian_mean(lambda u: np.cosh(u) ** -2, math.asinh(1), 4)
    assert_within(kc.expectation(sde, "1/(1 + x^2)", 4, [1], **GRID), truth)


def test_a_periodic_model():
    truth = backward_equation(lambda x: -np.sin(x), lambda x: 0.5, np.cos, 4.0, 1.0, 7, 200)
    result = kc.expectation(kc.SDE.parse("dx = -sin(x) dt + 0.5 dW"), "cos(x)", 4, [1], **GRID)
    assert_within(result, truth, 1e-10)


@pytest.mark.parametrize("rates", [(1, 2), (2, 3), (3, 6), (2, 4, 5), (0.5, 1.5), (1, 3), (4, 6)])
def test_several_waves_share_their_longest_period(rates):
    shifted = [(it, phase) for it in rates for phase in range(3)]
    observable = " + ".join(f"cos({it} x + {phase})" for it, phase in shifted)
    result = kc.expectation(kc.SDE.parse("dx = 0.2 dt + 0.3 dW"), observable, 1, [4], **GRID)
    terms = [math.cos(4.2 * it + phase) * math.exp(-0.045 * it**2) for it, phase in shifted]
    assert_within(result, sum(terms), 1e-14)


def test_time_in_the_model():
    result = kc.expectation(
        kc.SDE.parse("dx = t dt + t dW"), "cos(x)", 0.5, [0], t0=1, rtol=1e-4, **GRID
    )
    assert_within(result, math.cos(0.625) * math.exp(-(1.5**3 - 1) / 6))


def test_many_times_and_points():
    times, points = np.array([[0], [0.01], [0.5], [30], [math.inf]]), np.linspace(-1, 2, 7)
    result = kc.expectation(OU, "cos(2 x)", times[:, 0], points[:, None], **GRID)
    assert_within(result, np.cos(2 * points * np.exp(-times)) * np.exp(-2 * ou_variance(times)))


def test_a_uniform_start():
    result = kc.expectation(OU, "cos(x)", 1, {"x": stats.uniform(-1, 2)}, **GRID)
    assert_within(result, math.sin(1 / math.e) * math.e * math.exp(-ou_variance(1) / 2))


@pytest.mark.parametrize(("x0", "mean", "spread"), [({"x": stats.norm(0, 1)}, 0, 1), ([3], 3, 0)])
def test_an_observable_that_underflows_at_a_start(x0, mean, spread):
    width = 1 + 300 * (ou_variance(1) + (spread / math.e) ** 2)
    truth = math.exp(-150 * (mean / math.e - 0.3) ** 2 / width) / math.sqrt(width)
    assert_within(kc.expectation(OU, "exp(-150*(x - 0.3)^2)", 1, x0, **PATIENT), truth)


def test_running_out_of_time_says_so():
    with pytest.raises(kc.ConvergenceError, match="raise time_limit"):
        kc.expectation(VAN_DER_POL, "x^2", 50, [0, 0], rtol=1e-10, time_limit=0.3)


def test_four_variables_are_too_many():
    with pytest.raises(kc.ModelError, match="up to 3 variables"):
        kc.element(kc.models.oscillator_ring(2), "x_1", "1", 1, method="grid")


def test_beyond_three_variables_the_advice_can_be_followed():
    ring = kc.models.oscillator_ring(2)
    with pytest.raises(kc.ConvergenceError, match="would take about") as caught:
        kc.element(ring, "x_1^2", "1", 5.0, rtol=1e-5, time_limit=6)
    rtol = float(str(caught.value).split("rtol = ")[1].split(";")[0])
    assert kc.element(ring, "x_1^2", "1", 5.0, rtol=rtol, **PATIENT).method == "sampling"
