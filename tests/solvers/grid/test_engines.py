"""Each way of moving through time, and how much one solve serves."""

import math

import koopcore as kc
import numpy as np
import pytest
from koopcore._solvers.grid import explicit, implicit, linear, solve, varying
from references import assert_within, generator
from scipy.linalg import expm
from sympy.abc import x, y

GRID = {"method": "grid", "time_limit": 600}
SPIRAL = kc.SDE.parse("dx = (y - x) dt + dW1; dy = -(x + y) dt + dW2")


@pytest.fixture
def calls(monkeypatch):
    """Watches a function, and gives the list to which each of its finished calls adds one."""

    def watch(owner, name):
        function, finished = getattr(owner, name), []

        def watched(*arguments, **keywords):
            result = function(*arguments, **keywords)
            finished.append(name)
            return result

        monkeypatch.setattr(owner, name, watched)
        return finished

    return watch


def test_rotation_is_explicit(calls):
    runs = calls(explicit.Explicit, "follow")
    sde = kc.SDE.parse("dx = (5*y - x) dt + dW1; dy = -(5*x + y) dt + dW2")
    assert_within(kc.expectation(sde, "x", 1, [1, 0], **GRID), math.cos(5) / math.e)
    assert runs


def test_a_stiff_model_is_implicit(calls):
    runs = calls(implicit.Implicit, "_expanded")
    times = np.array([1e-6, 1e-3, 1])
    result = kc.expectation(kc.SDE.parse("dx = -1e6*x dt + 1e3 dW"), "cos(x)", times, [1], **GRID)
    decay = np.exp(-1e6 * times)
    assert_within(result, np.cos(decay) * np.exp((decay**2 - 1) / 4))
    assert runs


def test_a_stiff_model_with_a_kink_in_time(calls):
    runs = calls(varying.Varying, "forward")
    sde = kc.SDE.parse("dx = -2000*(x - abs(t - 1)) dt + 20 dW")
    assert_within(kc.expectation(sde, "x^2", 2, [1], **GRID), (1 - 1 / 2000) ** 2 + 0.1, 1e-15)
    assert runs


def test_a_stiff_forced_model_with_a_kink_in_space():
    # Long before the end, the law has settled to the density exp(-4 |x|).
    sde = kc.SDE.parse("dx = -100*(1 + step(t - 1))*sign(x) dt + 10 dW")
    assert_within(kc.expectation(sde, "x^2", 2, [0.3], rtol=1e-4, **GRID), 1 / 8)


def test_a_steady_state_in_three_variables(calls):
    runs = calls(linear.Iterative, "solve")
    sde = kc.SDE.parse("dx = (y - x) dt + dW1; dy = (z - x - y) dt + dW2; dz = -(y + z) dt + dW3")
    result = kc.expectation(sde, "cos(x)", math.inf, [0, 0, 0], rtol=1e-3, **GRID)
    assert_within(result, math.exp(-1 / 4))
    assert runs


@pytest.mark.parametrize("count", [2, 50], ids=["forward", "backward"])
def test_one_solve_serves_many_times_and_starts(calls, count):
    refinements = calls(solve, "refine")
    times = np.linspace(0.5, 2, 20)[:, None]
    starts = np.random.default_rng(0).uniform(-1, 1, (count, 2))
    result = kc.expectation(SPIRAL, "cos(x)", times[:, 0], starts, rtol=1e-4, **GRID)
    means = np.exp(-times) * (starts[:, 0] * np.cos(times) + starts[:, 1] * np.sin(times))
    assert_within(result, np.cos(means) * np.exp(np.expm1(-2 * times) / 4))
    assert len(refinements) == 1


def test_one_solve_serves_many_observables(calls):
    refinements = calls(solve, "refine")
    matrix = kc.matrix(SPIRAL, 1, 2, rtol=1e-4, atol=1e-5, **GRID)
    assert_within(matrix, expm(generator((x, y), [y - x, -x - y], [[1, 0], [0, 1]], 2)), 1e-15)
    assert len(refinements) == 1
