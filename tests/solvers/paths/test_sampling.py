"""The sampler: its errors hold, it refuses what it cannot know, and its digits are its seed's."""

import math
import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import koopcore as kc
import numpy as np
import pytest
from koopcore._solvers.sampling import job
from references import assert_within
from scipy import special, stats

INF = math.inf
RING = kc.models.oscillator_ring(2)
FREE = kc.SDE.parse("da = dW1; db = dW2; dc = dW3; de = dW4")
HESTON = (
    "dS = 0.03*S dt + sqrt(v)*S dW1; dv = 1.5*(0.04 - v) dt + 0.3*sqrt(v) dW2;corr(dW1, dW2) = -0.7"
)


def sampled(text, observable, T, x0, rtol=0.01, method="sampling", **keywords):
    sde = kc.SDE.parse(text) if isinstance(text, str) else text
    return kc.expectation(sde, observable, T, x0, rtol=rtol, method=method, **keywords)


@pytest.mark.parametrize(
    ("text", "observable", "T", "x0", "keywords", "truth"),
    [
        ("dx = -x dt + dW", "x^2", 1, [1], {}, (1 + math.exp(-2)) / 2),
        ("dx = -x dt + dW", "x^2", 1, {"x": stats.norm()}, {}, (1 + math.exp(-2)) / 2),
        ("dx = x/2 dt + sqrt(1 + x^2) dW", "x", 0.5, [1], {}, math.exp(0.25)),
        ("dx = (0.1 - x) dt + sqrt(x) dW", "x", 1, [1], {}, 0.1 + 0.9 / math.e),
        ("dx = dW; reflect(x) = [0, inf]", "x", 1, [0], {}, math.sqrt(2 / math.pi)),
        ("dx = dW", 1, 1, [0], {"discount": "x^2/2"}, math.cosh(1) ** -0.5),
        ("dx = dW", 0, 1, [0], {"until": "x > 1", "at_exit": 1}, 2 * stats.norm.sf(1)),
        ("dx = -x dt + dW", 0, INF, [1], {"running": "x^2", "discount": 0.5}, 1.2),
        ("dx = -x dt + dW", "x^2 + 1", INF, [0], {}, 1.5),
        ("dx = 256*pi*sin(128*pi*t)^2 dt + dW", "x", 1, [0], {}, 128 * math.pi),
        ("dx = -x dt + dW + dN; rate(dN) = 2", "x", 1, [0], {}, -2 * math.expm1(-1)),
        ("0 -> X @ 10; X -> 0 @ X", "X^2", INF, [0], {}, 110),
    ],
)
def test_closed_forms(text, observable, T, x0, keywords, truth):
    result = sampled(text, observable, T, x0, **keywords)
    assert_within(result, truth)
    assert result.error <= 0.0101 * truth
    assert "99.99% confidence" in repr(result)


@pytest.mark.parametrize(
    ("text", "observable", "x0", "truth"),
    [
        ("dx = dW; dy = -1e6*(y - x) dt", "(y - x)^2", [0, 0], 5e-7),
        ("dx = (y^2 - x) dt; dy = -1e6*y dt + sqrt(2e6) dW", "x", [0, 0], 1 - 1 / math.e),
        ("dx = 1e4*y dt; dy = -1e4*y dt + 0.01 dW", "x", [0, 1], 1),
        ("dx = y dt; dy = -1e3*(y - step(t - 0.5)) dt + 1e-3 dW", "x", [0, 0], 0.499),
        ("dx = -x^3 dt + 1e-3*x dW", "1/x^2", [1000], 2),
    ],
)
def test_stiff_drift_takes_long_steps(text, observable, x0, truth):
    result = sampled(text, observable, 1, x0, 0.03)
    assert_within(result, truth, 1e-5 * truth)
    assert int(re.search(r"up to ([\d,]+) steps", repr(result))[1].replace(",", "")) < 900


def test_angles_settle_on_the_circle():
    text = "da = sin(b - a) dt + dW1; db = sin(a - b) dt + dW2"
    result = sampled(text, "cos(a - b)", INF, [0, 0], 0.05)
    assert_within(result, special.i1(2) / special.i0(2))


def test_a_fast_exchange_keeps_its_slow_mode():
    text = "dx = 400*(y - x) dt + 0.1 dW1; dy = 400*(x - y) dt + 0.1 dW2"
    assert_within(sampled(text, "x", 1, [1, 0], 0.05), 0.5)


def test_hestons_call_agrees_with_the_grid():
    arguments = (HESTON, "max(S - 100, 0)", 1, [100, 0.04])
    grid = sampled(*arguments, 1e-4, "grid", discount=0.03)
    assert_within(sampled(*arguments, 5e-3, discount=0.03), grid.value)


def test_lists_of_observables_times_and_starts():
    times, starts = np.array([0, 0.5, 1]), np.array([[1.0], [2]])
    result = sampled("dx = -x dt + 0.3 dW", ["x", "2*x + t"], times, starts)
    mean = np.exp(-times)[:, None] * starts.T
    assert_within(result, np.array([mean, 2 * mean + times[:, None]]))


def test_auto_samples_many_variables_and_chaos():
    ring = kc.expectation(RING, "x_1^2", 3, np.zeros(4), rtol=0.01)
    lorenz = kc.expectation(kc.models.lorenz63(), "z", 1, [1, 1, 1], rtol=1e-3)
    assert ring.method == lorenz.method == "sampling"
    assert abs(ring.value - 1.4018) < ring.error + 4e-4
    assert abs(lorenz.value - 29.286) < lorenz.error + 3e-3


def test_passage_from_a_ball():
    tau = kc.first_passage(FREE, "a^2 + b^2 + c^2 + e^2 >= 1", np.zeros(4), rtol=0.05)
    assert_within(tau.mean(), 0.25)
    assert_within(tau.probability(through="a > 0"), 0.5)
    with pytest.raises(kc.ModelError):
        tau.pdf(1)


def test_moments_and_counts():
    found = kc.moments(kc.SDE.parse("dx = -x dt + dW"), 9, [0], rtol=0.02, method="sampling")
    assert_within(found.std, np.sqrt([0.5]))
    birth = kc.SDE.parse("0 -> X @ 2")
    law = kc.density(birth, 1, [0], rtol=0.05, method="sampling")
    assert_within(law.pmf([0, 2]), stats.poisson.pmf([0, 2], 2))


def test_a_density_at_a_point_is_refused():
    with pytest.raises(kc.ModelError, match="probability of an interval"):
        kc.density(FREE, 1, np.zeros(4), "a", method="sampling").pdf(0)


@pytest.mark.parametrize(
    ("text", "observable", "T", "keywords", "message"),
    [
        ("dx = dW", "step(x - 9)", 1, {}, "none of"),
        ("dx = dW", "max(x - 9, 0)", 1, {}, "none of"),
        ("dx = dW", "x + 1e12*step(x - 7)", 1, {}, "would take"),
        ("dx = dW + 1e9 dN; rate(dN) = 1e-9", "x", 1, {}, "would take"),
        ("dx = 14*x dW", "x", 1, {}, "too heavy"),
        ("dx = dW", "log(x)", 1, {}, "not finite"),
        ("dx = (x - x^3) dt + 0.1 dW", "x", INF, {}, "still differ"),
        ("dx = dW", "exp(-x^2)", INF, {}, "still differ"),
        ("dx = dW", "x - 1 + sin(9*x)", 1, {}, "near zero.* atol of about"),
        ("dx = dt + dW", 0, INF, {"until": "x <= 0", "at_exit": 1}, "neither left"),
    ],
)
def test_what_paths_cannot_know_is_refused(text, observable, T, keywords, message):
    with pytest.raises(kc.ConvergenceError, match=message):
        sampled(text, observable, T, [1], **keywords)


def test_an_event_that_no_path_met_has_an_error():
    result = sampled("dx = dW", "step(x - 5)", 1, [0], atol=1e-3)
    assert_within(result, stats.norm.sf(5))


def test_a_tolerance_out_of_reach_is_refused_at_once_with_an_estimate():
    with pytest.raises(kc.ConvergenceError, match=r"would take about .* rtol = 0.00") as caught:
        sampled(RING, "x_1^2", 3, np.zeros(4), 1e-6)
    assert abs(caught.value.result.value - 1.4018) < caught.value.result.error < 0.1


def test_the_digits_are_those_of_the_seed(monkeypatch):
    def run(seed=1, **keywords):
        result = sampled(
            RING, ["x_1^2", "y_2^2"], 1, np.zeros(4), 0.02, kc.Sampling(seed), **keywords
        )
        return result.value.tolist(), result.error.tolist()

    assert run(threads=1) == run(threads=3) != run(seed=2)
    monkeypatch.setattr(job, "_LEAST_SHARED_WORK", 1)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        assert run(executor=executor) == run()
