"""The one way out of any refusal about time."""

from collections.abc import Iterator
from contextlib import contextmanager

from ....base.errors import InputError

ANY_CLOCK = " Any clock, in one column or several, can be spelled out like time_format='%d.%m.%Y %H%M'."


@contextmanager
def about_time() -> Iterator[None]:
    """Add the advice to any refusal that does not name the option."""
    try:
        yield
    except InputError as refusal:
        if "time_format" in str(refusal):
            raise
        raise InputError(f"{refusal}{ANY_CLOCK}") from None
