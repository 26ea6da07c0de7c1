"""What the grid resolves does not depend on how many digits were asked for."""

import math

import koopcore as kc
import numpy as np
import pytest
from closed_forms import assert_holds
from scipy import integrate, special, stats

LOOSE = pytest.mark.parametrize("rtol", [0.3, 1e-2, 1e-3])


def passage(model, until, x0, rtol):
    return kc.first_passage(kc.SDE.parse(model), until, x0, rtol=rtol, method="grid")


@LOOSE
@pytest.mark.parametrize("drift", [3e-3, 3e-4])
def test_a_weak_drift_decides_whether_and_when_paths_leave(drift, rtol):
    away, towards = (passage(f"dx = {a} dt + dW", "x <= 0", 1, rtol) for a in (drift, -drift))
    assert_holds(away.probability(), math.exp(-2 * drift), rtol)
    assert_holds(towards.mean(), 1 / drift, rtol)


def test_a_start_nearer_to_the_wall_than_to_any_node_still_sees_the_far_face():
    assert_holds(passage("dx = -0.0003 dt + dW", "x <= 0", 1, 1e-6).mean(), 1 / 3e-4)


def test_the_mean_is_infinite_however_few_paths_escape():
    assert passage("dx = 3e-6 dt + dW", "x <= 0", 1, 1e-2).mean().value == math.inf


@LOOSE
@pytest.mark.parametrize(("rate", "size", "spread"), [(1e-3, 8, 0.05), (1e-5, -20, 0.2)])
def test_the_peak_behind_a_rare_far_jump(rate, size, spread, rtol):
    sde = kc.SDE.parse(f"dx = 0.1 dW + J dN; rate(dN) = {rate}; J ~ normal({size}, {spread})")
    jumps = np.arange(5)
    peaks = stats.norm(jumps * size, np.sqrt(0.01 + jumps * spread**2))
    truth = stats.poisson.pmf(jumps, rate) @ peaks.pdf(size)
    assert_holds(kc.density(sde, 1, 0, rtol=rtol).pdf(size), truth, rtol, atol=rtol * truth)


@LOOSE
@pytest.mark.parametrize(("width", "rate"), [(1e-4, 1e3), (1e-6, 1e6)])
def test_a_narrow_killing_zone_between_two_exits(width, rate, rtol):
    root = math.sqrt(2 * rate)
    cosh, sinh = math.cosh(root * width), math.sinh(root * width)
    height = 2 * cosh + sinh / root + (1 - width) * (2 * root * sinh + cosh)
    result = kc.expectation(
        *(kc.SDE.parse("dx = dW"), 0, np.inf, 1),
        until="x <= 0 or x >= 3",
        at_exit="x/3",
        discount=f"{rate}*step({width / 2} - abs(x - {2 + width / 2}))",
        rtol=rtol,
    )
    assert_holds(result, 1 / height, rtol)


@pytest.mark.parametrize("zone", ["1e5*step(5e-6 - abs(x - 1))", "1e5*exp(-pi*((x - 1)/1e-5)^2)"])
def test_a_killing_zone_that_sampled_steps_pass_over(zone):
    # In the limit of no width, the killing is by the local time.
    truth = special.erf(0.5**0.5) + math.exp(1.5) * special.erfc(2**0.5)
    result = kc.expectation(kc.SDE.parse("dx = dW"), 1, 1, 0, discount=zone, rtol=1e-3)
    assert_holds(result, truth, 1e-3, slack=1e-5)


@pytest.mark.parametrize("level", [0.4, 0.49, 0.499])
def test_a_value_that_creeps_is_not_taken_to_have_converged(level):
    def rest(y):
        upper = special.gamma(2 * level) * special.gammaincc(2 * level, 2 * y)
        return 2 ** (1 - 2 * level) * math.exp(2 * y) * upper

    truth = integrate.quad(rest, 0, 1, weight="alg", wvar=(-2 * level, 0))[0]
    tau = passage(f"dx = ({level} - x) dt + sqrt(x) dW", "x <= 0", 1, 0.3)
    try:
        result = tau.mean()
    except kc.ConvergenceError as refusal:
        assert level > 0.4
        result = refusal.result
    assert abs(result.value - truth) <= result.error


# By Geman and Yor's Laplace transform, inverted with 60 digits.
@pytest.mark.parametrize(
    ("strike", "rate", "volatility", "rtol", "truth"),
    [
        (100, 0.05, 0.2, 1e-6, 5.763087902964673),
        (130, 0.03, 0.3, 1e-5, 0.7400904488476449),
        (90, 0.09, 0.3, 1e-3, 14.983958333573849),
    ],
)
def test_asian_calls(strike, rate, volatility, rtol, truth):
    sde = kc.SDE.parse(f"dS = {rate}*S dt + {volatility}*S dW; dA = S dt")
    result = kc.expectation(sde, f"max(A - {strike}, 0)", 1, [100, 0], discount=rate, rtol=rtol)
    assert_holds(result, truth, rtol)


def test_a_geometric_average_has_no_wall_at_its_start():
    sde = kc.SDE.parse("dS = 0.05*S dt + 0.3*S dW; dA = log(S) dt")
    mean, sd = 0.0025, 0.03**0.5
    truth = math.exp(mean + sd**2 / 2) * stats.norm.cdf(mean / sd + sd) - stats.norm.cdf(mean / sd)
    assert_holds(kc.expectation(sde, "max(exp(A) - 1, 0)", 1, [1, 0]), truth)


def test_a_variable_that_moves_only_far_from_the_start_is_not_held():
    sde = kc.SDE.parse("dx = dW; dA = max(x - 1, 0) dt")

    def mean_excess(t):
        return t**0.5 * stats.norm.pdf(t**-0.5) - stats.norm.sf(t**-0.5)

    result = kc.expectation(sde, "A", 2, [0, 0], rtol=0.1, method="grid")
    assert_holds(result, integrate.quad(mean_excess, 0, 2)[0], 0.1)


def test_outlying_starts_are_not_read_from_the_face_of_the_box():
    law = stats.zipfian(1.25, 10, loc=2.5)
    result = kc.expectation(kc.SDE.parse("dx = -x dt + dW"), "x", 0.5, law, method="grid")
    assert_holds(result, law.mean() * math.exp(-0.5))


@LOOSE
def test_noise_that_grows_brings_paths_back_against_a_drift(rtol):
    def scale(x):
        return math.exp(0.00025 * math.atan(x))

    def behind(y):
        return integrate.quad(lambda z: 0.5 / (1 + z * z) / scale(z), -np.inf, y)[0]

    truth = integrate.quad(lambda y: scale(y) * behind(y), 2, 2.1)[0]
    tau = passage("dx = -0.0005 dt + 2*sqrt(1 + x^2) dW", "x > 2.1", 2, rtol)
    assert_holds(tau.mean(), truth, rtol)


def test_a_thin_front_that_travels_far_is_not_trusted_early():
    sde = kc.SDE.parse("dS = 0.05*S dt + 0.2*S dW; dG = log(S) dt")
    mean, sd = math.log(100) + 0.015, (0.04 / 3) ** 0.5
    score = (mean - math.log(90)) / sd
    truth = math.exp(mean + sd**2 / 2) * stats.norm.cdf(score + sd) - 90 * stats.norm.cdf(score)
    result = kc.expectation(sde, "max(exp(G) - 90, 0)", 1, [100, 0], rtol=0.01, method="grid")
    assert_holds(result, truth, 0.01)


def test_a_share_with_a_weak_drift_may_never_halve():
    tau = passage("dS = 0.021*S dt + 0.2*S dW", "S <= 50", 100, 1e-3)
    assert_holds(tau.probability(), 0.5**0.05, 1e-3)


def test_an_average_that_is_far_in_the_money():
    sde, sd = kc.SDE.parse("dx = 0.1 dW; dA = x dt"), 0.1 / 3**0.5
    truth = sd * stats.norm.pdf(0.1 / sd) + 0.1 * stats.norm.cdf(0.1 / sd)
    assert_holds(kc.expectation(sde, "max(A - 4.9, 0)", 1, [5, 0], rtol=0.01), truth, 0.01)


@pytest.mark.parametrize("power", [0.01, 0.2, 1])
def test_a_drift_that_fades_lets_paths_come_back_from_far(power):
    tau = passage(f"dx = {(1 + power) / 2}/x dt + dW", "x <= 1", 2, 1e-2)
    try:
        result = tau.probability()
    except kc.ConvergenceError as refusal:
        assert power == 0.01
        result = refusal.result
    assert abs(result.value - 2**-power) <= result.error


def test_a_rough_exit_away_from_zero_counts_what_rounding_hides():
    model = "dx = 0.05*(0.48 - (x - {0})) dt + 0.3*sqrt(x - {0}) dW"
    plain, moved = (passage(model.format(at), f"x <= {at}", at + 0.5, 1e-3).mean() for at in (0, 1))
    power, rate = 0.048 / 0.09, 0.1 / 0.09

    def rest(y):
        upper = special.gamma(power) * special.gammaincc(power, rate * y)
        return 2 / 0.09 * rate**-power * math.exp(rate * y) * upper

    truth = integrate.quad(rest, 0, 0.5, weight="alg", wvar=(-power, 0))[0]
    assert_holds(plain, truth, 1e-3)
    assert_holds(moved, truth, 1e-3)


def test_an_average_at_an_early_and_a_late_time():
    sde, times = kc.SDE.parse("dx = 2.5 dt + dW; dy = x dt"), np.array([0.5, 2])
    mean, sd = 0.5 - times + 1.25 * times**2, np.sqrt(times**3 / 3)
    truth = sd * stats.norm.pdf(mean / sd) + mean * stats.norm.cdf(mean / sd)
    assert_holds(kc.expectation(sde, "max(y + 0.5, 0)", times, [-1, 0], rtol=1e-3), truth, 1e-3)


@LOOSE
def test_the_rounding_of_long_steps_is_counted(rtol):
    growth = kc.SDE.parse("dx = 0.05*x dt + dW")
    mean = kc.moments(growth, 5, {"x": stats.norm(4, 0.5)}, method="grid", rtol=rtol).mean
    assert abs(mean.value[0] - 4 * math.exp(0.25)) <= mean.error[0] < 1e-5


@LOOSE
def test_a_lull_in_the_ripples_of_a_density_with_jumps_is_not_convergence(rtol):
    halving = kc.SDE.parse("dx = 0.002*x dt + 0.3*x dW - 0.5*x dN; rate(dN) = 3")
    places, jumps = np.array([10.1, 6.0]), np.arange(60)[:, None]
    medians = 10 * math.exp(0.002 - 0.045) * 0.5**jumps
    truth = (stats.poisson.pmf(jumps, 3) * stats.lognorm.pdf(places, 0.3, scale=medians)).sum(0)
    found = kc.density(halving, 1, [10], rtol=rtol).pdf(places)
    assert np.all(np.abs(found.value - truth) <= found.error)


def test_the_rounding_of_steep_eigenfunctions_is_counted():
    # The exit lies 14 deviations out, so the modes are the even ones of a free process.
    well = kc.SDE.parse("dx = -20*x dt + 0.5 dW; reflect(x) = [0, 1.4]")
    found = kc.spectrum(well, 12, until="x >= 1.1", rtol=1e-7)
    assert np.all(np.abs(found.values[:4] + 40 * np.arange(4)) <= found.errors[:4] + 1e-20)


def test_the_sampler_does_not_arrive_where_geometric_noise_never_does():
    model = kc.SDE.parse("dx = 2*x dW")
    with pytest.raises(kc.ConvergenceError) as refusal:
        kc.first_passage(model, "x <= 0", 0.5, method=kc.Sampling(1), rtol=0.1, time_limit=1).mean()
    assert refusal.value.result is None or refusal.value.result.error == np.inf
