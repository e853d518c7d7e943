"""The paper's model on finite elements, and its diagnosis."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..base.errors import warn
from ..base.progress import Progress
from ..base.validation import Array
from ..diagnosis.inputs import report_gaps, warn_of_missing_ambient
from ..diagnosis.paper import diagnose_paper
from ..diagnosis.screening.saturation import screened_record
from ..diagnosis.unsupported import harmonic_measure, unsupported
from ..elements.families.lagrange import P1
from ..elements.space import Space
from ..meshing.simplices import vertices
from ..models.paper.model import QuasiReversibility, Solved
from ..models.quantities import with_capacity
from ..planning.record import Record
from ..planning.setup import Setup
from ..problem.data import Readings
from .method import Answer


class PaperMethod:
    """Factorises for the record `first`, which was made of `data`."""

    def __init__(self, setup: Setup, data: Readings, first: Record, progress: Progress) -> None:
        self.model = QuasiReversibility(setup, first, progress)
        self.setup = setup
        self.unknowns = self.model.unknowns
        self._data = data
        self._first = first

    def prepared(self, data: Readings) -> Record:
        setup = self.setup
        record = self._first if data is self._data else screened_record(setup, data)
        for message in record.doubts:
            warn(message)
        used = {name: ~np.isnan(setup.projected(getattr(record, name), name)[:, 0]) for name in record.live}
        report_gaps(record, used, expects_both=not setup.parts)
        warn_of_missing_ambient(setup, record)
        return record

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Answer]:
        return [self.answer(solved, progress) for solved in self.model.solve(records, progress)]

    def answer(self, solved: Solved, progress: Progress) -> Answer:
        """Test any U, and carry it over to the user's mesh."""
        setup = self.setup
        found = solved.result
        findings = None
        with progress.stage("check"):
            if setup.settings.check and not found.iteration.trouble:
                findings = diagnose_paper(self.model, solved)
        if setup.to_result is not None:
            found = found.interpolated(setup.result_space.bare, setup.to_result)
        if setup.parts:
            found = replace(found, harmonic_measure=self._harmonic_measure)
            found = replace(found, warnings=(unsupported(found),))
        return with_capacity(found, setup.body.operator, np.zeros((0, 0))), findings

    @cached_property
    def _harmonic_measure(self) -> Array:
        """At the vertices of the result's mesh."""
        setup = self.setup
        measure = harmonic_measure(setup)
        if setup.to_result is None:
            return measure
        return np.asarray(Space(setup.body.mesh, P1).probes(vertices(setup.result_space.mesh))[0] @ measure)
