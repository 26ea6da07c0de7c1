"""First passage times, against closed forms."""

import math

import koopcore as kc
import numpy as np
import pytest
import sympy as sp
from closed_forms import assert_holds, wall_cdf, wall_pdf, wedge_survival
from scipy import stats
from scipy.integrate import quad

BROWNIAN, PLANE = "dx = dW", "dx = dW1; dy = dW2"


def passage(model, until, x0, **keywords):
    return kc.first_passage(kc.SDE.parse(model), until, x0, time_limit=5, **keywords)


@pytest.mark.parametrize("start", [1, 2.5, -1])
def test_a_start_on_or_past_the_exit_has_left(start):
    tau = passage(BROWNIAN, "abs(x) >= 1", [start])
    assert_holds(tau.cdf([-1, 0, 1]), [0, 1, 1])
    assert_holds(tau.sf([-1, 0, 1]), [1, 0, 0])
    assert_holds(tau.mean(), 0)
    assert_holds(tau.var(), 0)
    assert_holds(tau.probability(through="x >= 1"), start > 0)


def test_several_starts():
    x = np.array([-0.5, 0, 0.9, 1, 3])
    tau, inside = passage(BROWNIAN, "abs(x) >= 1", x[:, None]), x.clip(-1, 1)
    assert_holds(tau.mean(), 1 - inside**2)
    assert_holds(tau.std(), np.sqrt(2 / 3 * (1 - inside**4)))
    assert_holds(tau.probability(through="x >= 1"), (1 + inside) / 2)


def test_a_random_start():
    assert_holds(passage(BROWNIAN, "abs(x) >= 1", {"x": stats.uniform(0, 1)}).mean(), 2 / 3)


def test_a_random_start_that_may_have_left():
    truth = stats.norm.sf(1) + quad(lambda x: stats.norm.pdf(x) * wall_cdf(1, 1 - x), -9, 1)[0]
    tau = passage(BROWNIAN, "x >= 1", {"x": stats.norm()}, rtol=1e-3)
    assert_holds(tau.cdf(1), truth, rtol=1e-3)
    with pytest.raises(kc.ModelError, match="times above 0"):
        tau.cdf(0)


@pytest.mark.parametrize(
    ("until", "law"),
    [
        ("x >= 1", stats.norm(2)),
        ("x >= 2", stats.randint(0, 4)),
        ("abs(x) <= 1", stats.uniform(-2, 9)),
    ],
)
def test_a_random_start_mostly_past_the_exit_or_on_both_sides(until, law):
    with pytest.raises(kc.ModelError, match="past the exit"):
        passage(BROWNIAN, until, {"x": law}).cdf(1)


def test_arrays_of_times_in_any_order():
    tau, t = passage("dx = 0.5 dt + dW", "x >= 1", [0]), np.array([[2, 0.5], [0.5, 7]])
    assert_holds(tau.cdf(t), wall_cdf(t, 1, 0.5))
    assert_holds(tau.sf(t), 1 - wall_cdf(t, 1, 0.5))
    assert_holds(tau.pdf([-1, 0, np.inf]), [0, 0, 0])


def test_an_inverse_gaussian_has_its_moments():
    tau = passage("dx = 0.5 dt + dW", "x >= 1", [0])
    assert_holds(tau.mean(), 2)
    assert_holds(tau.var(), 8)


def test_the_time_counts_from_t0():
    tau = passage("dx = sqrt(2*t) dW", "x >= 1", [0], t0=2)
    assert_holds(tau.cdf(1), wall_cdf(3**2 - 2**2, 1))
    assert_holds(tau.pdf(1), 6 * wall_pdf(5, 1))


@pytest.mark.parametrize("t", [0.02, 0.1, 30])
def test_densities_keep_their_digits_early_and_late(t):
    tau = passage("dx = dt + dW", "x >= 1", [0], atol=0)
    assert_holds(tau.pdf(t), wall_pdf(t, 1, 1), atol=0)


def test_survival_keeps_its_digits():
    tau = passage(BROWNIAN, "abs(x) >= 1", [0], atol=0)
    assert_holds(tau.sf(30), 4 / math.pi * math.exp(-30 * math.pi**2 / 8), atol=0)


def test_moments_given_the_side():
    tau = passage(BROWNIAN, "x <= 0 or x >= 1", [0.25])
    assert_holds(tau.mean(through="x >= 1"), (1 - 0.25**2) / 3)
    assert_holds(tau.var(through="x >= 1"), 2 * (1 - 0.25**4) / 45)
    assert_holds(tau.mean(through="x < 0.5"), (1 - 0.75**2) / 3)


def test_the_mean_given_arrival_against_the_drift():
    assert_holds(passage("dx = -0.5 dt + dW", "x >= 1", [0]).mean(through="x >= 1"), 2)


@pytest.mark.parametrize(
    ("model", "cause"), [(BROWNIAN, "too heavy"), ("dx = -0.5 dt + dW", "never leave")]
)
def test_infinite_means_say_why(model, cause):
    tau = passage(model, "x >= 1", [0])
    assert tau.mean().value == tau.var().value == tau.std().value == math.inf
    assert cause in repr(tau.mean())


def test_an_infinite_mean_beside_a_start_that_has_left():
    assert passage(BROWNIAN, "x >= 1", [[2], [0]]).mean().value.tolist() == [0, math.inf]


def test_a_narrow_exit_parts_finite_means_from_infinite_ones():
    mean = passage(BROWNIAN, "x <= 0 or 5 <= x <= 5.001", [[6], [1]]).mean()
    assert mean.value == pytest.approx([math.inf, 4])


@pytest.mark.parametrize("model", ["dx = -x dt + x dW", "dx = (1 - x) dt + sqrt(x) dW"])
def test_a_wall_that_cannot_be_reached(model):
    tau = passage(model, "x <= 0", [1])
    assert_holds(tau.cdf(3), 0)
    assert "cannot be reached" in repr(tau.probability())
    assert tau.mean().value == math.inf


def test_a_wall_that_a_square_root_noise_reaches():
    assert_holds(passage("dx = sqrt(x) dW", "x <= 0", [1]).cdf(2), math.exp(-1))


def test_a_reflecting_wall_behind():
    assert_holds(passage("dx = dW; reflect(x) = [0, inf]", "x >= 2", [[0], [1]]).mean(), [4, 3])


def test_bounds_that_collapse_from_both_sides():
    tau = passage(BROWNIAN, "abs(x) >= 1 - t/2", [0])
    assert_holds(tau.sf([0.5, 1]), [wedge_survival(t, 1, 0.5) for t in (0.5, 1)])


def test_every_path_has_left_once_the_bounds_meet():
    tau = passage(BROWNIAN, "abs(x) >= 1 - t/2", [0], rtol=1e-3, atol=1e-5)
    assert_holds(tau.cdf([2, 3, np.inf], through="x > 0"), [0.5] * 3, rtol=1e-3)
    assert tau.sf(2).value == tau.pdf(2).value == 0


def test_the_mean_between_collapsing_bounds():
    truth = quad(wedge_survival, 0, 1.9, (1, 0.5), epsabs=1e-12)[0]
    assert_holds(passage(BROWNIAN, "abs(x) >= 1 - t/2", [0], rtol=1e-4).mean(), truth, rtol=1e-4)


def test_a_slanted_exit():
    tau = passage(PLANE, "x + y >= 1", [0, 0], rtol=1e-3)
    assert_holds(tau.cdf(1), wall_cdf(1, 0.5**0.5), rtol=1e-3)


def test_a_curved_exit():
    tau = passage(PLANE, "x^2/4 + y^2 >= 1", [0, 0], rtol=1e-3)
    assert_holds(tau.mean(), 0.8, rtol=1e-3)


def test_a_race_of_two_variables():
    tau = passage(PLANE, "x >= 1 or y >= 2", [0, 0], rtol=1e-4)
    assert_holds(tau.sf(1), (1 - wall_cdf(1, 1)) * (1 - wall_cdf(1, 2)), rtol=1e-4)


def test_without_noise_the_time_is_sharp():
    assert_holds(passage("dx = (2 - x) dt", "x >= 1", [0]).mean(), math.log(2))


def test_sympy_conditions():
    x = sp.Symbol("x")
    tau = passage(BROWNIAN, (x >= 1) | (x <= -3), [0])
    assert_holds(tau.probability(through=x >= 1), 0.75)


@pytest.mark.parametrize("through", ["x >= 5", "abs(x) < 0.5", "x", "y > 0"])
def test_through_must_be_part_of_the_exit(through):
    with pytest.raises(kc.ModelError, match="through"):
        passage(BROWNIAN, "abs(x) >= 1", [0]).cdf(1, through=through)
