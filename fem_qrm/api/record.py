"""The public record: making, reading, writing and perturbing it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..base.validation import Array, finite_number, one_of, positive_number, require_type, whole_number
from ..io.files import FilePath
from ..io.records import save_data
from ..linalg.memory import require_room_for
from ..problem.data import Readings
from ..problem.noise import peak
from ..sensors.frames import record_from_frames


class CauchyData(Readings):
    """What sensors in or on the body recorded.

    Parameters
    ----------
    points : array_like, shape (m, d)
        Sensor positions, anywhere in the body, or on or close to its boundary. In 1D, shape (m,) will do.
    times : array_like, shape (k,)
        Increasing sample times, evenly spaced or not. One is enough. NaN lets sensors have times of their own.
    value : array_like, shape (m, k), optional
        u at the sensors. NaN marks a missing sample.
    flux : array_like, shape (m, k), optional
        A grad u . n, with n the outward normal: negative where heat leaves. NaN marks a missing sample.
    names : sequence of m str, optional
        What messages call the sensors.
    units : dict, optional
        Labels for plots and summaries, under "length", "time", "value" and "flux". They convert nothing.
    epoch : str, optional
        The date and time of t = 0, in ISO 8601.
    notes : sequence of str, optional
        What was done in reading the record. A result repeats them.

    Notes
    -----
    The attributes of the same names are read-only copies. A quantity left out is all NaN.

    Examples
    --------
    >>> qrm.CauchyData([[0, 0], [1, 0]], [0, 1, 2], value=[[20, 21, 22], [20, 20, 21]], flux=np.zeros((2, 3)))
    CauchyData(2 sensors in 2D, 3 times from 0 to 2)
    """

    @classmethod
    def from_frames(
        cls,
        frames: Any,
        pixel: Any,
        times: Any,
        *,
        origin: Any = None,
        mask: Any = None,
        units: Mapping[str, str] | None = None,
    ) -> "CauchyData":
        """Make a record of a camera's film, with a sensor of the value at the centre of each pixel.

        Parameters
        ----------
        frames : array_like, shape (k, rows, columns)
            NaN marks a missing sample. Time may be the last axis instead, unless there are also k rows.
        pixel : float, or array_like of shape (2,) or (2, d)
            The step to the next column, along x, and to the next row, along y. For an image whose first row is its
            top, that is (width, -height). Two vectors turn the image, or lay it on any plane of a solid.
        times : array_like, shape (k,)
        origin : array_like, shape (d,), optional
            The outer corner of the first pixel, by default (0, 0). A third coordinate is the height of the surface.
        mask : array_like of bool, shape (rows, columns), optional
            True for the pixels to use. Leave out those that do not show the body.
        units : dict, optional
            As for `CauchyData`.

        Returns
        -------
        CauchyData
            The sensors go row by row. A note says where the image lies.

        Examples
        --------
        >>> film = qrm.CauchyData.from_frames(np.zeros((5, 2, 3)), (0.1, -0.1), np.arange(5), origin=(0, 0.2))
        >>> film.points[:2].round(2).tolist()
        [[0.05, 0.15], [0.15, 0.15]]
        """
        return cls(**vars(record_from_frames(frames, pixel, times, origin, mask, units)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the record, which `read_data` reads back.

        Parameters
        ----------
        path : path
            Ends in ``.npz`` (versioned, with the sensors' names) or ``.csv`` (a long table).
        """
        save_data(self, path)


def read_data(
    path: FilePath | None = None,
    *,
    sensors: FilePath | None = None,
    value: FilePath | Sequence[FilePath] | None = None,
    flux: FilePath | Sequence[FilePath] | None = None,
    columns: Mapping[str, str] | list[str] | None = None,
    units: Mapping[str, str] | None = None,
    to_si: bool = True,
    heat_flux: str | None = None,
    heat_capacity: float | None = None,
    missing: list[float | str] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    time_format: str | None = None,
    sheet: str | Mapping[str, str] | None = None,
) -> CauchyData:
    """Read a record from a long table, from wide tables, or from arrays.

    The layout of a table is worked out from the file. Where it is ambiguous, the error names the option to set.

    Parameters
    ----------
    path : path, optional
        A long table (text or .xlsx) with the columns x, y[, z], t, value and flux, or an .npz or .mat file. The
        position may also be a depth, a radius, or r and z.
    sensors : path, optional
        A table of name, x, y[, z]: for wide tables, or for a long one that names its sensors.
    value, flux : path or list of paths, optional
        Wide tables, with a time column and a column for each sensor; or a file for each sensor, named after it.
        Columns that `sensors` does not name are left unread.
    columns : dict or list, optional
        Roles ("x", "y", "z", "r", "depth", "t", "date", "ms", "value", "flux", "name", "ignore") or sensors' names,
        by header, by a key like "column 3", or in column order.
    units : dict, optional
        Units by role, or "length" for all coordinates. They override the headers. That of "t" may be "mm:ss".
    to_si : bool
        Convert lengths to metres and times to seconds. False keeps the first unit of each kind.
    heat_flux : {"outward", "inward"}, optional
        The flux is a heat flux in W/m^2 that counts as positive in this direction.
    heat_capacity : float, optional
        Density times specific heat in J/(m^3 K), which divides that heat flux. Leave it out if the operator has a
        capacity, and the flux stays in W/m^2.
    missing : list, optional
        Further numbers or words that mark a missing sample, such as -9999. "nan" keeps what only looks like a mark.
    delimiter, decimal, encoding : str, optional
        A delimiter of " " means any run of spaces and tabs.
    dayfirst : bool, optional
        Whether 01/02/2025 is in February.
    time_format : str, optional
        The layout of the time, as for `strptime`, such as ``"%Y %j %H%M"``. It may span several columns, with a space
        between them. Unless those are neighbours, give each the role "t".
    sheet : str or dict, optional
        The sheet of a workbook, or one for each of "sensors", "value" and "flux". Also the struct of a .mat file.

    Returns
    -------
    CauchyData
        Timestamps become seconds from the first one. A `Note` says what was read.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("log.csv").write_text("x;y;t;value\\n0;1;0;20,5\\n0;1;2;21,5\\n")
    >>> qrm.read_data("log.csv").value.tolist()
    [[20.5, 21.5]]
    """
    # Tables need pandas, which is slow to import.
    from ..io.logs.reading import read_record

    read = read_record(
        path,
        sensors,
        value,
        flux,
        columns=columns,
        units=units,
        to_si=to_si,
        heat_flux=heat_flux,
        heat_capacity=heat_capacity,
        missing=missing,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        dayfirst=dayfirst,
        time_format=time_format,
        sheet=sheet,
    )
    return CauchyData(**vars(read))


def add_noise(
    data: CauchyData, level: float, kind: str = "multiplicative", *, seed: int = 0, background: float = 0.0
) -> CauchyData:
    """Return a copy of a record with seeded noise on value and flux.

    Parameters
    ----------
    data : CauchyData
    level : float
        0.1 means 10%.
    kind : {"multiplicative", "additive"}
        The first is the paper's: each sample times 1 + level * uniform(-1, 1). The second adds Gaussian
        noise with a standard deviation of `level` times the quantity's peak.
    seed : int
    background : float
        The noise is relative to the value above this level, such as 293.15 for a room in kelvin.

    Returns
    -------
    CauchyData

    Examples
    --------
    >>> clean = qrm.gallery.problem("disk").data
    >>> round(float(np.abs(qrm.add_noise(clean, 0.1).value / clean.value - 1).max()), 2)
    0.1
    """
    require_type("data", data, CauchyData)
    level, background = positive_number("level", level, allow_zero=True), finite_number("background", background)
    kind = one_of("kind", kind, ("multiplicative", "additive"))
    require_room_for(len(data.points), len(data.times), 6)
    rng = np.random.default_rng(whole_number("seed", seed, 0, 2**64))

    def noise(signal: Array) -> Array:
        if kind == "multiplicative":
            return level * signal * rng.uniform(-1, 1, signal.shape)
        return level * peak(signal) * rng.standard_normal(signal.shape)

    value, flux = data.value + noise(data.value - background), data.flux + noise(data.flux)
    return replace(data, value=value, flux=flux)
