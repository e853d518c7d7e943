"""A body that is described under [mesh], and needs no file."""

import inspect
from typing import Any

from ...base.errors import InputError
from ...base.validation import positive_number, require_type
from ...meshing import domains
from ...meshing.simplices import Mesh

# Each key is a function in `domains`, with the form of its positional arguments. Its keywords are keys beside it.
SHAPES = {
    "interval": "[lower, upper]",
    "rectangle": "[[x0, y0], [x1, y1]]",
    "box": "[[x0, y0, z0], [x1, y1, z1]]",
    "disk": "radius",
    "ellipse": "[a, b]",
    "annulus": "[inner, outer]",
    "ball": "radius",
    "layers": '[["steel", 0.01], ["foam", 0.05]]',
}


def _parameters(shape: str, kind: Any) -> list[str]:
    parameters = inspect.signature(getattr(domains, shape)).parameters
    return [name for name, parameter in parameters.items() if parameter.kind is kind]


_OPTIONS = {shape: _parameters(shape, inspect.Parameter.KEYWORD_ONLY) for shape in SHAPES}
SHAPE_KEYS = tuple(dict.fromkeys([*SHAPES, *(option for options in _OPTIONS.values() for option in options)]))


def shape_mesh(shape: str, section: dict[str, Any]) -> Mesh:
    """Mesh the `shape` that a [mesh] section holds."""
    known = [*_OPTIONS[shape], "scale"]
    if strays := section.keys() - {shape, *known}:
        raise InputError(f"{min(strays)} under [mesh] does not go with {shape}, which takes {', '.join(known)}.")
    require_type("curved", section.get("curved", False), bool)
    options = _scaled(section, positive_number("scale", section.get("scale", 1.0)))
    options.pop("scale", None)
    given = options.pop(shape)
    count = len(_parameters(shape, inspect.Parameter.POSITIONAL_OR_KEYWORD))
    arguments = given if count > 1 else [given]
    form = f"The form is {shape} = {SHAPES[shape]}."
    if not isinstance(arguments, list) or len(arguments) != count:
        raise InputError(f"{shape} under [mesh] needs {count} entries, got {section[shape]!r:.60}. {form}")
    try:
        return getattr(domains, shape)(*arguments, **options)
    except InputError as problem:
        raise InputError(f"{shape} under [mesh]: {problem} {form}") from None


def _scaled(entry: Any, scale: float) -> Any:
    """Every number that describes a shape is a length."""
    if isinstance(entry, dict):
        return {key: _scaled(part, scale) for key, part in entry.items()}
    if isinstance(entry, list):
        return [_scaled(part, scale) for part in entry]
    return entry * scale if type(entry) in (int, float) else entry
