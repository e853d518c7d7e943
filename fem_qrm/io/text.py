"""Decode text files however they were saved."""

import codecs
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE_BYTES = 2**20


def detect_encoding(path: Path) -> str | None:
    """Return the encoding of a text file, or None for a binary one.

    What is not Unicode is read as Windows-1252. Numbers are the same in every such code page, so a wrong guess
    can garble only a name or a unit, and a unit that is not understood is refused.
    """
    with path.open("rb") as stream:
        head = stream.read(_SAMPLE_BYTES)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head.rstrip(b"\0"):
        for encoding, high, low in (("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])):
            if high.count(0) > 0.9 * len(high) and not low.count(0):
                return encoding
        return None
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def text_encoding(path: Path, given: str | None = None) -> str:
    """Return the encoding to read a file that must be text."""
    if given is not None:
        try:
            b"".decode(given)
            "".encode(given)
        except (LookupError, TypeError):
            raise InputError(f"encoding={given!r} is not known. Try 'utf-8', 'utf-16' or 'cp1252'.") from None
    encoding = given or detect_encoding(path)
    if encoding is None:
        raise InputError(f"{path} is not a text file. Check its ending, or save it as UTF-8 text.")
    return encoding


def read_text(path: Path) -> str:
    """Return a text file's content, with plain line ends and spaces."""
    text = path.read_text(encoding=text_encoding(path), errors="replace")
    return text.replace("\u00a0", " ").replace("\ufeff", "").rstrip("\x1a\0")


def rows_of_words(path: Path, comment: str) -> Iterator[list[str]]:
    return words_in(read_text(path).split("\n"), comment)


def words_in(lines: Iterable[str], comment: str) -> Iterator[list[str]]:
    """Yield the words of each line that has any before the `comment` mark. An equals sign ends a word."""
    for line in lines:
        if words := line.partition(comment)[0].replace("=", "= ").split():
            yield words


@contextmanager
def readable_copy(path: Path) -> Iterator[Path]:
    """Yield a text file as plain UTF-8, for parsers that expect it. A binary file is yielded as it is."""
    if detect_encoding(path) is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        lines = read_text(path).strip().split("\n")
        copy.write_bytes("".join(line.rstrip() + "\n" for line in lines).encode())
        yield copy
