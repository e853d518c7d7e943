"""Send jobs to any `concurrent.futures` executor."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cloudpickle

from .errors import InputError


def require_executor(executor: Any) -> None:
    """None stands for this process."""
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor, got {type(executor).__name__}. "
            "For Dask, install the extra 'dask' and pass client.get_executor()."
        )


@contextmanager
def submitted(jobs: Sequence[Callable[[], Any]], executor: Any) -> Iterator[Sequence[Callable[[], Any]]]:
    """Yield a function for each job that waits for it, or runs it if there is no executor. Leaving cancels the rest."""
    futures = []
    try:
        if executor is not None:
            futures = [executor.submit(_Portable(job)) for job in jobs]
        yield [future.result for future in futures] or jobs
    finally:
        for future in futures:
            if not future.done():
                future.cancel()


@dataclass(frozen=True)
class _Portable:
    """A job that even a plain process pool can send with lambdas in it."""

    job: Callable[[], Any]

    def __call__(self) -> Any:
        return self.job()

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(self.job),)
