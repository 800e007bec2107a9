"""Builds these pages and the docstrings into a site: sphinx-build -W docs build/site."""

import mkvlevy

project, release = "mkvlevy", mkvlevy.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 3
default_role = "code"
autodoc_default_options = {"members": True, "member-order": "bysource"}
# The docstrings give the types in words.
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme = "furo"
html_show_copyright = False
