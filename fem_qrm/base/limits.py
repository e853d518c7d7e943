"""Sizes past which input is refused, each well above real use."""

from .errors import InputError

FILE_BYTES = 4 * 2**30
PROBLEM_FILE_BYTES = 2**20
PROBLEM_FILE_DEPTH = 20
CELLS = 20_000_000
SAMPLES = 200_000_000
COORDINATE = 1e50
NODE_NUMBER = 50_000_000
FIELDS_IN_A_LINE = 1000
MODES = 100
FORMULA_LENGTH = 10_000
FORMULA_DEPTH = 200


def refuse_past(limit: int, count: float, what: str, remedy: str) -> None:
    """Raise if `count` of `what` exceeds `limit`."""
    if count > limit:
        raise InputError(f"Too many {what}: {int(count):,}, and the limit is {limit:,}. {remedy}")
