"""Steady states, passage times and spectra of chains, against the formulas of birth and death."""

import koopcore as kc
import numpy as np
import pytest
from scipy import linalg, special, stats


def agrees(result, truth, slack=1e-12):
    assert np.all(np.abs(result.value - truth) <= result.error + slack * np.abs(truth))
    assert np.all(result.error <= 1e-9 + 1.01e-6 * np.abs(truth))


def stationary(up, down):
    return special.softmax(np.cumsum(np.log(np.append(1, up[:-1] / down[1:]))))


@pytest.mark.parametrize("volume", [1, 20])
def test_a_second_well_is_found_behind_any_barrier(volume):
    text = "2 X -> 3 X @ mass_action(0.03/V); 3 X -> 2 X @ mass_action(1e-4/V^2); 0 -> X @ 215*V"
    sde = kc.SDE.parse(text + "; X -> 0 @ 3.5*X", {"V": volume})
    x = np.arange(1000.0 * volume)
    up = 0.015 / volume * x * (x - 1) + 215 * volume
    law = stationary(up, 1e-4 / 6 / volume**2 * x * (x - 1) * (x - 2) + 3.5 * x)
    agrees(kc.expectation(sde, "X", np.inf), law @ x, slack=1e-10)


def test_a_symmetric_switch_forgets_its_side():
    sde = kc.SDE.parse(
        "0 -> U @ 60/(1 + (V/6)^2); U -> 0 @ U; 0 -> V @ 60/(1 + (U/6)^2); V -> 0 @ V"
    )
    found = kc.probability(sde, ["U > V", "U < V"], np.inf, [60, 0])
    assert found.value == pytest.approx([0.5, 0.5], abs=1e-5)


def test_extinction_after_ages():
    size = 200
    sde = kc.SDE.parse(f"I -> 2 I @ 2.5*I*(1 - I/{size}); I -> 0 @ I; I(0) = 1")
    i = np.arange(1.0, size + 1)
    weights = np.cumprod(np.append(1, (2.5 * i * (1 - i / size))[:-1] / i[1:]))
    assert weights.sum() > 1e25
    agrees(kc.first_passage(sde, "I == 0").mean(), weights.sum())
    rate = kc.spectrum(sde, 1, until="I == 0", atol=0).values[0]
    assert -rate * weights.sum() == pytest.approx(0.6, abs=0.01)


def test_a_growing_population_may_never_die_out():
    sde = kc.SDE.parse("X -> 2 X @ 2*X; X -> 0 @ X")
    tau = kc.first_passage(sde, "X == 0", [3])
    agrees(tau.probability(), 1 / 8)
    assert tau.mean().value == np.inf
    agrees(kc.probability(sde, "X > 0", np.inf, [3]), 7 / 8)


def test_passage_moments_and_sides():
    tau = kc.first_passage(kc.SDE.parse("X -> 0 @ X"), "X == 0", [10])
    agrees(tau.mean(), (1 / np.arange(1, 11)).sum())
    agrees(tau.var(), (1 / np.arange(1, 11) ** 2).sum())
    ruin = kc.first_passage(kc.SDE.parse("X -> 2 X @ X; X -> 0 @ X"), "X == 0 or X >= 10", [3])
    agrees(ruin.probability(through="X >= 10"), 0.3)


def test_discounted_total():
    sde = kc.SDE.parse("0 -> X @ 3; X -> 0 @ X")
    found = kc.expectation(sde, 0, np.inf, [0], running="X", discount=0.5, method="master")
    agrees(found, 3 / 0.5 - 3 / 1.5)


def test_product_form_in_two_variables():
    sde = kc.SDE.parse("0 -> A @ 40; A -> B @ A; B -> 0 @ 2*B")
    truth = stats.poisson(40).pmf(35) * stats.poisson(20).pmf(22)
    found = kc.density(sde, np.inf).pmf([35, 22])
    assert abs(found.value - truth) <= found.error + 1e-13 * truth < 2e-6 * truth


def test_spectra():
    linear = kc.SDE.parse("0 -> X @ 30; X -> 0 @ 2*X")
    for method in ("auto", "master"):
        found = kc.spectrum(linear, 4, method=method)
        assert np.all(np.abs(found.values + 2 * np.arange(4)) <= found.errors + 1e-14)
        line = found.eigenfunctions[1]([10, 15, 20])
        assert line / line[0] == pytest.approx([1, 0, -1], abs=1e-6)
    switch = kc.SDE.parse("A -> B @ A; B -> A @ 2*B; A(0) = 5; B(0) = 0")
    assert kc.spectrum(switch, 3).values == pytest.approx([0, -3, -6])


def test_spectrum_of_a_nonlinear_chain():
    x = np.arange(400.0)
    up, down = 100 / (1 + x / 20), x
    coupling = np.sqrt(up[:-1] * down[1:])
    truth = linalg.eigvalsh_tridiagonal(-up - down, coupling)[::-1][:4]
    found = kc.spectrum(kc.SDE.parse("0 -> X @ 100/(1 + X/20); X -> 0 @ X"), 4)
    assert np.all(np.abs(found.values - truth) <= found.errors + 1e-12)


def test_what_is_certain_has_no_deviation():
    found = kc.moments(kc.SDE.parse("S + I -> 2 I @ S*I; I -> R @ I"), np.inf, [1, 1, 0])
    assert found.mean.value == pytest.approx([0.5, 0, 1.5])
    assert found.std.value == pytest.approx([0.5, 0, 0.5])


def test_a_slight_chance_of_escape_makes_the_mean_time_infinite_at_any_tolerance():
    # X only grows, so Y is in the end made faster than it can be removed.
    queue = kc.SDE.parse("0 -> X @ 25/(1 + (X/2)^2); X -> X + Y @ 0.3*X; Y -> 0 @ 6*min(Y, 1)")
    tau = kc.first_passage(queue, "Y <= 0", {"X": 1, "Y": 1}, rtol=0.01, atol=1e-3)
    assert tau.mean().value == np.inf


def test_a_count_that_grows_on_the_side_leaves_the_mean_time_finite():
    model = kc.SDE.parse("0 -> X @ 1; Y -> 0 @ 0.01*Y")
    mean = kc.first_passage(model, "Y <= 0", {"X": 0, "Y": 3}, rtol=0.01).mean()
    assert abs(mean.value - 100 * (1 + 1 / 2 + 1 / 3)) <= mean.error < 2
