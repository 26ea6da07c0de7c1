"""Long horizons, and problems on which a grid is easily wrong without noticing."""

from functools import partial
from math import inf, tanh

import koopcore as kc
from references import assert_honest, assert_within


def expect(model, observable, T, x0, **options):
    return kc.expectation(kc.SDE.parse(model), observable, T, x0, time_limit=600, **options)


def assert_answers(model, observable, T, x0, truth, uncertainty, **options):
    result = expect(model, observable, T, x0, **options)
    assert_within(result, truth, uncertainty)
    assert result.error <= 1.01 * options.get("rtol", 1e-6) * abs(truth)


def test_van_der_pol():
    model = "dx = y dt + 0.5 dW1; dy = (y*(1 - x^2) - x) dt + 0.5 dW2"
    assert_answers(model, "x^2", 10, [0, 0], 2.5842215, 5e-7)


def test_duffing_with_one_noise():
    model = "dx = v dt; dv = (x - x^3 - 0.8*v) dt + 0.6 dW"
    assert_answers(model, "x", 4, [1, 0], 0.7008585, 1e-6)


def test_weakly_damped_lotka_volterra():
    model = "dx = (x - 2*x*y) dt + 0.1*x dW; dy = (2*x*y - 1.5*y) dt"
    assert_answers(model, "x", 10, [1, 0.25], 0.6727082, 2e-7)


def test_three_coupled_wells():
    model = """
        dx = (x - x^3 + 0.3*(y - x)) dt + 0.7 dW1
        dy = (y - y^3 + 0.3*(x - 2*y + z)) dt + 0.7 dW2
        dz = (z - z^3 + 0.3*(y - z)) dt + 0.7 dW3
    """
    assert_answers(model, "x*z", 4, [1, 0, -1], 0.0738515, 1e-7, rtol=1e-4)


def test_a_parameter_that_switches_in_time():
    model = "dV = 0.5*(0.04 - V) dt + (1 + 0.1*step(t - 0.5))*sqrt(V) dW"
    assert_answers(model, "V^2", 1, [0.04], 0.03018996481155619, 3e-11)


def test_a_current_pulse():
    model = "dV = (-(V + 65)/10 + 2*exp(-(t - 20)^2/8)) dt + 0.5 dW"
    assert_answers(model, "V", 30, [-65], -61.23694133668775, 6.1e-8)


def test_fast_rotation():
    model = """
        dx = ((2 - r)*x - 62.8*y) dt + 0.5 dW1
        dy = ((2 - r)*y + 62.8*x) dt + 0.5 dW2
        r = x^2 + y^2
    """
    assert_answers(model, "x^2 + y^2", 1, [0.5, 0], 1.75153544, 1e-7)


def test_wright_fisher_fixation():
    model = "dp = 0.001*p*(1 - p) dt + sqrt(p*(1 - p)/2e4) dW"
    result = expect(model, "p", inf, [5e-5])
    assert_within(result, 0.001998001332666933, 2e-12)
    assert result.error < 3e-9


def test_a_model_that_cannot_explode():
    model = "dx = -(1 + 0.64*x)*(1 - x^2) dt + 0.8*(1 - x^2) dW"
    assert_answers(model, "x", 5, [0.1], -0.9848927726763195, 9.8e-10)


def test_dry_friction():
    model = "dv = (-sign(v) - 0.5*v + 0.3) dt + dW"
    assert_answers(model, "v^2", inf, [0], 0.2939899091473934, 2.9e-10)


def test_a_linear_chain_of_80_stages():
    stages = [f"dx{k} = (x{k - 1} - x{k}) dt" for k in range(2, 81)]
    model = "; ".join(["dx1 = (1 - x1) dt + dW", *stages])
    assert_answers(model, "x80^2", 100, [0] * 80, 0.9970515901131239, 1e-9)


def test_nanomolar_units():
    assert_answers("dx = -x dt + 1e-9 dW", "x^2", inf, [0], 5e-19, 5e-28)


def test_the_spectrum_of_a_tumour_of_1e12_cells():
    sde = kc.SDE.parse("dN = 0.006*N*log(1e12/N) dt + 0.02*N dW")
    modes = kc.spectrum(sde, k=3, time_limit=600)
    assert_within(modes, [0, -0.006, -0.012], 1.2e-11)
    assert modes.errors.max() < 1.4e-8


def test_a_tilted_washboard():
    model = "dx = (4 + sin(x)) dt + dW"
    assert_answers(model, "x", 50, [0], 194.02509139168282, 1.9e-7, rtol=1e-4)


def test_two_optical_traps():
    model = """
        dx = F/g dt + sqrt(2*kT/g) dW
        F = 2e-14 - 2*A/W^2*((x - c)*exp(-((x - c)/W)^2) + (x + c)*exp(-((x + c)/W)^2))
        A = 1.8e-20; W = 60e-9; c = 150e-9; g = 6*pi*8e-4*50e-9; kT = 300*1.380649e-23
    """
    assert_answers(model, "x^2", 0.1, [-1.5e-7], 1.106338e-12, 2e-18, rtol=1e-4)


def test_a_state_that_keeps_moving_until_the_end():
    assert_answers("dx = 10*(t - x) dt + dW", "tanh(x - 45)", 50, [0], 0.9998774421834185, 1e-9)


def test_the_deeper_well_in_small_units():
    model = "dx = -x*(x/u - 1)*(x/u - 3) dt + 0.2*u dW; u = 1e-9"
    assert_answers(model, "x/u", inf, [0], 2.9972020927480196, 3e-9)


def test_a_far_tail():
    tail, truth = "(1 + erf((x - 5.5)/0.2))/2", 2.5784865684822858e-8
    assert_answers("dx = dW", tail, 1, [0], truth, 2.6e-17, rtol=1e-4, atol=0)


def test_nine_digits_at_a_short_time():
    result = expect("dr = 0.5/r dt + dW", "r^3", 0.06, [1], rtol=1e-9)
    assert_within(result, 1.2740938169323004, 1e-12)
    assert result.error < 2.3e-9


def test_a_barrier_of_17_kT():
    """Rounding may take the default tolerance out of reach, but not a looser one."""
    model, truth = "dx = -(68*x*(x^2 - 1) + 1) dt + sqrt(2) dW", -0.7555142358187474
    assert_honest(
        [(partial(expect, model, "x", 1e9, [1], rtol=rtol), truth) for rtol in (1e-6, 1e-2)],
        answered=1,
    )


def test_extinction_is_certain_however_long_it_takes():
    """With room for 200, the wait is too long for doubles and may be refused."""
    models = [f"dN = N*(1 - N/{room}) dt + sqrt(N) dW" for room in (200, 5)]
    assert_honest(
        [(partial(expect, model, "N + 1", inf, [100]), 1.0) for model in models], answered=1
    )


def test_a_gain_without_noise_that_comes_to_rest():
    """The error of the Kalman-Bucy filter has the variance that its gain P = tanh(t) says."""
    sde = kc.SDE.parse("de = -P*e dt + dW1 - P dW2; dP = (1 - P^2) dt")
    assert_within(kc.expectation(sde, "e^2", 10, [0, 0], time_limit=600), tanh(10))
