"""What a column's header says: the role of the column and its unit."""

import re

from .units import TIME_UNITS, is_flux_unit, is_temperature, is_unit_of

_SYNONYMS = {
    **{
        axis: f"{axis} pos{axis} {axis}pos {axis}position position{axis} {axis}coord coord{axis} {axis}coordinate"
        for axis in "xyz"
    },
    "r": "r radius",
    "depth": "depth tiefe profondeur profundidad",
    "t": "t time times timestamp datetime elapsed elapsedtime seconds secs sec zeit temps tiempo uhrzeit xvalue "
    "flowtime physicaltime relativetime",
    "date": "date datum fecha sampledate samplingdate",
    "ms": "ms msec millis millisecond milliseconds",
    "value": "value values val u temperature temp temperatur temperatura celsius fahrenheit kelvin "
    "concentration conc reading result wert messwert",
    "flux": "flux fluxes normalflux heatflux inwardheatflux q g fluss",
    "name": "name names sensor sensors sensorname sensorid id label channel tag probe station thermocouple",
}
_SYNONYMS["x"] += " easting east"
_SYNONYMS["y"] += " northing north"
ROLES = tuple(_SYNONYMS)
# The roles of a position, in the order in which they stand for the mesh's axes.
COORDINATES = ("r", "x", "y", "z", "depth")
_ROLE_OF = {word: role for role, words in _SYNONYMS.items() for word in words.split()}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def split_unit(header: str) -> tuple[str, str | None]:
    """Split "T [K]", "T (K)", "T / K", "T in K" and "T_K" into name and unit."""
    if found := re.fullmatch(r"(.+?)[\s_]*(?:\[(.*)\]|\((.*)\))", header):
        unit = (found[2] or found[3] or "").strip()
        return found[1].strip(), (unit if unit not in ("", "-") else None)
    if _key(header) not in _ROLE_OF:
        for gap in re.finditer(r"\s+in\s+|\s*[/,_]\s*|\s+", header):
            name, unit = header[: gap.start()], header[gap.end() :]
            if _key(name) in _ROLE_OF and is_unit_of(unit, _ROLE_OF[_key(name)]):
                return name, unit
    return header, None


def unit_within(header: str) -> str | None:
    """Find a unit anywhere in a long header, such as "Temp, °F (S/N: 7)".

    What is no unit, like an index, is passed by.
    """
    bracketed = re.findall(r"[\[(]([^\[\]()]+)[\])]", header)[::-1]
    degrees = re.findall(
        r"(?:[^\w\s(\[/,.-]|\bo|(?i:deg(?:rees?)?[ _.]?))[CF]\b|°R\b|(?i:celsius|fahrenheit|kelvin)", header
    )
    candidates = bracketed + degrees + re.findall(r", *([^\s,(]+) *(?:\(|$)", header)
    return next((text for text in candidates if is_unit_of(text, "value")), None)


def unit_of(header: str) -> str | None:
    """Return the unit of a column of readings whose header names no sensor."""
    return split_unit(header)[1] or unit_within(header)


def is_fraction_of_a_second(header: str) -> bool:
    return bool(re.search(r"(?i)frac.*sec|sec.*frac|sub.?sec", header))


def role_of(header: str) -> str | None:
    return "ms" if is_fraction_of_a_second(header) else _ROLE_OF.get(_key(split_unit(header)[0]))


def _words(text: str) -> list[str]:
    return [word.casefold() for word in re.findall(r"[A-Z]?[a-zà-ÿ]+|[A-Z]+(?![a-z])", text)]


def time_unit_of(header: str) -> str | None:
    """Return the unit in a header such as "Time [min]", "Minutes" or "ElapsedHours"."""
    name, unit = split_unit(header)
    if unit and is_unit_of(unit, "t"):
        return unit
    named = [
        TIME_UNITS[word]
        for word in _words(re.sub(r"(?i)of[ _]?(the[ _]?)?(day|year)", "", header))
        if word in TIME_UNITS
    ]
    letter = re.search(r"(?:^|[ _/,])([shd])$", name)
    return named[0] if len(set(named)) == 1 else letter and letter[1]


def speaks_of_time(header: str) -> bool:
    """Tell whether a header without a known role may be that of the time."""
    has_time_word = bool(re.search(r"(?i)time|elapsed|epoch|unix|zeit|temps\b|tiempo", header))
    return has_time_word or (time_unit_of(header) is not None and not is_temperature(split_unit(header)[1] or ""))


def quantity_of(header: str, unit: str | None) -> str | None:
    """Tell from its unit, or else from its words, whether a sensor's column holds the "value" or the "flux"."""
    if unit and is_unit_of(unit, "value"):
        return "flux" if is_flux_unit(unit) else "value"
    roles = {_ROLE_OF.get(word) for word in _words(header) if len(word) > 2 or word == "q"}
    return "flux" if "flux" in roles else "value" if "value" in roles else None
