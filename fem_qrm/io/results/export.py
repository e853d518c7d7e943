"""Write a result for other programs, in the user's coordinates and units."""

import json
import platform
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...base.validation import Array
from ...base.version import VERSION
from ...models.estimates import Quantity, StartEstimate
from ...models.histories import FoundHistory
from ...models.quantities import centre, extreme, peak_of, total
from ...models.reconstruction import Reconstruction
from ...models.summary import findings
from ..files import (
    ANIMATION_ENDING,
    FIGURE_ENDINGS,
    REPORT_ENDING,
    FilePath,
    atomic_write,
    require_ending,
    write_numbers,
)
from .geometry import embedded, shown_mesh
from .spots import plain_spot
from .stored import plain_settings, write_result

SUMMARY_VERSION = 1


def export(result: Reconstruction, path: FilePath) -> None:
    writer = _WRITERS[require_ending(path, _WRITERS)]
    with atomic_write(path) as scratch:
        writer(result, scratch)


def summary(result: Reconstruction) -> dict[str, Any]:
    """Return what `Result.save` writes as JSON."""
    extremes = {}
    for name, sign in (("min", -1), ("max", 1)):
        height, where = extreme(result, sign)
        extremes[name] = result.background + sign * height
        extremes[f"{name}_at"] = embedded(result, result.frame.physical(where)[None], always=False)[0].tolist()
    top = peak_of(result)
    numbers = {"peak": top, "peak_position": top.position, "total": total(result), "centre": centre(result)}
    return {
        "verdict": result.verdict,
        "format": "fem_qrm.summary",
        "format_version": SUMMARY_VERSION,
        "finding": " ".join(findings(result)),
        "start": result.start,
        "f": extremes
        | {"resolution": top.resolution}
        | {name: _plain_quantity(entry) for name, entry in numbers.items() if entry},
        "spots": [plain_spot(spot) for spot in result.spots],
        "histories": {name: _plain_history(history) for name, history in result.histories.items()},
        "estimates": {
            name: {key: _plain(getattr(entry, key)) for key in ("factor", "std", "value")}
            | ({"bounds": entry.bounds} if isinstance(entry, StartEstimate) else {})
            for name, entry in result.estimates.items()
        },
        "noise": result.noise,
        "log_evidence": _plain(result.log_evidence),
        "symmetry": result.frame.symmetry,
        "settings": plain_settings(result),
        **{
            name: getattr(result, name)
            for name in ("sizes", "timings", "misfits", "warnings", "notes", "units", "epoch")
        },
        "versions": versions(),
    }


def versions() -> dict[str, str]:
    libraries = {name: version(name) for name in ("numpy", "scipy", "scikit-fem", "meshio")}
    return {"fem_qrm": VERSION, "python": platform.python_version()} | libraries


def _plain_history(history: FoundHistory) -> dict[str, Any]:
    plain: dict[str, Any] = {"unknown": history.quantity, "area": history.area}
    for quantity in history.courses:
        top, time = history.extreme(quantity)
        integral = history.integral(quantity, *history.times[[0, -1]])
        plain[quantity] = {"extreme": _plain_quantity(top), "extreme_at": time, "integral": _plain_quantity(integral)}
    return plain


def _plain_quantity(number: Quantity) -> dict[str, Any]:
    return {
        "value": _plain(number.value),
        "std": _plain(number.std),
        "interval": None if number.std is None else _plain(number.interval(0.95)),
        "doubts": {name: _plain(part) for name, part in number.doubts.items()},
    }


def _plain(numbers: Any) -> Any:
    """JSON has no NaN."""
    return None if numbers is None or np.isnan(numbers).any() else np.asarray(numbers).tolist()


def _fields(result: Reconstruction, where: Array | None) -> dict[str, Array]:
    fields = {"f": result.initial(where)}
    if result.f_std is not None:
        fields["std"] = result.std(where)
    if result.harmonic_measure is not None:
        fields["supported"] = result.is_supported(where).astype(float)
    return fields


def _write_vtu(result: Reconstruction, path: Path) -> None:
    import meshio

    points, cells, where = shown_mesh(result)
    kind = ("line", "triangle", "tetra")[result.mesh.dim() - 1]
    meshio.vtu.write(path, meshio.Mesh(embedded(result, points), [(kind, cells)], point_data=_fields(result, where)))


def _write_csv(result: Reconstruction, path: Path) -> None:
    points, _, where = shown_mesh(result)
    points, fields = embedded(result, points, always=False), _fields(result, where)
    write_numbers(path, [*"xyz"[: points.shape[1]], *fields], np.column_stack([points, *fields.values()]))


def _write_json(result: Reconstruction, path: Path) -> None:
    path.write_text(json.dumps(summary(result), indent=2) + "\n", encoding="utf-8")


_WRITERS: dict[str, Callable[[Reconstruction, Path], None]] = {
    ".vtu": _write_vtu,
    ".csv": _write_csv,
    ".npz": write_result,
    ".json": _write_json,
}
RESULT_ENDINGS = (*_WRITERS, ".xdmf", REPORT_ENDING, *FIGURE_ENDINGS, ANIMATION_ENDING)
