"""The units that appear in logs.

A symbol that is not listed counts as a dimension of its own, so "ppm" and "ppm m/s" still agree.
"""

import re
from collections import Counter
from dataclasses import dataclass

_BASE = {
    "length": {
        1: "m meter meters metre metres",
        1e-3: "mm millimeter millimeters millimetre millimetres",
        1e-2: "cm",
        1e-1: "dm",
        1e3: "km",
        1e-6: "um μm",
        0.0254: "in inch inches",
        0.3048: "ft feet",
    },
    "time": {
        1: "s sec secs second seconds sek",
        1e-3: "ms msec",
        1e-6: "us μs",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
    },
    "temperature": {1: "K kelvin C degC celsius", 1e-3: "mK", 5 / 9: "F degF fahrenheit"},
    "mass": {1: "kg", 1e-3: "g", 1e-6: "mg", 1e-9: "ug μg"},
    "amount": {1: "mol", 1e-3: "mmol", 1e-6: "umol μmol"},
    "power": {1: "W", 1e3: "kW", 1e-3: "mW", 1e6: "MW"},
}
_SYMBOLS = {
    symbol: (factor, {dimension: 1})
    for dimension, factors in _BASE.items()
    for factor, symbols in factors.items()
    for symbol in symbols.split()
} | {"L": (1e-3, {"length": 3}), "mL": (1e-6, {"length": 3})}
_ANY_CASE = {symbol.lower(): entry for symbol, entry in _SYMBOLS.items() if symbol.lower() not in ("mw",)}
_ZEROS = {"c": 273.15, "degc": 273.15, "celsius": 273.15} | dict.fromkeys(("f", "degf", "fahrenheit"), 459.67 * 5 / 9)
_TOKEN = re.compile(r"\s*(?:([^\W\d_]+|%)\s*(?:\^|\*\*)?([-+]?\d)?|([/()])|[*·⋅.×_-]|1)")


@dataclass(frozen=True)
class Unit:
    """A quantity in this unit is factor * number + zero in SI."""

    factor: float
    dimensions: frozenset[tuple[str, int]]
    zero: float = 0.0

    def times(self, **powers: int) -> frozenset[tuple[str, int]]:
        """Return the dimensions with those powers added."""
        total = Counter(dict(self.dimensions))
        total.update(powers)
        return frozenset((name, power) for name, power in total.items() if power)


def dimensions(**powers: int) -> frozenset[tuple[str, int]]:
    return frozenset(powers.items())


def parse_unit(text: str) -> Unit | None:
    """Read a unit such as "mm", "°C", "K·m/s", "W m-2" or "kg/(m2 s)". All that follows a slash divides."""
    text = re.sub(r"[°º]\s*|deg(?:rees?)?[ _]*(?=[CFK])", "", text.strip()).replace("µ", "μ")
    text = re.sub(r"[ _]per[ _]", "/", text)
    factor, powers, sign, position = 1.0, Counter[str](), 1, 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            return None
        symbol, exponent, mark = token.groups()
        if symbol:
            size, base = _SYMBOLS.get(symbol) or _ANY_CASE.get(symbol.lower()) or (1, {symbol: 1})
            power = sign * int(exponent or 1)
            factor *= size**power
            powers.update({name: power * each for name, each in base.items()})
        sign, position = (-1 if mark == "/" else sign), token.end()
    return Unit(
        factor, frozenset((name, power) for name, power in powers.items() if power), _ZEROS.get(text.lower(), 0.0)
    )


def is_common_unit(text: str) -> bool:
    unit = parse_unit(text)
    return unit is not None and bool(unit.dimensions) and all(name in _BASE for name, _ in unit.dimensions)
