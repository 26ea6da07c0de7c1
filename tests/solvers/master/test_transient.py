"""The master equation at finite times, against closed forms and dense exponentials."""

import koopcore as kc
import numpy as np
import pytest
from scipy import integrate, linalg, stats

IMMIGRATION = "0 -> X @ 20; X -> 0 @ X"
DIMERS = "2 P -> D @ mass_action(0.01); D -> 2 P @ 0.3*D"


def agrees(result, truth, rtol=1e-6, slack=1e-14):
    assert np.all(np.abs(result.value - truth) <= result.error + slack * np.abs(truth))
    assert np.all(result.error <= 1e-9 + 1.01 * rtol * np.abs(truth))


def birth_death(up, down):
    matrix = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    return matrix - np.diag(matrix.sum(axis=1))


def test_poisson_law_and_unbounded_observables():
    sde, times = kc.SDE.parse(IMMIGRATION), np.array([0.01, 1, 30])
    mean = 20 * -np.expm1(-times)
    found = kc.expectation(sde, ["X^4", "exp(X/2)"], times, [0], method="master")
    agrees(found, [stats.poisson(mean).moment(4), np.exp(mean * np.expm1(0.5))])
    law = kc.density(sde, 1, [0]).pmf([-1, 0, 2.5, 12, 20])
    assert np.all(np.abs(law.value - stats.poisson(mean[1]).pmf([-1, 0, 2.5, 12, 20])) <= law.error)


def test_rare_events_keep_their_digits():
    sde, law = kc.SDE.parse(IMMIGRATION), stats.poisson(20 * -np.expm1(-1))
    result = kc.probability(sde, "X >= 100", 1, [0], atol=0)
    assert result.value == pytest.approx(law.sf(99), rel=1e-6, abs=0)
    beyond = kc.expectation(sde, "max(X - 90, 0)", 1, [0])
    assert abs(beyond.value - law.sf(np.arange(90, 200)).sum()) <= beyond.error


def test_ties_are_not_left_to_rounding():
    sde = kc.SDE.parse("A -> B @ A; A(0) = 98; B(0) = 0")
    found = kc.probability(sde, ["A/(A + B) >= 0.5", "0.1*A > 4.9", "A == 49"], np.log(2))
    law = stats.binom(98, 0.5)
    agrees(found, [law.sf(48), law.sf(49), law.pmf(49)])


def test_conserved_sum_and_several_starts():
    dimers = np.arange(31.0)
    free = 60 - 2 * dimers
    matrix = birth_death(0.005 * free * (free - 1), 0.3 * dimers)
    found = kc.expectation(kc.SDE.parse(DIMERS), "D", 2, [[60, 0], [0, 30]])
    agrees(found, (linalg.expm(2 * matrix) @ dimers)[[0, 30]], slack=1e-12)


def test_the_graph_follows_a_moving_law():
    result = kc.probability(kc.SDE.parse("0 -> X @ 1e5"), "X <= 100100", 1, [0])
    agrees(result, stats.poisson(1e5).cdf(100100), slack=1e-10)


def test_stiff_network():
    sde = kc.SDE.parse("A -> B @ 1e8*A; B -> A @ 2e8*B; B -> 0 @ B")
    # The slow eigenvalue of one molecule, without cancellation.
    slow = 2e8 / (3e8 + 1 + np.sqrt((3e8 + 1) ** 2 - 4e8))
    fast = 1e8 / slow
    alive = np.exp(-2 * slow) * fast / (fast - slow)
    agrees(kc.probability(sde, "A + B <= 15", 2, [30, 0]), stats.binom(30, alive).cdf(15))


def test_a_very_long_time():
    agrees(kc.probability(kc.SDE.parse(IMMIGRATION), "X < 18", 1e9, [0]), stats.poisson(20).cdf(17))


@pytest.mark.parametrize(
    ("text", "rate", "marks"),
    [
        ("10*(1 + sin(3*t))", lambda t: 10 * (1 + np.sin(3 * t)), []),
        ("8*step(t - 2.3)", lambda t: 8.0 * (t > 2.3), [2.3]),
        (
            "5000*exp(-((t - 3.21)/0.001)^2)",
            lambda t: 5000 * np.exp(-((t - 3.21) ** 2) / 1e-6),
            [3.2, 3.22],
        ),
    ],
)
def test_rates_that_change(text, rate, marks):
    sde = kc.SDE.parse(f"0 -> X @ {text}; X -> 0 @ X")
    mean = integrate.quad(lambda t: rate(t) * np.exp(t - 4), 1, 4, points=marks, epsrel=1e-12)[0]
    agrees(kc.probability(sde, "X <= 4", 3, [0], t0=1), stats.poisson(mean).cdf(4), slack=1e-11)


def test_exits_discounts_and_running_costs():
    sde, law = kc.SDE.parse("0 -> X @ 2"), stats.gamma(5, scale=0.5)
    tau, times = kc.first_passage(sde, "X >= 5", [0]), np.array([0.5, 2, 6])
    agrees(tau.cdf(times), law.cdf(times))
    agrees(tau.sf(times), law.sf(times))
    agrees(tau.pdf(times), law.pdf(times), rtol=1e-4)
    found = kc.expectation(sde, 0, 3, [0], until="X == 5", at_exit="t*X", discount=0.3, running=1)
    parts = integrate.quad(lambda t: np.exp(-0.3 * t) * (5 * t * law.pdf(t) + law.sf(t)), 0, 3)
    agrees(found, parts[0], slack=1e-12)


def test_random_start_and_bursts():
    sde = kc.SDE.parse("X -> 0 @ X")
    found = kc.probability(sde, "X == 2", 1, {"X": stats.poisson(9)})
    agrees(found, stats.poisson(9 / np.e).pmf(2))
    bursts = kc.SDE.parse("dM = J dN1 - dN2; rate(dN1) = 2; rate(dN2) = M; J ~ geometric(3)")
    agrees(kc.probability(bursts, "M == 4", [40, np.inf], [0]), stats.nbinom(2, 0.25).pmf(4))


def test_resets():
    sde = kc.SDE.parse("X -> 0 @ X; reset(X, 1) = 50; X(0) = 3")
    found = kc.moments(sde, [1, 2])
    agrees(found.mean, [[50], [50 / np.e]], rtol=2e-6)
    assert found.std.value[:, 0] == pytest.approx([0, stats.binom(50, 1 / np.e).std()], abs=1e-2)


def test_plots():
    pytest.importorskip("matplotlib.pyplot")
    sde = kc.SDE.parse("0 -> M @ 5; M -> 0 @ M; M -> M + P @ M; P -> 0 @ P")
    bars = kc.density(sde, np.inf, variables="M").plot().axes[0].patches
    assert sum(bar.get_height() for bar in bars) == pytest.approx(1, abs=1e-3)
    assert kc.density(sde, 1, [0, 0]).plot().axes[0].collections
    assert kc.first_passage(sde, "M >= 5", [0, 0]).plot().axes[0].lines
