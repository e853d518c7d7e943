"""Times without a date, such as 14:05:00 or 02:30.5."""

import re
from collections.abc import Callable

import numpy as np

from ....base.errors import InputError
from ....base.validation import Array

DURATION = re.compile(r"(\d{1,9}(?::\d{1,3}){1,3})(?:[.,](\d+))?\s*([ap]m)?", re.IGNORECASE)
_LAYOUT = re.compile(r"(?i)(?<![a-z])(d+|h+|hrs?|m+|mins?)(:(h+|m+|mins?|s+|sec))+(:(ms|[fcx0]+))?(?![a-z])")
_SECONDS_IN = (1, 60, 3600, 86400)


def layout_in(text: str) -> list[str]:
    """Return the fields of a layout such as mm:ss in a header or a unit, in lower case."""
    return found[0].lower().split(":") if (found := _LAYOUT.search(text)) else []


def seconds_of(texts: list[str], layout: list[str], refusal: Callable[[int, str], InputError]) -> tuple[Array, int]:
    """Return the seconds, and the period after which such a clock may start again, or 0.

    Two fields end in minutes or in seconds. The layout says which, or else a fraction or a longer time does.
    """
    matches = []
    for row, text in enumerate(texts):
        if not (found := DURATION.fullmatch(text)):
            raise refusal(row, "is not a time like the first. Write all as hours:minutes:seconds.")
        matches.append(found)
    fields = [found[1].split(":") for found in matches]
    has_fraction = bool(re.fullmatch(r"ms|[fcx0]+", "".join(layout[-1:])))
    ends_in_seconds = any(found[2] for found in matches) or any(len(parts) > 2 for parts in fields)
    if layout and not has_fraction and layout[-1][0] != "s":
        ends_in_seconds = all(len(parts) > len(layout) for parts in fields) or any(found[2] for found in matches)
    elif not (layout or ends_in_seconds or matches[0][3]):
        raise refusal(
            0,
            "could be hours and minutes, or minutes and seconds. Settle it with units={'t': 'hh:mm'} or "
            "units={'t': 'mm:ss'}.",
        )
    else:
        ends_in_seconds |= bool(layout)
    fields_with_fraction = len(layout) if has_fraction else 5 if "".join(layout).startswith("d") else 4
    seconds = np.empty(len(texts))
    for row, (found, parts) in enumerate(zip(matches, fields, strict=True)):
        fraction = float(f"0.{found[2] or 0}")
        if len(parts) == fields_with_fraction:
            # Milliseconds may follow a colon without their zeros in front.
            last = parts.pop()
            fraction = int(last) / 10 ** (len(last) if has_fraction and layout[-1] != "ms" else 3)
        numbers = [int(part) for part in parts] + [0] * (not ends_in_seconds and len(parts) < 4)
        if found[3]:
            numbers[0] = numbers[0] % 12 + 12 * (found[3].lower() == "pm")
        seconds[row] = fraction + sum(number * size for number, size in zip(numbers[::-1], _SECONDS_IN, strict=False))
    is_within_an_hour = ends_in_seconds and max(map(len, fields)) == 2
    period = 3600 if is_within_an_hour else 86400
    return seconds, period if seconds.max() <= period else 0
