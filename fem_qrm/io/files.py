"""Find input files, and write output so that a file is either whole or untouched."""

import csv
import io
import os
import platform
import secrets
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from ..base import limits
from ..base.errors import InputError, nearest_hint
from ..base.interrupts import deliver_interrupts, interrupts_held
from ..base.validation import Array

FilePath = str | os.PathLike[str]
FIGURE_ENDINGS = (".png", ".pdf", ".svg")
ANIMATION_ENDING = ".gif"
REPORT_ENDING = ".html"


_read: ContextVar[list[Path]] = ContextVar("read")


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Gather every file that `existing_file` lets through in this thread, which is every file that a reader opens."""
    token = _read.set([])
    try:
        yield _read.get()
    finally:
        _read.reset(token)


def as_path(path: FilePath) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, got {type(path).__name__}.")
    if "\0" in str(path):
        raise InputError(f"The path {str(path)!r} holds a null character, which no file's name can. Remove it.")
    return Path(os.path.expanduser(path))


def existing_file(given: FilePath, limit: int = limits.FILE_BYTES) -> Path:
    """Return the path of a readable file that is not empty or too large."""
    path = as_path(given)
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.is_file():
            siblings = sorted(entry.name for entry in path.parent.glob("*") if entry.suffix == path.suffix)
            raise InputError(
                f"There is no file {path}. {nearest_hint(path.name, siblings) if siblings else 'Check the path.'}"
            )
        size = path.stat().st_size
        path.open("rb").close()
    except OSError as problem:
        raise InputError(f"{path} cannot be read: {problem.strerror}.") from None
    if not size:
        raise InputError(f"{path} is empty. Export it again.")
    limits.refuse_past(limit, size, f"bytes in {path}", "Export less.")
    _read.get([]).append(path)
    return path


def require_ending(given: FilePath, endings: Collection[str]) -> str:
    """Return the file's ending in lower case, which must be one of `endings`."""
    ending = as_path(given).suffix.lower()
    if ending not in endings:
        raise InputError(
            f"Cannot write {given}: its ending {ending!r} names no format. {nearest_hint(ending, endings)}"
        )
    return ending


def require_writable(given: FilePath, inputs: Collection[Path] = ()) -> None:
    """Refuse a destination that cannot be written or is one of `inputs`. Makes its folder."""
    # Until a folder exists, the system cannot say where a path through it and back out leads.
    path = real_path(given)
    with _explained(path):
        if path.is_symlink():
            raise InputError(f"Cannot write {path}: it is a link that leads back to itself. Choose another name.")
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"Writing {path} would replace an input. Choose another name.")
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device. Choose another name.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Choose another name.")
        for folder in (path.parent, as_path(given).parent):
            folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path.parent).close()


@contextmanager
def atomic_write(given: FilePath) -> Iterator[Path]:
    """Yield a scratch path of the same name. On success it, and any companion beside it, move into place.

    A symbolic link stays, and its target is replaced. A file that is replaced keeps its permissions. Ctrl-C takes
    effect before the first file moves, or after the last.
    """
    path = as_path(given)
    with interrupts_held(), _explained(path):
        require_writable(path)
        scratch = link_target(path).with_name(f".fem-qrm-{secrets.token_hex(8)}")
        # On Windows a private folder gives its files an owner-only access list, which they keep when moved out.
        scratch.mkdir(0o777 if platform.system() == "Windows" else 0o700)
        try:
            yield scratch / path.name
            for written in scratch.iterdir():
                _flush(written)
            deliver_interrupts()
            # The named file goes last, so that it never points at a companion that is not there yet.
            for written in sorted(scratch.iterdir(), key=lambda entry: entry.name == path.name):
                target = link_target(path if written.name == path.name else link_target(path).with_name(written.name))
                if target.exists():
                    _copy_access(target, written)
                # A companion may link to another file system, where a rename cannot reach.
                (os.replace if target.parent.samefile(scratch.parent) else shutil.move)(written, target)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def real_path(given: FilePath) -> Path:
    """Return the one name of a file, whether or not it exists."""
    return Path(os.path.realpath(as_path(given)))


def link_target(path: Path) -> Path:
    return real_path(path) if os.path.islink(path) else path


@contextmanager
def buffered(path: Path) -> Iterator[io.BytesIO]:
    """Yield a stream in memory, and then write it out. HDF5 loses an error of the disk, and a PDF garbles it."""
    with io.BytesIO() as stream:
        yield stream
        path.write_bytes(stream.getvalue())


def _flush(path: Path) -> None:
    """A network disk may report that it is full only now."""
    with path.open("r+b") as stream:
        os.fsync(stream.fileno())


def _copy_access(old: Path, new: Path) -> None:
    if hasattr(os, "chown"):
        # Only root may give a file away, but anyone may keep its group.
        for owner in (-1, old.stat().st_uid):
            with suppress(OSError):
                os.chown(new, owner, old.stat().st_gid)
    shutil.copymode(old, new)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as problem:
        raise InputError(f"Cannot write {path}: {problem.strerror or problem}. Choose another place.") from None


def write_numbers(path: Path, headers: list[str], rows: Array) -> None:
    """Write a CSV file whose numbers read back exactly."""
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(headers)
        for start in range(0, len(rows), 100_000):
            writer.writerows(rows[start : start + 100_000].tolist())


def included_file(parent: Path, name: str) -> Path:
    """Return a file that another names, which may have been written on another system."""
    written = Path(name.strip().replace("\\", "/"))
    places = [parent.parent / written, parent.parent / written.name]
    found = next((place for place in places if place.is_file()), None)
    if found is None:
        raise InputError(f"It includes {name.strip()!r}, which is not there. Put that file beside {parent.name}.")
    return existing_file(found)
