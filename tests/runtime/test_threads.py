"""Threads, the GIL and Ctrl-C."""

import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import koopcore as kc
import numpy as np
import pytest
from references import PAPER_ELEMENT, assert_within


@pytest.mark.parametrize("method", ["auto", kc.Resolvent(m_max=16, n_diff=2)])
def test_an_element_does_not_depend_on_the_thread_count(method):
    sde = kc.models.oscillator_ring(10)
    results = [
        kc.element(sde, "x_1^2", "1", 0.5, rtol=1e-8, method=method, threads=n) for n in (1, 2, 3)
    ]
    assert len({(result.value, result.error) for result in results}) == 1


def test_a_matrix_does_not_depend_on_the_thread_count():
    one, two = (kc.matrix(kc.models.van_der_pol(), 0.3, 8, threads=n) for n in (1, 2))
    assert np.array_equal(one.values, two.values)
    assert np.array_equal(one.errors, two.errors)


def test_python_threads_can_share_a_model():
    sde = kc.models.van_der_pol()
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: kc.element(sde, "x^2", "1", 1.0), range(40)):
            assert_within(result, PAPER_ELEMENT, 1e-14)


def test_the_core_releases_the_gil():
    sde = kc.models.oscillator_ring(10)
    kc.element(sde, "x_1^2", "1", 0.01)

    def work():
        with pytest.raises(kc.ConvergenceError):
            kc.element(sde, "x_1^2", "1", 1.0, rtol=1e-13, atol=0, threads=1, time_limit=1)

    # With so long an interval, this thread gets a turn only when the worker gives the GIL up.
    interval = sys.getswitchinterval()
    sys.setswitchinterval(100)
    try:
        worker = threading.Thread(target=work)
        worker.start()
        turns = 0
        while worker.is_alive():
            turns += 1
            time.sleep(0.001)
    finally:
        sys.setswitchinterval(interval)
    assert turns > 20


ENDLESS = """
import signal, koopcore as kc
signal.signal(signal.SIGINT, signal.default_int_handler)
sde = kc.models.van_der_pol()
kc.element(sde, "x^2", "1", 0.0)
print("ready", flush=True)
kc.element(sde, "x^2", "1", 0.1, threads=2, method=kc.Resolvent(m_max=3500))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_call():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ENDLESS], **pipes) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(0.3)
            child.send_signal(signal.SIGINT)
            errors = child.communicate(timeout=30)[1]
        finally:
            child.kill()
    assert errors.splitlines()[-1] == "KeyboardInterrupt"
