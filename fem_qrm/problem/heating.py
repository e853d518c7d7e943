"""Sources that act after the start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..base.errors import InputError
from .coefficient import OTHER_CELLS, Coefficient
from .history import Unknown, parse_level


@dataclass(frozen=True, eq=False)
class Heating:
    """A source, pattern(x) * history(t), in the units of capacity * u_t: W/m^3 for heat.

    Parameters
    ----------
    pattern : scalar coefficient
        In any form that `Operator` takes. Subdomains that a dict leaves out are not heated.
    history : float, function of t, formula in t, Series, or Unknown
        On the clock of the record. It may jump. Give a Series for pulses under a ten-thousandth of the record, which
        a function may hide between its samples.

    Examples
    --------
    >>> qrm.Heating({"coil": 4e6}, "where(t < 90, 1, 0)")
    Heating(pattern={'coil': 4000000.0}, history='where(t < 90, 1, 0)')
    """

    pattern: Any
    history: Any = 1.0
    _field: Coefficient = field(init=False, repr=False)

    def __post_init__(self) -> None:
        pattern = {OTHER_CELLS: 0.0, **self.pattern} if isinstance(self.pattern, Mapping) else self.pattern
        object.__setattr__(self, "_field", Coefficient("The pattern of a heating", pattern, 0))
        object.__setattr__(self, "history", parse_level("The history of a heating", self.history, may_be_unknown=True))
        if isinstance(self.history, Unknown) and self.history.along_wall:
            raise InputError("A heating has no wall to vary along. Give each of its patterns a Heating of its own.")


def heating_terms(given: Any) -> list[Heating]:
    """Return the terms of an operator's `heating`, which is None, one term or several."""
    terms = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    if not all(isinstance(term, Heating) for term in terms):
        raise InputError(f"heating must be Heating(pattern, history) or a list of them, got {given!r:.80}.")
    return terms
