"""What a solver asks of a model."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from ..base.progress import Progress
from ..diagnosis.findings import Findings
from ..models.reconstruction import Reconstruction
from ..problem.data import Readings

Prepared = TypeVar("Prepared")

# A reconstruction, with any warnings and notes that need no test, and what its test found if there was one.
Answer = tuple[Reconstruction, Findings | None]


class Method(Protocol[Prepared]):
    """A model that is set up for one body, and for one set of sensors and times."""

    def prepared(self, data: Readings) -> Prepared:
        """Cut a record to the window and scale it, with a warning for whatever is left out."""

    def solve(self, records: Sequence[Prepared], progress: Progress) -> list[Answer]:
        """Reconstruct from each record. An iteration that did not settle needs no test."""
