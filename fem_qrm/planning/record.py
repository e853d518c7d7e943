"""A record, cut to the window and scaled."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..base.validation import Array
from ..problem.data import Readings
from ..problem.noise import NoiseLevel


@dataclass(frozen=True)
class Record:
    """The samples in the window, scaled, with the background taken off the values. Shapes are (m, k).

    Attributes
    ----------
    saw_background : whether the background was stated or seen at the start, and not only guessed from later samples
    resolution : the step to which the values were rounded, or 0
    flux_factor : what the flux of `data` was multiplied by, on trial
    suspect : the sensor whose values may have any error that is smooth in time, on trial
    correction : what nonlinear terms add to the value and to the flux, as far as that is known yet, shape (2, m, k)
    corrected_for : the coefficients of the unknown histories for which that was worked out
    noise_levels : those estimated from `data` so far, by `flux_factor`. Copies share them, so must keep `data`.
    """

    data: Readings
    background: float
    value: Array
    flux: Array
    saw_background: bool
    resolution: float
    doubts: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    flux_factor: float = 1.0
    suspect: int | None = None
    correction: Array | None = None
    corrected_for: Array | None = None
    noise_levels: dict[float, tuple[NoiseLevel, NoiseLevel]] = field(default_factory=dict, repr=False)

    @property
    def live(self) -> dict[str, Array]:
        """Which sensors have any sample of the value, and of the flux."""
        return {name: ~np.isnan(getattr(self, name)).all(axis=1) for name in ("value", "flux")}

    @property
    def gaps(self) -> bytes:
        """Which samples are missing, in a form that can be compared."""
        return np.packbits(np.isnan([self.value, self.flux])).tobytes()

    def with_flux_times(self, factor: float) -> "Record":
        """Return the record for a set-up whose flux scale is some factor larger."""
        correction = None if self.correction is None else self.correction * [[[1.0]], [[factor]]]
        return replace(self, flux=factor * self.flux, correction=correction, noise_levels={})

    def with_samples(self, value: Array, flux: Array) -> "Record":
        return replace(self, value=value, flux=flux)
