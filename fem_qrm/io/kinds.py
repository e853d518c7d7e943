"""Tell what kind of record a file holds. Its ending counts only if its content says nothing."""

import re
import zipfile
from contextlib import suppress
from pathlib import Path

from ..base.errors import InputError
from .text import detect_encoding

_OLD_OFFICE, _HDF5 = b"\xd0\xcf\x11\xe0", b"\x89HDF"
_ENDINGS = {".xlsx": "workbook", ".xlsm": "workbook", ".npz": "npz", ".mat": "mat"}


def kind_of(path: Path) -> str:
    """Return "text", "workbook", "npz" or "mat", and refuse other spreadsheets."""
    with path.open("rb") as stream:
        head = stream.read(2000)
    members: list[str] = []
    with suppress(Exception):  # Its own reader explains a faulty archive.
        if head.startswith(b"PK"):
            with zipfile.ZipFile(path) as archive:
                members = archive.namelist()
    if any(name.endswith(".npy") for name in members):
        return "npz"
    if any(re.fullmatch(r"xl/workbook\d*\.xml", name) for name in members):
        return "workbook"
    is_text, ending = detect_encoding(path) is not None, path.suffix.lower()
    if not is_text and head.startswith((b"MATLAB ", _HDF5)):
        return "mat"
    if re.match(rb"(?i)\W*<(\?xml|!doctype html|html|table|head|meta)\b", head.replace(b"\0", b"")):
        raise InputError(f"{path} is a web page or XML. Open it in a spreadsheet program, and save it as .xlsx or CSV.")
    if head.startswith(_OLD_OFFICE) or (not is_text and ending in (".xls", ".ods", ".xlsb", ".numbers")):
        raise InputError(f"{path} is in a spreadsheet format that is not supported. Save it as .xlsx or CSV.")
    return "text" if is_text else _ENDINGS.get(ending, "text")
