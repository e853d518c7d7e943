"""What one record says under one fit: the best f and input, the evidence, and how both lean on the coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.validation import Array
from ...planning.record import Record
from ...problem.scaling import with_factors
from .inversion import Fit, Inversion
from .response import Equation, Response, State

# The relative change of a coefficient by which the equation is differentiated.
_NUDGE = 1e-3


@dataclass(frozen=True)
class Leaning:
    """What the record says of some small changes to the model, each of which would add a column to the rows.

    Attributes
    ----------
    gradient, information : of the log evidence, shapes (d,) and (d, d), with f integrated out
    sources : how the best coefficients of f move with each change, shape (r + 1, d)
    """

    columns: Array
    gradient: Array
    information: Array
    sources: Array


class Inference:
    """A record, seen through a fit.

    Attributes
    ----------
    source : the best coefficients of f, shape (r + 1,), before any bound on its sign
    chi_squared : the marginal misfit, which the errors explain if it is about the number of rows
    cost : the negative log evidence
    """

    def __init__(self, inversion: Inversion, fit: Fit, record: Record) -> None:
        self.inversion = inversion
        self.fit = fit
        self.record = record
        self.residual = inversion.residual(fit.response, fit.to_flux, record)
        reduced = fit.likelihood.reduce(self.residual[:, None])
        self.source = fit.posterior.mean(reduced.projected[:, 0])
        self.chi_squared = max(float(fit.posterior.marginal(reduced)[0, 0]), 0.0)
        self.cost = (self.chi_squared + fit.log_determinant) / 2

    @classmethod
    def of(cls, response: Response, record: Record, roughly: bool = False) -> "Inference":
        inversion = Inversion(response, record, roughly)
        return cls(inversion, inversion.fit, record)

    def input_change(self, residuals: Array, sources: Array, draws: Array | float = 0.0) -> Array:
        """Return the input's coefficients, shape (q, N, ...), beyond those measured, given those of f."""
        fit = self.fit
        standard = fit.likelihood.nuisance(residuals, sources, draws)[: fit.to_input.shape[1]]
        return np.asarray(fit.to_input @ standard).reshape(*fit.to_flux.shape[1:], *sources.shape[1:])

    def input(self, source: Array) -> Array:
        """Return the likeliest coefficients of the input, shape (q, N)."""
        return self.inversion.measured_input(self.fit.response, self.record) + self.input_change(self.residual, source)

    @cached_property
    def state(self) -> State:
        return self.fit.response.state(self.source, self.input(self.source), self.record.background)

    def misses(self, source: Array) -> Array:
        """Return each row less its prediction, shape (p,)."""
        fit = self.fit
        return np.asarray(
            self.residual
            - fit.to_source @ source
            - np.tensordot(fit.to_flux, self.input_change(self.residual, source), 2)
        )

    def sensitivities(self, names: Sequence[str]) -> tuple[Array, Array]:
        """Differentiate by the logarithm of each named coefficient. Returns the rows, (p, d), and U, (N, n, d)."""
        response, rows = self.fit.response, self.inversion.rows
        equation, basis = response.equation, response.basis
        system = equation.system
        outside = equation.histories(basis.grid, self.record.background)
        levels = np.array([basis.projected(history) for history in outside])
        U = self.state.coefficients[:, : basis.size]
        if system.varies:
            driven = system.loads @ (levels - np.outer(outside[:, 0], basis.constant))
            U = U + response.sweep.forward(None, driven.T[..., None])[..., 0].T
        others = [
            Equation(equation.layout, *with_factors(equation.operator, equation.walls, {name: 1 + _NUDGE}))
            for name in names
        ]
        loads = [(other.system.loads - system.loads) @ levels - (other.system.K - system.K) @ U for other in others]
        changes = response.sweep.forward(None, np.transpose(loads) / _NUDGE)
        columns = []
        measured = np.add(*rows.input_readings(self.record, equation))
        for other, change in zip(others, changes.T, strict=True):
            seen = (
                equation.probes @ change
                + ((other.probes - equation.probes) @ U + (other.direct - equation.direct) @ levels) / _NUDGE
            )
            histories = seen @ basis.values.T
            histories[:, 0] = 0
            # What a current brings in is worked out from the coefficients too.
            brought = self.inversion.inputs.mean(np.add(*rows.input_readings(self.record, other)) - measured) / _NUDGE
            columns.append(rows.of_histories(histories) + np.tensordot(self.fit.to_flux, brought, 2))
        return np.column_stack(columns), changes

    def flux_column(self) -> Array:
        """Return how the rows' fit would change if all flux readings were doubled, shape (p, 1)."""
        inversion, rows = self.inversion, self.inversion.rows
        measured = inversion.inputs.mean(rows.input_readings(self.record, self.fit.response.equation)[0])
        column = np.tensordot(self.fit.to_flux, measured, 2) - ~rows.is_value * rows.readings(self.record)
        return np.asarray(column[:, None])

    def leaning(self, columns: Array) -> Leaning:
        reduced = self.fit.likelihood.reduce(np.column_stack([self.residual, columns]))
        products = self.fit.posterior.marginal(reduced)
        return Leaning(columns, products[1:, 0], products[1:, 1:], -self.fit.posterior.mean(reduced.projected[:, 1:]))
