"""Bring the ways of writing a timestamp to one: the date, a space, the clock and any zone."""

import re

NUMERIC_DATE = re.compile(r"(?<![\d:.])(\d{1,2})([-/ ]|\. ?)(\d{1,2})\2(\d{4}|\d\d)(?![\d:])")
CLOCK_WITHOUT_COLONS = re.compile(r"(\d\d?)([-._])(\d\d)(?:\2(\d\d))?(?![\d:])")
_YEAR_FIRST = re.compile(r"(?<![\d:.])\d{4}([-/.])\d{1,2}\1\d{1,2}(?![\d:])")
_WEEKDAY = re.compile(r"(?i)\(?\b(mon|tue|wed|thu|fri|sat|sun)(s|nes|rs?|ur)?(day)?\b\.?\)?")
# A word before the date is a weekday in some language. One for the half of the day must stay.
_LEADING_WORD = re.compile(r"(?i)^(?![ap]\.?m\b)[a-zà-ÿ-]{2,13}\.?,?\s")


def in_usual_order(texts: list[str]) -> list[str]:
    is_usual = _date_first(texts[0]).replace(" ", "T", 1) == texts[0].replace(" ", "T", 1)
    return [_with_decimal_point(text if is_usual else _date_first(text)) for text in texts]


def _date_first(text: str) -> str:
    date = _YEAR_FIRST.search(text) or NUMERIC_DATE.search(text)
    if date is None:
        return text
    rest = f"{_LEADING_WORD.sub('', text[: date.start()])} {text[date.end() :]}"
    rest = re.sub(r"^[\s,;_@.-]*(T|at |um |à )?|[\s,;_@-]*$", "", _WEEKDAY.sub("", rest))
    if clock := CLOCK_WITHOUT_COLONS.match(rest):
        rest = f"{clock[1]}:{clock[3]}:{clock[4] or '00'}{rest[clock.end() :]}"
    return f"{date[0]} {rest}".strip()


def _with_decimal_point(text: str) -> str:
    """Fractions of a second may follow a comma, and milliseconds a colon."""
    text = re.sub(r"(\d:\d\d:\d\d):(\d{1,3})\b", lambda found: f"{found[1]}.{found[2]:0>3}", text)
    return re.sub(r"(?<=:\d\d),(?=\d)", ".", text)
