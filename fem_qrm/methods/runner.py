"""Run any method on records, and give each answer its verdict."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.errors import collected_warnings, warn
from ..base.progress import Progress
from ..base.units import with_flux_unit
from ..diagnosis.confirmation import unconfirmed
from ..diagnosis.findings import Findings, verdict_of
from ..meshing.embedding import embedding_of
from ..meshing.simplices import Mesh, is_curved
from ..models.reconstruction import Origin, Reconstruction
from ..problem.data import Readings
from ..problem.operator import has_capacity
from .method import Answer, Method

_RECORDS_AT_ONCE = 32


@dataclass(frozen=True)
class Runner:
    """A `method` for the user's `mesh` and problem, with the `warnings`, `notes` and `timings` of its set-up."""

    method: Method[Any]
    mesh: Mesh
    origin: Origin
    warnings: Sequence[str]
    notes: Sequence[str]
    timings: dict[str, float]

    def run(self, records: Sequence[Readings], progress: Progress) -> list[Reconstruction]:
        results = []
        for first in range(0, len(records), _RECORDS_AT_ONCE):
            prepared, heard = zip(*map(self.prepared, records[first : first + _RECORDS_AT_ONCE]), strict=True)
            progress.timings.clear()
            answers = self.method.solve(prepared, progress)
            each = {name: seconds / len(answers) for name, seconds in progress.timings.items()}
            for record, warnings, answer in zip(prepared, heard, answers, strict=True):
                results.append(self.concluded(answer, record.data, warnings, each))
        return results

    def prepared(self, data: Readings) -> tuple[Any, list[str]]:
        """Return a record that is ready for the method, and the warnings about it."""
        with collected_warnings() as heard:
            return self.method.prepared(data), heard

    def concluded(
        self, answer: Answer, data: Readings, heard: Sequence[str], timings: dict[str, float]
    ) -> Reconstruction:
        """Give an answer its warnings, its verdict and its origin. `heard` are those about the record."""
        found, tested = answer
        if not np.isfinite(found.f).all():
            raise FloatingPointError("The solution overflowed. Rescale the data to more ordinary magnitudes.")
        if found.iteration.trouble:
            # That fails, whether or not the answer was to be tested.
            tested = Findings(failures=[found.iteration.failure])
        findings = tested or Findings()
        new = [*findings.failures, *findings.doubts, *found.warnings]
        for message in new:
            warn(message)
        warnings = tuple(dict.fromkeys([*new, *self.warnings, *heard]))
        found = replace(
            found,
            origin=replace(self.origin, data=data),
            embedding=embedding_of(self.mesh),
            is_bent=is_curved(found.space.mesh) and not is_curved(self.mesh),
            units=with_flux_unit(data.units, has_capacity(self.origin.operator)) if found.histories else data.units,
            epoch=data.epoch,
            misfits=found.misfits | findings.measures,
            timings=self.timings | timings,
            warnings=warnings,
            notes=(*data.notes, *self.notes, *findings.notes, *found.notes),
            verdict=verdict_of(tested, warnings),
            resolution=findings.resolution,
            objection=findings.objection,
        )
        return _confirmed(found) if found.verdict == "passed" and findings.needs_confirming else found


def _confirmed(found: Reconstruction) -> Reconstruction:
    started = time.perf_counter()
    doubt = unconfirmed(found, found.fitted_origin())
    timings = found.timings | {"check": found.timings["check"] + time.perf_counter() - started}
    if not doubt:
        return replace(found, timings=timings)
    warn(doubt)
    return replace(found, timings=timings, warnings=(doubt,), verdict="doubtful")
