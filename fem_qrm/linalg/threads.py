"""Use BLAS threads only where a kernel is large enough to gain from them.

Idle threads spin. On small matrices that gains nothing, and on a busy machine it costs a factor of five.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import psutil
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# A kernel with fewer floating-point operations than this keeps to one thread.
_LARGE_KERNEL = 5e10
# The time over which the machine's load is measured before a large kernel.
_GLANCE_SECONDS = 0.02

_lock = threading.Lock()
_users = 0
_allowed: list[int] = []
_may_spread: ContextVar[bool] = ContextVar("may_spread", default=True)


@cache
def _pools() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _set_threads(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts, strict=True):
        pool.set_num_threads(count)


@contextmanager
def one_thread(throughout: bool = False) -> Iterator[None]:
    """Hold every BLAS pool at one thread, and restore the user's limits after. `throughout` holds large kernels too."""
    global _users
    with _lock:
        if not _users:
            _allowed[:] = [pool.num_threads or 1 for pool in _pools()]
            _set_threads([1] * len(_allowed))
        _users += 1
    token = _may_spread.set(_may_spread.get() and not throughout)
    try:
        yield
    finally:
        _may_spread.reset(token)
        with _lock:
            _users -= 1
            if not _users:
                _set_threads(_allowed)


@contextmanager
def threads_for(operations: float) -> Iterator[None]:
    """Within `one_thread`, give a large kernel the idle cores, up to the user's own limit."""
    if operations < _LARGE_KERNEL or _users != 1 or not _may_spread.get() or max(_allowed, default=1) == 1:
        yield
        return
    idle = sum(load < 50 for load in psutil.cpu_percent(_GLANCE_SECONDS, percpu=True))
    _set_threads([max(1, min(count, idle)) for count in _allowed])
    try:
        yield
    finally:
        _set_threads([1] * len(_allowed))
