"""The states about which a nonlinear equation is made linear."""

from dataclasses import dataclass

import numpy as np

from ..base.validation import Array
from .data import starting_level
from .operator import Operator, nonlinear_terms
from .walls import Walls, exchanges, outside_level, radiates

# The linear equation should hold up to the larger readings, but not to a spike.
_LARGE = 0.9


@dataclass(frozen=True)
class Linearisation:
    """The reaction is replaced by its secant from `level` to `reach`. Other laws are held at their `middle`."""

    level: float = 0.0
    reach: float = 0.0

    @classmethod
    def at(cls, level: float) -> "Linearisation":
        return cls(level, level)

    @property
    def middle(self) -> float:
        return (self.level + self.reach) / 2


def is_nonlinear(operator: Operator, walls: Walls) -> bool:
    return bool(nonlinear_terms(operator)) or any(map(radiates, walls.values()))


def linearisation_of(operator: Operator, walls: Walls, value: Array, background: float | None) -> Linearisation:
    """Return the one from the background to the large readings of a record's values, shape (m, k)."""
    if not is_nonlinear(operator, walls):
        return Linearisation()
    outside = [level for wall in walls.values() if exchanges(wall) and not callable(level := outside_level(wall))]
    level = next(one for one in (background, starting_level(value), *outside, 0.0) if one is not None)
    readings = np.append(value[~np.isnan(value)], level)
    rank = int(_LARGE * (len(readings) - 1))
    return Linearisation(level, float(readings[np.argpartition(np.abs(readings - level), rank)[rank]]))
