"""Keep BLAS on one thread: on matrices this small, more threads cost many times what they save.

The threads that BLAS was allowed go instead to long pieces of work that are independent.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from sm2ts.solver.watching import step_taken, watched

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_lock = threading.Lock()
_users = 0
_limiter: Any = None
#: The threads that BLAS had, so that OMP_NUM_THREADS and threadpoolctl limit ours too.
#: A BLAS that is not found can neither tell of such a limit nor be held to one, so it gives 1.
_allowed = 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS until the last of any nested or concurrent users leaves."""
    global _users, _limiter, _allowed
    with _lock:
        if _users == 0:
            counts = (each["num_threads"] for each in _blas().info())
            _allowed = min(counts, default=1)
            _limiter = _blas().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if _users == 0:
                _limiter.restore_original_limits()


@contextmanager
def numerics() -> Iterator[None]:
    """One BLAS thread, and silence about overflow: a trial step may overflow and be rejected."""
    with single_threaded(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        yield


@single_threaded()
def side_by_side(work: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """The outcome for each item, from threads. After an error the rest stop at their next step."""
    n_threads = min(len(items), _allowed)
    if n_threads < 2:
        return [work(item) for item in items]
    abandoned = threading.Event()
    caller = copy_context()

    def on_step() -> None:
        if abandoned.is_set():
            raise CancelledError
        caller.copy().run(step_taken)

    def in_thread(item: Item) -> Outcome:
        with numerics(), watched(on_step):
            return work(item)

    with ThreadPoolExecutor(n_threads) as pool:
        try:
            return list(pool.map(in_thread, items))
        finally:
            abandoned.set()
