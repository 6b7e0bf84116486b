"""Sphinx's settings: ``sphinx-build -W doc doc/_build``. The build needs no network."""

from typing import Any

import skopt_async

project = "skopt_async"
release = version = skopt_async.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
html_theme = "furo"
html_show_copyright = False

myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False


def skip_foreign(app: Any, what: str, name: str, member: Any, *_: Any) -> bool | None:
    """Leave out what a class inherits from other libraries, which have manuals of their own."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return None if module.startswith(project) else True


def setup(app: Any) -> None:
    """Connect the hooks."""
    app.connect("autodoc-skip-member", skip_foreign)
