"""A table as LaTeX that needs no package."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

_HEADINGS = {
    "h": "$h$",
    "error": "$L^2$ error",
    "h1_error": "$H^1$ error",
    "u_error": "error of $U$",
    "h1_order": "order",
    "u_order": "order",
    "n_modes": "$N$",
    "epsilon": r"$\varepsilon$",
    "delta": r"$\delta$",
}
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After a row's end, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}


def tabular(
    columns: Sequence[str], rows: Sequence[Mapping[str, Any]], comments: Sequence[str], stalled: Collection[int] = ()
) -> str:
    """Return a `tabular` environment after some comment lines, with a rule wherever the element changes.

    The order in each of the `stalled` rows gets a star, which a last line explains.
    """
    is_text = [any(isinstance(row.get(name), str) for row in rows) for name in columns]
    lines = [f"% {_escaped(comment)}" for comment in comments]
    lines.append(r"\begin{tabular}{" + "".join("l" if text else "r" for text in is_text) + "}")
    lines += [r"\hline", _row([_HEADINGS.get(name) or _escaped(name.replace("_", " ")) for name in columns])]
    for number, row in enumerate(rows):
        if not number or row.get("element") != rows[number - 1].get("element"):
            lines.append(r"\hline")
        stars = {"order": r"\rlap{$^*$}"} if number in stalled else {}
        lines.append(_row([_cell(name, row.get(name)) + stars.get(name, "") for name in columns]))
    lines.append(r"\hline")
    if stalled:
        lines.append(_row([rf"\multicolumn{{{len(columns)}}}{{l}}{{$^*$ The error has stalled at this level.}}"]))
    return "\n".join([*lines, r"\end{tabular}", ""])


def _row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"


def _cell(column: str, cell: Any) -> str:
    if cell is None or (isinstance(cell, float) and not np.isfinite(cell)):
        return "--"
    if not isinstance(cell, float):
        return _escaped(str(cell))
    if column.endswith("order"):
        return f"${cell:.2f}$"
    if column.endswith("error") or "e" in f"{cell:.4g}":
        mantissa, exponent = f"{cell:.2e}".split("e")
        return rf"${mantissa} \times 10^{{{int(exponent)}}}$"
    return f"${cell:.2f}$" if column == "seconds" else f"${cell:.4g}$"


def _escaped(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in " ".join(text.split()))
