"""A reconstruction, in the user's coordinates and units."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ..base import limits
from ..base.errors import InputError, collected_warnings
from ..base.interrupts import interrupts_held
from ..base.progress import Progress
from ..base.validation import Array, require_type, whole_number
from ..diagnosis.corrected import diagnose
from ..diagnosis.forward_check import run_check
from ..diagnosis.inputs import require_matching_flux
from ..diagnosis.screening.saturation import without_piles
from ..io.files import FIGURE_ENDINGS, FilePath, require_ending
from ..io.results.export import RESULT_ENDINGS
from ..io.results.inputs import is_own_problem, plain_inputs, restored_origin, stored_walls
from ..io.results.stored import read_result
from ..linalg.memory import require_memory
from ..linalg.threads import one_thread
from ..meshing.intake.fields import mesh_and_operator
from ..meshing.refine import unrefined
from ..meshing.simplices import Mesh
from ..models.corrected.estimation.search import profiles
from ..models.corrected.outcome import reconstruction_from
from ..models.estimates import Estimate, Quantity, Spot
from ..models.histories import with_histories
from ..models.paper.model import QuasiReversibility
from ..models.quantities import centre, draw, mean, peak_of, total
from ..models.reconstruction import Origin, Reconstruction
from ..models.summary import describe
from ..plots.captions import Caption
from ..problem.operator import Operator
from ..problem.scaling import START
from ..problem.walls import Walls, parse_walls
from ..sensors.positions import placed_on
from .check import Check
from .display import shown_progress
from .histories import Histories
from .later import outputs
from .later.replay import Replay
from .later.timeline import Timeline
from .record import CauchyData
from .time_basis import TimeBasis

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """What `reconstruct` and the solvers return. Print it for a summary.

    Attributes
    ----------
    verdict : str
        "passed", "doubtful" if there are warnings, "failed" if the answer failed its own test, or "unchecked".
    start : float
        The time of f, on the record's clock. It is the estimate if `estimate` names "start".
    estimates : dict of Estimate
        By the names in `estimate`.
    spots : tuple of Spot
        With ``prior="spots"``, the compact sources from the largest amount down. Otherwise empty, as it is if the
        record prefers the smooth prior.
    histories : Histories
        What each wall and heating with an `Unknown` did, as a `History` by its tag.
    noise : dict
        The errors that the corrected model found in the record, named as in `Noise`, and those that were stated. With a
        ``position``, ``from_position`` is the root mean square error that it gives the values.
    log_evidence : float or None
        The log density of the samples in the window under the corrected model's set-up, with f integrated out. Compare
        it between set-ups for one record, `window` and `prior`. A difference under about 10 tells nothing. A body
        that was solved in pieces has none.
    settings : dict
        The settings used, automatic ones included, in the user's units.
    sizes : dict
        Counts of vertices, cells, sensors, samples in the window and unknowns, and of any pieces.
    timings : dict
        Seconds for each stage.
    misfits : dict
        ``value`` and ``flux``: root-mean-square misfit to the samples, relative to their signal.
        ``equation`` (default model, with no reaction): the residual relative to the time derivative.
        ``noise`` (corrected model): the misfit in units of the noise.
        ``unexplained``: the share of the signal that the answer's own test could not account for.
        ``truncation``, ``noise_error`` (default model): estimates of those two errors of f, as shares of it.
    iterations : ndarray, shape (steps,)
        For a nonlinear equation, how far each step of the iteration moved f, as a share of it. Otherwise empty.
    warnings, notes : tuple of str
        What was doubted on the way, and what was only done or chosen.
    """

    def __init__(self, reconstruction: Reconstruction) -> None:
        self._found = reconstruction
        self._replay = Replay(reconstruction)
        self._timeline = Timeline(reconstruction, self._replay)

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
    def notes(self) -> tuple[str, ...]:
        return self._found.notes

    @property
    def verdict(self) -> str:
        return self._found.verdict

    @property
    def start(self) -> float:
        return self._found.start

    @property
    def noise(self) -> dict[str, float]:
        return self._found.noise

    @property
    def log_evidence(self) -> float | None:
        return self._found.log_evidence

    @property
    def estimates(self) -> dict[str, Estimate]:
        return self._found.estimates

    @property
    def spots(self) -> tuple[Spot, ...]:
        return self._found.spots

    @property
    def histories(self) -> Histories:
        return Histories(self._found.histories, Caption.of(self._found))

    @property
    def iterations(self) -> Array:
        return np.array(self._found.iteration.changes)

    @property
    def operator(self) -> Operator:
        """The operator that was solved with: the one given, with any estimated factors and found histories."""
        return self._found.fitted_origin().operator

    @property
    def walls(self) -> Walls:
        """The walls by boundary tag, likewise. The key None stands for the whole boundary.

        One whose history varies along it is left out.
        """
        return stored_walls(self._found) if self._found.origin is None else self._found.fitted_origin().settings.walls

    @property
    def mesh(self) -> Mesh:
        """The scikit-fem mesh that was solved on: the one given, mended, and refined if it was too coarse.

        It has second-order cells only if the given one has.
        """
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
        """Evaluate u at any times from the start on.

        Past the window this is a forecast, which only the corrected model makes. It needs every input up to that time,
        so it is refused if a history was unknown or a `Series` has ended. Where no wall is known, it lies midway
        between what passive surroundings could do, and `std` includes that doubt.

        Parameters
        ----------
        points : array_like, shape (p, d), or None for the vertices of `mesh`
        t : float or array_like, shape (k,)
            On the clock of the record. If that was read from timestamps, each may be one too, such as "2026-06-01".
        outside : {"raise", "nan"}

        Returns
        -------
        ndarray, shape (p,) or (p, k)
        """
        return self._timeline.state(points, t, outside)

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
        return self._found.evaluate(self._found.modes()[0], points, outside) * self.settings["window"] ** 0.5

    @property
    def time_basis(self) -> TimeBasis:
        """The `TimeBasis` that goes with `modes`."""
        basis = self._found.modes()[1]
        return TimeBasis(basis.size, self.settings["window"], start=self._found.start, rate=basis.rate)

    def std(self, points: Any = None, t: Any = None, *, outside: str = "raise") -> Array:
        """Evaluate the standard deviation of f, or of u at later times, for ``model="corrected"``.

        It includes the noise that was found, the doubt in any `estimates`, and any stated doubt in the sensors' gains
        and positions. It takes all other input as right. It takes no credit for `nonnegative`. For the smooth prior it
        includes the doubt in the prior itself. For any other, it is that of the Gaussian which touches the prior at
        the answer.

        Parameters
        ----------
        points : array_like, shape (p, d), optional
        t : float or array_like, shape (k,), optional
            As for `state`, also past the record's end. The first call solves again, unless the result was loaded from
            a file. The times are on the record's clock, so any doubt in the start does not count after it.
        outside : {"raise", "nan"}

        Returns
        -------
        ndarray, shape (p,) or (p, k)
        """
        return self._found.std(points, outside) if t is None else self._timeline.std(points, t, outside)

    def supported(self, points: Any = None, *, outside: str = "raise") -> Array:
        """Tell where the paper's model can support f, if it had Cauchy data on only a part of the boundary.

        That is where most of the heat from a point would first meet the boundary on that part. For any other result
        it is everywhere; the corrected model has `std` instead.

        Parameters
        ----------
        points : array_like, shape (p, d), optional
            The default is the vertices of `mesh`.
        outside : {"raise", "nan"}
            With "nan", a point outside the domain gives False.

        Returns
        -------
        ndarray of bool, shape (p,)
        """
        return self._found.is_supported(points, outside)

    def samples(self, count: int, points: Any = None, *, seed: int = 0, outside: str = "raise") -> Array:
        """Draw initial states that the record allows, for ``model="corrected"``.

        They lack the finest detail, which `std` includes. With `nonnegative` they are cut off at the background.

        Parameters
        ----------
        count : int
        points : array_like, shape (p, d), optional
        seed : int
        outside : {"raise", "nan"}

        Returns
        -------
        ndarray, shape (count, p)
        """
        self._require_spread("Sampling")
        count = whole_number("count", count, 1, 100_000)
        probes, missed = self._found.probes(points, outside)
        require_memory(8 * count * len(missed), None, "Draw fewer samples, or at fewer points.", "Sampling")
        f = draw(self._found, probes, count, whole_number("seed", seed, 0, 2**64))
        if self.settings["nonnegative"]:
            np.maximum(f, 0, out=f)
        f += self._found.background
        f[:, missed] = np.nan
        return f

    def total(self) -> Quantity:
        """Integrate the capacity times f above the background over the body, which gives the heat.

        Returns
        -------
        Quantity
            For the whole solid under a `symmetry`, and for each unit of the dimensions that the mesh leaves out: J/m
            for a plate in SI units, and J/m^2 for a rod.

        Examples
        --------
        >>> disk = qrm.gallery.problem("disk")
        >>> amount = qrm.reconstruct(disk.mesh, disk.operator, disk.data, model="corrected").total()
        >>> round(amount.value, 2), amount.std < 0.01
        (0.43, True)
        """
        return total(self._found)

    def mean(self, region: Any = None) -> Quantity:
        """Average f over a region.

        Parameters
        ----------
        region : subdomain name, formula or function, optional
            Such as ``"x < 0.1"``. The default is the whole body.

        Returns
        -------
        Quantity
        """
        return mean(self._found, region)

    def centre(self) -> Quantity:
        """Find the centroid of that `total`. It means little if f has both signs. With a symmetry, x is a mean radius.

        Returns
        -------
        Quantity
            With a value of shape (d,).
        """
        return centre(self._found)

    def peak(self) -> Quantity:
        """Find the value of f that is farthest from the background, between the nodes too.

        Returns
        -------
        Quantity
            With its `position`, and a `resolution` if it is only a lower bound.
        """
        return peak_of(self._found)

    def check(self, operator: Operator | None = None, data: CauchyData | None = None, *, walls: Any = None) -> Check:
        """Run f forward in time and compare with the record. This needs no knowledge of the truth.

        Parameters
        ----------
        operator, data, walls : optional
            The default is those of the reconstruction. A result read from a file needs the operator and the record
            given. If that operator is the one that was guessed, the estimates are applied to it.

        Returns
        -------
        Check
        """
        if self._found.origin is None and (operator is None or data is None):
            raise InputError("A saved result holds no operator or record. Pass them: result.check(operator, data).")
        for name, entry, kind in (("operator", operator, Operator), ("data", data, CauchyData)):
            if entry is not None:
                require_type(name, entry, kind)
        operator = self.operator if operator is None else self._on_mesh(operator)
        record = data and without_piles(placed_on(self.mesh, data), self.warnings)
        chosen = self.walls if walls is None else parse_walls(walls)
        operator, chosen = with_histories(operator, chosen, self._found.histories)
        if self._found.origin is not None:
            origin = Origin(
                operator, record or self._found.origin.data, replace(self._found.origin.settings, walls=chosen)
            )
        else:
            assert record is not None
            origin = restored_origin(self._found, operator, record, chosen)
        require_matching_flux(origin.data, origin.operator)
        # The reconstruction's own test speaks only for its own inputs.
        found = replace(self._found, objection=self._objection)
        objection = found.objection if found.objection and is_own_problem(found, self._inputs(), origin) else ""
        # The errors that a fit found may be a wrong model's excuses. A loaded result can no longer be tested for that.
        trusts_errors = not found.objection and (self._found.origin is not None or "unexplained" in self.misfits)
        with one_thread(), shown_progress(None) as progress, progress.stage("forward check"):
            return Check(**vars(run_check(found, origin, objection, trusts_errors, progress)))

    @cached_property
    def _objection(self) -> str:
        """The sensors' errors count as noise in a check, so those of an untested fit must first face their rivals."""
        if self._replay.pieces:
            return next(filter(None, (Result(piece.found)._objection for _, piece in self._replay.pieces)), "")
        has_errors = any(self.noise.get(kind) for kind in ("offset", "gain", "correlated"))
        if self._found.origin is None or self._found.origin.settings.check or not has_errors:
            return self._found.objection
        with one_thread():
            return diagnose(self._replay.inference, *reconstruction_from(self._replay.inference)).objection

    def _on_mesh(self, operator: Operator) -> Operator:
        """An operator's arrays may belong to the mesh that was given, or to the one that was solved on."""
        try:
            return mesh_and_operator(self.mesh, operator)[1]
        except InputError:
            given = unrefined(self.mesh, self.settings.get("refine", 0), self._found.given_cells)
            return mesh_and_operator(given, operator)[1]

    def _inputs(self) -> dict[str, Any] | None:
        return (
            self._found.inputs
            if self._found.origin is None
            else plain_inputs(self._found, self._found.origin, self._found.factors)
        )

    def plot(
        self,
        path: str | os.PathLike[str] | BinaryIO | None = None,
        *,
        t: float | None = None,
        through: Any = None,
        truth: Any = None,
    ) -> "Figure":
        """Draw f with the sensors and any `spots`, and its standard deviation if there is one.

        The verdict and the first warning stand under the title. A region that is not `supported` is hatched. In 3D,
        draw slices, the surface and all the sensors. If f was given, draw the `histories` instead.

        Parameters
        ----------
        path : path or binary stream, optional
            Write the figure here, to a stream as PNG. Without it, the figure belongs to pyplot, for ``plt.show()`` or
            a notebook.
        t : float, optional
            Draw u at this time instead, which may be a forecast.
        through : array_like, shape (3,), optional
            Where the slices cross. The default is where f is farthest from the background, or u if f was given.
        truth : coefficient, array_like of shape (vertices,), or Result, optional
            A known f. Draw it, the estimate and their difference, with the relative L2 error above the background.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.fields import plot_comparison, plot_initial, plot_state

        if truth is not None and t is not None:
            raise InputError("truth is the initial state, so it cannot be compared with u at t. Leave out one of them.")
        if truth is not None:
            return plot_comparison(self._found, path, truth._found if isinstance(truth, Result) else truth, through)
        if t is not None:
            t = self._found.calendar.times("t", t).tolist()
            return plot_state(self._found, path, t, *self._timeline.samplers, through)
        if self._found.is_initial_known and self._found.histories:
            return self.histories.plot(path)
        return plot_initial(self._found, path, through)

    def plot_modes(self, path: str | os.PathLike[str] | BinaryIO | None = None, *, count: int = 8) -> "Figure":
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

    def plot_lcurve(self, path: str | os.PathLike[str] | BinaryIO | None = None) -> "Figure":
        """Draw misfit against roughness for a range of `epsilon`, and mark the one used.

        Parameters
        ----------
        path : path, optional
            As for `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.curves import plot_lcurve

        return plot_lcurve(self.lcurve(), self.settings["model"], Caption.of(self._found), path)

    def lcurve(self) -> Array:
        """Tabulate misfit against roughness for a range of `epsilon`, with the one that was used in the middle.

        The corrected model has this under the smooth prior. The paper's solves again, which a saved result cannot.

        Returns
        -------
        ndarray, shape (41, 3)
            Rows of epsilon, the misfit and the norm that epsilon weighs. The paper's misfit is the root of the rest of
            its functional, and the corrected model's is in units of the noise.
        """
        if self._found.lcurve is not None:
            return self._found.lcurve.copy()
        if self.settings["model"] != "qrm" or len(self.iterations):
            raise InputError(
                "Only model='corrected' with prior='smooth' in one piece, and model='qrm' with no reaction, have an "
                "L-curve. Otherwise sweep epsilon."
            )
        with one_thread(), collected_warnings(silent=True):
            setup, record = self._replay.planned("refine", "space", "n_modes", "epsilon")
            model = QuasiReversibility(setup, record, Progress())
            return model.lcurve(model.posed(record))

    def plot_profile(self, path: str | os.PathLike[str] | BinaryIO | None = None) -> "Figure":
        """Draw the likelihood's profile along each estimated factor, with the others following it.

        The curve is the quadratic behind each `std`. The dots are the likelihood itself, which takes a few solves
        for each factor, and which a saved result lacks.

        Parameters
        ----------
        path : path, optional
            As for `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        factors = {name: estimate for name, estimate in self.estimates.items() if name != START}
        if not factors:
            raise InputError(
                "Nothing was estimated that has a factor. Pass estimate=['A'], for example, to reconstruct."
            )
        from ..plots.curves import plot_profile

        points = {}
        if self._found.origin is not None:
            with one_thread():
                points = profiles(self._replay.inference.posterior)
        return plot_profile(factors, points, Caption.of(self._found), path)

    def plot_iterations(self, path: str | os.PathLike[str] | BinaryIO | None = None) -> "Figure":
        """Draw how far each step of a nonlinear equation's iteration moved f.

        Parameters
        ----------
        path : path, optional
            As for `plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        if not len(self.iterations):
            raise InputError("The equation is linear, so nothing was iterated. Use plot for f.")
        from ..plots.curves import plot_iterations

        return plot_iterations(self._found.iteration, Caption.of(self._found), path)

    def save(
        self,
        path: str | os.PathLike[str],
        *,
        times: Any = None,
        probes: Any = None,
        ambient: Any = None,
        truth: Any = None,
        title: str | None = None,
    ) -> None:
        """Write the result in the format that the file's ending names.

        Parameters
        ----------
        path : path
            ``.html`` for a report, ``.vtu`` or ``.csv`` for f, ``.xdmf`` for u over time, ``.gif`` for an animation
            of that, ``.png``, ``.pdf`` or ``.svg`` for the plot, ``.json`` for the summary, or ``.npz`` for everything,
            which `load_result` reads back. For the corrected model, ``.xdmf`` and ``.npz`` hold the standard deviation
            after the start, so the first of them solves again.
        times : array_like, shape (k,), optional
            For ``.xdmf``, ``.gif`` and `probes`. They may go past the record's end, as for `state`. The default spans
            the window. A report also draws the state at the last of them.
        probes : dict of points by name, or array_like of shape (p, d), optional
            A ``.csv`` then holds u and its standard deviation there over time, instead of f. A report draws them.
        ambient : float, function of t, formula in t, or Series, optional
            For a report: give the heat transfer coefficient between this and each wall that has a history.
        truth : optional
            For a report: compare f with this, as `plot` does.
        title : str, optional
            The heading of a report.

        Examples
        --------
        >>> disk = qrm.gallery.problem("disk")
        >>> qrm.reconstruct(disk.mesh, disk.operator, disk.data).save("u.csv", probes={"middle": [0, 0]}, times=[0.05])
        >>> open("u.csv").readline()
        't,u at middle\\n'
        """
        ending = require_ending(path, RESULT_ENDINGS)
        options = outputs.Options(times, probes, ambient, truth._found if isinstance(truth, Result) else truth, title)
        options.require_usable(ending)
        if ending in FIGURE_ENDINGS:
            with interrupts_held():
                self.plot(path)
        else:
            found = replace(self._found, inputs=self._inputs()) if ending == ".npz" else self._found
            outputs.write(found, self._timeline, path, ending, options)

    def __reduce__(self) -> tuple[Any, ...]:
        """Let a result come back from a pool of processes, with any lambdas in its operator and its spaces."""
        import cloudpickle

        return _unpacked, (cloudpickle.dumps(self._found),)

    def __repr__(self) -> str:
        return describe(self._found)

    def _require_spread(self, what: str) -> None:
        if self._found.is_initial_known:
            raise InputError(f"{what} is for an f that was sought, and initial= gave this one.")
        if self._found.spread is None:
            raise InputError(f"{what} needs a result of model='corrected' from release 0.2 on. Reconstruct again.")


def _unpacked(parts: bytes) -> Result:
    return Result(pickle.loads(parts))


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


def reconstruction_of(result: Result) -> Reconstruction:
    """Return the plain data behind a result, for the studies."""
    return result._found


def with_warnings(result: Result, warnings: Sequence[str]) -> Result:
    """Return the result with other warnings, for the command line, which also hears those of the readers."""
    verdict = "doubtful" if warnings and result.verdict != "failed" else result.verdict
    return Result(replace(result._found, warnings=tuple(warnings), verdict=verdict))
