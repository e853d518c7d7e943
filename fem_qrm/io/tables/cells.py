"""What the text in one cell of a table means."""

import re
import unicodedata
from typing import Any

MISSING_WORDS = frozenset(
    {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "#nv", "null", "none", "nil", "missing", "-", "--", "---", "?"}
)
_DASHES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2014": "-", "\u200b": None, "\ufeff": None, "\x1a": None, "\0": None}
)
_GROUPING = r"[ '’]"
_NUMBER_SHAPE = re.compile(r"[-+]? *[.,]?\d[\d.,'’ ]*([ed][-+]?\d+)?", re.IGNORECASE)
_MEASUREMENT = re.compile(
    r"([-+]?[.,]?\d[\d.,]*(?:[eE][-+]?\d+)?) {0,2}([^\s\d,;:|=.+_<>-][^\s,;:|=.]{0,11}(?: [CFK])?)"
)
_CENSORED = re.compile(
    r"(?i)[<>≤≥]=? ?([-+]?[.,]?\d.{0,20}|[lmr][odqrl]{1,3})|(n\.?d\.?|bdl|non.?detect|not detected)( ?[(<].*)?"
)
_ZONE = re.compile(r"(GMT|UTC) ?[-+]\d+:\d\d")
TIMESTAMP = re.compile(
    r"\d:\d\d|^\d{1,4}([-/.])\d{1,2}\1\d{2,4}(?![^\W_])|^\d{1,2}[- ][a-z]{3,9}[- ]\d{2,4}", re.IGNORECASE
)


def tidy(cell: Any) -> str:
    """Return a cell's text without look-alike characters, padding or a spreadsheet's quoting."""
    text = unicodedata.normalize("NFKC", str(cell)).translate(_DASHES).strip()
    if text.startswith('="'):
        text = text[1:]
    if len(text) > 1 and text[0] + text[-1] in ('""', "''", "“”"):
        text = text[1:-1]
    return text.removeprefix("'").strip()


def is_comment(cell: Any) -> bool:
    """Tell whether a row's first cell opens a comment. A spreadsheet's #DIV/0! and a sensor named #3 do not."""
    text = tidy(cell)
    return text.startswith(("#", "%", "//")) and not re.fullmatch(r"#(\d+|N/A|NV|[A-Z/0]+[!?])", text)


def looks_like_data(cell: Any) -> bool:
    """Tell whether a cell holds a number, in any convention, or a timestamp."""
    text = tidy(cell)
    return bool(_NUMBER_SHAPE.fullmatch(text) or (len(text) < 60 and text[:1].isalnum() and _is_timestamp(text)))


def split_measurement(text: str) -> tuple[str, str]:
    """Split tidied text such as "20.5 °C" into the number and the unit. Anything else has no unit."""
    found = None if _NUMBER_SHAPE.fullmatch(text) else _MEASUREMENT.fullmatch(text)
    return (found[1], found[2]) if found else (text, "")


def is_measured(cell: Any) -> bool:
    """Tell whether a cell holds data, which may be followed by a unit, or be only a bound."""
    return looks_like_data(cell) or bool(split_measurement(tidy(cell))[1]) or (is_censored(cell) and "<" in str(cell))


def is_censored(cell: Any) -> bool:
    """Tell whether a cell says that a reading lay beyond a limit, as <0.05 and ND do."""
    return bool(_CENSORED.fullmatch(tidy(cell)))


def _is_timestamp(text: str) -> bool:
    return (
        bool(TIMESTAMP.search(_ZONE.sub("", text)))
        and sum(map(str.isalpha, text)) < 14 + 20 * bool(re.search(r"[a-z]/[A-Z]", text))
        and not re.search(r"[a-z]:|[;\t|=]", text, re.I)
    )


def parse_number(text: str, decimal: str) -> float | None:
    """Return the number in tidied text, with any thousands separators, or None."""
    if not _NUMBER_SHAPE.fullmatch(text):
        return None
    other = "," if decimal == "." else r"\."
    mantissa, _, exponent = re.sub(r"^([-+]) +", r"\1", text).lower().replace("d", "e").partition("e")
    whole, _, fraction = mantissa.partition(decimal)
    if re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}(({other}|{_GROUPING})\d{{3}})+", whole):
        whole = re.sub(rf"{other}|{_GROUPING}", "", whole)
    try:
        return float(f"{whole}.{fraction}e{exponent or 0}")
    except ValueError:
        return None


def label(cell: Any) -> str:
    """Return a sensor's name as text. A spreadsheet may have turned 7 into 7.0."""
    text = " ".join(tidy(cell).split())
    return text.removesuffix(".0") if re.fullmatch(r"\d+\.0", text) else text


def is_set_point(text: str) -> bool:
    """Tell whether a header speaks of what a controller aims at, which is no reading."""
    return bool(re.search(r"(?i)(?<![a-z])(s[pv]|set[ _-]?point|soll(wert)?|target|demand)(?![a-z])", text))


def label_key(name: str) -> str:
    """Return what must match for two names to mean one sensor."""
    return name.lstrip("0") if name.isdigit() else name.casefold()


def is_hashed_name(cell: Any) -> bool:
    """Tell whether a cell that opens with a hash could be a sensor's name, such as #A1."""
    text = tidy(cell)
    return bool(re.fullmatch(r"#[^\s#]+", text)) and not looks_like_data(text[1:])
