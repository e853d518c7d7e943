"""The paper's model on finite elements, and its diagnosis."""

from collections.abc import Sequence

import numpy as np

from ..base.errors import warn
from ..base.progress import Progress
from ..diagnosis.inputs import report_gaps, warn_of_missing_ambient
from ..diagnosis.paper import diagnose_paper
from ..diagnosis.screening.saturation import screened_record
from ..models.paper.model import QuasiReversibility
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
        report_gaps(record, used, expects_both=True)
        warn_of_missing_ambient(setup, record)
        return record

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Answer]:
        setup = self.setup
        answers: list[Answer] = []
        for record, (found, f, layer) in zip(records, self.model.solve(records, progress), strict=True):
            findings = None
            with progress.stage("check"):
                if setup.settings.check and not found.iteration.trouble:
                    findings = diagnose_paper(self.model, record, found, f, layer)
            if setup.to_result is not None:
                found = found.interpolated(setup.result_space.bare, setup.to_result)
            answers.append((with_capacity(found, setup.body.operator, np.zeros((0, 0))), findings))
        return answers
