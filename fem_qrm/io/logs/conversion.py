"""Bring the columns of a log into one system of units, and say what was done."""

from dataclasses import dataclass, field

import numpy as np

from ...base.errors import InputError, list_some, note
from ...base.units import HEAT_FLUX_UNIT
from ...base.validation import Array
from ...problem.data import DIVIDED_FLUX_UNIT
from .times.advice import ANY_CLOCK
from .units import Dimensions, Unit, dimensions, readings_of

_HEAT_FLUX = dimensions(mass=1, time=-3)


@dataclass
class Column:
    """Numbers with the unit that their header or the user gave them, and where that header is.

    `censored` has the rows that were left out since they lie beyond a limit, and `limit` is how the first says that.
    """

    numbers: Array
    unit: str | None
    place: str
    is_heat_flux: bool = False
    role: str = "t"
    censored: Array = field(default_factory=lambda: np.zeros(0, dtype=int))
    limit: str = ""


@dataclass(frozen=True)
class Conversion:
    """The user's options. `heat_factor` turns a heat flux in W/m^2 into A grad u . n.

    `keeps_watts` says that it is not divided by a capacity, since the operator will have one.
    """

    to_si: bool
    heat_factor: float | None
    keeps_watts: bool = False

    @property
    def flux_label(self) -> dict[str, str]:
        return {"flux": HEAT_FLUX_UNIT if self.keeps_watts else DIVIDED_FLUX_UNIT} if self.heat_factor else {}

    def apply(
        self, lengths: list[Column], times: list[Column], values: list[Column], fluxes: list[Column]
    ) -> dict[str, str]:
        """Convert in place, and return the units that result. Values keep theirs, since the equation is linear."""
        notes: list[str] = []
        length = self._measure(lengths, "length", "m", notes)
        time = self._measure(times, "time", "s", notes)
        rescaled = bool(notes)
        value = _common_value_unit(values, notes)
        for column in fluxes:
            self._flux(column, value, length, time, notes)
        if rescaled and self.heat_factor is None and any(column.unit is None for column in fluxes):
            notes.append("the flux has no unit and was left as it is, so it must be in value x m/s")
        if notes:
            note(
                f"Units: {list_some(dict.fromkeys(notes))}."
                + (
                    " The mesh and the operator must be in metres and seconds too; to_si=False keeps the file's units."
                    if rescaled
                    else ""
                )
            )

        labels = self.flux_label if fluxes else {}
        for kind, columns, si_name in (("length", lengths, "m"), ("time", times, "s"), ("value", values, None)):
            if stated := [column.unit for column in columns if column.unit]:
                labels[kind] = si_name if si_name and self.to_si else stated[0]
        if value is not None and value != _unit(next(column for column in values if column.unit)):
            labels["value"] = "K" if value.dimensions == dimensions(temperature=1) else "SI"
        return labels

    def _measure(self, columns: list[Column], kind: str, si_name: str, notes: list[str]) -> float:
        """Convert lengths or times. Returns the size in SI of the unit that they end up in."""
        stated = [column for column in columns if column.unit is not None]
        factors = [_unit(column, kind, dimensions(**{kind: 1})).factor for column in stated]
        if len(stated) < len(columns) and any(factor != 1 for factor in factors):
            bare = next(column for column in columns if column.unit is None)
            other = stated[int(np.argmax(np.array(factors) != 1))].unit
            raise InputError(
                f"{bare.place} has no unit, while another {kind} is in {other}. Add its unit to the header, or give "
                f"one to all, like units={{{'t' if kind == 'time' else kind!r}: {other!r}}}."
            )
        target = 1.0 if self.to_si or not factors else factors[0]
        for column, factor in zip(stated, factors, strict=True):
            if factor != target:
                column.numbers = column.numbers * (factor / target)
                notes.append(f"converted {column.unit} to {si_name if self.to_si else stated[0].unit}")
        return target

    def _flux(self, column: Column, value: Unit | None, length: float, time: float, notes: list[str]) -> None:
        wanted = [_HEAT_FLUX, *([value.times(length=1, time=-1)] if value else [])]
        unit = None if column.unit is None else _unit(column, None, *wanted)
        heat = unit.dimensions == _HEAT_FLUX if unit else column.is_heat_flux or self.heat_factor is not None
        if heat != (self.heat_factor is not None):
            ways = "'inward'" if "inward" in column.place.lower() else "'outward' (or 'inward')"
            raise InputError(
                f"{column.place} is a heat flux. Pass heat_flux={ways}, the direction that counts as "
                "positive. Unless the operator has a capacity, also pass heat_capacity=density x specific heat, in "
                "J/(m^3 K)."
                if heat
                else f"{column.place} is in {column.unit}, not in W/m^2, so heat_flux cannot apply. Leave it out."
            )
        if heat and self.keeps_watts and (length, time) != (1, 1):
            raise InputError(f"{column.place} is in W/m^2, which needs metres and seconds. Leave out to_si=False.")
        if unit is None and not heat:
            return
        factor = (
            (unit.factor if unit else 1.0)
            * (self.heat_factor or 1.0)
            * time
            / length
            / (value.factor if value else 1.0)
        )
        if unit and not heat:
            powers = dict(unit.dimensions)
            fits = (
                unit.dimensions == value.times(length=1, time=-1)
                if value
                else powers.get("time") == -1 and "length" in powers
            )
            if not fits:
                raise InputError(
                    f"{column.place} is in {column.unit}, but the flux A grad u . n is in the value's unit times m/s. "
                    "Multiply a gradient by the diffusivity first, or correct the unit with units={'flux': ...}."
                )
            if not np.isclose(factor, 1, rtol=1e-12):
                notes.append(f"converted the flux from {column.unit} to match the other columns")
        column.numbers = column.numbers * factor


def _unit(column: Column, kind: str | None = None, *wanted: Dimensions) -> Unit:
    """Return the reading of a column's unit that has one of the `wanted` dimensions. A `kind` insists on that."""
    readings = readings_of(column.unit or "")
    suitable = [unit for unit in readings if unit.dimensions in wanted] or ([] if kind else readings)
    if not suitable:
        example = {"t": "s", "value": "degC", "flux": "W/m^2"}.get(column.role, "mm")
        if_garbled = "" if (column.unit or "").isascii() else " If it looks garbled, set encoding=."
        if_time = ANY_CLOCK if kind == "time" else ""
        raise InputError(
            f"{column.place}: {column.unit!r} is not a known unit{f' of {kind}' if kind else ''}. Correct the header, "
            f"or give the unit, like units={{{column.role!r}: {example!r}}}.{if_garbled}{if_time}"
        )
    return suitable[0]


def _common_value_unit(columns: list[Column], notes: list[str]) -> Unit | None:
    stated = [column for column in columns if column.unit is not None]
    units = [_unit(column) for column in stated]
    if not units:
        return None
    for column, unit in zip(stated, units, strict=True):
        if unit.dimensions != units[0].dimensions:
            raise InputError(
                f"{column.place} is in {column.unit}, and {stated[0].place} in {stated[0].unit}. Make them agree."
            )
    if len(set(units)) == 1:
        if units[0].factor != 1:
            notes.append(f"values stay in {stated[0].unit}, and so will the results")
        return units[0]
    if len(stated) < len(columns):
        bare = next(column for column in columns if column.unit is None)
        raise InputError(f"{bare.place} has no unit, and the other values differ in theirs. Add it to the header.")
    for column, unit in zip(stated, units, strict=True):
        if (unit.factor, unit.zero) != (1, 0):
            column.numbers = column.numbers * unit.factor + unit.zero
            notes.append(f"converted values in {column.unit} to SI")
    return Unit(1.0, units[0].dimensions)
