"""The units of a flux and of what follows from it, as far as a record's own units settle them."""

from collections.abc import Mapping

HEAT_FLUX_UNIT = "W/m^2"


def is_si_heat(units: Mapping[str, str]) -> bool:
    """Tell whether lengths are metres and values kelvin or Celsius, so that a capacity must be in J/(m^3 K)."""
    return units.get("length") == "m" and units.get("value", "").removeprefix("°").removeprefix("deg") in ("K", "C")


def with_flux_unit(units: Mapping[str, str], has_capacity: bool) -> Mapping[str, str]:
    """Complete the units of a record that has no flux of its own."""
    if "flux" in units or not units.keys() >= {"length", "time", "value"}:
        return units
    if not has_capacity:
        return {**units, "flux": f"{units['value']} {units['length']}/{units['time']}"}
    return {**units, "flux": HEAT_FLUX_UNIT} if is_si_heat(units) and units["time"] == "s" else units


def integral_unit(units: Mapping[str, str]) -> str:
    """Return that of a flux times a time, or nothing."""
    if not units.keys() >= {"flux", "time"}:
        return ""
    flux, time = units["flux"], units["time"]
    if flux.endswith(f"/{time}"):
        return flux.removesuffix(f"/{time}")
    return "J/m^2" if (flux, time) == (HEAT_FLUX_UNIT, "s") else f"{flux} {time}"


def transfer_unit(units: Mapping[str, str]) -> str:
    """Return that of a flux over a value, or nothing."""
    if not units.keys() >= {"flux", "value"}:
        return ""
    flux, value = units["flux"], units["value"]
    if flux.startswith(f"{value} "):
        return flux.removeprefix(f"{value} ")
    return "W/(m^2 K)" if flux == HEAT_FLUX_UNIT and is_si_heat(units) else f"{flux} per {value}"
