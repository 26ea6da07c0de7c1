"""Observables with corners and steps, along the axes and across them."""

import math

import koopcore as kc
import pytest
from references import assert_within
from scipy import stats

LAW = stats.norm(0.5 / math.e, math.sqrt(-math.expm1(-2) / 2))
PLANE = kc.SDE.parse("dx = -x dt + dW1; dy = -y dt + dW2")


def call_price(law, strike):
    return (law.mean() - strike) * law.sf(strike) + law.var() * law.pdf(strike)


@pytest.mark.parametrize(("T", "law"), [(1, LAW), (math.inf, stats.norm(0, math.sqrt(0.5)))])
@pytest.mark.parametrize(
    ("observable", "truth"),
    [
        ("max(x - 1, 0)", lambda law: call_price(law, 1)),
        ("abs(x - 0.3)", lambda law: 2 * call_price(law, 0.3) + 0.3 - law.mean()),
        ("step(x - 0.7)", lambda law: law.sf(0.7)),
    ],
)
def test_a_kink_in_one_variable(observable, truth, T, law):
    result = kc.expectation(kc.SDE.parse("dx = -x dt + dW"), observable, T, [0.5], time_limit=600)
    assert result.method == "grid"
    assert_within(result, truth(law), 1e-15)


@pytest.mark.parametrize(
    ("observable", "truth"),
    [
        ("step(x + y)", stats.norm.cdf(LAW.mean() / LAW.std() / math.sqrt(2))),
        ("max(x - y, 0)", call_price(stats.norm(LAW.mean(), math.sqrt(2) * LAW.std()), 0)),
        ("step(1 - x^2 - y^2)", stats.ncx2.cdf(1 / LAW.var(), 2, LAW.mean() ** 2 / LAW.var())),
    ],
    ids=["half plane", "exchange", "disc"],
)
def test_a_kink_across_the_axes(observable, truth):
    result = kc.expectation(PLANE, observable, 1, [0.5, 0], rtol=1e-4, time_limit=600)
    assert_within(result, truth, 1e-14)
