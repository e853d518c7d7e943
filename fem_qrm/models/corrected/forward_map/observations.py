"""The linear model of the rows: y = known + G a + B g + errors, for coefficients a of f and g of the input."""

from functools import cached_property

import numpy as np

from ....base.validation import Array
from ....planning.record import Record
from .equation import Equation
from .response import Response


class Observations:
    """The rows that test f: those of the value, and then those of the flux on walls.

    Attributes
    ----------
    channel, span, sensors, additive : as for `Rows`, over both kinds
    is_value : which of them are values
    functionals : each as a functional on the time grid, shape (p, nodes)
    """

    def __init__(self, response: Response) -> None:
        self.response = response
        self.layout = response.layout
        value, flux = response.layout.value, response.layout.wall_flux
        self.channel = np.r_[value.channel, len(value.channels) + flux.channel]
        self.is_value = self.channel < len(value.channels)
        self.span = np.r_[value.span, flux.span]
        self.sensors = np.r_[value.sensors, flux.sensors]
        self.additive = np.r_[value.additive, flux.additive]
        self.functionals = np.vstack([rows.on_grid(response.basis.grid) for rows in (value, flux)])
        self._blocks = value.blocks + [slice(len(value) + rows.start, len(value) + rows.stop) for rows in flux.blocks]

    def __len__(self) -> int:
        return len(self.channel)

    def means(self, record: Record) -> Array:
        """Return y, shape (p,)."""
        return np.r_[self.layout.value.means(record.value), self.layout.wall_flux.means(record.flux)]

    def relative(self, record: Record) -> Array:
        """As for `Rows`."""
        return np.r_[self.layout.value.relative(record.value), self.layout.wall_flux.relative(record.flux)]

    def sampling_variance(self, record: Record) -> Array:
        """As for `Rows`."""
        value, flux = self.layout.value, self.layout.wall_flux
        return np.r_[value.sampling_variance(record.value), flux.sampling_variance(record.flux)]

    def of_sensor(self, sensor: int) -> Array:
        """Tell which rows hold a sensor's values, shape (p,)."""
        return np.isin(self.channel, self.layout.value.channels.averaging[:, [sensor]].nonzero()[0])

    def of_history(self, history: Array, chosen: Array) -> Array:
        """Return some rows for each spline as a source with a history on the grid, shape (chosen, r)."""
        design = self.functionals[chosen] @ self.response.basis.convolved(history)
        matrix, channels = np.empty((len(chosen), self.layout.sources.size)), self.channel[chosen]
        for channel in np.unique(channels):
            matrix[channels == channel] = design[channels == channel] @ self.response.to_source[channel, :, :-1]
        return matrix

    def of_histories(self, histories: Array) -> Array:
        """Return the rows for each channel's history on the grid, shape (channels, nodes)."""
        return np.asarray(np.einsum("pt,pt->p", self.functionals, histories[self.channel]))

    def of_input(self, coefficients: Array) -> Array:
        """Return B g, for coefficients of shape (q, N)."""
        return np.tensordot(self.to_flux, coefficients, 2)

    def residual(self, record: Record, measured_input: Array) -> Array:
        """Return y less all that is known: the walls, the ambient, the heating, the measured input and any excess."""
        known = self.of_histories(self.response.without_source(record.background))
        if record.excess is not None:
            known = known + self.means(record.with_samples(*record.excess))
        return np.asarray(self.means(record) - known - self.of_input(measured_input))

    @cached_property
    def to_source(self) -> Array:
        """G: the rows for each source function, shape (p, r + 1)."""
        response = self.response
        design = self.functionals @ response.basis.values
        matrix = (self.functionals @ response.basis.instant)[:, None] * response.unresolved[self.channel]
        for block, coefficients in zip(self._blocks, response.to_source, strict=True):
            matrix[block] += design[block] @ coefficients
        if (released := response.evolution.released) is not None:
            design = self.functionals @ released
            for block, coefficients in zip(self._blocks, response.to_source, strict=True):
                matrix[block, :-1] = design[block] @ coefficients[:, :-1]
        return np.asarray(matrix)

    @cached_property
    def to_flux(self) -> Array:
        """B: the rows for each coefficient of the boundary's input, shape (p, q, N)."""
        response, basis = self.response, self.response.basis
        matrix = np.empty((len(self), response.to_flux.shape[2], basis.size))
        if matrix.size:
            # An input has had no effect yet at time zero.
            convolved = np.tensordot(self.functionals[:, 1:] @ basis.values[1:], basis.convolution, (1, 1))
            for block, coefficients in zip(self._blocks, response.to_flux, strict=True):
                matrix[block] = coefficients.T @ convolved[block]
        return matrix


def input_samples(record: Record, equation: Equation) -> Array:
    """Return the input that each sensor measured, shape (m, k): the flux, and what a current brings in."""
    exchange = equation.exchange[:, None]
    return np.asarray(record.flux + np.where(exchange > 0, exchange * record.value, 0.0))
