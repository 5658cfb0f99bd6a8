"""Sphinx settings. The source is the repository's root, so the pages' links work in both places."""

import inspect
from typing import Any

from sphinx.application import Sphinx

import sparse_dfm

project = "sparse-dfm"
release = sparse_dfm.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/results/*.md", "notebooks/*.ipynb", "CONTRIBUTING.md"]
exclude_patterns = [".*", "out"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # `make notebooks` stores the outputs

default_role = "literal"
add_module_names = False
autodoc_default_options = {"members": True, "inherited-members": "BaseException"}
autodoc_member_order = "groupwise"
autodoc_typehints = "none"
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_extra_path = ["index.html"]
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_copy_source = False

# In the page's order. A name goes under the longest of these that starts its module's name.
SECTIONS = {
    "sparse_dfm": "Data and files",
    "vi_engine.model": "The model",
    "vi_engine": "Variational inference",
    "reference_mcmc": "The MCMC reference",
    "sparse_dfm._validation": "Validation and studies",
    "sparse_dfm._validation.plots": "Plots",
    "vi_engine.support": "Errors and warnings",
}


def list_exports(app: Sphinx, page: str, source: list[str]) -> None:
    if page != "docs/docstrings":
        return
    directives = {prefix: [".. currentmodule:: sparse_dfm"] for prefix in SECTIONS}
    values = {name: getattr(sparse_dfm, name) for name in sparse_dfm.__all__}
    for name in sorted(values, key=lambda name: inspect.isclass(values[name])):
        prefix = max(filter(values[name].__module__.startswith, SECTIONS), key=len)
        kind = "class" if inspect.isclass(values[name]) else "function"
        directives[prefix].append(f".. auto{kind}:: {name}")
    for prefix, title in SECTIONS.items():
        source[0] += "\n".join([f"\n## {title}\n", "```{eval-rst}", *directives[prefix], "```\n"])


def hide_constructors(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, signature: str | None, _: Any
) -> tuple[str, None] | None:
    """Users build only these two classes. The others come to them as results."""
    if kind == "class" and signature and value not in (sparse_dfm.Model, sparse_dfm.Prior):
        return "", None
    return None


def setup(app: Sphinx) -> None:
    app.connect("source-read", list_exports)
    app.connect("autodoc-process-signature", hide_constructors)
