"""Features that fall between the nodes of a first grid, or exactly on a step."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import stats

PLANE = kc.SDE.parse("dx = dW1; dy = dW2")
GRID = {"method": "grid", "time_limit": 300}


def test_a_narrow_bump_off_the_axes():
    bump = "exp(-((x - 1)^2 + (y - 0.3)^2)/1e-5)"
    result = kc.expectation(PLANE, bump, 1, [0, 0], rtol=1e-3, atol=0, **GRID)
    assert_within(result, 5e-6 / 1.000005 * math.exp(-0.545 / 1.000005))


def test_a_small_disc():
    disc = "(x - 1)^2 + (y - 0.3)^2 < 0.0004"
    result = kc.probability(PLANE, disc, 1, [0, 0], rtol=0.2, atol=0, **GRID)
    assert_within(result, stats.ncx2.cdf(0.0004, 2, 1.09))


def test_a_thin_slanted_strip():
    result = kc.probability(PLANE, "abs(x - y - 0.37) < 0.003", 1, [0, 0], rtol=1e-3, **GRID)
    assert_within(result, np.diff(stats.norm(0, math.sqrt(2)).cdf([0.367, 0.373]))[0])


def test_a_small_target():
    target = "x^2 + y^2 <= 0.0001"
    tau = kc.first_passage(PLANE, f"{target} or x^2 + y^2 >= 1", [0.5, 0], rtol=1e-2, **GRID)
    assert_within(tau.probability(target), math.log(0.5) / math.log(0.01))


def test_an_exit_thinner_than_a_cell():
    tau = kc.first_passage(PLANE, "1 <= x + y <= 1.001", [0, 0], rtol=0.1, **GRID)
    assert_within(tau.cdf(1), 2 * stats.norm.sf(math.sqrt(0.5)))


def test_errors_that_cancel_on_one_grid_between_walls():
    sde = kc.SDE.parse("dx = dW1; dy = dW2; dz = dW3")
    tau = kc.first_passage(sde, "max(abs(x), abs(y), abs(z)) >= 1", [0, 0, 0], rtol=1e-4, **GRID)
    odd = 2 * np.arange(20) + 1
    line = (4 / np.pi * (-1.0) ** (odd // 2) / odd * np.exp(-((odd * np.pi) ** 2) / 16)).sum()
    assert_within(tau.sf(0.5), line**3)


def test_an_atom_on_a_trap():
    result = kc.probability(kc.SDE.parse("dx = sqrt(x) dW"), "x <= 0", 1, [0.5], **GRID)
    assert_within(result, math.exp(-1))


def test_a_density_on_a_reflecting_wall():
    sde = kc.SDE.parse("dx = -dt + dW; reflect(x) = [0, inf]")
    assert_within(kc.density(sde, np.inf, **GRID).pdf([0, 1]), 2 * np.exp([0, -2]))


def test_passage_times_that_are_far_apart():
    tau = kc.first_passage(kc.SDE.parse("dx = dW"), "x >= 1", [0], atol=0, **GRID)
    assert_within(tau.pdf([0.03, 100, 1e4]), stats.levy.pdf([0.03, 100, 1e4]))


@pytest.mark.parametrize(
    ("model", "condition"),
    [("dx = dW; dy = dt", "x > 0 and y >= 1"), ("dx = dW; dy = dW", "x >= y")],
)
def test_mass_exactly_on_a_step_is_refused(model, condition):
    with pytest.raises(kc.ConvergenceError, match="exactly on a step"):
        kc.probability(kc.SDE.parse(model), condition, 1, [0, 0], **GRID)
