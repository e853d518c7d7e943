"""What an element family hands to the least-squares problem."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

from ..base.validation import Array
from ..linalg.kronecker import KroneckerSum


@dataclass(frozen=True)
class Residual:
    """The functional |L U - S U - source|^2 + penalties on the Cauchy data, as scalar matrices.

    Attributes
    ----------
    LL, LI, II
        (L u, L v) with the penalties added, (u, L v) and (u, v).
    value_load, flux_load
        Map Cauchy data at the boundary's quadrature points to the right-hand side.
    flux_coupling
        Where the flux is a natural condition, its part of (., v), which S multiplies. Otherwise None.
    source_load
        Maps a source at the cells' quadrature points to the pair (source, L v) and (source, v).
    value_weight, flux_weight
        The quadratic forms of the Cauchy data that the functional takes at U = 0.
    unseen
        Maps the unknowns to the part of u, at the cells' quadrature points, that the term c u leaves out. Mostly None.
    """

    LL: Any
    LI: Any
    II: Any
    value_load: Any
    flux_load: Any
    flux_coupling: Any
    source_load: Callable[[Array], tuple[Array, Array]]
    value_weight: Any
    flux_weight: Any
    unseen: Any = None

    @classmethod
    def mean(cls, *parts: "Residual") -> "Residual":
        """Return the mean of functionals with the same unknowns and quadrature points."""

        def mean_of(terms: Iterable[Any]) -> Any:
            present = [term for term in terms if term is not None]
            return sum(present[1:], present[0]) / len(parts) if present else None

        def source_load(source: Array) -> tuple[Array, Array]:
            against_L, against_I = zip(*(part.source_load(source) for part in parts), strict=True)
            return mean_of(against_L), mean_of(against_I)

        names = [entry.name for entry in fields(cls) if entry.name != "source_load"]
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
            value_load=E.T @ self.value_load,
            flux_load=E.T @ self.flux_load,
            flux_coupling=None if self.flux_coupling is None else E.T @ self.flux_coupling,
            source_load=source_load,
        )

    def matrix(self, S: Array, regulariser: Any) -> KroneckerSum:
        return KroneckerSum.least_squares(self.LL + regulariser, self.LI, self.II, S)

    def load_of_flux(self, S: Array, flux: Array) -> Array:
        """Return the right-hand side, shape (n, records N), for a flux of shape (q, records N)."""
        load = self.flux_load @ flux
        if self.flux_coupling is not None:
            load -= ((self.flux_coupling @ flux).reshape(-1, len(S)) @ S).reshape(load.shape)
        return load

    def load_of_source(self, S: Array, source: Array) -> Array:
        """Return the right-hand side, shape (n, N), for a source of shape (cell points, N)."""
        against_L, against_I = self.source_load(source)
        return against_L - against_I @ S
