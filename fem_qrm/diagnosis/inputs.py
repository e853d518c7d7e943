"""Doubts about a record that need no solve."""

from collections.abc import Mapping

import numpy as np

from ..base.errors import InputError, format_point, list_some, warn
from ..base.units import HEAT_FLUX_UNIT
from ..base.validation import Array
from ..forward.walls import coefficient_logs
from ..meshing.body import Body
from ..meshing.jumps import jump_of_A
from ..planning.record import Record
from ..planning.setup import Setup
from ..problem.data import DIVIDED_FLUX_UNIT, Readings, sensor_label
from ..problem.noise import peak
from ..problem.operator import Operator, has_capacity, has_growth

# A background is large if it is this share of the signal, and stands clear of the sensors' scatter at the start.
_LARGE_BACKGROUND = 0.25
_CLEAR = 5
# Its decay matters if it would come to this share of the signal within the window.
_HARMFUL_DECAY = 0.02
# A jump of A is sought across this many facets.
_FACETS = 200
# A series with fewer samples was written by hand, and its ramps are meant.
_LOGGED_SAMPLES = 10


def require_matching_flux(data: Readings, operator: Operator) -> None:
    if data.units.get("flux") == HEAT_FLUX_UNIT and not has_capacity(operator):
        raise InputError(
            "The flux is in W/m^2, but the operator has no capacity. Give it the conductivity as A, and density times "
            "specific heat as capacity; or keep A as the diffusivity, and pass heat_capacity= to read_data."
        )
    if data.units.get("flux") == DIVIDED_FLUX_UNIT and not np.array_equal(operator.capacity, 1):
        raise InputError(
            "The flux was divided by a heat capacity on reading, but with a capacity in the operator it must stay in "
            "W/m^2. Leave heat_capacity out of read_data."
        )


def assumed_capacity(body: Body) -> list[str]:
    """Say what is assumed where materials meet and no capacity is given."""
    jump = None if has_capacity(body.operator) else jump_of_A(body, _FACETS)
    if jump is None:
        return []
    return [
        f"A jumps at {format_point(jump)} and no capacity is given, so the materials are taken to store alike. If they "
        "do not, give A as the conductivity, and density times specific heat as capacity=. capacity=1 silences this."
    ]


def sensors_on_contacts(setup: Setup, data: Readings) -> list[str]:
    """Say what is assumed of sensors that stand where u has two values."""
    space = setup.space
    straddling = np.flatnonzero(space.is_on_contact(setup.sensors.positions(space)))
    return [
        f"{len(straddling)} sensors stand on a contact ({list_some(sensor_label(data, one) for one in straddling)}), "
        "and are taken to read the mean of its two sides. If one is fixed to a part, move it a little into that part."
    ] * bool(len(straddling))


def blurred_switches(setup: Setup) -> list[str]:
    """Say if a coefficient's log shows a switch, but not when in its interval that came."""
    for series in coefficient_logs(setup.body.operator, setup.settings.walls):
        intervals = np.diff(series.times)
        is_switch = np.abs(np.diff(series.values)) > np.ptp(series.values) / 2
        is_switch &= np.isclose(intervals, np.median(intervals), rtol=0.5) & (len(intervals) >= _LOGGED_SAMPLES)
        if is_switch.any():
            first, last = series.times[is_switch.argmax() :][:2]
            return [
                f"A coefficient makes most of its change between t = {first:.10g} and {last:.10g}, and is taken to "
                "ramp there. If it switched, give two close times: half an interval can change the picture."
            ]
    return []


def warn_of_missing_ambient(setup: Setup, record: Record) -> None:
    """Warn if c would draw a room's temperature towards zero."""
    decay = max(map(abs, setup.scales.growths)) * setup.window.length
    first = record.value[:, 0][~np.isnan(record.value[:, 0])]
    if setup.body.operator.ambient is not None or not has_growth(setup.body.operator) or not decay or not len(first):
        return
    level, signal = abs(record.background), peak(record.value)
    if (
        level > max(_LARGE_BACKGROUND * signal, _CLEAR * np.median(np.abs(first)))
        and level * decay > _HARMFUL_DECAY * signal
    ):
        warn(
            f"c acts on the background of {record.background:.6g} too, and draws the whole body towards zero. If it "
            "stands for a loss to the surroundings, give their level as Operator(ambient=...); ambient=0 silences this."
        )


def report_gaps(record: Record, used: Mapping[str, Array], expects_both: bool) -> None:
    """Say which sensors were not `used` for each quantity, and how many samples the others lack."""
    for quantity, in_use in used.items():
        missing = np.isnan(getattr(record, quantity))
        logged = ~np.isnan(getattr(record.data, quantity)).all(axis=1)
        # A sensor that records only the other quantity is not missing anything.
        dropped = np.flatnonzero(~in_use & (expects_both | logged | (in_use.any() & ~(used["value"] | used["flux"]))))
        parts = []
        if len(dropped):
            names = list_some(sensor_label(record.data, index) for index in dropped)
            parts.append(f"the {quantity} of {len(dropped)} sensors that are dead or have too many gaps ({names})")
        # The corrected model needs no sample to be there, so sensors may keep times of their own.
        if expects_both and (count := int(missing[in_use].sum())):
            parts.append(f"{count:,} missing {quantity} samples of {missing[in_use].size:,} in the window")
        if parts:
            warn(f"Left out {' and '.join(parts)}.")
