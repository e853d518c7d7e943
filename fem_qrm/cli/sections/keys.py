"""The keys that each section knows, and the paths that they hold."""

import inspect
from collections.abc import Collection
from pathlib import Path
from typing import Any

from ...api.record import read_data
from ...base.errors import InputError, nearest_hint
from ...base.validation import require_type
from ...io.files import as_path
from ...io.films import FILM_KEYS
from ...planning.settings import SETTING_NAMES
from ...problem.operator import Operator
from .later import LATER_KEYS
from .shapes import SHAPE_KEYS

SECTIONS: dict[str, Collection[str] | None] = {
    "mesh": ("file", "scale", *SHAPE_KEYS),
    "data": ("file", *list(inspect.signature(read_data).parameters)[1:], *FILM_KEYS),
    "operator": tuple(inspect.signature(Operator).parameters),
    "walls": None,
    "settings": [name for name in SETTING_NAMES if name != "walls"],
    "output": ("files", "forward_check", "histories", "ambient", "title", "probe_table", *LATER_KEYS),
}


def require_known(section: dict[str, Any], known: Collection[str], where: str) -> None:
    for key in section:
        if key not in known:
            homes = [f"[{name}]" for name, keys in SECTIONS.items() if key in (keys or ())]
            hint = f"It belongs under {' or '.join(homes)}." if homes else nearest_hint(key, known)
            raise InputError(f"The key {key!r} {where} is not known. {hint}")


def beside(path: Path, name: str, entry: Any) -> Path:
    require_type(name, entry, str)
    return path.parent / as_path(entry.replace("\\", "/"))
