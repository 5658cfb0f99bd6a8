"""Sphinx settings. The source is the repository's root, so the pages' links work in both places."""

from sparse_dfm import __version__

project = "sparse-dfm"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "notebooks/*.ipynb", "CONTRIBUTING.md"]
exclude_patterns = [".*", "out"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # `make notebooks` stores the outputs
smartquotes = False  # they would turn the two hyphens of a flag into a dash

default_role = "literal"
add_module_names = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_extra_path = ["index.html"]
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False
