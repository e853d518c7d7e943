"""The element families, by the name that a user gives."""

from .argyris import ARGYRIS
from .lagrange import P1, P2
from .morley import MORLEY

FAMILIES = {family.name: family for family in (P1, P2, MORLEY, ARGYRIS)}
MIXED = tuple(name for name, family in FAMILIES.items() if family.mixed)
