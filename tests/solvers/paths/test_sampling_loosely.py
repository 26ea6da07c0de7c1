"""A loose tolerance weakens no check of the sampler, and the advice of its refusals is good."""

import math
import re

import koopcore as kc
import numpy as np
import pytest
from koopcore._solvers.sampling import refine, steady
from references import assert_within
from scipy import integrate, stats

INF, E = math.inf, math.e
QUEUES = "0 -> A @ 1; A -> B @ 1.5*min(A, 1); B -> C @ 1.4*min(B, 1); C -> 0 @ 2*min(C, 1)"
SWITCH = "dx = 25*s*x dt + 0.1*x dW; ds = (1 - s) dN; rate(dN) = 1e-9"


def sampled(text, observable, T, x0, **keywords):
    keywords = {"rtol": 0.1, "method": "sampling"} | keywords
    return kc.expectation(kc.SDE.parse(text), observable, T, x0, **keywords)


@pytest.fixture
def impatient(monkeypatch):
    """Only shortens the wait for a refusal."""
    monkeypatch.setattr(refine, "_PATIENT_WORK", 3e8)
    monkeypatch.setattr(steady, "MOST_WORK", 2e8)


@pytest.mark.parametrize(
    ("text", "observable", "T", "x0"),
    [
        ("dx = 10*x dW", "x + 1", 1, 1),
        ("dx = dW", "1 + x^2 + 1e-14*exp(8*x)", 1, 0),
        ("dx = -5*x dt + dW", "1 + x^2 + exp(25*x - 31)", 4, 0),
        ("dx = dW", "x + 10", 1, {"x": stats.cauchy(0, 1e-3)}),
        ("dx = dW", "x^2", 1, {"x": stats.t(2, scale=0.01)}),
        (SWITCH, "x", 1, [1, 0]),
        ("dx = 3*x dt + dN; rate(dN) = 1e-6; dy = dW", "x + y + 3", 5, [0, 0]),
        ("0 -> X @ 1e-9; X -> 2 X @ X; 0 -> Y @ 1", "X + Y", 20, [0, 0]),
        ("dx = 0.1 dW - J dN; rate(dN) = 1e-6; J ~ normal(9, 0.05)", "exp(-1.5*x)", 1, 0),
    ],
)
def test_a_mean_that_lies_beyond_the_sample_is_refused(impatient, text, observable, T, x0):
    with pytest.raises(kc.ConvergenceError, match="too heavy") as caught:
        sampled(text, observable, T, x0)
    assert np.isfinite(caught.value.result.value)
    assert caught.value.result.error == INF


@pytest.mark.parametrize(
    ("text", "observable", "x0", "truth"),
    [
        ("dx = 5*x dW", "x + 100", 1, 101),
        ("dx = dW", "x + 100", {"x": stats.lognorm(5, scale=math.exp(-12.5))}, 101),
        (SWITCH, "x + 100", [1, 0], 101 + 1e-9 * math.expm1(25) / 25),
        ("dx = 0.1 dW + 8 dN; rate(dN) = 1e-5", "x^6 + 100", 0, 100 + 1e-5 * 8**6),
    ],
)
def test_what_the_sample_misses_is_in_the_error(text, observable, x0, truth):
    result = sampled(text, observable, 1, x0, rtol=0.3)
    assert_within(result, truth)
    assert abs(result.value - truth) > 0.3


def surviving(strength):
    """The mean of exp(-strength times the local time at 1), by time 1."""
    met = integrate.quad(lambda x: 2 * stats.norm.pdf(1 + x) * math.exp(-strength * x), 0, 20)[0]
    return 2 * stats.norm.cdf(1) - 1 + met


@pytest.mark.parametrize(
    ("text", "keywords", "truth"),
    [
        ("dx = dW; dy = 0", {"discount": "300*exp(-(300*(x - 1))^2)"}, surviving(math.pi**0.5)),
        ("dx = dt; dy = dW", {"discount": "300*step(1/600 - abs(x - 0.377))"}, 1 / E),
        ("dx = dt; dy = dW", {"running": "300*exp(-(300*(x - 0.377))^2)"}, 1 + math.pi**0.5),
    ],
)
def test_a_narrow_zone_is_resolved(text, keywords, truth):
    assert_within(sampled(text, "1 + y/10", 1, [0, 0], **keywords), truth, 2e-3)


def test_a_narrow_exit_is_not_stepped_over():
    result = sampled("dx = dt; dy = dW", 0, 1, [0, 0], until="(x - 0.377)^2 <= 1e-5", at_exit=1)
    assert_within(result, 1)


def test_a_zone_too_narrow_for_steps_is_refused():
    with pytest.raises(kc.ConvergenceError, match="zone near x = 1 "):
        sampled("dx = dW", 1, 1, 0, discount="1e6*exp(-((x - 1)/1e-6)^2)")


@pytest.mark.parametrize(
    ("text", "observable", "x0", "truth"),
    [(QUEUES, "A + B + C", [0, 0, 0], 5.5), ("0 -> A @ 0.75; A -> 0 @ min(A, 1)", "A", 0, 3)],
)
def test_queues_reach_their_steady_state(text, observable, x0, truth):
    result = sampled(text, observable, INF, x0)
    assert_within(result, truth)
    assert result.error < 0.03 * truth


@pytest.mark.parametrize(
    ("text", "observable", "x0"),
    [
        ("dx = -x dt + dW; dy = 1e-12*(1 - y) dt", "x^2 + y", [0, 0]),
        ("dx = (s - x) dt + dW; ds = (1 - 2*s) dN; rate(dN) = 1e-5", "x + 1", [0, 0]),
        ("dx = -x*(x - 500)*(x - 2000)/1e6 dt + dW", "x + 1", 0),
        ("dx = (-x - 60*(x - 5)*exp(-2*(x - 5)^2)) dt + dW", "x^2", 0),
    ],
)
def test_a_state_that_only_lasts_is_not_steady(impatient, text, observable, x0):
    with pytest.raises(kc.ConvergenceError, match=r"still differ.*finite T"):
        sampled(text, observable, INF, x0)
    assert sampled(text, observable, 1, x0).error < 0.2


def test_a_rare_long_stay_counts_in_a_mean_time(impatient):
    text = "A -> 0 @ A; A -> B @ 1e-8*A; B -> 0 @ 1e-8*B"
    stay = {"until": "A + B == 0", "at_exit": 0, "running": 1}
    with pytest.raises(kc.ConvergenceError) as caught:
        sampled(text, 0, INF, [1, 0], **stay)
    assert abs(caught.value.result.value - 2) < caught.value.result.error
    assert_within(sampled(text.replace("1e-8", "0.01"), 0, INF, [1, 0], **stay), 2 / 1.01)


def test_growth_against_a_discount():
    paid = {"running": "x + 100", "discount": 0.1}
    assert_within(sampled("dx = 0.08*x dt", 0, INF, 1, **paid), 1050)
    with pytest.raises(kc.ConvergenceError):
        sampled("dx = 0.11*x dt", 0, INF, 1e-9, **paid)


@pytest.mark.parametrize(
    ("observable", "rtol", "advice", "truth"),
    [
        ("max(x, 0)^3 + step(x - 2)", 1e-7, r"(rtol) = ([\d.e-]+);", 0.820634692751),
        ("exp(2*x)", 1e-7, r"(rtol) = ([\d.e-]+);", E**2),
        ("x + sin(9*x)", 0.01, r"(atol) of about ([\d.e-]+\d)", 0),
        ("step(x - 9)", 0.01, r"below (?P<value>[\d.e-]+\d);.* (?P<name>atol)", stats.norm.sf(9)),
    ],
)
def test_advice_leads_to_an_answer(impatient, observable, rtol, advice, truth):
    with pytest.raises(kc.ConvergenceError) as caught:
        sampled("dx = dW", observable, 1, 0, rtol=rtol, time_limit=1)
    name, value = sorted(re.search(advice, str(caught.value)).groups(), reverse=True)
    assert_within(caught.value.result, truth)
    assert_within(sampled("dx = dW", observable, 1, 0, **{"rtol": rtol, name: float(value)}), truth)


@pytest.mark.parametrize(
    ("model", "condition"),
    [
        ("dx = -5 dt + dW; reflect(x) = [0, inf]", "x > 0.1"),
        ("dx = -sign(x) dt + 0.4 dW", "abs(x) > 0.08"),
    ],
)
def test_steps_resolve_the_layer_in_which_a_drift_holds_the_paths(model, condition):
    result = kc.probability(kc.SDE.parse(model), condition, 10, 1, method="sampling", rtol=0.2)
    assert abs(result.value - math.exp(-1)) <= result.error


def test_steps_are_shorter_than_the_way_between_two_walls():
    sde = kc.SDE.parse("dx = -dt + dW; reflect(x) = [0, 1]")
    result = kc.expectation(sde, "x", 200, 1, method="sampling", rtol=0.1)
    assert abs(result.value - (0.5 - 1 / math.expm1(2))) <= result.error
