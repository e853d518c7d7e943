"""A reconstruction, in the user's coordinates and units."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ..discrete.space import Space
from ..meshing import simplices
from ..meshing.body import Frame
from ..meshing.build import with_plane
from ..meshing.simplices import Mesh
from ..models.solution import Solution
from ..problem.data import CauchyData
from ..problem.errors import InputError, format_point
from ..problem.noise import Noise
from ..problem.operator import Operator
from ..problem.validation import Array, one_of, point_array, real_array
from ..problem.walls import Walls

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .check import Check


@dataclass(frozen=True)
class Origin:
    """The problem that a result came from. It is not saved, since an operator may hold functions."""

    operator: Operator
    data: CauchyData
    walls: Walls = field(default_factory=dict)
    noise: Noise = field(default_factory=Noise)


@dataclass(frozen=True)
class Content:
    """A solution on a scaled space, with what maps it back. `start` is the time of the initial state."""

    frame: Frame
    space: Space
    plane: tuple[int, float] | None
    solution: Solution
    start: float
    sensors: Array
    origin: Origin | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `reconstruct` and the solvers return. Print it for a summary.

    Attributes
    ----------
    settings : dict
        The settings used, automatic ones included, in the user's units.
    sizes : dict
        Counts of vertices, cells, sensors, samples in the window and unknowns.
    timings : dict
        Seconds for each stage.
    misfits : dict
        ``value`` and ``flux``: root-mean-square misfit to the samples, relative to their signal.
        ``equation`` (default model): the residual relative to the time derivative.
        ``noise`` (corrected model): the misfit in units of the noise.
    warnings : tuple of str
        What was doubted on the way.
    """

    _content: Content
    settings: dict[str, Any]
    sizes: dict[str, int]
    timings: dict[str, float]
    warnings: tuple[str, ...]

    @property
    def misfits(self) -> dict[str, float]:
        return self._content.solution.misfits

    @cached_property
    def mesh(self) -> Mesh:
        """The scikit-fem mesh that was solved on: the one given, mended, and refined if it was too coarse."""
        content = self._content
        mesh = content.space.mesh
        return with_plane(simplices.with_points(mesh, content.frame.physical(mesh.p.T)), content.plane)

    def initial(self, points: Any = None, *, outside: str = "raise") -> Array:
        """Evaluate the initial state f.

        Parameters
        ----------
        points : array_like, shape (p, d), optional
            Points in or on the domain. The default is the vertices of `mesh`.
        outside : {"raise", "nan"}
            What a point outside the domain gives.

        Returns
        -------
        ndarray, shape (p,)
        """
        solution = self._content.solution
        f = self._evaluate(solution.initial, points, outside)
        return solution.background + (np.maximum(f, 0) if self.settings.get("nonnegative") else f)

    def state(self, points: Any, t: Any, *, outside: str = "raise") -> Array:
        """Evaluate u at times in the window.

        Parameters
        ----------
        points : array_like, shape (p, d), or None for the vertices of `mesh`
        t : float or array_like, shape (k,)
            On the clock of the record.
        outside : {"raise", "nan"}

        Returns
        -------
        ndarray, shape (p,) or (p, k)
        """
        solution, start, window = self._content.solution, self._content.start, self.settings["window"]
        s = (real_array("t", t) - start) / window
        if s.ndim > 1 or (s < -1e-7).any() or (s > 1 + 1e-7).any():
            raise InputError(
                f"t must be a time, or a list of times, in the window from {start:.10g} to {start + window:.10g}; "
                f"got {t!r:.80}. For later times, reconstruct with a longer window."
            )
        u = self._evaluate(solution.coefficients, points, outside) @ solution.basis(s).T
        if self.settings.get("nonnegative"):
            u = np.where(s <= 0, np.maximum(u, 0), u)
        return solution.background + u

    def std(self, points: Any = None, *, outside: str = "raise") -> Array:
        """Evaluate the standard deviation of f, for ``model="corrected"`` with the smooth prior.

        It assumes that the operator, walls and sensor positions are right, that the noise is independent
        between samples, and that f is as smooth as the prior expects. It takes no credit for `nonnegative`.

        Parameters
        ----------
        points : array_like, shape (p, d), optional
        outside : {"raise", "nan"}

        Returns
        -------
        ndarray, shape (p,)
        """
        std = self._content.solution.std
        if std is None:
            raise InputError("Only model='corrected' with prior='smooth' gives a standard deviation.")
        return np.maximum(self._evaluate(std, points, outside), std.min())

    def check(self, operator: Operator | None = None, data: CauchyData | None = None, *, walls: Any = None) -> "Check":
        """Run f forward in time and compare with the record. This needs no knowledge of the truth.

        Parameters
        ----------
        operator, data, walls : optional
            The default is those of the reconstruction. A result read from a file needs them given.

        Returns
        -------
        Check
        """
        from .check import run_check

        return run_check(self, operator, data, walls)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, t: float | None = None, through: Any = None
    ) -> "Figure":
        """Draw f with the sensors, and its standard deviation if there is one. In 3D, draw three slices.

        Parameters
        ----------
        path : path, optional
            Write the figure here. Without it, the figure belongs to pyplot, for ``plt.show()`` or a notebook.
        t : float, optional
            Draw u at this time instead.
        through : array_like, shape (3,), optional
            Where the slices cross. The default is where f is farthest from the background.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.fields import plot_result

        return plot_result(self, path, t, through)

    def plot_lcurve(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw misfit against roughness for a range of `epsilon`, and mark the one used.

        Parameters
        ----------
        path : path, optional
            As for `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if self._content.solution.lcurve is None:
            raise InputError("Only model='corrected' with prior='smooth' has an L-curve. Otherwise sweep epsilon.")
        from ..plots.curves import plot_lcurve

        return plot_lcurve(self._content.solution.lcurve, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format that the file's ending names.

        Parameters
        ----------
        path : path
            ``.vtu`` or ``.csv`` for f, ``.xdmf`` for u over time, ``.png``, ``.pdf`` or ``.svg`` for the plot,
            ``.json`` for the summary, or ``.npz`` for everything, which `load_result` reads back.
        """
        from ..io.export import save_result

        save_result(self, path)

    def __repr__(self) -> str:
        f = self.initial()
        extreme = int(np.abs(f - self._content.solution.background).argmax())
        where = format_point(np.round(self.mesh.p[:, extreme], 4 - int(np.log10(self._content.frame.length))))
        rows = {
            "settings": _listed(self.settings, "{}={}"),
            "sizes": ", ".join(f"{count:,} {name}" for name, count in self.sizes.items()),
            "seconds": f"{sum(self.timings.values()):.2f} ({_listed(self.timings, '{} {:.2f}', raw=True)})",
            "misfits": _listed(self.misfits, "{} {:.3g}", raw=True),
            "f": f"from {f.min():.6g} to {f.max():.6g}, farthest from the background at {where}",
        }
        lines = [f"  {name:<9}{text}" for name, text in rows.items()] + [f"  warning  {text}" for text in self.warnings]
        return "\n".join([f"Initial state at t = {self._content.start:.10g}", *lines])

    def _evaluate(self, nodal: Array, points: Any, outside: str) -> Array:
        space, outside = self._content.space, one_of("outside", outside, ("raise", "nan"))
        if points is None:
            return nodal[space.dofs.nodal_dofs[0]]
        points = point_array("points", points, space.mesh.dim())
        probes, missed = space.probes(self._content.frame.scaled(points))
        if missed.any() and outside == "raise":
            raise InputError(
                f"{missed.sum()} of {len(points)} points lie outside the mesh, the first at "
                f"{format_point(points[missed.argmax()])}. Pass outside='nan' to get NaN there."
            )
        values = probes @ nodal
        values[missed] = np.nan
        return np.asarray(values)


def _listed(entries: dict[str, Any], pattern: str, raw: bool = False) -> str:
    return ", ".join(
        pattern.format(name, f"{entry:.6g}" if isinstance(entry, float) and not raw else entry)
        for name, entry in entries.items()
    )
