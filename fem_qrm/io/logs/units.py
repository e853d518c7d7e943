"""The units that appear in logs, read by Pint once they are spelled its way.

A symbol that Pint does not know counts as a dimension of its own, so "NTU" and "NTU m/s" still agree.
"""

import re
import threading
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import pint

_TIME_WORDS = {
    "us": "micros microsecond microseconds usec",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "sec secs second seconds sek sekunden sekunde secondes segundos secondi seconden",
    "min": "min mins minute minutes minuten minuto minutos minuti",
    "h": "hr hrs hour hours std stunde stunden heure heures horas uren",
    "d": "day days tage jours dias días giorni dagen",
    "week": "week weeks",
    "year": "yr yrs year years jahre",
}
TIME_UNITS = {word: unit for unit, words in _TIME_WORDS.items() for word in words.split()}
# In a log, C, F and R are temperatures, and never coulombs, farads or the gas constant.
_SPELLINGS = {
    # Case does not matter to these, and mS is a millisiemens.
    **{word: unit for word, unit in TIME_UNITS.items() if word != "ms"},
    "centigrade": "degC",
    "cel": "degC",
    "\N{CYRILLIC SMALL LETTER ES}": "degC",
    "r": "degR",
    "ra": "degR",
    "kelvin": "K",
    "c": "degC",
    "celsius": "degC",
    "f": "degF",
    "fahrenheit": "degF",
    "k": "K",
    "%": "percent",
}
_TOKEN = re.compile(r"\s*(?:([^\W\d_]+|%)\s*(?:\^|\*\*)?([-+]?\d)?|([/()])|[*·⋅.×_-]|1)")
# Whatever stands for the degree sign before a temperature's letter: a word, a look-alike, or garbled bytes.
_DEGREE_SIGN = re.compile(
    r"(?i:&?deg(?:rees?|res?)?[ _.;]*|grad[ _.]*|\$?\^?\{?\\circ\}?\$?)(?=[CFKRcfk](?![a-z])|(?i:cel|cen|fah|kel))"
    r"|(?<![A-Za-z\d])(?:o|[^\x00-\x7fμ]|['`\"^?*])+ ?(?=[CFKR](?![^\W\d_]))|°\s*"
)
_lock = threading.Lock()

Dimensions = frozenset[tuple[str, float]]


@dataclass(frozen=True)
class Unit:
    """A quantity in this unit is factor * number + zero in SI."""

    factor: float
    dimensions: Dimensions
    zero: float = 0.0

    def times(self, **powers: int) -> Dimensions:
        """Return the dimensions with those powers added."""
        total = defaultdict(float, self.dimensions)
        for name, power in powers.items():
            total[name] += power
        return frozenset((name, power) for name, power in total.items() if power)


def dimensions(**powers: int) -> Dimensions:
    return frozenset(powers.items())


def readings_of(text: str) -> list[Unit]:
    """Return what a unit such as "mm", "°C", "mg/L m/s" or "W m-2" can mean, the likeliest first.

    People write both kg/m2 s and mg/L m/s, and loggers write MM and SEC. The quantity decides.
    """
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("−", "-").strip()
    text = _DEGREE_SIGN.sub("", text)
    text = re.sub(r"[ _]per[ _]", "/", text)
    found = (_parsed(spelling, greedy) for spelling in (text, text.lower()) for greedy in (False, True))
    return list(dict.fromkeys(unit for unit in found if unit))


def is_unit_of(text: str, role: str) -> bool:
    """Tell whether the end of a header, such as the K of T_K, is a unit that suits the column's role."""
    if role in ("value", "flux"):
        found = readings_of(text)[:1]
        return any(
            unit.dimensions
            and {name for name, _ in unit.dimensions} <= _PHYSICAL
            and (len(text) > 1 or text.upper() in "CFKM")
            for unit in found
        )
    wanted = dimensions(time=1) if role == "t" else dimensions(length=1)
    return any(unit.dimensions == wanted for unit in readings_of(text))


def usual_unit(text: str) -> Unit | None:
    """Return the unit in a cell of a header, if some column of a log may have it. K1 and M2 are names."""
    if re.fullmatch(r"[A-Za-z]+\d+", text) or len(text) > 30:
        return None
    is_usual = text in ("%", "ppm", "ppb", "V", "mV") or any(is_unit_of(text, role) for role in ("value", "t", "x"))
    return readings_of(text)[0] if is_usual else None


def seconds_in(unit: str | None) -> float | None:
    """Return the size of a unit of time, or None for any other text."""
    return next((found.factor for found in readings_of(unit or "") if found.dimensions == dimensions(time=1)), None)


def is_temperature(text: str) -> bool:
    return absolute_zero(text) is not None


def absolute_zero(text: str) -> float | None:
    """Return absolute zero in a unit of temperature, or None for any other."""
    units = [unit for unit in readings_of(text)[:1] if unit.dimensions == dimensions(temperature=1)]
    return -units[0].zero / units[0].factor if units else None


def is_flux_unit(text: str) -> bool:
    """That is a heat flux, or something per time."""
    return any(dict(unit.dimensions).get("time") in (-1, -3) for unit in readings_of(text)[:1])


_PHYSICAL = {"length", "time", "temperature", "mass", "substance"}


@cache
def _registry() -> Any:
    return pint.UnitRegistry()


@lru_cache(maxsize=1000)
def _parsed(text: str, greedy: bool) -> Unit | None:
    """With `greedy`, all that follows a slash divides. Otherwise only the next symbol or bracket does."""
    factor, powers, symbols = 1.0, defaultdict[str, float](float), []
    signs, sign, position = [1], 1, 0
    while position < len(text):
        if (token := _TOKEN.match(text, position)) is None:
            return None
        symbol, exponent, mark = token.groups()
        position = token.end()
        if mark == "/":
            sign = -1
        elif mark == "(":
            signs, sign = [*signs, signs[-1] * sign], 1
        elif mark == ")":
            signs, sign = signs[:-1] or [1], 1
        elif symbol:
            symbols.append(_symbol(symbol))
            power = signs[-1] * sign * int(exponent or 1)
            factor *= symbols[-1].factor ** power
            for name, each in symbols[-1].dimensions:
                powers[name] += power * each
            sign = sign if greedy else 1
    kept = frozenset((name, power) for name, power in powers.items() if power)
    return Unit(float(f"{factor:.14g}"), kept, symbols[0].zero if len(symbols) == 1 else 0.0) if symbols else None


def _symbol(symbol: str) -> Unit:
    with _lock:
        try:
            quantity = _registry().Quantity
            zero, one = (
                quantity(number, _SPELLINGS.get(symbol.lower(), symbol)).to_base_units() for number in (0.0, 1.0)
            )
        except (pint.PintError, ValueError):
            return Unit(1.0, dimensions(**{symbol: 1}))
    powers = frozenset((name.strip("[]"), power) for name, power in one.dimensionality.items())
    return Unit(float(f"{one.magnitude - zero.magnitude:.12g}"), powers, float(zero.magnitude))
