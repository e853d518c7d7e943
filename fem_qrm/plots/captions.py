"""The words on a picture of a result. This needs no Matplotlib, so a result's parts can carry them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..base.validation import Array
from ..diagnosis.forward_check import Comparison
from ..models.reconstruction import Reconstruction

_VERDICTS = {
    "passed": "Passed: the answer fits the record",
    "doubtful": "Doubtful: read the warnings before you use this",
    "failed": "FAILED: do not trust this picture",
    "unchecked": "Unchecked: the answer was not tested against the record",
}
NO_STATE = "Not known: the log has a long gap at this time"
# These have no dimension to be known by.
_FRACTIONS = ("ppm", "ppb", "ppmv", "ppbv", "mg/kg", "g/kg", "wt%", "vol%", "mol%")


@dataclass(frozen=True)
class Caption:
    """A verdict, as `Result.verdict` names it and in words, with the warnings and the record's units."""

    verdict: str
    words: str
    warnings: tuple[str, ...]
    units: Mapping[str, str]

    @classmethod
    def of(cls, result: Reconstruction) -> "Caption":
        return cls(result.verdict, _VERDICTS[result.verdict], result.warnings, result.units)

    @classmethod
    def of_check(cls, check: Comparison) -> "Caption":
        """A check has a verdict of its own, since it may run another operator against another record."""
        if check.passed:
            return cls("passed", "Check passed: the answer, run forward, reproduces the record", (), check.units)
        warnings = (check.objection,) if check.objection else ()
        return cls("failed", "Check FAILED: do not trust the answer", warnings, check.units)

    def quantity(self, otherwise: str = "value") -> str:
        """Say what u is, if its unit tells."""
        unit = self.units.get("value")
        return (unit and _measured_in(unit)) or otherwise


def _measured_in(unit: str) -> str | None:
    # Pint is slow to load.
    from ..io.logs.units import dimensions, is_temperature, readings_of

    if is_temperature(unit):
        return "temperature"
    per_volume = (dimensions(mass=1, length=-3), dimensions(substance=1, length=-3))
    if unit.lower() in _FRACTIONS or any(reading.dimensions in per_volume for reading in readings_of(unit)[:1]):
        return "concentration"
    return None


def initial_title(result: Reconstruction) -> str:
    opening = "Given initial" if result.is_initial_known else "Initial"
    return f"{opening} {Caption.of(result).quantity('state')} at {result.instant}"


def state_title(result: Reconstruction, t: float) -> str:
    title = f"{Caption.of(result).quantity('state').capitalize()} at {replace(result, start=t).instant}"
    is_forecast = t - result.start > 1.001 * result.settings["window"]
    return f"{title}, a forecast" if is_forecast else title


def rounded_times(times: Array) -> list[float]:
    """Keep two digits of the step to the nearest other time."""
    distinct = np.unique(times)
    if len(distinct) == 1:
        return [float(t) for t in times]
    steps = np.r_[np.inf, np.diff(distinct), np.inf]
    nearest = np.minimum(steps[:-1], steps[1:])[np.searchsorted(distinct, times)]
    return [round(float(t), 1 - int(np.floor(np.log10(step)))) for t, step in zip(times, nearest, strict=True)]
