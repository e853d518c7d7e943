"""Let Sphinx-Gallery run the examples as the plain scripts that they are."""

import builtins
import shutil
import warnings
from pathlib import Path
from typing import Any

from sphinx.errors import ExtensionError
from sphinx_gallery.scrapers import figure_rst


def copy_examples(root: Path, scratch: Path) -> Path:
    """Copy the examples and their meshes, because the gallery runs a script in its own folder, where it writes."""
    for folder in ("examples", "meshes"):
        shutil.copytree(root / folder, scratch / folder, ignore=shutil.ignore_patterns("*.png"))
    return scratch / "examples"


def act_as_script(settings: dict[str, Any], name: str | None, when: str) -> None:
    """Supply `__file__`, which the gallery withholds, and keep the builder's paths out of the printed warnings."""
    if when == "before" and name:
        builtins.__file__ = str(Path(settings["examples_dirs"]) / name)
        warnings.formatwarning = _without_place
    else:
        vars(builtins).pop("__file__", None)
        warnings.formatwarning = _WITH_PLACE


def _without_place(message: Warning, category: type[Warning], *place: Any, **more: Any) -> str:
    return f"{category.__name__}: {message}\n"


_WITH_PLACE = warnings.formatwarning


def saved_pictures(block: Any, run: dict[str, Any], settings: dict[str, Any]) -> str:
    """Show the PNG files that a script saved, in that order. Pyplot, where the gallery would look, has none of them."""
    script = Path(run["src_file"])
    pictures = sorted(script.parent.glob("*.png"), key=lambda picture: picture.stat().st_mtime_ns)
    if not pictures:
        raise ExtensionError(f"examples/{script.name} saved no picture. Let it write a .png to the current folder.")
    shown = [shutil.move(picture, next(run["image_path_iterator"])) for picture in pictures]
    return "".join(figure_rst([path], settings["src_dir"]) for path in shown)
