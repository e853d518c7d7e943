"""A record as rows, and the linear model of those rows."""

from dataclasses import dataclass

import numpy as np

from ....base.validation import Array
from ....forward.time_grid import TimeGrid
from ....planning.record import Record
from ....planning.setup import CorrectedSetup
from ....problem.noise import peak
from .. import tuning
from ..channels import Rows
from ..open_flux import FluxHistories
from ..response import Equation, Layout, Response


class Observations:
    """The rows that test f, of the value and then of the flux on walls, and the rows that measure the input.

    Attributes
    ----------
    channel, span, sensors, additive, relative, blocks : as for `Rows`, over both kinds
    is_value : which of them are values
    functionals : each as a functional on the time grid, shape (p, nodes)
    """

    def __init__(self, layout: Layout, record: Record, grid: TimeGrid) -> None:
        setup = self._setup = layout.setup
        self._parts = (
            Rows.of(setup, layout.value, record.value),
            Rows.of(setup, layout.wall_flux, self._wall_flux(record)),
        )
        self.inputs = Rows.of(setup, layout.open_flux, record.flux)
        value, flux = self._parts
        self.channel = np.r_[value.channel, len(layout.value) + flux.channel]
        self.is_value = self.channel < len(layout.value)
        self.span, self.sensors, self.additive, self.relative = (
            np.r_[getattr(value, name), getattr(flux, name)] for name in ("span", "sensors", "additive", "relative")
        )
        self.blocks = value.blocks + [slice(len(value) + block.start, len(value) + block.stop) for block in flux.blocks]
        self.functionals = np.vstack([part.on_grid(grid, setup.window.s) for part in self._parts])

    def __len__(self) -> int:
        return len(self.channel)

    def readings(self, record: Record) -> Array:
        """Return the rows' means, shape (p,)."""
        s = self._setup.window.s
        return np.r_[self._parts[0].means(record.value, s), self._parts[1].means(self._wall_flux(record), s)]

    def input_readings(self, record: Record, equation: Equation) -> tuple[Array, Array]:
        """Return the means of the flux on the open boundary, and of what a current brings in."""
        s, exchange = self._setup.window.s, equation.exchange[:, None]
        return self.inputs.means(record.flux, s), self.inputs.means(
            np.where(exchange > 0, exchange * record.value, 0.0), s
        )

    def of_histories(self, histories: Array) -> Array:
        """Return the rows for each channel's history on the grid, shape (channels, nodes)."""
        return np.asarray(np.einsum("pt,pt->p", self.functionals, histories[self.channel]))

    def to_source(self, response: Response) -> Array:
        """Return the rows for each source function, shape (p, r + 1)."""
        design = self.functionals @ response.basis.values
        matrix = (self.functionals @ response.instant)[:, None] * response.unresolved[self.channel]
        for block, coefficients in zip(self.blocks, response.to_source, strict=True):
            matrix[block] += design[block] @ coefficients
        return np.asarray(matrix)

    def to_flux(self, response: Response) -> Array:
        """Return the rows for each coefficient of the boundary's input, shape (p, q, N)."""
        basis = response.basis
        matrix = np.empty((len(self), response.to_flux.shape[2], basis.size))
        if matrix.size:
            # An input has had no effect yet at time zero.
            convolved = np.tensordot(self.functionals[:, 1:] @ basis.values[1:], basis.convolution, (1, 1))
            for block, coefficients in zip(self.blocks, response.to_flux, strict=True):
                matrix[block] = coefficients.T @ convolved[block]
        return matrix

    def _wall_flux(self, record: Record) -> Array:
        """At time zero the flux through a wall may be singular."""
        return np.where(self._setup.window.s > 0, record.flux, np.nan)


@dataclass(frozen=True)
class Sizes:
    """The sizes of the signal in the value and in the flux, each judged from the other if no sensor sees it."""

    value: float
    flux: float

    @classmethod
    def of(cls, setup: CorrectedSetup, record: Record) -> "Sizes":
        value = max(peak(record.value), 0.1 * peak(record.flux) / setup.likely_flux(1.0)) or 1.0
        return cls(value, max(peak(record.flux), 0.3 * setup.likely_flux(value)))


def input_histories(response: Response, observations: Observations, record: Record, sizes: Sizes) -> FluxHistories:
    """Return what the flux sensors say of the input, given their noise."""
    layout = response.equation.layout
    setup, rows = layout.setup, observations.inputs
    value_noise, noise = setup.noise(record)
    flux, carried = observations.input_readings(record, response.equation)
    exchange = (rows.channels.averaging @ response.equation.exchange)[rows.channel]
    variance = (
        noise.additive**2 + (exchange * value_noise.additive) ** 2
    ) * rows.additive + noise.relative**2 * rows.relative
    variance += (value_noise.relative * carried) ** 2 * rows.additive
    variance += (tuning.RELATIVE_FLOOR * (flux + carried)) ** 2 + (
        tuning.PEAK_FLOOR * (sizes.flux + exchange * sizes.value)
    ) ** 2
    open_exchange = response.equation.system.walls.exchange[~response.equation.system.walls.known]
    largest = sizes.flux + open_exchange.max(initial=0.0) * sizes.value
    likely = np.full(layout.flux_loads.shape[1], tuning.FLUX_FREEDOM * largest)
    likely[: len(rows.blocks)] = [
        peak((flux + carried)[block]) + np.sqrt(variance[block].max(initial=0.0)) or largest for block in rows.blocks
    ]
    return FluxHistories(setup, response.basis, rows, flux + carried, variance, likely)
