"""Exits, discounts, running costs, probabilities, moments and densities, against closed forms."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import koopcore as kc
import numpy as np
import pytest
from closed_forms import assert_holds, wall_cdf
from scipy import stats

parse = kc.SDE.parse
BROWNIAN, OU = parse("dx = dW"), parse("dx = -x dt + sqrt(2) dW")
REFLECTED = parse("dx = dW; reflect(x) = [0, inf]")


def test_a_list_of_observables_adds_a_first_axis():
    T, x = np.array([[0], [0.5], [np.inf]]), np.array([1, 2])
    mean = x * np.exp(-T)
    result = kc.expectation(OU, ["x", "x^2"], T[:, 0], x[:, None])
    assert_holds(result, [mean, mean**2 - np.expm1(-2 * T)])


def test_a_stopped_martingale_keeps_its_mean():
    result = kc.expectation(BROWNIAN, "x^2 - t", [0, 1], [0.5], until="x >= 1", at_exit="x^2 - t")
    assert_holds(result, [0.25, 0.25])


def test_a_start_past_the_exit_is_paid_at_once():
    terms = {"until": "x >= 1", "at_exit": "3*x", "discount": 1, "running": 1}
    assert_holds(kc.expectation(BROWNIAN, 7, [0, 1, np.inf], [2], **terms), [6, 6, 6])


def test_the_laplace_transform_of_a_passage_time():
    result = kc.expectation(BROWNIAN, 0, np.inf, [0], until="x >= 1", at_exit=1, discount=2)
    assert_holds(result, math.exp(-2))


def test_a_running_cost_until_an_exit():
    result = kc.expectation(BROWNIAN, 0, np.inf, [0], until="abs(x) >= 1", at_exit=0, running="x^2")
    assert_holds(result, 1 / 6)


def test_a_discount_that_changes_with_time():
    assert_holds(kc.expectation(OU, "x", 1, [1], discount="t", t0=2), math.exp(-1 - 2.5))


def test_a_discount_by_a_variable():
    assert_holds(kc.expectation(BROWNIAN, 1, 1, [0], discount="x^2/2"), math.cosh(1) ** -0.5)


def test_discounts_and_costs_in_many_variables():
    sde = parse("\n".join(f"dx{k} = -x{k} dt + sqrt(2) dW{k}" for k in range(20)))
    result = kc.expectation(sde, "x3", 1, [1] * 20, running="x7^2", discount=0.5)
    assert_holds(result, math.exp(-1.5) - 2 * math.expm1(-0.5))
    # The integral of x0 is normal.
    variance = 2 * (1 + 2 * math.expm1(-1) - math.expm1(-2) / 2)
    result = kc.expectation(sde, 1, 1, [1] * 20, discount="x0")
    assert_holds(result, math.exp(math.expm1(-1) + variance / 2))


def test_until_and_at_exit_need_each_other():
    with pytest.raises(kc.ModelError, match="until needs at_exit"):
        kc.expectation(OU, "x", 1, [0], until="x >= 1")
    with pytest.raises(kc.ModelError, match="at_exit needs until"):
        kc.expectation(OU, "x", 1, [0], at_exit=0)


def test_probabilities_of_joined_conditions():
    conditions = ["x > 1", "not x > 1", "-1 < x < 1", "x < -1 or x > 1", "x > 1 and x < 0"]
    tail = stats.norm.sf(1)
    result = kc.probability(BROWNIAN, conditions, 1, [0])
    assert_holds(result, [tail, 1 - tail, 1 - 2 * tail, 2 * tail, 0])


def test_probabilities_at_time_zero_tell_strict_from_weak():
    assert_holds(kc.probability(BROWNIAN, ["x > 1", "x >= 1", "x < 2"], 0, [1]), [0, 1, 1])


def test_a_probability_from_a_random_start():
    result = kc.probability(BROWNIAN, "x > t", 1, {"x": stats.norm(0, 2)}, t0=1)
    assert_holds(result, stats.norm.sf(2 / math.sqrt(5)))


def test_a_probability_in_two_variables():
    result = kc.probability(parse("dx = dW1; dy = dW2"), "x > 1 and abs(y) <= 2", 1, [0, 0])
    assert_holds(result, stats.norm.sf(1) * (1 - 2 * stats.norm.sf(2)))


def test_moments_of_an_integrated_noise():
    found = kc.moments(parse("dx = v dt; dv = dW"), [0, 2], [1, 3])
    assert_holds(found.mean, [[1, 3], [7, 3]])
    assert_holds(found.cov, [np.zeros((2, 2)), [[8 / 3, 2], [2, 2]]])


def test_moments_with_a_mean_far_from_the_start():
    sde = parse("dx = (1e6 - x) dt + 0.01 dW")
    found = kc.moments(sde, np.inf)
    assert_holds(found.mean, [1e6])
    assert_holds(found.std, [0.01 / math.sqrt(2)])
    assert_holds(kc.moments(parse("dx = (100 - x) dt + 0.1 dW"), 30, [0]).cov, [[0.005]])
    with pytest.raises(kc.ConvergenceError, match="too small beside its mean"):
        kc.moments(sde, 30, [0])


def test_moments_from_a_random_start():
    assert_holds(kc.moments(BROWNIAN, 1, {"x": stats.norm(5, 2)}).cov, [[5]])


def test_moments_beside_a_wall():
    found = kc.moments(REFLECTED, 1, [0])
    assert_holds(found.mean, [math.sqrt(2 / math.pi)], rtol=2e-6)
    assert_holds(found.cov, [[1 - 2 / math.pi]])


def test_a_density_beside_a_wall():
    x = np.array([-1, 0, 0.5, 2])
    truth = (stats.norm.pdf(x - 1) + stats.norm.pdf(x + 1)) * (x >= 0)
    assert_holds(kc.density(REFLECTED, 1, [1]).pdf(x), truth, atol=1e-8)


def test_densities_of_a_square_root_process():
    sde, x = parse("dx = (1 - x) dt + sqrt(x) dW"), np.array([0.1, 1, 3])
    scale = -math.expm1(-1) / 4
    truth = [stats.ncx2.pdf(x, 4, math.exp(-1) / scale, scale=scale), 4 * x * np.exp(-2 * x)]
    assert_holds(kc.density(sde, [1, np.inf], [1]).pdf(x), truth, atol=1e-8)


def test_a_start_outside_a_reflecting_wall():
    with pytest.raises(kc.ModelError, match="wall"):
        kc.expectation(REFLECTED, "x", 1, [-1])
    with pytest.raises(kc.ModelError, match="wall"):
        kc.moments(REFLECTED, 1, {"x": stats.norm(1, 1)})


def test_walls_and_starts_follow_parameters_and_survive_text_and_pickles():
    sde = parse("dx = dW; x(0) = a/2; reflect(x) = [0, a]; a = 1").with_params(a=4)
    for copy in (sde, parse(str(sde)), pickle.loads(pickle.dumps(sde))):
        assert_holds(kc.expectation(copy, "x^2", [0, 100]), [4, 16 / 3])
    assert_holds(kc.expectation(sde, "x", 0, [1]), 1)


def test_lazy_results_pickle():
    asked = (
        kc.first_passage(BROWNIAN, "x >= 1", [0]),
        kc.density(OU, np.inf),
        kc.moments(OU, 1, [0]),
    )
    tau, law, found = pickle.loads(pickle.dumps(asked))
    assert_holds(tau.cdf(1), wall_cdf(1, 1))
    assert_holds(law.pdf(1), stats.norm.pdf(1))
    assert_holds(found.cov, [[-math.expm1(-2)]])


def test_executors_take_the_starts():
    x = np.array([0, 0.5, 2])
    with ThreadPoolExecutor(2) as pool:
        tau = kc.first_passage(BROWNIAN, "abs(x) >= 1", x[:, None], executor=pool)
        assert_holds(tau.mean(), [1, 0.75, 0])
        chance = kc.probability(BROWNIAN, "x > 0", 1, x[:, None], executor=pool)
        assert_holds(chance, stats.norm.cdf(x))
        assert_holds(kc.moments(BROWNIAN, 4, x[:, None], executor=pool).std, [[2]] * 3)
