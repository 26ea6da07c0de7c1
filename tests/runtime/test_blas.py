"""The limit on BLAS threads is always lifted again."""

import pytest
from koopcore._runtime import blas
from threadpoolctl import threadpool_info, threadpool_limits


def threads():
    ours = {library.filepath for library in blas._libraries()}
    return {info["num_threads"] for info in threadpool_info() if info["filepath"] in ours}


@pytest.fixture(autouse=True)
def _two_threads():
    blas._libraries()
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("needs a BLAS whose threads can be set")
        yield


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_after_an_error(error):
    def fail():
        with blas.one_thread():
            assert threads() == {1}
            raise error

    with pytest.raises(error):
        fail()
    assert threads() == {2}


@pytest.mark.parametrize("first_out", [0, 1])
def test_after_the_last_of_overlapping_calls(first_out):
    calls = [blas.one_thread(), blas.one_thread()]
    for call in calls:
        call.__enter__()
    calls.pop(first_out).__exit__(None, None, None)
    meanwhile = threads()
    calls.pop().__exit__(None, None, None)
    assert (meanwhile, threads()) == ({1}, {2})


def test_a_count_set_between_calls_is_the_one_restored():
    for count in (2, 3):
        with threadpool_limits(count, "blas"):
            with blas.one_thread():
                pass
            assert threads() == {count}
