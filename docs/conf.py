"""Settings for Sphinx, which `make docs` runs on this folder."""

import shutil
from pathlib import Path

from insar_concerto import __version__

project = "insar_concerto"
author = "the insar_concerto developers"
project_copyright = f"2026, {author}"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]
# Pages link to each other's headings as they do on a code host.
myst_heading_anchors = 3
# `name` in a docstring becomes a link where the name is documented.
default_role = "py:obj"
# Sphinx would spell NumPy's ArrayLike out over three lines.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# Parameters that share a description keep one entry.
napoleon_use_param = False
napoleon_use_rtype = False
# Quotes and dashes stay as typed, or --option would get a single long dash.
smartquotes = False

# Sphinx reads only this folder, so the notebooks are copied into it, with their stored outputs.
nb_execution_mode = "off"
_copies = Path(__file__).parent / "notebooks"
shutil.rmtree(_copies, ignore_errors=True)
_copies.mkdir()
for _path in (_copies.parents[1] / "notebooks").glob("*.ipynb"):
    _text = _path.read_text("utf-8").replace("](../docs/", "](../")
    (_copies / _path.name).write_text(_text, "utf-8")

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = False
