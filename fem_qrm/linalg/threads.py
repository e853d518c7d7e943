"""Keep NumPy's and SciPy's BLAS from fighting over the cores.

Their wheels each bring a thread pool that spins while idle, so alternating between the two on small
matrices is slower than using one thread.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_users = 0
_limiter: Any = None


@cache
def _numpy_blas() -> ThreadpoolController:
    pools = ThreadpoolController().select(user_api="blas")
    paths = [pool["filepath"] for pool in pools.info()]
    return pools.select(filepath=[path for path in paths if "numpy" in path and len(paths) > 1])


@contextmanager
def one_blas_pool() -> Iterator[None]:
    """Hold NumPy's pool at one thread, and leave SciPy's, which does the factorisations, as it is."""
    global _users, _limiter
    with _lock:
        if not _users:
            _limiter = _numpy_blas().limit(limits=1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limiter.restore_original_limits()
