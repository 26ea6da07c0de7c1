"""Walls, exits, discounts and forcing, in `simulate` and `MonteCarlo`."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import stats

BROWNIAN = kc.SDE.parse("dx = dW")
QUICK = kc.MonteCarlo(paths=20_000, dt=0.02)


def test_the_bridge_finds_exits_between_long_steps():
    paths = kc.simulate(BROWNIAN, [0], 1, dt=0.25, paths=40_000, until="x >= 1")
    left = np.isfinite(paths.exit_time)
    assert left.mean() == pytest.approx(2 * stats.norm.sf(1), abs=0.01)
    assert paths.x[left, -1, 0] == pytest.approx(1, abs=1e-6)
    assert (paths.x[~left] < 1).all()
    assert ((paths.x[..., 0] >= 1) == (paths.t >= paths.exit_time[:, None])).all()


def test_paths_stop_on_a_curved_wall():
    sde = kc.SDE.parse("dx = dW1; dy = dW2; x(0) = 0; y(0) = 0")
    paths = kc.simulate(sde, T=[9], dt=0.005, paths=4000, until="x^2 + y^2 >= 1", t0=2)
    assert np.hypot(*paths.x[:, 0].T) == pytest.approx(1, abs=1e-6)
    assert paths.exit_time.mean() == pytest.approx(2.5, abs=0.025)


def test_a_start_past_the_exit_has_left():
    paths = kc.simulate(BROWNIAN, [[2], [1], [-50]], 1, dt=0.5, until="x > 1")
    assert paths.exit_time.tolist() == [0, 0, math.inf]
    assert paths.x[0, :, 0].tolist() == [2, 2, 2]


def test_a_path_does_not_depend_on_the_others():
    few, many = (
        kc.simulate(BROWNIAN, [0], 1, 0.1, n, until="abs(x) >= 1", threads=k)
        for n, k in ((3, 1), (2000, 2))
    )
    assert np.array_equal(few.x, many.x[:3])


def test_paths_stay_between_walls():
    x = kc.simulate(kc.SDE.parse("dx = dW; reflect(x) = [0, 1]"), [0], 3, 0.05, 4000).x
    assert 0 <= x.min() < x.max() <= 1
    assert stats.kstest(x[:, -1, 0], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    ("text", "observable", "T", "keywords", "truth"),
    [
        ("dx = dW; reflect(x) = [0, inf]", "x", 1, {}, math.sqrt(2 / math.pi)),
        ("dx = dW", 0, 1, {"until": "x >= 1", "at_exit": 1}, 2 * stats.norm.sf(1)),
        ("dx = dW", 0, 1, {"until": "1 <= x <= 1.001", "at_exit": 1}, 2 * stats.norm.sf(1)),
        ("dx = dW", 0, 9, {"until": "abs(x) >= 1", "at_exit": 0, "running": 1}, 1),
        ("dx = dW", 0, 9, {"until": "abs(x) > 1", "at_exit": "x^2", "discount": 2}, 1 / math.cosh(2)),
        ("dx = dW", 1, 1, {"discount": "x^2/2"}, math.cosh(1) ** -0.5),
        ("dx = dW; reflect(x) = [-1, 1]", 0, 9, {"until": "x >= 1", "at_exit": 1, "discount": 0.5},
         math.cosh(1) / math.cosh(2)),
    ],
)  # fmt: skip
def test_closed_forms(text, observable, T, keywords, truth):
    result = kc.expectation(kc.SDE.parse(text), observable, T, [0], method=QUICK, **keywords)
    assert_within(result, truth)
    assert result.error < 0.08 * truth


@pytest.mark.parametrize(
    ("drift", "truth"),
    [
        ("1000*sin(2*pi*1000*t) + 500*cos(2*pi*1000*t)^2", 25),
        ("1e4*step(t - 0.0503)*step(0.0504 - t)", 1),
        ("1e5*exp(-(1e5*(t - 0.0505))^2)", math.sqrt(math.pi)),
    ],
)
def test_forcing_is_not_aliased(drift, truth):
    sde = kc.SDE.parse(f"dx = ({drift}) dt + 0.1 dW")
    result = kc.expectation(sde, "x", 0.1, [0], method=kc.MonteCarlo(1000))
    assert_within(result, truth)
    assert result.error < 0.1 * truth
