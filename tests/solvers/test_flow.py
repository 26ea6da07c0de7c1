"""Models without noise."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import stats
from scipy.integrate import solve_ivp


def radau(slope, start, times):
    return solve_ivp(slope, (0, times[-1]), start, "Radau", times, rtol=1e-12, atol=1e-15).y


@pytest.mark.parametrize("variable", [0, 1])
def test_robertsons_kinetics(variable):
    sde = kc.SDE.parse("""
        dx = (-0.04 x + 1e4 y*z) dt
        dy = (0.04 x - 1e4 y*z - 3e7 y^2) dt
        dz = 3e7 y^2 dt
    """)

    def slope(_, state):
        x, y, z = state
        return [-0.04 * x + 1e4 * y * z, 0.04 * x - 1e4 * y * z - 3e7 * y**2, 3e7 * y**2]

    times = [0.4, 40, 4000]
    result = kc.expectation(sde, "xy"[variable], times, [1, 0, 0], time_limit=300)
    truth = radau(slope, [1, 0, 0], times)[variable]
    assert_within(result, truth, 1e-11 * truth)


def test_a_relaxation_oscillator_through_its_jump():
    def slope(_, state):
        x, y = state
        return [y, 1000 * y * (1 - x**2) - x]

    times = [500, 1000]
    result = kc.expectation(kc.models.van_der_pol(1000, 0), "x", times, [2, 0], time_limit=300)
    assert_within(result, radau(slope, [2, 0], times)[0], 1e-10)


@pytest.mark.parametrize("model", ["dx = -x^3 dt", "dx = x^2 dt", "dx = -sin(x) dt"])
@pytest.mark.parametrize(("observable", "mean"), [("x^2", 1 / 3), ("exp(x)", np.e - 1)])
def test_a_random_start_at_time_zero(model, observable, mean):
    result = kc.expectation(kc.SDE.parse(model), observable, 0, {"x": stats.uniform()})
    assert_within(result, mean)


@pytest.mark.parametrize(
    ("push", "weight"),
    [
        ("exp(-((t - 85)/0.001)^2)/0.001", math.sqrt(math.pi) * math.exp(2.5e-9)),
        ("1000*step(t - 85)*step(85.001 - t)", 1e4 * math.expm1(1e-4)),
        ("step(t - 85)", 10 * math.expm1(1.5)),
    ],
    ids=["bell", "square", "switch"],
)
def test_a_late_push_is_not_stepped_over(push, weight):
    sde = kc.SDE.parse(f"dx = (-x/10 + {push}) dt")
    result = kc.expectation(sde, "x", 100, [1], time_limit=600)
    assert result.method == "flow"
    assert_within(result, math.exp(-10) + weight * math.exp(-1.5), 1e-11)
