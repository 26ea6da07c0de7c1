"""Expectations by Monte Carlo."""

import math
import tracemalloc

import koopcore as kc
import numpy as np
import pytest
from references import PAPER_ELEMENT, assert_within
from scipy import stats

OU = kc.models.ornstein_uhlenbeck()
BROWNIAN = kc.SDE.parse("dx = dW")
QUICK = kc.MonteCarlo(paths=20_000, dt=0.01)


def test_the_papers_element():
    result = kc.element(kc.models.van_der_pol(), "x^2", "1", 1.0, method="montecarlo")
    assert_within(result, PAPER_ELEMENT)
    assert result.error < 0.006
    assert "99.7% confidence" in repr(result)


@pytest.mark.parametrize(
    ("sde", "observable", "x0", "truth"),
    [
        (BROWNIAN, "abs(x)", [0], math.sqrt(2 / math.pi)),
        (BROWNIAN, "step(x - 1)", [0], stats.norm.sf(1)),
        (BROWNIAN, "x^2 + t", {"x": stats.uniform(0, 3)}, 5),
        (kc.SDE.parse("dx = 0.5 x ∘dW"), "x", [1], math.exp(1 / 8)),
        (kc.SDE.parse("dx = t dt + t dW"), "x^2", [0], 7 / 12),
        (kc.SDE.parse("dx = abs(y) dt; dy = dW"), "x", [0, 0], math.sqrt(8 / math.pi) / 3),
    ],
)
def test_closed_forms(sde, observable, x0, truth):
    result = kc.expectation(sde, observable, 1.0, x0, method=QUICK)
    assert_within(result, truth)
    assert result.error < 0.1 * truth


def test_times_and_points():
    times, points = np.array([1, 0, 0.25]), np.array([[1.0], [-2]])
    result = kc.expectation(OU, "x", times, points, method=QUICK)
    assert_within(result, np.exp(-times)[:, None] * points.T)


def test_the_error_covers_the_bias_of_a_long_step():
    method = kc.MonteCarlo(paths=200_000, dt=0.125)
    result = kc.expectation(OU, "x", 1.0, [5], method=method)
    assert result.value == pytest.approx(5 * 0.875**8, abs=0.004)
    assert_within(result, 5 / math.e)


def test_the_error_holds_over_seeds_and_is_not_slack():
    truth = -math.expm1(-2) / 8
    results = [
        kc.expectation(OU, "x^2", 1.0, [0], method=kc.MonteCarlo(2000, 0.004, seed))
        for seed in range(100)
    ]
    ratios = [abs(result.value - truth) / result.error for result in results]
    assert sum(ratio > 1 for ratio in ratios) <= 1
    assert max(ratios) > 0.4


def test_a_seed_gives_one_result_on_any_number_of_threads():
    results = [kc.expectation(OU, "x^2", 1, [0], method=QUICK, threads=n) for n in (1, 2, 3)]
    assert len({(result.value, result.error) for result in results}) == 1


def test_memory_does_not_grow_with_the_paths():
    method = kc.MonteCarlo(paths=4_000_000, dt=1)
    tracemalloc.start()
    result = kc.expectation(BROWNIAN, "x^2", 1, [0], method=method, memory_limit=2e6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_within(result, 1)
    assert peak < 4e6


def test_clipping_warns():
    sde = kc.SDE.parse("dX = (1 - X) dt + dW1 - sqrt(X) dW2")
    with pytest.warns(kc.KoopcoreWarning, match="root of a negative"):
        kc.expectation(sde, "X", 1.0, [1], method=QUICK)


def test_divergence_is_refused():
    with pytest.raises(kc.ConvergenceError, match="diverged"):
        kc.expectation(kc.SDE.parse("dx = x^2 dt + dW"), "x", 2.0, [1], method=QUICK)


def test_a_heavy_tail_warns():
    with pytest.warns(kc.KoopcoreWarning, match="few paths"):
        kc.expectation(BROWNIAN, "exp(6 x)", 1.0, [0], method=QUICK)


def test_it_is_never_picked_silently():
    sde = kc.SDE.parse("da = dW1; db = dW2; dc = dW3; de = dW4")
    assert kc.expectation(sde, "abs(a)", 1.0, [0] * 4, rtol=0.01).method == "sampling"


def test_an_element_that_is_no_average_is_refused():
    with pytest.raises(kc.ModelError, match="MonteCarlo"):
        kc.element(OU, "x", "x", 1.0, method=QUICK)
