"""How numerical code reports its stages, without printing."""

import time
from collections.abc import Iterator
from contextlib import contextmanager


class Progress:
    """The current stage, the share of it that is done, and the seconds that each stage took."""

    def __init__(self) -> None:
        self.name = ""
        self.done: float | None = None
        self.timings: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.name, self.done = name, None
        start = time.perf_counter()
        yield
        self.timings[name] = self.timings.get(name, 0.0) + time.perf_counter() - start

    def advance(self, done: float) -> None:
        self.done = done
