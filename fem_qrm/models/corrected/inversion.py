"""One record's inversion: its rows, their errors, the likelihood and the prior."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ...base.validation import Array
from ...linalg.dense import gram, product
from ...planning.record import Record
from ...planning.setup import CorrectedSetup
from . import tuning
from .errors.likelihood import Likelihood
from .errors.model import ErrorModel
from .errors.observations import Observations, Sizes, input_histories
from .errors.variances import Part
from .priors.posterior import Choice, Posterior, PriorProblem
from .priors.registry import PRIOR_BY_NAME
from .priors.smooth import first_guess
from .response import Response


@dataclass(frozen=True)
class Fit:
    """The linear-Gaussian model of the rows for one `Response`.

    Attributes
    ----------
    to_flux : the rows for each coefficient of the input, shape (p, q, N)
    to_input : maps the likelihood's first nuisance variables to those coefficients
    """

    response: Response
    to_source: Array
    to_flux: Array
    to_input: sparse.csc_array
    likelihood: Likelihood
    posterior: Posterior

    @property
    def log_determinant(self) -> float:
        """That of the rows' covariance, with f and the input integrated out."""
        spare = self.likelihood.count - len(self.likelihood.root)
        return (
            self.likelihood.log_determinant
            + self.posterior.log_determinant
            + spare * float(np.log(self.posterior.inflation))
        )


class Inversion:
    """Finds the errors and the prior that suit a record. These weights also serve nearby operators and records."""

    def __init__(self, response: Response, record: Record, roughly: bool = False) -> None:
        """`roughly` stops at the first guess of a prior, which does not know where the source is."""
        self._layout = layout = response.equation.layout
        self._setup = setup = layout.setup
        self.rows = Observations(layout, record, response.basis.grid)
        self.sizes = Sizes.of(setup, record)
        self.errors = ErrorModel(setup, self.rows, record, self.rows.readings(record), self.sizes)
        self.inputs = input_histories(response, self.rows, record, self.sizes)
        self._level_spread = _level_spread(setup, record, self.sizes.value)

        to_source, to_flux = self.rows.to_source(response), self.rows.to_flux(response)
        residual = self.residual(response, to_flux, record)
        chosen = self._representative_rows(residual)
        from_inputs = gram((to_flux[chosen].swapaxes(0, 1) @ self.inputs.roots).swapaxes(1, 2).reshape(-1, len(chosen)))

        def fit_errors(covariance: Array, variance: float) -> float:
            from_source = product(product(to_source[chosen], covariance), to_source[chosen].T)
            variance = self.errors.fit(residual, chosen, Part(from_source, variance), from_inputs)
            self._whitening = self.errors.whitening()
            return variance

        correlation = first_guess(layout.sources, setup.resolution.depth)
        first_variance = fit_errors(
            linalg.block_diag(correlation, min(self._level_spread / self.sizes.value, 1.0) ** 2),
            10 * self.sizes.value**2,
        )
        self._largest = 10 * max(first_variance**0.5, self.sizes.value)
        for is_last in (False, True):
            likelihood, to_input = self._likelihood(to_source, to_flux)
            problem = self._prior_problem(likelihood, residual, record, first_variance)
            if roughly:
                self.choice = Choice(problem.posterior(first_variance * correlation, 1.0), np.zeros(len(correlation)))
                break
            self.choice = PRIOR_BY_NAME[setup.settings.prior](problem)
            if is_last or not set(self.errors.found) - {"shared"}:
                break
            # A prior that does not know where the source is may pass some of it off as an error of the sensors.
            # A shared error cannot take much, since its roughness in time bounds it.
            fit_errors(self.choice.posterior.prior_covariance, 1.0)
        self.fit = Fit(response, to_source, to_flux, to_input, likelihood, self.choice.posterior)

    def refit(self, response: Response) -> Fit:
        """Return the model for another operator in the same time basis, with the weights kept."""
        to_source, to_flux = self.rows.to_source(response), self.rows.to_flux(response)
        likelihood, to_input = self._likelihood(to_source, to_flux)
        known = self.fit.posterior
        posterior = Posterior(likelihood.root, known.prior_covariance, known.epsilon, known.inflation)
        return Fit(response, to_source, to_flux, to_input, likelihood, posterior)

    def residual(self, response: Response, to_flux: Array, record: Record) -> Array:
        """Return the rows less all that is known: the walls, the ambient and the measured input."""
        known = self.rows.of_histories(response.without_source(record.background))
        return np.asarray(
            self.rows.readings(record) - known - np.tensordot(to_flux, self.measured_input(response, record), 2)
        )

    def measured_input(self, response: Response, record: Record) -> Array:
        return self.inputs.mean(np.add(*self.rows.input_readings(record, response.equation)))

    def _likelihood(self, to_source: Array, to_flux: Array) -> tuple[Likelihood, sparse.csc_array]:
        """Return the likelihood, and the map, shape (q N, c), from its first nuisance variables to the input's."""
        count, knots, size = to_flux.shape
        roots = self.errors.input_scale * self.inputs.roots
        white = (self._whitening @ to_flux.reshape(count, -1)).reshape(to_flux.shape).swapaxes(0, 1) @ roots
        # Much of what is uncertain in a measured input is too faint to reach the rows, and would only cost time.
        strengths, directions = np.linalg.eigh(white.swapaxes(1, 2) @ white)
        kept = strengths > tuning.NEGLIGIBLE_INPUT
        columns = (directions.swapaxes(1, 2) @ white.swapaxes(1, 2))[kept].T
        to_input = sparse.bsr_array(
            (roots @ directions, np.arange(knots), np.arange(knots + 1)), shape=(knots * size,) * 2
        ).tocsc()[:, kept.ravel()]
        nuisance = np.hstack([columns, self._whitening @ self.errors.shared_columns()])
        return Likelihood(to_source, nuisance, self._whitening, self._largest), to_input

    def _prior_problem(
        self, likelihood: Likelihood, residual: Array, record: Record, first_variance: float
    ) -> PriorProblem:
        reduced, setup = likelihood.reduce(residual[:, None]), self._setup
        target = reduced.projected[:, 0]
        return PriorProblem(
            sources=self._layout.sources,
            root=likelihood.root,
            target=target,
            leftover=max(float(reduced.gram[0, 0] - target @ target), 0.0),
            count=likelihood.count,
            depth=setup.resolution.depth,
            size=self.sizes.value,
            level_spread=self._level_spread,
            level_is_known=record.saw_background,
            epsilon=setup.settings.epsilon,
            first_variance=first_variance,
        )

    def _representative_rows(self, residual: Array) -> Array:
        """Return all the rows of a few channels, from the strongest signal to the weakest."""
        rows = self.rows
        ranked = np.argsort(-np.bincount(rows.channel, residual**2), kind="stable")
        count = min(len(ranked), max(4, round(tuning.NOISE_ROWS * len(ranked) / len(rows))))
        return np.flatnonzero(np.isin(rows.channel, ranked[np.linspace(0, len(ranked) - 1, count).round().astype(int)]))


def _level_spread(setup: CorrectedSetup, record: Record, size: float) -> float:
    """Return how far the level under the source may be from the record's background."""
    if setup.settings.background is not None:
        return 0.0
    first = record.value[:, 0][~np.isnan(record.value[:, 0])]
    # Left free, the level would sink below a cold spot, and positivity would mean nothing.
    if setup.settings.nonnegative and record.saw_background and len(first):
        return float(np.median(np.abs(first)))
    return size
