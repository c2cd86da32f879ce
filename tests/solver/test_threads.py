import threading
import time

import pytest
from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from sm2ts.solver.threads import side_by_side, single_threaded
from sm2ts.solver.watching import step_taken, watched


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def two_threads():
    with threadpool_limits(2, "blas"):
        yield


def test_thread_limits_are_restored(two_threads):
    before = blas_threads()
    with single_threaded(), single_threaded():
        assert blas_threads() <= {1}
    assert blas_threads() == before


@pytest.mark.skipif(not blas_threads(), reason="Without a known BLAS there are no threads.")
def test_work_runs_at_once_and_its_steps_are_counted(two_threads):
    both_started = threading.Barrier(2, timeout=30)
    steps = []

    def work(item):
        both_started.wait()
        step_taken()
        return item.upper()

    with watched(lambda: steps.append(1)):
        assert side_by_side(work, ["a", "b"]) == ["A", "B"]
    assert len(steps) == 2


@pytest.mark.skipif(not blas_threads(), reason="This BLAS cannot be limited.")
def test_a_limit_on_blas_limits_them_too():
    with threadpool_limits(1, "blas"):
        threads = side_by_side(lambda _: threading.get_ident(), [1, 2])
    assert threads == [threading.get_ident()] * 2


def test_an_error_stops_the_other_work(two_threads):
    finished = []

    def work(item):
        if item == "bad":
            raise ValueError(item)
        for _ in range(3000):
            time.sleep(0.01)
            step_taken()
        finished.append(item)

    with pytest.raises(ValueError, match="bad"):
        side_by_side(work, ["bad", "long"])
    assert not finished


def test_no_threads_where_no_blas_is_found(two_threads, monkeypatch):
    nothing = ThreadpoolController().select(user_api="none")
    monkeypatch.setattr("sm2ts.solver.threads._blas", lambda: nothing)
    assert side_by_side(lambda _: threading.get_ident(), [1, 2]) == [threading.get_ident()] * 2
