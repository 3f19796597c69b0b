"""Sphinx's settings for the manual, which `make docs` builds."""

from bader_stream.version import __version__

project = "bader-stream"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
# Links to headings are written as GitHub spells them, and are checked.
myst_heading_anchors = 3
# The pages' own punctuation stays, so that `--flag` never becomes a dash.
smartquotes = False

# Docstrings put names in single backticks.
default_role = "literal"
napoleon_google_docstring = False
napoleon_use_rtype = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
