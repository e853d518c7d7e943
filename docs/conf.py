"""Build the manual as a site. contributing.md gives the command."""

import logging
import shutil
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS), str(DOCS.parent)]

from _site import gallery, reference  # noqa: E402

import fem_qrm  # noqa: E402

project = "fem_qrm"
release = fem_qrm.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_gallery.gen_gallery",
    "_site.pages",
]

# Sphinx reads only what is under docs/. Starting afresh leaves no page of a name or an example that is gone.
GENERATED = DOCS / "generated"
shutil.rmtree(GENERATED, ignore_errors=True)
reference.write_pages(GENERATED / "reference")
examples = gallery.copy_examples(DOCS.parent, GENERATED / "scratch")
exclude_patterns = ["generated/scratch"]

# Markdown as GitHub reads it.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_dmath_double_inline = True
myst_heading_anchors = 6
smartquotes = False

default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_typehints = "none"
numpydoc_show_class_members = False
numpydoc_xref_param_type = True
numpydoc_xref_ignore = "all"
numpydoc_xref_aliases = reference.type_links()

# Otherwise the build reports each matrix that an example assembles.
logging.getLogger("skfem").setLevel(logging.WARNING)
sphinx_gallery_conf = {
    "examples_dirs": str(examples),
    "gallery_dirs": "generated/gallery",
    "filename_pattern": r"\.py$",
    "within_subsection_order": "FileNameSortKey",
    "image_scrapers": ("_site.gallery.saved_pictures",),
    "reset_modules": ("matplotlib", "_site.gallery.act_as_script"),
    "reset_modules_order": "both",
    "capture_repr": (),
    "download_all_examples": False,
    "notebook_extensions": set(),
    "write_computation_times": False,
    "show_signature": False,
}

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_site/static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
