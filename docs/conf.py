"""Sphinx's settings. `make docs` builds the site into docs/_build/html, with no network."""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

from nipype_spn import __version__

sys.path.append(str(Path(__file__).with_name("_ext")))

project = "nipype_spn"
release = __version__
extensions = ["myst_parser", "reference"]
exclude_patterns = ["_build"]
myst_heading_anchors = 4

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False


def _add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the links under the index's headings, which a Git host can follow."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        caption = section.splitlines()[0]
        pages = "\n".join(re.findall(r"\]\(([\w/-]+)\.(?:md|rst)\)", section))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{pages}\n```\n"


def _show_changelog(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "changelog":
        source[0] = (app.srcdir.parent / "CHANGELOG.md").read_text(encoding="utf-8")


def setup(app: Sphinx) -> None:
    """Register the hooks."""
    app.connect("source-read", _add_sidebar)
    app.connect("source-read", _show_changelog)
