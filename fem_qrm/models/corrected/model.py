"""The corrected model: f is the unknown, and the equation in time is kept whole."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ...base.errors import InputError
from ...base.progress import Progress
from ...base.validation import Array
from ...forward.exponentials import Exponentials
from ...planning.bins import plan_exponentials
from ...planning.coverage import require_information
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from ...problem.scaling import expand_guesses, with_factors
from .estimation import Estimation, estimate
from .inference import Inference
from .response import Equation, Layout, Response

# An unknown input must be followed from bin to bin, which takes this many more exponentials than bins, up to a cap.
_SPARE_EXPONENTIALS = 3
_MOST_FOR_INPUT = 24
# A record that misses kept weights by this many times their variance gets weights of its own.
_WEIGHTS_FIT = 1.5


class CorrectedModel:
    """Computes the sensors' response once. The weights follow each record's noise, so they are found again."""

    def __init__(self, setup: CorrectedSetup, first: Record, progress: Progress) -> None:
        self.setup = setup
        self._guessed = expand_guesses(
            setup.settings.estimate, setup.body.mesh.subdomains or {}, setup.body.operator, setup.settings.walls
        )
        self._kept: Estimation | None = None
        with progress.stage("assembly"):
            self._use(first, progress)
        self.unknowns = self.layout.sources.size

    def respond(
        self,
        factors: Mapping[str, float],
        basis: Exponentials | None = None,
        advance: Callable[[float], None] = lambda _: None,
    ) -> Response:
        """Return the forward map with some coefficients multiplied."""
        setup = self.setup
        equation = Equation(self.layout, *with_factors(setup.body.operator, setup.settings.walls, factors))
        if basis is None:
            is_open = not equation.system.walls.known.all()
            fewest = min(setup.window.n_modes + _SPARE_EXPONENTIALS, _MOST_FOR_INPUT) * is_open
            basis = plan_exponentials(
                setup.scales.with_factors(factors),
                setup.resolution.spacing,
                setup.window.length,
                fewest,
                equation.system.varies,
            )
        return Response(equation, basis, advance)

    def infer(self, record: Record, progress: Progress) -> Estimation:
        """Find f, and the factors of the guessed coefficients."""
        with progress.stage("weighting"):
            if (_pattern(record) != self._pattern).any():
                self._use(record, progress)
            if (kept := self._with_kept_weights(record)) is not None:
                return kept
            if self._guessed:
                found = estimate(self.respond, self.response, record, self._guessed, progress.advance)
            else:
                found = Estimation.without_factors(Inference.of(self.response, record))
        if self.setup.settings.keep_weights and self._kept is None:
            self._kept = found
        return found

    def keeps(self, found: Estimation) -> bool:
        """Tell whether the weights of `found` are the ones kept for further records."""
        return found is self._kept

    def reuses_weights(self, found: Estimation) -> bool:
        """Tell whether `found` is for a further record, which fitted the kept weights."""
        kept = self._kept
        return kept is not None and found is not kept and found.inference.fit is kept.inference.fit

    def _use(self, record: Record, progress: Progress) -> None:
        """Lay the channels out for the sensors that a record has."""
        setup = self.setup
        require_information(setup.body, setup.scales, setup.sensors, setup.settings.walls, record.live)
        self.layout = Layout.of(setup, record)
        self._pattern = _pattern(record)
        self._kept = None
        self.response = self.respond({}, None, progress.advance)
        for name in self._guessed:
            _require_effect(name, self.response.equation)

    def _with_kept_weights(self, record: Record) -> Estimation | None:
        if self._kept is None:
            return None
        first = self._kept.inference
        if (np.isnan(record.value) != np.isnan(first.record.value)).any() or (
            np.isnan(record.flux) != np.isnan(first.record.flux)
        ).any():
            return None
        inference = Inference(first.inversion, first.fit, record)
        if inference.chi_squared > _WEIGHTS_FIT * max(first.chi_squared, len(first.residual)):
            return None
        return replace(self._kept, inference=inference)


def _pattern(record: Record) -> Array:
    return np.array(list(record.live.values()))


def _require_effect(name: str, equation: Equation) -> None:
    doubled = Equation(equation.layout, *with_factors(equation.operator, equation.walls, {name: 2.0}))
    if not (doubled.system.K != equation.system.K).nnz:
        raise InputError(
            f"estimate names {name!r}, whose guess is zero, and no factor can change that. Give a guess of the right "
            "sign."
        )
