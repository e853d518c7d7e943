"""A reconstruction in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base.units import integral_unit, is_si_heat
from .estimates import Spot, in_words
from .histories import FoundHistory
from .quantities import centre, mean, peak_of, total
from .reconstruction import Reconstruction

_VERDICTS = {
    "passed": "passed. The answer fits the record",
    "doubtful": "doubtful. Read the warnings",
    "failed": "FAILED. Do not trust this picture; the warnings say why",
    "unchecked": "unchecked",
}
_CAUSES = {"record": "the record itself", "gain": "the sensors' gains", "position": "the sensors' positions"}


def describe(result: Reconstruction) -> str:
    """Return what printing a result shows: the verdict, the finding, and then ever less important rows."""
    rows = [
        *(("warning", text) for text in result.warnings),
        *((f"spot {number}", _spot_in_words(spot, result)) for number, spot in enumerate(result.spots, 1)),
        *(("estimate", str(estimate)) for estimate in result.estimates.values()),
        ("doubts", largest_doubts(result)),
        ("misfit", f"{misfit(result)}; result.misfits has other measures"),
        ("noise", _listed(result.noise, "{} {:.2g}")),
        *(("note", text) for text in result.notes),
        *technical(result),
    ]
    given = [f"The state at {result.instant} was given."] * result.is_initial_known
    lines = [f"  {name:<9}{text}" for name, text in rows if text]
    return "\n".join([f"Verdict: {_VERDICTS[result.verdict]}.", *findings(result), *given, *lines])


def findings(result: Reconstruction) -> list[str]:
    """Return a sentence for a report on each thing that was sought."""
    sentences = [history_in_words(one, one.quantity, result.units) for one in result.histories.values()]
    return sentences if result.is_initial_known else [finding_of_f(result), *sentences]


def misfit(result: Reconstruction) -> str:
    """Say how far the fit is from the values, or from the fluxes if there are no values."""
    share = result.misfits.get("value") or result.misfits.get("flux", 0.0)
    return f"{100 * share:.{2 if share < 0.995 else 3}g}% of the signal (root mean square, noise included)"


def technical(result: Reconstruction) -> list[tuple[str, str]]:
    """Return the rows on how it was solved, with the settings last."""
    settings = {name: f"{entry:.6g}" if isinstance(entry, float) else entry for name, entry in result.settings.items()}
    rows = [
        ("sizes", ", ".join(f"{count:,} {name}" for name, count in result.sizes.items())),
        ("seconds", f"{sum(result.timings.values()):.2f} ({_listed(result.timings, '{} {:.2f}')})"),
        ("settings", _listed(settings, "{}={}")),
    ]
    if changes := result.iteration.changes:
        rows.insert(0, ("steps", f"{len(changes)} for the nonlinear terms; the last changed f by {changes[-1]:.1e}"))
    return rows


def history_in_words(history: FoundHistory, quantity: str, units: Mapping[str, str]) -> str:
    """Say how far it went and when, and for a power how much it delivered."""
    top, time = history.extreme(quantity)
    unit = f" {history_unit(quantity, units)}".rstrip()
    clock = f" {units.get('time', '')}".rstrip()
    subject = f"history of {history.name!r}" if quantity == "heating" else f"{quantity} at {history.name!r}"
    time = round(time, 1 - int(np.floor(np.log10(np.diff(history.times).min()))))
    text = f"The {'mean ' * bool(history.wall)}{subject} reached {in_words(top, unit)} at t = {time:.12g}{clock}"
    if quantity in ("flux", "heating"):
        integral = history.integral(quantity, *history.times[[0, -1]])
        measure = f" {integral_unit(units)}".rstrip() if quantity == "flux" else ""
        if not np.isnan(integral.value):
            text += f", and its integral over time was {in_words(integral, measure)}"
    return text + " (one standard deviation)."


def history_unit(quantity: str, units: Mapping[str, str]) -> str:
    """Return the record's own unit for a quantity, or nothing if it has none."""
    return units.get("value" if quantity == "ambient" else quantity, "")


def finding_of_f(result: Reconstruction) -> str:
    """Say where, how high, how much, and how sure."""
    top = peak_of(result)
    amount = total(result)
    value = result.unit("value")
    length = result.unit("length")
    name, measure = name_of_total(result)
    return (
        f"At {result.instant} the peak was {in_words(top, value)} "
        f"at {top.position}{length}, and the "
        f"{name} above the background of {result.background:.4g}{value} was {in_words(amount, measure)}"
        + (" (one standard deviation)." if top.std is not None else ".")
    )


def largest_doubts(result: Reconstruction) -> str:
    """Say what each quoted number's variance comes from most, if any doubt about the input was stated."""
    if result.spread is None or not result.spread.doubts:
        return ""
    numbers = {"peak": peak_of(result), "total": total(result), "mean": mean(result, None), "centre": centre(result)}
    parts = []
    for name, number in numbers.items():
        variance = sum(part**2 for part in number.doubts.values())
        if variance > 0:
            cause, part = next(iter(number.doubts.items()))
            parts.append(f"{name} {part**2 / variance:.0%} from {_CAUSES.get(cause, cause)}")
    return "the largest share of the variance: " + ", ".join(parts)


def _spot_in_words(spot: Spot, result: Reconstruction) -> str:
    length = result.unit("length")
    (name, measure) = name_of_total(result)
    return (
        f"at {spot.position}{length}: peak {in_words(spot.peak, result.unit('value'))}, "
        f"widths {spot.widths}{length}, {name} {spot.amount}{measure}"
    )


def name_of_total(result: Reconstruction) -> tuple[str, str]:
    """Return what the total is, and its unit. A plane's is for each unit of thickness, and a line's of area."""
    value = result.unit("value")
    length = result.unit("length")
    dim = result.space.mesh.dim() + result.frame.power
    measure = f"{value}{length}{f'^{dim}' * (dim > 1)}" if value and length else ""
    if result.content is None:
        return "total", measure
    if is_si_heat(result.units):
        return "heat", (" J/m^2", " J/m", " J")[dim - 1]
    return "total of capacity x f", measure and f"{measure} x the capacity's unit"


def _listed(entries: Mapping[str, Any], pattern: str) -> str:
    return ", ".join(pattern.format(name, entry) for name, entry in entries.items())
