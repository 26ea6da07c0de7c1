"""The refined monomial series, which is the default for a system that does not close."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within, exponents, generator, random_system
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import digamma


@pytest.mark.filterwarnings("ignore:the answer may be false")  # a quadratic drift
@pytest.mark.parametrize("seed", range(18))
def test_random_systems_agree_with_a_large_truncation(seed):
    variables, drift, noise = random_system(seed)
    sde = kc.SDE(variables, drift, noise)
    monomials = exponents(len(variables), 3)

    def truncated(degree):
        dense = generator(variables, drift, (noise * noise.T).tolist(), degree)
        return expm(0.25 * dense)[: len(monomials), : len(monomials)]

    coarse, truth = map(truncated, (30, 34) if seed % 2 else (18, 22))
    assert np.abs(coarse - truth).max() < 1e-11
    uncertainty = np.abs(coarse - truth) + 2e-14
    for rtol in (1e-3, 1e-8):
        assert_within(kc.matrix(sde, 0.25, 3, rtol=rtol), truth, uncertainty)
        for i, j in np.ndindex(truth.shape):
            result = kc.element(sde, monomials[i], monomials[j], 0.25, rtol=rtol)
            assert_within(result, truth[i, j], uncertainty[i, j])


@pytest.mark.parametrize("unit", [1e-12, 1e7, 1e15])
def test_high_powers_of_a_large_unit_do_not_underflow(unit):
    """By T = 30 the logistic model has its gamma law."""
    sde = kc.SDE.parse(f"dx = x*(0.8 - 0.4*x/{unit}) dt + 0.14*x dW")
    shape, rate = 1.6 / 0.14**2 - 1, 0.8 / 0.14**2
    result = kc.expectation(sde, f"log(x/{unit})", 30, [1.4 * unit])
    assert_within(result, digamma(shape) - math.log(rate), 1e-9)


def test_far_target_has_relative_accuracy():
    # The flow of dx = -x^2 dt is x / (1 + T x).
    sde = kc.SDE.parse("dx = -x^2 dt")
    for n in (5, 30, 120):
        assert_within(kc.element(sde, (1,), (n + 1,), 0.5, atol=0), (-0.5) ** n)


def test_far_target_in_an_open_system():
    truth = expm(0.3 * generator(*_double_well(), 160))[1, 41]
    assert_within(kc.element(kc.models.double_well(0.1), "x", "x^41", 0.3), truth, 1e-12 * truth)


def _double_well():
    [x] = kc.models.double_well().variables
    return [x], [x - x**3], [[0.01]]


def delay_chain(stages, head, tail):
    lines = [f"dz{k} = {2 * stages}*(z{k + 1} - z{k}) dt" for k in range(1, stages)]
    return kc.SDE.parse(
        "\n".join([head, *lines, f"dz{stages} = {2 * stages}*({tail} - z{stages}) dt"])
    )


def flow(head, stages, tail, start):
    def slope(_, u):
        return np.r_[head(u[0], u[1]), 2 * stages * np.diff(np.r_[u[1:], tail(u[-1])])]

    return solve_ivp(slope, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]


@pytest.mark.parametrize("stages", [4, 7, 10, 20, 60])
def test_influence_through_a_long_chain_is_not_missed(stages):
    """The short paths converge long before the first one through the chain arrives."""
    sde = delay_chain(stages, "dx = (0.2 - x - x^3 + z1) dt", f"0.1 - z{stages}^2")
    start = np.zeros(stages + 1)
    truth = flow(lambda x, z: 0.2 - x - x**3 + z, stages, lambda z: 0.1 - z**2, start)
    assert_within(kc.expectation(sde, "x", 1.0, start, time_limit=300), truth, 1e-12)


@pytest.mark.parametrize(("stages", "rate"), [(40, 80), (12, 24), (14, 3)])
def test_a_signal_still_on_its_way_is_not_missed(stages, rate):
    """Here every stage has a short way to the target, but one that carries almost nothing."""
    lines = [f"dz{k} = {rate}*(z{k + 1} - z{k}) dt" for k in range(stages)]
    sde = kc.SDE.parse("\n".join(["dx = (0.2 - x - x^3 + z0) dt", *lines, f"dz{stages} = 0 dt"]))
    start = np.r_[1e-9 * np.arange(stages + 1), 0.5]

    def slope(_, u):
        return np.r_[0.2 - u[0] - u[0] ** 3 + u[1], rate * np.diff(u[1:]), 0]

    truth = solve_ivp(slope, (0, 1), start, "DOP853", rtol=1e-13, atol=1e-15).y[0, -1]
    assert_within(kc.expectation(sde, "x", 1.0, start, time_limit=300), truth, 1e-12)


@pytest.mark.filterwarnings("ignore:the answer may be false")  # x and w can explode
def test_feedback_through_a_long_chain_is_not_missed():
    sde = delay_chain(50, "dx = (-x + z1 + x*w) dt\ndw = (-w + x^2) dt", "x")
    linear = -np.eye(51) + np.roll(np.eye(51), 1, axis=1)
    linear[1:] *= 100
    assert_within(kc.element(sde, "x", "x", 1.0), expm(linear)[0, 0], 1e-13)


def test_ring_of_fifty_oscillators():
    result = kc.element(kc.models.oscillator_ring(50), "x_1^2", "1", 0.5)
    assert_within(result, 0.118048266488, 2e-12)


def test_lorenz96_about_its_fixed_point():
    result = kc.element(kc.models.lorenz96(40), "x_1^2", "1", 0.1, origin=[8] * 40)
    assert_within(result, 0.031112899734, 2e-12)


def test_divergence_raises_with_the_best_estimate():
    with pytest.raises(kc.ConvergenceError) as caught:
        kc.element(kc.models.oscillator_ring(2), "x_1^2", "1", 5.0, time_limit=0.3)
    assert not caught.value.result.error < 1e-3


@pytest.mark.parametrize("T", [0.9, 0.99])
def test_slow_convergence_is_not_taken_for_a_small_error(T):
    result = kc.expectation(kc.SDE.parse("dx = -x^3 dt"), "x", T, [1], rtol=1e-3, time_limit=300)
    assert_within(result, 1 / math.sqrt(1 + 2 * T))
