"""The site, whose front page is the README: ``sphinx-build -W -c docs . build/site``.

The pages are read where they lie, so that their links work both here and in the repository.
"""

import re
import shutil
from pathlib import Path

from sphinx.application import Sphinx

from shrinkage import __version__ as release

project = "shrinkage"
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "vignettes/*.md", "data/README.md"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Otherwise the two hyphens of an option outside a code span would become a dash.
smartquotes = False

default_role = "py:obj"
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
numpydoc_show_class_members = False

html_theme, html_title = "furo", f"shrinkage {release}"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["static"], ["site.css"]


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the README's table of pages, so that there is only one such list."""
    if page != root_doc:
        return
    table = source[0].partition("## Documentation")[2]
    for section, links in re.findall(r"^\| ([^|]+) \| (\[.*) \|$", table, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\(([^)]+)\.\w+\)", links))
        source[0] += f"\n```{{toctree}}\n:caption: {section}\n:hidden:\n\n{pages}\n```\n"


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    """Give the front page the name that a web server looks for."""
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Register the two steps above."""
    app.connect("source-read", add_contents)
    app.connect("build-finished", copy_front_page)
