"""Settings for the manual. Build it with ``sphinx-build -W -b html docs build/html``.

The API pages come from the docstrings of whichever censel Python imports, so install it first.
"""

import censel

project = "censel"
author = "the censel developers"
copyright = f"2026, {author}"
release = censel.__version__
language = "en"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]

# Formulas are written between dollar signs, and headings get the anchors that GitHub gives them,
# so that the pages also read well as plain Markdown.
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"  # single backticks in a docstring link to a public name
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
numpydoc_show_class_members = False  # autodoc lists them
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = f"censel {release}"
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_theme_options = {"show_toc_level": 2}
html_sidebars = {"index": [], "references": []}


def link_from_submodule(app, env, node, content):
    """Let a docstring in a submodule, such as censel.plots, write `Fit` for `censel.Fit`."""
    if node.get("refdomain") != "py":
        return None
    return env.domains["py"].resolve_xref(
        env, node["refdoc"], app.builder, "obj", f"censel.{node['reftarget']}", node, content
    )


def setup(app):
    app.connect("missing-reference", link_from_submodule)
