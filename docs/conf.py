"""How Sphinx builds the manual: `make docs`."""

from typing import Any

project = html_title = "jaxgls"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
html_static_path, html_css_files = ["static"], ["tables.css"]
myst_heading_anchors = 3
default_role = "code"
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # docstrings give the shapes in a shorter form
autodoc_preserve_defaults = True
napoleon_use_ivar, napoleon_attr_annotations = True, False
toc_object_entries_show_parents = "hide"

HIDDEN_COLON = "\ue000"


def _is_a_field(app: Any, what: str, name: str, member: Any, skip: bool, options: Any) -> bool | None:
    """A named tuple's fields are described under its attributes."""
    return True if type(member).__name__ == "_tuplegetter" else None


def _hide_colons(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Napoleon takes what precedes a colon in a property's first line for its type."""
    if what in ("property", "attribute", "data"):
        lines[:1] = [line.replace(":", HIDDEN_COLON) for line in lines[:1]]


def _show_colons(app: Any, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [line.replace(HIDDEN_COLON, ":") for line in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-skip-member", _is_a_field)
    app.connect("autodoc-process-docstring", _hide_colons, priority=400)  # Napoleon's is 500
    app.connect("autodoc-process-docstring", _show_colons, priority=600)
