"""A real Dask cluster, on loopback."""

import os
from concurrent.futures import Executor, ThreadPoolExecutor

import koopcore as kc
import numpy as np
import pytest

distributed = pytest.importorskip("distributed")
# Dask leaves sockets and threads for the collector when a worker dies.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)

VAN_DER_POL = kc.models.van_der_pol()
POINTS = np.random.default_rng(0).uniform(-1, 1, (12, 2))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    # Without a dashboard the scheduler still takes its port, which another cluster may hold.
    options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def work(executor):
    K = kc.matrix(VAN_DER_POL, 0.1, 4, executor=executor)
    means = kc.expectation(VAN_DER_POL, "x^2", 0.2, POINTS, executor=executor)
    swept = kc.sweep(kc.element, VAN_DER_POL, {"eps": [0.5, 1]}, "x^2", "1", 1, executor=executor)
    values = [*K.values.flat, *means.value, *(result.value for result in swept)]
    return np.array([values, [*K.errors.flat, *means.error, *(result.error for result in swept)]])


def assert_as_local(found):
    with ThreadPoolExecutor(1) as local:
        assert np.array_equal(found, work(local))
    values, errors = work(None)
    assert (abs(found[0] - values) <= found[1] + errors).all()


def test_results_equal_the_local_ones(client):
    assert_as_local(work(client.get_executor()))
    assert_as_local(work(client))


def losing_a_worker(client, grave):
    def dying_once(job, *arguments):
        if not os.path.exists(grave):
            os.mkdir(grave)
            os._exit(1)
        return job(*arguments)

    class Unlucky(Executor):
        submitted = 0

        def submit(self, *call):
            self.submitted += 1
            wrapper = (dying_once,) * (self.submitted == 7)
            return client.get_executor(pure=False).submit(*wrapper, *call)

    return Unlucky()


def test_a_worker_is_lost_in_mid_run(client, tmp_path):
    assert_as_local(work(losing_a_worker(client, str(tmp_path / "died"))))
    assert (tmp_path / "died").exists()


def test_a_lost_worker_changes_no_sampled_digit(client, tmp_path):
    def sampled(executor):
        ring, patient = kc.models.oscillator_ring(2), {"time_limit": 600, "executor": executor}
        result = kc.expectation(ring, "x_1^2", 3, np.zeros(4), rtol=4e-3, **patient)
        return result.method, result.value, result.error

    assert sampled(losing_a_worker(client, str(tmp_path / "died"))) == sampled(None)
    assert (tmp_path / "died").exists()
