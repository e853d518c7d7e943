"""One set of findings for a record that was solved in spans."""

from collections.abc import Sequence
from itertools import pairwise

from ..planning.histories.spans import Span
from .corrected import UNTESTED_A
from .doubts import FEW_PATTERNS_FOUND, IS_UNIFORM
from .findings import Findings

# A log of months has many spans, and a mistake in the input shows in each of them with figures of its own.
_MOST_MESSAGES = 3
_ABOUT_F = (FEW_PATTERNS_FOUND, IS_UNIFORM)


def joint_findings(spans: Sequence[Span], findings: Sequence[Findings | None]) -> Findings | None:
    """Return None if no span was tested. The first speaks for f."""
    if not any(findings):
        return None
    each = [one or Findings() for one in findings]
    # One span that tests A speaks for all.
    idle = () if all(UNTESTED_A in one.notes for one in each) else (UNTESTED_A,)
    notes = [
        [text for text in one.notes if not text.startswith(idle + _ABOUT_F * bool(number))]
        for number, one in enumerate(each)
    ]
    failures = placed_in_time(spans, [one.failures for one in each])
    gaps = [
        f"The log has no samples from t = {before.end:.10g} to {after.start:.10g}, so all is NaN between those times."
        for before, after in pairwise(spans)
        if not after.follows
    ]
    return Findings(
        failures=failures,
        doubts=placed_in_time(spans, [one.doubts for one in each]),
        notes=[*first_few(gaps), *placed_in_time(spans, notes)],
        measures={"unexplained": max(one.measures.get("unexplained", 0.0) for one in each)},
        resolution=each[0].resolution,
        misfit=next((one.misfit for one in each if one.misfit), ""),
    )


def placed_in_time(spans: Sequence[Span], messages: Sequence[Sequence[str]]) -> list[str]:
    """Say each of the spans' messages once, and unless they all have it, say when."""
    holders: dict[str, list[Span]] = {}
    for span, own in zip(spans, messages, strict=True):
        for text in dict.fromkeys(own):
            holders.setdefault(text, []).append(span)
    common = [text for text, own in holders.items() if len(own) == len(spans)]
    return common + first_few([f"{_when(own)}: {text}" for text, own in holders.items() if text not in common])


def _when(spans: Sequence[Span]) -> str:
    first = f"From t = {spans[0].own_start:.10g} to {spans[0].own_end:.10g}"
    return first if len(spans) == 1 else f"{first}, and in {len(spans) - 1} more of the spans"


def first_few(texts: list[str]) -> list[str]:
    """Cut a list of messages that is in the order of time short."""
    rest = len(texts) - _MOST_MESSAGES
    if rest <= 1:
        return texts
    return [
        *texts[:_MOST_MESSAGES],
        f"There are {rest} more of these for later times. Choose those with start= and window=.",
    ]
