"""The manual as a site: sphinx-build -W docs site."""

import jaxrsmv

project, release, copyright = "jaxrsmv", jaxrsmv.__version__, "the jaxrsmv developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_copyright, html_copy_source = "furo", "jaxrsmv", False, False

myst_heading_anchors = 3
default_role = "code"
highlight_language = "none"

autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # the docstrings say it in words
autodoc_inherit_docstrings = True
napoleon_use_ivar = True
