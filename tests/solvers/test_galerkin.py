"""High Taylor coefficients, tight tolerances and many eigenvalues, which grids alone miss."""

import math

import koopcore as kc
import mpmath
import numpy as np
import pytest
from koopcore._solvers.galerkin import handover
from scipy import stats

WELL = kc.models.double_well()
OU = kc.SDE.parse("dx = -x dt + dW")


def assert_holds(values, errors, truth, uncertainty=0.0):
    assert np.shape(values) == np.shape(truth)
    assert (np.abs(values - np.asarray(truth)) <= errors + uncertainty).all()


def test_a_matrix_at_a_long_horizon():
    K = kc.matrix(WELL, 20, 4)
    assert_holds(K.values[1, 1], K.errors[1, 1], 0.04528955602116201, 4.7e-11)


def test_high_taylor_coefficients_match_the_gaussian_moments():
    degree, decay, variance = 7, math.exp(-3), -math.expm1(-6) / 2
    noise = [stats.norm(0, math.sqrt(variance)).moment(k) for k in range(degree + 1)]
    truth = [
        [math.comb(n, k) * decay**k * noise[n - k] if k <= n else 0 for k in range(degree + 1)]
        for n in range(degree + 1)
    ]
    K = kc.matrix(OU, 3, degree, method="grid")
    assert_holds(K.values, K.errors, truth, 1e-14)


def test_a_high_coefficient_in_two_variables():
    # E[x^3 y^2] is the product of two independent means, each with the leading term e^-nT x^n.
    sde = kc.SDE.parse("dx = -x dt + dW1; dy = -y/2 dt + dW2")
    found = kc.element(sde, "x^3*y^2", "x^3*y^2", 0.5, method="grid", rtol=1e-8, time_limit=300)
    assert_holds(found.value, found.error, math.exp(-2))


@pytest.mark.parametrize("spread", [0, 0.3])
def test_twelve_digits_at_finite_times(spread):
    times = np.array([1.0, 2.0])
    variance = -np.expm1(-2 * times) / 2 + (spread * np.exp(-times)) ** 2
    start = {"x": stats.norm(0.5, spread) if spread else 0.5}
    found = kc.expectation(OU, "cos(x)", times, start, method="grid", rtol=1e-12, atol=0)
    assert_holds(found.value, found.error, np.cos(0.5 * np.exp(-times)) * np.exp(-variance / 2))


def test_twelve_digits_of_a_slope():
    # By Chebyshev collocation in long doubles, on three boxes and grids.
    found = kc.element(kc.SDE.parse("dx = -x^3 dt + dW"), "x", "x", 1, rtol=1e-12, atol=1e-13)
    assert_holds(found.value, found.error, 0.4780781171434817, 1e-16)


def test_periodic_forcing_from_a_later_start(monkeypatch):
    monkeypatch.setattr(handover, "_is_demanding", lambda *arguments: True)

    def response(t):
        return (math.cos(t) + math.sin(t)) / 2

    decay, shift = math.exp(-1), response(2) - response(1) * math.exp(-1)
    sde = kc.SDE.parse("dx = (cos(t) - x) dt + dW")
    found = kc.element(sde, "x^2", "x", 1, t0=1, method="grid", rtol=1e-6, atol=0, time_limit=300)
    assert_holds(found.value, found.error, 2 * decay * shift, 1e-16)


def test_twelve_digits_in_the_steady_state():
    def moment(n):
        return mpmath.quad(
            lambda x: x**n * mpmath.exp((x**2 - x**4 / 2) / mpmath.mpf("0.49")), [0, 1, 2, 5]
        )

    with mpmath.workdps(25):
        truth = float(moment(2) / moment(0))
    found = kc.expectation(WELL, "x^2", np.inf, rtol=1e-12, atol=0)
    assert_holds(found.value, found.error, truth)


def test_a_far_bump_that_only_the_grid_finds_is_not_lost():
    # The bump adds about 1e-9, from a place that no narrower or wider box would show.
    variance = -math.expm1(-4) / 2
    bump = math.sqrt(math.pi) / 20 * stats.norm(0, math.sqrt(variance + 1 / 800)).pdf(4.2)
    try:
        found = kc.expectation(
            OU, "cos(x) + exp(-400*(x - 4.2)^2)", 2, [0], method="grid", rtol=2e-12, atol=0
        )
    except kc.ConvergenceError as refusal:
        found = refusal.result
    assert found.error < bump / 10
    assert_holds(found.value, found.error, math.exp(-variance / 2) + bump)


def test_twenty_eigenvalues():
    found = kc.spectrum(WELL, 20)
    assert_holds(found.values[19], found.errors[19], -56.38306961242374, 5.6e-8)


def test_many_modes_on_a_line_are_hermite_polynomials():
    found = kc.spectrum(OU, 40, method="grid")
    assert_holds(found.values, found.errors, -np.arange(40.0))
    points = np.array([-2.1, -0.4, 0.3, 1.0, 2.5])
    for n in (0, 1, 5, 39):
        ratios = found.eigenfunctions[n](points) / np.polynomial.Hermite.basis(n)(points)
        np.testing.assert_allclose(ratios, ratios[0], 1e-5)


def test_many_modes_between_exits_to_twelve_digits():
    found = kc.spectrum(kc.SDE.parse("dx = 2 dt + dW"), 60, until="abs(x) >= 1", rtol=1e-12)
    assert_holds(found.values, found.errors, -2 - (np.pi * np.arange(1, 61)) ** 2 / 8)


def test_many_modes_in_two_variables():
    sde = kc.SDE.parse("dx = (-x + y) dt + dW1; dy = (-x - y) dt + dW2")
    found = kc.spectrum(sde, 15, method="grid", rtol=1e-4, time_limit=300)
    truth = [complex(-n, turns) for n in range(5) for turns in range(-n, n + 1, 2)]
    truth.sort(key=lambda value: (-value.real, abs(value.imag), -value.imag))
    assert_holds(found.values, found.errors, truth)


def test_modes_that_a_grid_cannot_resolve_do_not_spoil_the_others():
    # The kink leaves it to the grid, though the drift is that of OU wherever paths go.
    with pytest.warns(kc.KoopcoreWarning, match="of 200 eigenvalues converged"):
        found = kc.spectrum(kc.SDE.parse("dx = -min(x, 1000) dt + dW"), 200)
    assert len(found) >= 6
    assert_holds(found.values, found.errors, -np.arange(len(found)))


def test_a_network_gives_the_modes_that_converge():
    births = kc.SDE.parse("0 -> X @ 10; X -> 0 @ X")
    with pytest.warns(kc.KoopcoreWarning, match="of 200 eigenvalues converged"):
        found = kc.spectrum(births, 200)
    assert len(found) >= 12
    assert_holds(found.values, found.errors, -np.arange(len(found)))
