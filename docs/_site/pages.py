"""Show pages that are written for GitHub: the README in front, links to their places on the site, and formulas."""

import os
import re
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parents[1]
README = DOCS.parent / "README.md"
EXAMPLES = DOCS.parent / "examples"
GALLERY = DOCS / "generated" / "gallery"

# Code and formulas come first, so that what only looks like a link is passed over.
VERBATIM_OR_LINK = re.compile(
    r"^```.*?^```|`[^`\n]*`|\$\$.*?\$\$|\$[^$\n]*\$"
    r"|\[(?P<text>[^\[\]]*)\]\((?P<path>[^\s():#]+)(?P<anchor>#[^\s()]*)?\)",
    re.DOTALL | re.MULTILINE,
)


def source_for(file: Path) -> Path:
    """Return the source of the page that shows a file, or else the file, which is then a download."""
    if file == README:
        return DOCS / "index.md"
    if file == EXAMPLES:
        return GALLERY / "index.rst"
    if file.parent == EXAMPLES and file.suffix == ".py":
        return GALLERY / f"{file.stem}.rst"
    return file


def relinked(markdown: str, written_in: Path, shown_in: Path) -> str:
    """Rewrite the relative links of a text from one folder for a page in another."""

    def link(match: re.Match[str]) -> str:
        if match["path"] is None:
            return match[0]
        source = source_for((written_in / match["path"]).resolve())
        # Any other folder has no page.
        if source.is_dir():
            return match["text"]
        path = Path(os.path.relpath(source, shown_in)).as_posix()
        return f"[{match['text']}]({path}{match['anchor'] or ''})"

    return VERBATIM_OR_LINK.sub(link, markdown)


def prepare(app: Sphinx, name: str, source: list[str]) -> None:
    page = Path(app.env.doc2path(name))
    if page.suffix == ".md":
        source[0] = relinked(source[0], page.parent, page.parent)
    if name == "index":
        app.env.note_dependency(README)
        source[0] = relinked(README.read_text(encoding="utf-8"), README.parent, DOCS) + "\n" + source[0]


def keep_formulas(app: Sphinx, page: nodes.document) -> None:
    """Hand each displayed formula to MathJax as written. Sphinx would wrap some in `split`, which refuses a tag."""
    for formula in page.findall(nodes.math_block):
        formula[:] = [nodes.Text(rf"\[{formula.astext()}\]")]
        formula["no-wrap"] = True


def setup(app: Sphinx) -> None:
    app.connect("source-read", prepare)
    app.connect("doctree-read", keep_formulas)
