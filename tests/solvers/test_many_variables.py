"""Rings and lattices, and the limits on memory."""

import math
import subprocess
import sys

import koopcore as kc
import numpy as np
import pytest
from references import assert_within
from scipy.integrate import solve_ivp

RING = 0.118048266488


@pytest.mark.parametrize("n", [50, 500])
def test_the_ring(n):
    ring = kc.models.oscillator_ring(n)
    assert_within(kc.element(ring, "x_1^2", "1", 0.5, rtol=1e-8), RING, 2e-12)
    assert_within(kc.expectation(ring, "x_1^2", 0.5, np.zeros(2 * n)), RING, 2e-12)


@pytest.mark.parametrize(
    ("T", "truth", "uncertainty"), [(0.1, 0.031112899734, 2e-12), (0.2, 0.11737231, 1e-8)]
)
def test_lorenz96(T, truth, uncertainty):
    sde, rest = kc.models.lorenz96(40), [8] * 40
    assert_within(kc.element(sde, "x_1^2", "1", T, origin=rest, time_limit=300), truth, uncertainty)
    result = kc.expectation(sde, "(x_1 - 8)^2", T, rest, time_limit=300)
    assert_within(result, truth, uncertainty)


def test_a_start_away_from_zero_in_every_variable():
    def slope(t, state):
        x, y = state.reshape(-1, 2).T
        pull = 0.5 * (np.roll(x, 1) - 2 * x + np.roll(x, -1))
        return np.stack([y, y * (1 - x**2) - x + pull], axis=1).ravel()

    start = np.random.default_rng(0).uniform(0.2, 1, 200)
    truth = solve_ivp(slope, (0, 0.2), start, "DOP853", rtol=1e-13, atol=1e-13).y[0, -1] ** 2
    # So faint a noise changes the answer by less than 1e-13.
    result = kc.expectation(kc.models.oscillator_ring(100, nu=1e-7), "x_1^2", 0.2, start)
    assert result.method == "series"
    assert_within(result, truth, 1e-12)


def test_a_job_past_the_memory_limit_gives_its_best_estimate():
    sde = kc.models.lorenz96(40)
    with pytest.raises(kc.ConvergenceError, match="memory_limit") as caught:
        kc.element(sde, "x_1^2", "1", 0.2, origin=[8] * 40, rtol=1e-12, atol=0, memory_limit=2e7)
    assert caught.value.result.error < 0.01
    assert_within(caught.value.result, 0.11737231, 1e-8)


CRAMPED = """
import resource, koopcore as kc
sde = kc.models.lorenz96(40)
kc.element(sde, "x_1^2", "1", 0.1, origin=[8] * 40)
pages = int(open("/proc/self/statm").read().split()[0])
resource.setrlimit(resource.RLIMIT_AS, (pages * resource.getpagesize() + 120_000_000, -1))
for limit in (None, 1e12):
    try:
        kc.element(sde, "x_1^2", "1", 0.5, origin=[8] * 40, memory_limit=limit, time_limit=300)
    except (kc.LimitError, kc.ConvergenceError) as error:
        print("memory" in str(error))
print(kc.element(kc.models.ornstein_uhlenbeck(), "x", "x", 1.0).value)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
def test_the_process_survives_a_limit_on_its_address_space():
    done = subprocess.run([sys.executable, "-c", CRAMPED], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    *refusals, after = done.stdout.split()
    assert refusals == ["True", "True"]
    assert float(after) == pytest.approx(1 / math.e)


def test_a_dictionary_too_large_is_refused_with_its_size():
    with pytest.raises(kc.LimitError, match=f"{math.comb(46, 6):,}"):
        kc.matrix(kc.models.lorenz96(40), 0.1, 6)
