"""Name the mistake behind a misfit, by trying each on the record."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.errors import InputError, format_point
from ..models.corrected.estimation import estimate
from ..models.corrected.fitting import fit
from ..models.corrected.posterior import Posterior
from ..models.corrected.sensitivity import flux_sensitivity
from ..planning.coverage import require_information
from ..planning.record import Record
from ..problem.data import sensor_label
from ..problem.noise import peak, rms
from .findings import EMPTY_BODY, HARMLESS

# A flux this many times what the value would drive is in other units.
_OTHER_UNITS = 30
# With next to no diffusion each sensor gets a source of its own, which explains any record.
_LEAST_DIFFUSION = 0.12
_FLUX_STEPS = 4
_STEEPEST_FALL = -0.8
_SUSPECT_SENSORS = 6


@dataclass(frozen=True)
class Cause:
    """A mistake with its remedy, and the posterior once it is mended.

    `correction` makes that posterior's cost comparable with the first one's.
    """

    message: str
    posterior: Posterior
    correction: float = 0.0

    @property
    def cost(self) -> float:
        return self.posterior.cost + self.correction

    def at_resolution_of(self, finer: Posterior) -> "Cause":
        """Return the same cause, fitted on the splines of another posterior."""
        mended = self.posterior
        response = finer.response.adapted(mended.record, mended.factors)
        return replace(self, posterior=fit(response, mended.record, mended))


def wrong_diffusivity(posterior: Posterior) -> Cause | None:
    """The factors that were estimated anyway are searched again along with A."""
    trial = estimate(fit(posterior.response, posterior.record, posterior, roughly=True), [*posterior.factors, "A"])
    factor = trial.factors["A"]
    if factor < _LEAST_DIFFUSION or abs(np.log(factor)) < max(
        HARMLESS["A"], 3 * np.sqrt(trial.factor_covariance[-1, -1])
    ):
        return None
    message = f'The record fits A x {factor:.3g}, so the picture is wrong. Correct A, or pass estimate=["A"].'
    return Cause(message, trial)


def looks_flipped(record: Record) -> bool:
    """Tell whether the flux says that heat flows in where the body is warm, or out where it is cool."""
    return bool(np.nansum(record.value * record.flux) > 0)


def wrong_flux(posterior: Posterior, sign: int, may_rescale: bool) -> Cause | None:
    """Try the flux with a sign, and with `may_rescale` at other sizes."""
    record, rows = posterior.record, posterior.likelihood.rows
    setup = posterior.layout.setup
    ratio = rms(record.flux) / (setup.likely_flux(rms(record.value)) or np.inf)
    factor = sign * (1.0 if not ratio or 1 / _OTHER_UNITS**2 < ratio < _OTHER_UNITS else 1 / ratio)

    def refit(roughly: bool) -> Posterior:
        return fit(posterior.response, replace(record, flux=factor * record.flux, flux_factor=factor), None, roughly)

    for _ in range(_FLUX_STEPS if may_rescale else 0):
        trial = posterior if factor == 1 else refit(roughly=True)
        score = trial.score(flux_sensitivity(trial))
        step = float(score.gradient[0] / max(score.information[0, 0], 1e-300))
        if step < -1 and sign < 0:
            return None
        factor *= 1 + max(step, _STEEPEST_FALL)
        if abs(step) < HARMLESS["flux"] / 2:
            break
    # With next to no flux its noise goes too, which flatters any fit. A search that runs down there found nothing.
    if may_rescale and step < -0.5:
        return None
    if factor > 0 and abs(np.log(factor)) < HARMLESS["flux"]:
        return None
    trial = refit(roughly=False)
    # Scaling the readings themselves scales their density.
    correction = -(~rows.is_value).sum() * np.log(abs(factor))
    # Flipped, a sound flux can pass for heat that came from outside, into a body with nothing in it to find.
    is_empty = factor < 0 and peak(trial.mean[:-1]) < peak(record.value)
    return Cause(_flux_message(factor), trial, correction + EMPTY_BODY * is_empty)


def _flux_message(factor: float) -> str:
    if factor < 0 and abs(np.log(-factor)) < 3 * HARMLESS["flux"]:
        return (
            "The record fits with the flux's sign flipped, so the picture is wrong. The flux is A grad u . n with n "
            "pointing outward, so it is negative where heat leaves: a heat-flux sensor's outward q becomes -q "
            "if the operator has a capacity, and otherwise -q/(density x specific heat)."
        )
    return (
        f"The record fits the flux x {factor:.3g}, so the picture is wrong. Check the flux's scale and units. It is A "
        "grad u . n: multiply a gradient by the diffusivity, and divide W/m^2 with heat_capacity= in read_data. If "
        "the operator has a capacity, multiply by the conductivity instead, and leave W/m^2 as it is."
    )


def swapped_sensors(posterior: Posterior) -> Cause | None:
    """Try the swap that most improves the predicted values."""
    record, predicted = posterior.record, posterior.mean_run[1].value
    gaps = np.isnan(record.value)
    value = np.where(gaps, predicted, record.value)
    own = ((value - predicted) ** 2).sum(axis=1)
    suspects = np.argsort(-own)[:_SUSPECT_SENSORS]
    gains = np.array(
        [
            own[i] + own - ((value[i] - predicted) ** 2).sum(axis=1) - ((value - predicted[i]) ** 2).sum(axis=1)
            for i in suspects
        ]
    )
    # Only sensors that record the same things at the same times can stand in for each other.
    gains[[(gaps[i] != gaps).mean(axis=1) > 0.2 for i in suspects]] = 0
    place, second = np.unravel_index(gains.argmax(), gains.shape)
    if gains.max() <= 0:
        return None
    order = np.arange(len(value))
    first = suspects[place]
    order[[first, second]] = second, first
    trials = [replace(record, value=record.value[order])]
    if record.live["flux"][[first, second]].all():
        trials.append(replace(record, value=record.value[order], flux=record.flux[order]))
    best = min(
        (fit(posterior.response.adapted(trial, posterior.factors), trial) for trial in trials),
        key=lambda trial: trial.cost,
    )
    names = " and ".join(sensor_label(record.data, index) for index in sorted([first, second]))
    return Cause(
        f"The record fits with sensors {names} swapped, so the picture is wrong. Check their wiring and positions.",
        best,
    )


def misplaced_sensor(posterior: Posterior) -> Cause | None:
    """Try leaving out the worst sensor. With fewer rows its evidence cannot be compared, so only the misfit counts."""
    record, predicted = posterior.record, posterior.mean_run[1].value
    worst = int(np.nansum((record.value - predicted) ** 2, axis=1).argmax())
    others = np.arange(len(predicted))[:, None] != worst
    without = replace(record, value=np.where(others, record.value, np.nan), flux=np.where(others, record.flux, np.nan))
    setup = posterior.layout.setup
    try:
        require_information(setup.body, setup.scales, setup.sensors, setup.settings.walls, without.live)
    except InputError:
        return None
    trial = fit(posterior.response.adapted(without, posterior.factors), without)
    state = trial.mean_run[0]
    histories = trial.response.basis.grid.interpolation(setup.window.s) @ state.histories
    present = ~np.isnan(record.value[worst])
    design, read = histories[present], record.value[worst, present]
    energies = ((state.coefficients @ (design.T @ design)) * state.coefficients).sum(axis=1)
    distances = energies - 2 * state.coefficients @ (design.T @ read)
    likeliest = setup.body.frame.physical(setup.space.points[distances.argmin()])
    message = (
        f"The record fits without sensor {sensor_label(record.data, worst)}, which is faulty or misplaced: it is "
        f"listed at {format_point(record.data.points[worst])}, and reads most like "
        f"{format_point(likeliest.round(3 - int(np.log10(setup.body.frame.length))))}. Correct its position, or set "
        "its samples to NaN."
    )
    return Cause(message, trial, -np.inf)
