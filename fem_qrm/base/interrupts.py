"""Let Ctrl-C take effect only where that is safe.

Python raises it wherever the program happens to be. In a destructor or a callback it is then lost, and in a clean-up
it leaves the work half undone.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

# The handlers of the signals that have arrived, and have yet to be called.
_pending: ContextVar[list[Callable[[], Any]] | None] = ContextVar("pending", default=None)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Keep Ctrl-C waiting until `deliver_interrupts` or the end of the block. Only the main thread gets it."""
    if _pending.get() is not None or threading.current_thread() is not threading.main_thread():
        yield
        return
    pending: list[Callable[[], Any]] = []
    with ExitStack() as stack:
        stack.callback(_deliver, pending)
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(handler := signal.getsignal(number)):
                stack.callback(signal.signal, number, handler)
                signal.signal(number, partial(_hold, pending, handler))
        stack.callback(_pending.reset, _pending.set(pending))
        yield


def deliver_interrupts() -> None:
    """Let a held Ctrl-C take effect now."""
    if threading.current_thread() is threading.main_thread():
        _deliver(_pending.get() or [])


def _hold(pending: list[Callable[[], Any]], handler: Callable[..., Any], number: int, frame: Any) -> None:
    pending.append(partial(handler, number, frame))


def _deliver(pending: list[Callable[[], Any]]) -> None:
    while pending:
        pending.pop()()
