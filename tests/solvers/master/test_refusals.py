"""Networks that are wrong, or too large, are refused by name."""

import koopcore as kc
import numpy as np
import pytest


@pytest.mark.parametrize(
    ("text", "start", "words"),
    [
        ("X -> 0 @ 5", [3], "X -> 0 can fire without its reactants, at X = 0"),
        ("2 X -> 0 @ X^2", [3], "2 X -> 0 can fire without its reactants, at X = 1"),
        ("0 -> X @ 10.5 - X", [0], "0 -> X is negative, -0.5, at X = 11"),
        ("0 -> X @ sin(t)", [0], "0 -> X is negative"),
        ("0 -> X @ 1/X", [0], "0 -> X is undefined at X = 0"),
        ("X -> 0 @ X", [2.5], "X is a count"),
        ("X -> 0 @ X", [-1], "X is a count"),
    ],
)
def test_invalid_networks(text, start, words):
    with pytest.raises(kc.ModelError, match=words):
        kc.expectation(kc.SDE.parse(text), "X", 5, start)


def test_a_propensity_may_end_exactly_at_zero():
    found = kc.expectation(kc.SDE.parse("0 -> X @ 0.1*(10 - X)"), "X", 5, [0])
    assert found.value == pytest.approx(10 * -np.expm1(-0.5), rel=1e-6)


@pytest.mark.parametrize("time", [0.05, 5])
def test_explosion(time):
    sde = kc.SDE.parse("2 X -> 3 X @ mass_action(1)")
    with pytest.raises(kc.ConvergenceError, match="explodes: X"):
        kc.expectation(sde, "X", time, [2])
    assert kc.first_passage(sde, "X >= 100", [2]).mean().value == pytest.approx(2 - 2 / 99)


def test_no_steady_state():
    with pytest.raises(kc.ConvergenceError, match="no steady state"):
        kc.expectation(kc.SDE.parse("0 -> X @ 1 + 1/(1 + X)"), "X", np.inf, [0])


@pytest.mark.parametrize("text", ["A -> B @ A^2; B -> A @ B", "0 -> 2 A @ 1; 2 A -> 0 @ A*(A - 1)"])
def test_a_steady_state_that_needs_its_start(text):
    with pytest.raises(kc.ModelError, match="pass x0"):
        kc.expectation(kc.SDE.parse(text), "A", np.inf)


def test_too_many_states():
    text = "; ".join(f"0 -> X{k} @ 50/(1 + X{(k + 1) % 8}); X{k} -> 0 @ X{k}" for k in range(8))
    with pytest.raises(kc.LimitError, match="states"):
        kc.expectation(kc.SDE.parse(text), "X0", 5, [0] * 8, memory_limit=5e7, method="master")


def test_counts_have_no_density():
    with pytest.raises(kc.ModelError, match="pmf"):
        kc.density(kc.SDE.parse("0 -> X @ 1"), 1, [0]).pdf(1)
    with pytest.raises(kc.ModelError, match="pdf"):
        kc.density(kc.SDE.parse("dx = dW"), 1, [0]).pmf(1)


def test_a_product_of_slow_counts_is_no_explosion():
    sde = kc.SDE.parse("0 -> A @ 1; 0 -> B @ 1; A + B -> A + B + C @ A*B")
    result = kc.expectation(sde, "C", 1, [0, 0, 0], method="master")
    assert abs(result.value - 1 / 3) <= result.error < 1e-6
