"""The corrected model, and its diagnosis."""

from collections.abc import Sequence
from dataclasses import replace

from ..base.errors import warn
from ..base.progress import Progress
from ..base.validation import Array
from ..diagnosis.corrected import diagnose, fits_as_bounded
from ..diagnosis.doubts import contradicted, out_of_reach, remarks_on_prior, undetermined, unresolved, unwatched
from ..diagnosis.findings import Findings
from ..diagnosis.histories import freed_boundary, is_minor_beside_histories, undetermined_histories, unwatched_walls
from ..diagnosis.inputs import report_gaps, warn_of_missing_ambient
from ..diagnosis.screening.saturation import screened_record
from ..models.corrected.estimation.start import linearised_in
from ..models.corrected.model import CorrectedModel
from ..models.corrected.outcome import reconstruction_from
from ..models.corrected.posterior import Inference
from ..models.quantities import with_capacity
from ..models.reconstruction import Reconstruction
from ..planning.record import Record
from ..planning.setup import CorrectedSetup
from ..problem.data import Readings
from .method import Answer


class CorrectedMethod:
    """Solves the record `first`, which was made of `data`, to choose its resolution."""

    def __init__(
        self, coarsest: CorrectedSetup, data: Readings, first: Record, progress: Progress, largest_overlap: float
    ) -> None:
        self._model = CorrectedModel(coarsest, first, progress, largest_overlap)
        self.setup = self._model.setup
        self.unknowns = self._model.unknowns
        self._data = data
        self._first = first
        self._kept_findings: Findings | None = None

    def prepared(self, data: Readings) -> Record:
        record = self._first if data is self._data else screened_record(self.setup, data)
        for message in record.doubts:
            warn(message)
        report_gaps(record, record.live, expects_both=False)
        warn_of_missing_ambient(self.setup, record)
        return record

    def solve(self, records: Sequence[Record], progress: Progress) -> list[Answer]:
        return [self.answer(self.infer(record, progress), progress) for record in records]

    def infer(self, record: Record, progress: Progress) -> Inference:
        return self._model.infer(record, progress)

    def answer(self, inference: Inference, progress: Progress) -> Answer:
        posterior = inference.posterior
        with progress.stage("solve"):
            found, a = reconstruction_from(inference)
        with progress.stage("check"):
            findings = None if found.iteration.trouble else self._findings(inference, found, a)
        found = with_capacity(found, posterior.setup.body.operator, posterior.factor_covariance)
        doubts = undetermined(posterior, found.estimates) + contradicted(posterior)
        doubts += undetermined_histories(posterior, found.histories) + unwatched_walls(posterior)
        notes = (*posterior.record.notes, *freed_boundary(posterior))
        if found.is_initial_known:
            return replace(found, warnings=tuple(doubts), notes=notes), findings
        if not is_minor_beside_histories(posterior):
            doubts += unresolved(inference.smooth if inference.is_smooth else posterior) + unwatched(posterior)
        spots = posterior.prior.spots(linearised_in(posterior, inference.starts).of_latent, found)
        remarks = remarks_on_prior(inference)
        notes += (*remarks.notes, *out_of_reach(posterior))
        return replace(found, warnings=(*doubts, *remarks.doubts), notes=notes, spots=spots), findings

    def _findings(self, inference: Inference, found: Reconstruction, a: Array) -> Findings | None:
        if not self.setup.settings.check:
            return None
        # A record that fits the kept weights shares the first one's operator, and so its findings.
        # Positivity may still keep its estimate from fitting.
        if self._model.reuses_weights(inference) and fits_as_bounded(inference, a):
            return self._kept_findings and replace(self._kept_findings, measures={}, needs_confirming=False)
        findings = diagnose(inference, found, a)
        if self._model.keeps(inference):
            self._kept_findings = findings
        return findings
