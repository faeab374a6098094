"""The site, whose front page is the README: ``sphinx-build -W -c docs . build/site``.

The pages are read where they lie, so that their links work both here and in the repository.
"""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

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
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_static_path, html_css_files = ["static"], ["site.css"]

#: latex2mathml takes these for letters, which get no space on either side.
OPERATORS = {
    "<mi>log</mi>": '<mo rspace="0.17em">log</mo>',
    "<mi>&#x0007E;</mi>": "<mo>&sim;</mo>",
}


def keep_figures_together(app: Sphinx, page: str, source: list[str]) -> None:
    """Let no line break within the figures of one cell of a benchmark, such as "91 / 93 / 95"."""
    if page.startswith("docs/benchmarks/"):
        source[0] = re.sub(r"(?<=\d) / (?=-?\d)", "&nbsp;/&nbsp;", source[0])


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Make the sidebar from the README's table of pages, so that there is only one such list."""
    if page != root_doc:
        return
    table = source[0].partition("## Documentation")[2]
    for section, links in re.findall(r"^\| ([^|]+) \| (\[.*) \|$", table, re.MULTILINE):
        pages = "\n".join(re.findall(r"\]\(([^)]+)\.\w+\)", links))
        source[0] += f"\n```{{toctree}}\n:caption: {section}\n:hidden:\n\n{pages}\n```\n"


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers draw with no script and no network."""
    display = "block" if isinstance(node, nodes.math_block) else "inline"
    for formula in node.astext().strip().split("\n\n"):
        mathml = convert(formula, display=display)
        if "<mi>\\" in mathml:
            raise ValueError(f"latex2mathml does not know a command in {formula}")
        for plain, operator in OPERATORS.items():
            mathml = mathml.replace(plain, operator)
        writer.body.append(mathml)
    raise nodes.SkipNode


def copy_front_page(app: Sphinx, error: Exception | None) -> None:
    """Give the front page the name that a web server looks for."""
    if error is None and app.builder.format == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Sphinx) -> None:
    """Register the steps above."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", keep_figures_together)
    app.connect("source-read", add_contents)
    app.connect("build-finished", copy_front_page)
