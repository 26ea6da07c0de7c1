"""Rare steps that lead far beyond the graph, to large values, long waits or another well."""

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy import integrate, stats

parse = kc.SDE.parse
RARE = "G -> H @ 1e-14*G; G(0) = 1; H(0) = 0; X(0) = 0;"


def fourth_moment(mean):
    return mean**4 + 6 * mean**3 + 7 * mean**2 + mean


@pytest.mark.parametrize(
    ("more", "weight"),
    [
        ("0 -> X @ 1e3*H", lambda s: 1),
        ("0 -> X @ 1e3*H; G -> 0 @ 100*G", lambda s: np.exp(-100 * s)),
        ("H -> K @ 0.01*H; 0 -> X @ 1e3*K; K(0) = 0", lambda s: -np.expm1(-0.01 * s)),
    ],
)
def test_a_rare_switch_that_makes_a_large_count(more, weight):
    exact = 1e-14 * integrate.quad(lambda s: weight(s) * fourth_moment(1e3 * (1 - s)), 0, 1)[0]
    assert_within(kc.expectation(parse(RARE + more), "max(X, 0)^4", 1), exact)


def test_a_reset_that_reads_a_rare_switch():
    sde = parse(RARE + "X -> 0 @ X; reset(X, 0.5) = 1000*H")
    exact = 0.5e-14 * stats.binom(1000, np.exp(-0.5)).moment(4)
    assert_within(kc.expectation(sde, "max(X, 0)^4", 1), exact)


def test_a_rare_fate_in_the_long_run():
    sde = parse("""
        G -> H @ 1e-30*G; G -> D @ G; 0 -> X @ 1e4*H; X -> 0 @ X; 0 -> Y @ 30*D; Y -> 0 @ Y
        G(0) = 1; H(0) = 0; D(0) = 0; X(0) = 0; Y(0) = 0
    """)
    counts = np.arange(2e4)
    exact = 1e-30 * stats.poisson(1e4).pmf(counts) @ counts**8
    assert kc.expectation(sde, "max(X, 0)^8", np.inf).value == pytest.approx(exact)


def test_a_rare_trap_adds_to_a_mean_time():
    sde = parse("""
        G -> H @ 1e-30*G; G -> D @ G; H -> F @ 1e-32*H; D -> F @ D
        0 -> Y @ 30*D; Y -> 0 @ Y; 0 -> Z @ 30*D; Z -> 0 @ Z
        G(0) = 1; H(0) = 0; D(0) = 0; F(0) = 0; Y(0) = 0; Z(0) = 0
    """)
    assert_within(kc.first_passage(sde, "F >= 1").mean(), 102)


@pytest.mark.parametrize(
    "text",
    [
        "S + X -> 2 X @ S*X/2500; X -> S @ X; X(0) = 2500; S(0) = 2500",
        "S + X -> 2 X @ S*X/25000; X -> S @ X; X(0) = 25000; S(0) = 25000",
        "X -> 2 X @ 2*X; X -> 0 @ X + X^2/3000; X(0) = 3000",
    ],
)
def test_a_level_that_ends_in_extinction_is_no_steady_state(text):
    with pytest.raises(kc.ConvergenceError, match="overflows"):
        kc.expectation(parse(text), "X", np.inf)


def test_the_near_well_of_a_closed_network_is_not_taken_for_all():
    """Nearly all of the steady state is at about 51,000, past a very high barrier."""
    sde = parse("A -> X @ A*(0.02 + 8*(X/60000)^2); X -> A @ X; X(0) = 1000; A(0) = 59000")
    with pytest.raises(kc.ConvergenceError, match="overflows"):
        kc.expectation(sde, "X", np.inf)


def test_any_power_above_one_explodes():
    with pytest.raises(kc.ConvergenceError, match="explodes"):
        kc.expectation(parse("X -> 2 X @ X^1.05; X(0) = 2"), "X", 1)


def test_a_long_cascade_closes():
    lines = [f"X{k} -> X{k + 1} @ X{k}; X{k + 1}(0) = 0" for k in range(30)]
    result = kc.expectation(parse("\n".join([*lines, "X0(0) = 1000000"])), "X20^2", 20)
    assert result.method == "closed"
    assert result.value == pytest.approx(stats.binom(10**6, stats.poisson(20).pmf(20)).moment(2))
