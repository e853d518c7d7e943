"""A reconstruction, in the user's coordinates and units."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import limits
from ..base.errors import InputError, format_point
from ..base.validation import Array, require_type, whole_number
from ..diagnosis.forward_check import Origin, run_check
from ..io.files import FIGURE_ENDINGS, FilePath, require_ending
from ..io.results.export import RESULT_ENDINGS, export
from ..io.results.stored import read_result
from ..meshing.simplices import Mesh
from ..models.reconstruction import Reconstruction
from ..problem.operator import Operator
from ..problem.walls import parse_walls
from .check import Check
from .display import shown_progress
from .record import CauchyData
from .time_basis import TimeBasis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def __init__(self, reconstruction: Reconstruction, origin: Origin | None = None) -> None:
        self._found = reconstruction
        self._origin = origin

    @property
    def settings(self) -> dict[str, Any]:
        return self._found.settings

    @property
    def sizes(self) -> dict[str, int]:
        return self._found.sizes

    @property
    def timings(self) -> dict[str, float]:
        return self._found.timings

    @property
    def misfits(self) -> dict[str, float]:
        return self._found.misfits

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._found.warnings

    @property
    def mesh(self) -> Mesh:
        """The scikit-fem mesh that was solved on: the one given, mended, and refined if it was too coarse."""
        return self._found.mesh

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
        return self._found.initial(points, outside)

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
        return self._found.state(points, t, outside)

    def modes(self, points: Any = None, *, outside: str = "raise") -> Array:
        """Evaluate the modes u_n, for which u(x, t) = background + sum of u_n(x) Psi_n(t).

        Parameters
        ----------
        points : array_like, shape (p, d), optional
            The default is the vertices of `mesh`.
        outside : {"raise", "nan"}

        Returns
        -------
        ndarray, shape (p, N)
            In the value's unit times the square root of the time's, with Psi = `time_basis`.

        Examples
        --------
        >>> disk = qrm.gallery.problem("disk")
        >>> result = qrm.reconstruct(disk.mesh, disk.operator, disk.data)
        >>> f = result.settings["background"] + result.modes() @ result.time_basis(0.0)
        >>> bool(np.allclose(f, result.initial()))
        True
        """
        return self._found.evaluate(self._found.solution.coefficients, points, outside) * self.settings["window"] ** 0.5

    @property
    def time_basis(self) -> TimeBasis:
        """The `TimeBasis` that goes with `modes`."""
        basis = self._found.solution.basis
        return TimeBasis(basis.size, self.settings["window"], start=self._found.start, rate=basis.rate)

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
        return self._found.std(points, outside)

    def check(self, operator: Operator | None = None, data: CauchyData | None = None, *, walls: Any = None) -> Check:
        """Run f forward in time and compare with the record. This needs no knowledge of the truth.

        Parameters
        ----------
        operator, data, walls : optional
            The default is those of the reconstruction. A result read from a file needs them given.

        Returns
        -------
        Check
        """
        if self._origin is None and (operator is None or data is None):
            raise InputError("A saved result holds no operator or record. Pass them: result.check(operator, data).")
        given: dict[str, Any] = {}
        for name, entry, kind in (("operator", operator, Operator), ("data", data, CauchyData)):
            if entry is not None:
                require_type(name, entry, kind)
                given[name] = entry
        if walls is not None:
            given["walls"] = parse_walls(walls)
        origin = Origin(**given) if self._origin is None else replace(self._origin, **given)
        with shown_progress(None) as progress, progress.stage("forward check"):
            return Check(**vars(run_check(self._found, origin, progress)))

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

        return plot_result(self._found, path, t, through)

    def plot_modes(self, path: str | os.PathLike[str] | None = None, *, count: int = 8) -> "Figure":
        """Draw the first modes u_n. In 3D, draw a slice through the peak of f.

        Parameters
        ----------
        path : path, optional
            As for `plot`.
        count : int

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.fields import plot_modes

        count = min(whole_number("count", count, 1, limits.MODES), self.time_basis.n_modes)
        return plot_modes(self._found, self.modes, count, path)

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
        if self._found.solution.lcurve is None:
            raise InputError("Only model='corrected' with prior='smooth' has an L-curve. Otherwise sweep epsilon.")
        from ..plots.curves import plot_lcurve

        return plot_lcurve(self._found.solution.lcurve, path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result in the format that the file's ending names.

        Parameters
        ----------
        path : path
            ``.vtu`` or ``.csv`` for f, ``.xdmf`` for u over time, ``.png``, ``.pdf`` or ``.svg`` for the plot,
            ``.json`` for the summary, or ``.npz`` for everything, which `load_result` reads back.
        """
        if require_ending(path, RESULT_ENDINGS) in FIGURE_ENDINGS:
            self.plot(path)
        else:
            export(self._found, path)

    def __repr__(self) -> str:
        f = self.initial()
        extreme = int(np.abs(f - self._found.solution.background).argmax())
        where = format_point(np.round(self.mesh.p[:, extreme], 4 - int(np.log10(self._found.frame.length))))
        rows = {
            "settings": _listed(self.settings, "{}={}"),
            "sizes": ", ".join(f"{count:,} {name}" for name, count in self.sizes.items()),
            "seconds": f"{sum(self.timings.values()):.2f} ({_listed(self.timings, '{} {:.2f}', raw=True)})",
            "misfits": _listed(self.misfits, "{} {:.3g}", raw=True),
            "f": f"from {f.min():.6g} to {f.max():.6g}, farthest from the background at {where}",
        }
        lines = [f"  {name:<9}{text}" for name, text in rows.items()] + [f"  warning  {text}" for text in self.warnings]
        return "\n".join([f"Initial state at t = {self._found.start:.10g}", *lines])


def _listed(entries: dict[str, Any], pattern: str, raw: bool = False) -> str:
    return ", ".join(
        pattern.format(name, f"{entry:.6g}" if isinstance(entry, float) and not raw else entry)
        for name, entry in entries.items()
    )


def load_result(path: FilePath) -> Result:
    """Read a result that `Result.save` wrote as .npz.

    Parameters
    ----------
    path : path

    Returns
    -------
    Result
        It evaluates, plots and saves like the original. Its `check` needs the operator and the record again.

    Examples
    --------
    >>> disk = qrm.gallery.problem("disk")
    >>> qrm.reconstruct(disk.mesh, disk.operator, disk.data).save("result.npz")
    >>> qrm.load_result("result.npz").check(disk.operator, disk.data).passed
    True
    """
    return Result(read_result(path))


def with_warnings(result: Result, warnings: Sequence[str]) -> Result:
    """Return the result with other warnings, for the command line, which also hears those of the readers."""
    return Result(replace(result._found, warnings=tuple(warnings)), result._origin)
