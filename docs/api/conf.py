"""The API reference: ``sphinx-build -W docs/api build/api``."""

from shrinkage import __version__ as release  # noqa: F401

project = "shrinkage"
extensions = ["sphinx.ext.autodoc", "numpydoc"]
default_role = "py:obj"
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
numpydoc_show_class_members = False
html_theme_options = {"page_width": "1100px"}
html_show_copyright = False
