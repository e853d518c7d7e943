"""Run a study's jobs here or on an executor, so that one failure loses nothing else."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..api.display import shown_progress
from ..api.result import Result
from ..base.errors import InputError, collected_warnings
from ..base.executors import require_executor, submitted
from ..base.validation import Array
from ..elements.sampling import Sample
from ..linalg.threads import one_thread
from ..meshing.simplices import Mesh
from ..problem.coefficient import Coefficient
from .table import Row


@dataclass(frozen=True)
class Outcome:
    """What a job returned, or None and the reason."""

    value: Any
    seconds: float
    failure: str = ""
    warnings: str = ""

    def notes(self) -> Row:
        return {"seconds": self.seconds, "failure": self.failure, "warnings": self.warnings}


@dataclass(frozen=True)
class Sampled:
    """The little of a result that travels back from a worker."""

    f: Array
    background: float
    unknowns: int

    @classmethod
    def of(cls, result: Result, points: Array) -> "Sampled":
        return cls(result.initial(points, outside="nan"), result.settings["background"], result.sizes["unknowns"])


def attempt(job: Callable[[], Any], is_worker: bool = False) -> Outcome:
    start = time.perf_counter()
    # Workers share the cores, so none of them may take more than one.
    with one_thread(throughout=is_worker), collected_warnings(silent=True) as heard:
        try:
            value, failure = job(), ""
        except Exception as problem:  # A user's coefficient can raise anything.
            value, failure = None, _described(problem)
    return Outcome(value, time.perf_counter() - start, failure, " ".join(heard))


def run_jobs(jobs: Sequence[Callable[[], Any]], executor: Any) -> list[Outcome]:
    """Return the jobs' outcomes in order."""
    require_executor(executor)
    attempts = [partial(attempt, job, executor is not None) for job in jobs]
    outcomes: list[Outcome] = []
    with shown_progress(None) as progress, progress.stage("study"), submitted(attempts, executor) as waits:
        for wait in waits:
            progress.advance(len(outcomes) / len(jobs))
            outcomes.append(_awaited(wait))
    return outcomes


def true_values(truth: Any, mesh: Mesh, sample: Sample) -> Array:
    """Evaluate a known initial state, given as a scalar coefficient or a `Result`."""
    if isinstance(truth, Result):
        return truth.initial(sample.points, outside="nan")
    return np.array(Coefficient("truth", truth, 0).sample(sample.points.T, sample.cells, mesh.subdomains))


def as_list(name: str, given: Any) -> list[Any]:
    """Return one value or several as a list of plain Python values."""
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not values:
        raise InputError(f"{name} is empty. Give at least one value.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _awaited(wait: Callable[[], Outcome]) -> Outcome:
    try:
        return wait()
    except Exception as problem:  # The worker died, or the job could not be sent.
        return Outcome(None, float("nan"), _described(problem))


def _described(problem: Exception) -> str:
    return str(problem) if isinstance(problem, InputError) else f"{type(problem).__name__}: {problem}"
