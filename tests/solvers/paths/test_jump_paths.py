"""Jumps and reactions, in `simulate` and `MonteCarlo`."""

import math

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import stats


def final(text, T=1.0, paths=20_000, **keywords):
    return kc.simulate(kc.SDE.parse(text), None, [T], paths=paths, **keywords).x[:, 0]


def assert_poisson(counts, mean):
    assert abs(counts.mean() - mean) < 4 * math.sqrt(mean / len(counts))
    assert counts.var() == pytest.approx(mean, rel=0.06)


def test_birth_and_death_is_exact_for_any_step():
    assert_poisson(final("0 -> X @ 10; X -> 0 @ X; X(0) = 0", dt=5)[:, 0], -10 * math.expm1(-1))


@pytest.mark.parametrize(
    ("rate", "mean"),
    [
        ("5*(1 + sin(2*pi*50*t))", 5),
        ("3e4*step(t - 0.5)*step(0.5001 - t)", 3),
        ("1e3*exp(-(1e3*(t - 0.3))^2)", math.sqrt(math.pi)),
        ("4/(1 + t) + abs(t - 0.5) + 2^t", 4 * math.log(2) + 0.25 + 1 / math.log(2)),
    ],
)
def test_rates_that_change_are_thinned(rate, mean):
    assert_poisson(final(f"0 -> X @ {rate}; X(0) = 0")[:, 0], mean)


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        ("normal(1, 2)", stats.norm(1, 2)),
        ("exponential(3)", stats.expon(scale=3)),
        ("gamma(0.4, 2)", stats.gamma(0.4, scale=2)),
        ("gamma(5, 2)", stats.gamma(5, scale=2)),
        ("uniform(-1, 3)", stats.uniform(-1, 4)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=math.e)),
        ("geometric(2)", stats.geom(1 / 3, loc=-1)),
    ],
)
def test_marks_have_their_laws(law, frozen):
    text = f"dx = J dN; dn = dN; rate(dN) = 1; J ~ {law}; x(0) = 0; n(0) = 0"
    sizes = final(text, 50, until="n >= 1")[:, 0]
    places = frozen.ppf([0.05, 0.4, 0.7, 0.95])
    assert (sizes[:, None] <= places).mean(axis=0) == pytest.approx(frozen.cdf(places), abs=0.015)


def test_a_jump_across_a_wall_exits_where_it_lands():
    sde = kc.SDE.parse("dx = J dN; rate(dN) = 2; J ~ exponential(0.5)")
    paths = kc.simulate(sde, [0], [99], paths=5000, until="x >= 1")
    assert stats.kstest(paths.x[:, 0, 0], stats.expon(1, 0.5).cdf).pvalue > 1e-3
    assert paths.exit_time.mean() == pytest.approx(1.5, abs=0.07)


def test_paths_are_the_same_for_any_threads_and_paths():
    text = "S + I -> 2 I @ 0.02*S*I; I -> 0 @ I; S(0) = 99; I(0) = 3"
    assert np.array_equal(final(text, 2, 5, threads=1), final(text, 2, 3000, threads=3)[:5])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 -> X @ 2.5 - X; X(0) = 0", "reaction 0 -> X is negative"),
        ("2 X -> 0 @ X; X(0) = 3", "reaction 2 X -> 0 can fire without"),
        ("X -> 2 X @ X^2; X(0) = 3", "explodes"),
    ],
)
def test_faults_are_named(text, message):
    with pytest.raises(kc.ModelError, match=message):
        final(text, 9, 64)
    with pytest.raises(kc.KoopcoreError, match=message):
        kc.expectation(kc.SDE.parse(text), "X", 9, method=kc.MonteCarlo(64))


def test_monte_carlo_takes_jumps_and_reactions():
    method = kc.MonteCarlo(20_000, 0.02)
    sde = kc.SDE.parse("dx = -x dt + dW + J dN; rate(dN) = 2; J ~ normal(1, 1)")
    result = kc.expectation(sde, "x", 1, [0], method=method)
    assert_within(result, -2 * math.expm1(-1))
    decay = kc.SDE.parse("X -> 0 @ X; X(0) = 5")
    cost = kc.expectation(decay, 0, 1, running="X", discount=1, method=method)
    assert_within(cost, -2.5 * math.expm1(-2))
    assert max(result.error, cost.error) < 0.08
