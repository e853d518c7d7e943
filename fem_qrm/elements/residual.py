"""What an element family hands to the least-squares problem."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..base.validation import Array
from ..linalg.kronecker import KroneckerSum
from ..meshing.body import CellField
from .quadrature import quadrature_points


@dataclass(frozen=True)
class Weighting:
    """How much each place counts.

    Attributes
    ----------
    weight : multiplies the squared residual, and the penalties that stand beside it
    has_value, has_flux : at which of the boundary's quadrature points each is known, shape (facets, q)
    """

    weight: CellField | None = None
    has_value: Array | bool = True
    has_flux: Array | bool = True

    def at(self, basis: Any) -> Array:
        """Return the weight at a basis's quadrature points."""
        return np.ones(1) if self.weight is None else self.weight(*quadrature_points(basis))


@dataclass(frozen=True)
class Penalty:
    """(T u - data)^T weight (T u - data), for data at the boundary's quadrature points.

    Attributes
    ----------
    matrix, load : T^T weight T and T^T weight
    """

    matrix: Any
    load: Any
    weight: Any

    @classmethod
    def of(cls, T: Any, weight: Any) -> "Penalty":
        load = T.T @ weight
        return cls(load @ T, load, weight)

    def after(self, E: Any) -> "Penalty":
        return Penalty(E.T @ self.matrix @ E, E.T @ self.load, self.weight)


@dataclass(frozen=True)
class NaturalFlux:
    """A flux G within the residual: (G, L v) = against_L @ G, (G, v) = against_I @ G, and (G, G) = G^T norm G."""

    against_L: Any
    against_I: Any
    norm: Any

    def after(self, E: Any) -> "NaturalFlux":
        return NaturalFlux(E.T @ self.against_L, E.T @ self.against_I, self.norm)


@dataclass(frozen=True)
class Residual:
    """The functional |L U - S U - source|^2 + penalties on the Cauchy data, as scalar matrices.

    Attributes
    ----------
    LL, LI, II
        (L u, L v), (u, L v) and (u, v).
    value, flux
        The penalties. There is none on a flux that is only a `natural` condition.
    source_load
        Maps a source at the cells' quadrature points to the pair (source, L v) and (source, v).
    unseen
        Maps the unknowns to the part of u, at the cells' quadrature points, that the term c u leaves out. Mostly None.
    """

    LL: Any
    LI: Any
    II: Any
    source_load: Callable[[Array], tuple[Array, Array]]
    value: Penalty
    flux: Penalty | None = None
    natural: NaturalFlux | None = None
    unseen: Any = None

    @property
    def penalties(self) -> dict[str, Penalty]:
        return {"value": self.value} | ({"flux": self.flux} if self.flux else {})

    @classmethod
    def mean(cls, *parts: "Residual") -> "Residual":
        """Return the mean of functionals with the same unknowns and quadrature points."""

        def mean_of(terms: Iterable[Any]) -> Any:
            present = [term for term in terms if term is not None]
            if not present:
                return None
            if isinstance(present[0], Penalty | NaturalFlux):
                return type(present[0])(*map(mean_of, zip(*(vars(term).values() for term in present), strict=True)))
            return sum(present[1:], present[0]) / len(parts)

        def source_load(source: Array) -> tuple[Array, Array]:
            against_L, against_I = zip(*(part.source_load(source) for part in parts), strict=True)
            return mean_of(against_L), mean_of(against_I)

        names = [name for name in vars(parts[0]) if name != "source_load"]
        return cls(source_load=source_load, **{name: mean_of(getattr(part, name) for part in parts) for name in names})

    def after(self, E: Any) -> "Residual":
        """Return the functional of other unknowns, which the matrix E maps to these."""

        def source_load(source: Array) -> tuple[Array, Array]:
            against_L, against_I = self.source_load(source)
            return E.T @ against_L, E.T @ against_I

        return replace(
            self,
            LL=E.T @ self.LL @ E,
            LI=E.T @ self.LI @ E,
            II=E.T @ self.II @ E,
            source_load=source_load,
            value=self.value.after(E),
            flux=self.flux and self.flux.after(E),
            natural=self.natural and self.natural.after(E),
        )

    def matrix(self, S: Array, regulariser: Any) -> KroneckerSum:
        """Return that of the normal equations, with the penalties and a scalar regulariser."""
        penalised = sum((penalty.matrix for penalty in self.penalties.values()), self.LL)
        return KroneckerSum.least_squares(penalised + regulariser, self.LI, self.II, S)

    def loads(self, S: Array, F: Array, G: Array) -> dict[str, Array]:
        """Return each term's right-hand side, shape (n, N), for Cauchy data of shape (boundary points, N)."""
        of_value = self.value.load @ F
        nothing = np.zeros_like(of_value)
        natural = self.natural
        return {
            "residual": natural.against_L @ G - natural.against_I @ G @ S if natural else nothing,
            "value": of_value,
            "flux": self.flux.load @ G if self.flux else nothing,
        }

    def at_zero(self, F: Array, G: Array) -> float:
        """Return the functional of those data at U = 0."""
        total = np.vdot(F, self.value.weight @ F)
        total += np.vdot(G, self.flux.weight @ G) if self.flux else 0.0
        total += np.vdot(G, self.natural.norm @ G) if self.natural else 0.0
        return float(total)

    def load_of_source(self, S: Array, source: Array) -> Array:
        """Return the right-hand side, shape (n, N), for a source of shape (cell points, N)."""
        against_L, against_I = self.source_load(source)
        return against_L - against_I @ S
