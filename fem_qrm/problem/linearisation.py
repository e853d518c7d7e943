"""The states about which a nonlinear equation is made linear."""

from dataclasses import dataclass

import numpy as np

from .data import Readings, starting_level
from .history import level_at
from .operator import Operator, nonlinear_terms
from .walls import Walls, depends_on_u, exchanges, is_known, outside_level

# The linear equation should hold up to the larger readings, but not to a spike.
_LARGE = 0.9
# A record whose range is within this share of another's can share its linear equation: time against safety.
_NEAR = 0.3


@dataclass(frozen=True)
class Linearisation:
    """The reaction is replaced by its secant from `level` to `reach`. Other laws are held at their `middle`."""

    level: float = 0.0
    reach: float = 0.0

    @classmethod
    def at(cls, level: float) -> "Linearisation":
        return cls(level, level)

    def serves(self, other: "Linearisation") -> bool:
        """Tell whether this one is near enough to another to take its place."""
        return abs(self.level - other.level) + abs(self.reach - other.reach) <= _NEAR * abs(self.reach - self.level)

    @property
    def middle(self) -> float:
        return (self.level + self.reach) / 2


def is_nonlinear(operator: Operator, walls: Walls) -> bool:
    return bool(nonlinear_terms(operator)) or any(map(depends_on_u, walls.values()))


def linearisation_of(operator: Operator, walls: Walls, data: Readings, background: float | None) -> Linearisation:
    """Return the one from the background to the large readings of a record."""
    if not is_nonlinear(operator, walls):
        return Linearisation()
    value = data.value
    level = starting_level(value) if background is None else background
    if level is None:
        outside = [outside_level(wall) for wall in walls.values() if exchanges(wall) and is_known(wall)]
        level = float(level_at([*outside, operator.ambient or 0.0][0], np.maximum(data.times[:1], 0))[0])
    readings = np.append(value[~np.isnan(value)], level)
    rank = int(_LARGE * (len(readings) - 1))
    return Linearisation(level, float(readings[np.argpartition(np.abs(readings - level), rank)[rank]]))
