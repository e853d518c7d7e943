"""The histories of walls and heatings that a reconstruction found."""

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, BinaryIO

from ..base.errors import InputError, nearest_hint
from ..base.interrupts import interrupts_held
from ..base.validation import Array, finite_number, real_array
from ..io.files import FIGURE_ENDINGS, require_ending
from ..io.results.histories import write_histories_table
from ..models.estimates import Quantity
from ..models.histories import FoundHistory
from ..models.summary import history_in_words
from ..models.transfer import Transfer, transfers_of
from ..planning.histories.sought import HEATING
from ..plots.captions import Caption
from ..problem.history import parse_level

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HISTORY_ENDINGS = (".csv", *FIGURE_ENDINGS)


class _MissingHistory(InputError, KeyError):
    """A mapping must raise a KeyError, which would print its message in quotes."""

    __str__ = InputError.__str__


class History:
    """What a wall or a heating did over time. Call it with times on the record's clock.

    Attributes
    ----------
    name : str
    quantity : str
        "flux", "value", "ambient" or "heating". A flux is positive where heat enters.
    times : ndarray, shape (J,)
        Those between which it is linear.
    area : float or None
        That of its wall, for the whole solid under a `symmetry`, and for each unit of the dimensions that the mesh
        leaves out. A heating has none.

    Examples
    --------
    >>> slab, times = qrm.domains.interval(0, 1), np.linspace(0, 1, 101)
    >>> walls = {"left": qrm.Neumann("where(t < 0.5, 2, 0)"), "right": "insulated"}
    >>> data = qrm.simulate(slab, qrm.Operator(), 0, [[0.2]], times, walls=walls)
    >>> walls["left"] = qrm.Neumann(qrm.Unknown())
    >>> flux = qrm.reconstruct(slab, qrm.Operator(), data, walls=walls, initial=0).histories["left"]
    >>> round(float(flux(0.25)), 1), round(flux.integral(0, 0.9).value, 2)
    (2.0, 1.0)
    """

    def __init__(self, found: FoundHistory, caption: Caption, quantity: str | None = None) -> None:
        self._found = found
        self._caption = caption
        self.name = found.name
        self.quantity = quantity or found.quantity
        self.times = found.times.copy()
        self.area = found.area

    def __call__(self, times: Any, points: Any = None) -> Array:
        """Evaluate it.

        Parameters
        ----------
        times : float or array_like, shape (k,)
        points : array_like, shape (p, d), optional
            On the wall, for ``Unknown(along_wall=True)``. The default is the mean over the wall.

        Returns
        -------
        ndarray, shape (k,) or (p, k)
        """
        return self._found.at(self._found.courses[self.quantity].mean, times, points)

    def std(self, times: Any, points: Any = None) -> Array:
        """Evaluate its standard deviation, which grows in the last moments, since no sensor has felt them yet.

        Parameters
        ----------
        times : float or array_like, shape (k,)
        points : array_like, shape (p, d), optional

        Returns
        -------
        ndarray, shape (k,) or (p, k)
        """
        return self._found.at(self._found.courses[self.quantity].std, times, points)

    def integral(self, start: float | None = None, end: float | None = None) -> Quantity:
        """Integrate its mean over the wall in time. For a flux in SI units, that is the heat that entered in J/m^2.

        Parameters
        ----------
        start, end : float, optional
            The default is the whole window.

        Returns
        -------
        Quantity
        """
        first, last = (
            float(default if given is None else self._found.checked_times(name, finite_number(name, given)))
            for name, given, default in (("start", start, self.times[0]), ("end", end, self.times[-1]))
        )
        if last < first:
            raise InputError(f"end={last:.10g} comes before start={first:.10g}. Swap them.")
        return self._found.integral(self.quantity, first, last)

    @property
    def flux(self) -> "History":
        """The flux through its wall, whichever quantity was unknown."""
        return History(self._of_a_wall("flux"), self._caption, "flux")

    @property
    def value(self) -> "History":
        """The value on its wall's surface, whichever quantity was unknown."""
        return History(self._of_a_wall("surface value"), self._caption, "value")

    def transfer_coefficient(self, ambient: Any) -> "TransferCoefficient":
        """Work out h = flux / (ambient - value) on its wall.

        Parameters
        ----------
        ambient : float, function of t, formula in t, or Series

        Returns
        -------
        TransferCoefficient
        """
        found = self._of_a_wall("heat transfer coefficient")
        return TransferCoefficient(Transfer(found, parse_level("ambient", ambient)), self._caption)

    def plot(self, path: str | os.PathLike[str] | BinaryIO | None = None) -> "Figure":
        """Draw it with a band of two standard deviations, and with a map if it varies along its wall.

        Parameters
        ----------
        path : path, optional
            As for `Result.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.histories import plot_histories

        return plot_histories([(self._found, self.quantity)], [], self._caption, path)

    def __repr__(self) -> str:
        return history_in_words(self._found, self.quantity, self._caption.units)

    def _of_a_wall(self, what: str) -> FoundHistory:
        if self._found.quantity == HEATING:
            raise InputError(f"{self.name!r} is a heating, which has no {what}. Call the history itself.")
        return self._found


class TransferCoefficient:
    """The heat transfer coefficient of a wall, in W/(m^2 K) for SI units. Call it with times, as a `History`.

    It is NaN wherever the surface is within three standard deviations of the ambient, since the record cannot tell it
    then.
    """

    def __init__(self, transfer: Transfer, caption: Caption) -> None:
        self._transfer = transfer
        self._caption = caption

    def __call__(self, times: Any, points: Any = None) -> Array:
        """Evaluate it.

        Parameters
        ----------
        times : float or array_like, shape (k,)
        points : array_like, shape (p, d), optional
            On the wall, for ``Unknown(along_wall=True)``. The default takes the mean flux and the mean value.

        Returns
        -------
        ndarray, shape (k,) or (p, k)
        """
        return self._transfer.at(times, points)[0]

    def std(self, times: Any, points: Any = None) -> Array:
        """Evaluate its standard deviation, to first order.

        Parameters
        ----------
        times : float or array_like, shape (k,)
        points : array_like, shape (p, d), optional

        Returns
        -------
        ndarray, shape (k,) or (p, k)
        """
        return self._transfer.at(times, points)[1]

    def at_values(self, values: Any) -> tuple[Array, Array]:
        """Give it against the surface's mean value, as the curve h(T) of a quench.

        Parameters
        ----------
        values : float or array_like, shape (k,)
            Each is taken when the surface first passes it. One that it never reaches gives NaN.

        Returns
        -------
        h, std : ndarray, shape (k,)
        """
        return self._transfer.at_values(real_array("values", values))

    def plot(self, path: str | os.PathLike[str] | BinaryIO | None = None) -> "Figure":
        """Draw it against time and against the surface's value, with bands of two standard deviations.

        Parameters
        ----------
        path : path, optional
            As for `Result.plot`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.histories import plot_histories

        return plot_histories([], [self._transfer], self._caption, path)


class Histories(Mapping[str, History]):
    """Each `History` of a result, by its wall's tag.

    One wall for the whole boundary is "wall". The first term of the heating is "heating", and the second "heating:1".
    """

    def __init__(self, found: Mapping[str, FoundHistory], caption: Caption) -> None:
        self._found = found
        self._caption = caption

    def __getitem__(self, name: str) -> History:
        own = HEATING if name == f"{HEATING}:0" and name not in self._found else name
        if own not in self._found:
            self._require_any()
            raise _MissingHistory(f"There is no history {name!r}. {nearest_hint(str(name), self._found)}")
        return History(self._found[own], self._caption)

    def __iter__(self) -> Iterator[str]:
        return iter(self._found)

    def __len__(self) -> int:
        return len(self._found)

    def __repr__(self) -> str:
        return "\n".join(map(repr, self.values())) or "No history was unknown."

    def plot(self, path: str | os.PathLike[str] | BinaryIO | None = None, *, ambient: Any = None) -> "Figure":
        """Draw them all, each wall with its flux and its value.

        Parameters
        ----------
        path : path, optional
            As for `Result.plot`.
        ambient : float, function of t, formula in t, or Series, optional
            Draw each wall's heat transfer coefficient to this too.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from ..plots.histories import plot_histories

        self._require_any()
        courses = [(history, quantity) for history in self._found.values() for quantity in history.courses]
        return plot_histories(courses, transfers_of(self._found, ambient), self._caption, path)

    def save(self, path: str | os.PathLike[str], *, ambient: Any = None) -> None:
        """Write them all as a table or a picture, by the file's ending.

        Parameters
        ----------
        path : path
            ``.csv`` has the time, and the mean over each wall of each quantity with its deviation. ``.png``, ``.pdf``
            and ``.svg`` hold the `plot`.
        ambient : float, function of t, formula in t, or Series, optional
            Add each wall's heat transfer coefficient to this.
        """
        self._require_any()
        ending = require_ending(path, HISTORY_ENDINGS)
        with interrupts_held():
            if ending in FIGURE_ENDINGS:
                self.plot(path, ambient=ambient)
            else:
                write_histories_table(list(self._found.values()), transfers_of(self._found, ambient), path)

    def _require_any(self) -> None:
        if not self._found:
            raise _MissingHistory("No history was unknown. Give a wall or a heating Unknown(), and reconstruct again.")
