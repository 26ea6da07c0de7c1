"""Pickles, processes, executors and sweeps."""

import math
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import koopcore as kc
import numpy as np
import pytest
from references import PAPER_ELEMENT, assert_within
from threadpoolctl import threadpool_info

VAN_DER_POL, OU = kc.models.van_der_pol(), kc.models.ornstein_uhlenbeck()
POINTS = np.random.default_rng(0).uniform(-1, 1, (40, 2))


@pytest.mark.parametrize(
    "make",
    [
        lambda: kc.models.heston(),
        lambda: kc.element(VAN_DER_POL, "x^2", "1", 1.0, method="resolvent"),
        lambda: kc.expectation(OU, "x", [1, 2], [[1], [2]]),
        lambda: kc.matrix(OU, 1.0, 2, basis=kc.Hermite(0, 1)),
        lambda: kc.spectrum(kc.models.double_well(), 3),
        lambda: kc.spectrum(OU, 3),
        lambda: kc.simulate(OU, [1], 0.1),
    ],
)
def test_everything_pickles(make):
    made = make()
    copy = pickle.loads(pickle.dumps(made))
    assert (type(copy), repr(copy)) == (type(made), repr(made))


def test_a_used_model_and_an_error_pickle():
    with pytest.raises(kc.ConvergenceError) as caught:
        kc.element(VAN_DER_POL, "x^2", "1", 2.0, method="resolvent")
    sde, error = pickle.loads(pickle.dumps((VAN_DER_POL, caught.value)))
    assert (str(error), error.result.error) == (str(caught.value), math.inf)
    assert_within(kc.element(sde, "x^2", "1", 1.0), PAPER_ELEMENT)


def test_grid_calls_in_threads_leave_blas_as_it_was():
    def call(_):
        return kc.expectation(kc.models.double_well(), "x", 20, [0.5], time_limit=300)

    call(0)
    before = threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        for result in pool.map(call, range(3)):
            assert_within(result, 0.01894217526, 2e-11)
    assert threadpool_info() == before


FORKING = """
import multiprocessing, koopcore as kc
ring = kc.models.oscillator_ring(20)
def work(_):
    kc.simulate(ring, [0] * 40, [0.1], paths=1000, threads=2)
    return kc.element(ring, "x_1^2", "1", 0.5, rtol=1e-10, atol=0, threads=2).value
first = work(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(work, range(2)).get(60) == [first, first])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_child_does_not_hang_after_openmp():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert done.stdout == "True\n", done.stderr


def test_rows_and_points_over_processes():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        K = kc.matrix(VAN_DER_POL, 0.1, 4, executor=pool)
        means = kc.expectation(VAN_DER_POL, "x^2", [0.1, 0.2], POINTS, executor=pool)
    assert_within(K, kc.matrix(VAN_DER_POL, 0.1, 4, rtol=1e-12, atol=1e-13).values, 1e-12)
    local = kc.expectation(VAN_DER_POL, "x^2", [0.1, 0.2], POINTS)
    assert_within(means, local.value, local.error)


@pytest.mark.parametrize("executor", [None, ThreadPoolExecutor(2)])
def test_a_sweep(executor):
    results = kc.sweep(kc.element, OU, {"gamma": [1, 2, 3]}, "x", "x", 1.0, executor=executor)
    for gamma, result in enumerate(results, 1):
        assert_within(result, math.exp(-gamma))
    with pytest.raises(kc.ConvergenceError, match="at gamma = -1"):
        kc.sweep(kc.expectation, OU, {"gamma": [1, -1]}, "x^2", math.inf, executor=executor)


def test_what_is_no_executor_is_refused():
    with pytest.raises(kc.ModelError, match="executor"):
        kc.matrix(OU, 1.0, 2, executor=4)
