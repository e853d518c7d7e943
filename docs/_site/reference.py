"""Write the reference's pages from the package's lists of public names."""

import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

from numpydoc.xref import DEFAULT_LINKS

import fem_qrm

INTRODUCTION = """\
Every public name, with its docstring. The :doc:`overview </api>` groups them by task.
The examples assume ``import numpy as np`` and ``import fem_qrm as qrm``.
"""


def listed(module: Any, prefix: str = "") -> dict[str, Any]:
    return {prefix + name: getattr(module, name) for name in module.__all__}


def members(cls: type) -> dict[str, Any]:
    """Return the public methods and properties of a class, without those that it inherits from another library."""
    found = {}
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("fem_qrm."):
            found |= vars(base)
    return {
        name: member
        for name, member in found.items()
        if (name == "__call__" or not name.startswith("_")) and (inspect.isroutine(member) or is_property(member))
    }


def is_property(member: Any) -> bool:
    return isinstance(member, property | cached_property)


def returned(thing: Any) -> Iterator[type]:
    """Yield the classes of `fem_qrm.api` that a function, or the members of a class, are annotated to return."""
    for member in members(thing).values() if inspect.isclass(thing) else [thing]:
        function = getattr(member, "fget", None) or getattr(member, "func", member)
        annotation = getattr(function, "__annotations__", {}).get("return")
        if isinstance(annotation, str):
            annotation = getattr(inspect.getmodule(function), annotation, None)
        if inspect.isclass(annotation) and annotation.__module__.startswith("fem_qrm.api."):
            yield annotation


def sections() -> dict[str, dict[str, Any]]:
    """Return what is public, by its heading and its name below `fem_qrm`."""
    top = listed(fem_qrm)
    found = {
        "Functions": {name: thing for name, thing in top.items() if inspect.isfunction(thing)},
        "Classes": {name: thing for name, thing in top.items() if inspect.isclass(thing)},
        **{name: listed(thing, f"{name}.") for name, thing in top.items() if inspect.ismodule(thing)},
    }
    known = [thing for section in found.values() for thing in section.values()]
    unlisted = {}
    for thing in known:
        for cls in returned(thing):
            if cls not in known:
                known.append(cls)
                unlisted[f"{cls.__module__.removeprefix('fem_qrm.')}.{cls.__name__}"] = cls
    constants = {name: thing for name, thing in top.items() if not (callable(thing) or inspect.ismodule(thing))}
    return found | {"Classes that are only returned": unlisted, "Constants": constants}


def type_links() -> dict[str, str]:
    """Link our classes where a docstring gives a type. numpydoc's own links would need other projects' sites."""
    ours = {
        thing.__name__: f":py:class:`~fem_qrm.{name}`"
        for section in sections().values()
        for name, thing in section.items()
        if inspect.isclass(thing)
    }
    return {name: f":py:obj:`!{name}`" for name in DEFAULT_LINKS} | ours


def shown(name: str) -> str:
    """The module of a class that is only returned is not public."""
    return name.rpartition(".")[2] if name.startswith("api.") else name


def entry(name: str, thing: Any) -> str:
    """Return the directives that document one name."""
    if not callable(thing):
        return f".. py:data:: {name}\n   :module: fem_qrm\n   :value: {thing!r}\n"
    module, _, path = f"fem_qrm.{name}".rpartition(".") if name != shown(name) else ("fem_qrm", "", name)
    if not inspect.isclass(thing):
        return f".. autofunction:: {module}::{path}\n"
    docstring = inspect.getdoc(thing) or ""
    # A class that documents no parameters is not for the user to construct.
    signature = "" if "Parameters\n---" in docstring else "()"
    lines = [f".. autoclass:: {module}::{path}{signature}"]
    if issubclass(thing, Exception):
        lines.append("   :show-inheritance:")
    for label, member in members(thing).items():
        is_among_attributes = not member.__doc__ and re.search(rf"^(\w+, )*{label}\b.* : ", docstring, re.MULTILINE)
        if not is_among_attributes:
            lines.append(f"\n   .. auto{'property' if is_property(member) else 'method'}:: {module}::{path}.{label}")
    return "\n".join(lines) + "\n"


def heading(title: str, rule: str) -> str:
    return f"{title}\n{rule * len(title)}\n"


def summary(thing: Any) -> str:
    """Return the first paragraph of a docstring, or a constant's value."""
    if not callable(thing):
        return f"``{thing!r}``"
    return " ".join((inspect.getdoc(thing) or "").partition("\n\n")[0].split())


def write_pages(folder: Path) -> None:
    """Write a page for each name, and an index of them."""
    folder.mkdir(parents=True)
    index = [heading("Reference", "="), ".. currentmodule:: fem_qrm\n", INTRODUCTION]
    for title, section in sections().items():
        rows, pages = [], []
        for name, thing in section.items():
            # Only its case would tell gallery.Problem from gallery.problem, and not every file system does.
            page = f"{shown(name)}-class" if inspect.isclass(thing) else name
            text = heading(shown(name), "=") + "\n" + entry(name, thing)
            (folder / f"{page}.rst").write_text(text, encoding="utf-8")
            rows.append(f"   * - :doc:`{page}`\n     - {summary(thing)}\n")
            pages.append(f"   {page}\n")
        index += [heading(title, "-"), ".. list-table::\n   :class: names\n", "".join(rows)]
        index += [".. toctree::\n   :hidden:\n", "".join(pages)]
    (folder / "index.rst").write_text("\n".join(index), encoding="utf-8")
