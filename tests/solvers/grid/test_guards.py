"""The witness, a fixed box, the limits of a call, and threads."""

import math

import koopcore as kc
import numpy as np
import pytest
from koopcore._problem.settings import Settings
from koopcore._solvers.grid.scheme import SPEED, Scheme, Term
from references import assert_within

GRID = {"method": "grid", "time_limit": 600}
OU = kc.SDE.parse("dx = -x dt + dW")
SPIRAL = kc.SDE.parse("dx = (y - x) dt + dW1; dy = -(x + y) dt + dW2")


def mean_cosine(mean, T):
    return math.cos(mean) * math.exp(math.expm1(-2 * T) / 4)


SPIRAL_COSINE = mean_cosine(math.exp(-1) * math.cos(1), 1)


@pytest.mark.parametrize("T", [2, math.inf])
def test_paths_contradict_a_grid_that_converges_to_a_wrong_value(monkeypatch, T):
    assert_within(kc.expectation(OU, "x", T, [1], **GRID), math.exp(-T))
    coefficients = Scheme.coefficients

    def with_a_push(scheme, time=0.0):
        found = coefficients(scheme, time)
        found[Term(SPEED)] += scheme.axes[0].slopes[0]
        return found

    monkeypatch.setattr(Scheme, "coefficients", with_a_push)
    with pytest.raises(kc.ConvergenceError, match="simulated paths contradict") as caught:
        kc.expectation(OU, "x", T, [1], **GRID)
    assert caught.value.result.value == pytest.approx(1, abs=1e-3)
    assert caught.value.result.error == math.inf


@pytest.mark.parametrize("T", [1, math.inf])
def test_a_refusal_names_the_narrow_side_of_a_box(T):
    def call(height):
        box = kc.Grid([(-6, 6), (-height, height)])
        return kc.expectation(SPIRAL, "cos(x)", T, [1, 0], method=box, rtol=1e-4, time_limit=600)

    assert_within(call(6), SPIRAL_COSINE if T == 1 else mean_cosine(0, T))
    with pytest.raises(kc.ConvergenceError, match="box is too small in y"):
        call(1)


@pytest.mark.parametrize("T", [1, math.inf])
def test_too_little_memory_is_named_in_the_refusal(T):
    with pytest.raises(kc.ConvergenceError, match="raise memory_limit"):
        kc.expectation(SPIRAL, "cos(x)", T, [1, 0], memory_limit=1e6, **GRID)


@pytest.mark.parametrize("T", [1, math.inf])
def test_time_that_runs_out_between_grids_is_named_in_the_refusal(monkeypatch, T):
    coefficients, grids = Scheme.coefficients, set()

    def counted(scheme, time=0.0):
        grids.add(scheme.shape)
        return coefficients(scheme, time)

    monkeypatch.setattr(Scheme, "coefficients", counted)
    monkeypatch.setattr(Settings, "seconds_left", lambda _: 600.0 if len(grids) < 2 else -1.0)
    with pytest.raises(kc.ConvergenceError, match="raise time_limit"):
        kc.expectation(SPIRAL, "cos(x)", T, [1, 0], **GRID)


def test_a_modest_memory_limit_is_enough():
    result = kc.expectation(SPIRAL, "cos(x)", 1, [1, 0], memory_limit=1e8, **GRID)
    assert_within(result, SPIRAL_COSINE)


@pytest.mark.parametrize(("push", "shift"), [("0", 0), ("exp(-t)", math.sin(1) / math.e)])
def test_two_threads_give_the_same_digits(push, shift):
    sde = kc.SDE.parse(f"dx = (y - x + {push}) dt + dW1; dy = -(x + y) dt + dW2")
    one, two = (kc.expectation(sde, "cos(x)", 1, [1, 0], threads=n, **GRID) for n in (1, 2))
    assert (one.value, one.error) == (two.value, two.error)
    assert_within(one, mean_cosine(math.cos(1) / math.e + shift, 1))


def test_the_former_name_gives_the_same_digits():
    methods = ["grid", kc.Grid(), "spectral", kc.Spectral()]
    results = [kc.expectation(OU, "cos(x)", 1, [1], method=method) for method in methods]
    assert [result.method for result in results] == ["grid", "grid", "spectral", "spectral"]
    assert np.ptp([result.value for result in results]) == 0
    assert_within(results[0], mean_cosine(1 / math.e, 1))
