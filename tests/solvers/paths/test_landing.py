"""On paths a wall means what it says: at the start, after a jump, and after decimal steps."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import stats

CLAIMS = "dU = 1.2 dt - J dN; rate(dN) = 1; J ~ exponential(1)"
METHODS = pytest.mark.parametrize("method", ["sampling", kc.MonteCarlo(8000, 0.01)], ids=str)


def mean(method, text, observable, T, x0, **keywords):
    sde = kc.SDE.parse(text)
    result = kc.expectation(sde, observable, T, x0, method=method, rtol=0, atol=0.02, **keywords)
    assert np.all(result.error < 0.06)
    return result


def chance(method, text, condition, x0):
    sde = kc.SDE.parse(text)
    result = kc.probability(sde, condition, 1, x0, method=method, rtol=0, atol=0.02)
    assert np.all(result.error < 0.06)
    return result


@METHODS
@pytest.mark.parametrize(
    ("text", "x0", "until", "steps"),
    [
        ("dx = 0.1 dN", 0, "x >= 1", 10),
        ("dx = 0.1 dN", 0, "x > 1", 11),
        ("dx = 0.1 dN", 0, "x > 0.3", 4),
        ("dx = 0.1 dN", 0, "x >= 1 + 1e-12", 11),
        ("dx = 0.1 dN", 0.05, "x^2 >= 0.85^2", 8),
        ("dx = -0.1 dN", 0.7, "x <= 0", 7),
        ("dx = -0.1 dN", 0.3, "x < 0", 4),
        ("dx = -0.1 dN", 0, "x < 0", 1),
        ("dx = dN", 0.1, "x > 4.1", 5),
        ("dx = 0.1*x dN", 1, "x > 1.1^5", 6),
        ("dx = 0.1 dN; dy = 0.2 dN", [0, 0], "x + y > 0.9", 4),
        ("dx = 0.1 dN; dy = dW", [0, 0], "x >= 0.8 or y > 50", 8),
    ],
)
def test_decimal_steps_reach_a_wall(method, text, x0, until, steps):
    result = mean(method, f"{text}; rate(dN) = {steps}", 0, 1, x0, until=until, at_exit=1)
    assert_within(result, stats.poisson.sf(steps - 1, steps))


@METHODS
def test_decimal_steps_in_a_law(method):
    text = "dx = 0.1 dN1 - 0.3 dN2; dy = dW; rate(dN1) = 3; rate(dN2) = 1"
    counts = np.arange(30)
    law = np.outer(stats.poisson.pmf(counts, 3), stats.poisson.pmf(counts, 1))
    tenths = np.subtract.outer(counts, 3 * counts)
    result = chance(method, text, ["x > 0", "x >= 0", "x <= 0.3", "3*x < 0.9"], [0, 0])
    truth = [law[holds].sum() for holds in (tenths > 0, tenths >= 0, tenths <= 3, tenths < 3)]
    assert_within(result, np.array(truth))


@METHODS
def test_decimal_steps_in_a_rate_and_beside_a_drift(method):
    # At 0.3 the rate is halved, and past it the steps end.
    result = chance(method, "dx = 0.1 dN; rate(dN) = 2*step(0.3 - x)", "x > 0.3", 0.3 - 0.1)
    assert_within(result, (1 - 1 / math.e) ** 2)
    result = chance(method, "dx = -0.3 dt + 0.1 dN; rate(dN) = 3", ["x >= 0", "x > 0"], 0)
    assert_within(result, stats.poisson.sf([2, 3], 3))


def test_rounding_does_not_build_up_over_many_steps():
    sde = kc.SDE.parse("dx = 0.001 dN; rate(dN) = 1e5")
    assert np.all(kc.simulate(sde, 0, [1], paths=4, until="x >= 70").x == 70)
    assert np.all(kc.simulate(sde, 0, [1], paths=4, until="x > 70").x == 70.001)


@METHODS
def test_ruin_with_no_capital(method):
    # The discounted chance is 1 - R, with R the positive root of Lundberg's equation.
    root = max(np.roots([1.2, 0.8, -1]))
    result = mean(method, CLAIMS, 0, 6, 0, until="U < 0", at_exit=1, discount=1)
    assert_within(result, 1 - root, 1e-3)


@pytest.mark.parametrize(
    ("text", "until", "leaves"),
    [
        ("dx = dt", "x < 0", False),
        ("dx = dt", "x <= 0", True),
        ("dx = -dt", "x < 0", True),
        ("dx = dt + dW", "x < 0", True),
        ("dx = x dW", "x < 0", False),
        ("dx = dW; reflect(x) = [0, 1]", "x < 0", False),
        ("dx = dW; reflect(x) = [0, 1]", "x <= 0", True),
        ("dx = (0.1 - x) dt + sqrt(x) dW", "x < 0", False),
        ("dx = -x dt", "x > 0", False),
        ("dx = dt", "x < 2*t", True),
        ("dx = dN; rate(dN) = 5", "x < 0", False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*root of a negative")
def test_a_start_on_a_wall(text, until, leaves):
    paths = kc.simulate(kc.SDE.parse(text), 0, 1, 0.1, paths=8, until=until)
    assert np.all(paths.exit_time == (0 if leaves else math.inf))
    if leaves:
        assert mean("sampling", text, 0, 1, 0, until=until, at_exit=1).value == 1


@METHODS
@pytest.mark.parametrize("until", ["U <= 0", "U < 0", "exp(U) <= 1", "U <= 0 and U > -1e3"])
def test_creeping_ends_on_the_wall_and_a_jump_past_it(method, until):
    # Every jump passes the wall, so a path creeps if it arrives before the first.
    text, creeps = "dU = dW - 100 dN; rate(dN) = 2", math.exp(-1)
    result = mean(method, text, 0, 4, 0.5, until=until, at_exit="step(2*U)")
    assert_within(result, creeps / 2, 1e-3)


def test_recorded_paths_stop_exactly_on_a_flat_wall():
    paths = kc.simulate(kc.SDE.parse("dx = dt + dW"), 0, [50], 0.01, paths=50, until="x >= 0.3")
    assert np.all(paths.x == 0.3)


@pytest.mark.parametrize("T", [0.999, 1, 3])
def test_walls_that_move_and_meet(T):
    walls = {"until": "abs(x) >= 1 - t", "at_exit": "step(x)"}
    assert_within(mean("sampling", "dx = dt + 1.5 dW", 0, T, 0, **walls), 0.660573886393686)
