"""Settings for `make docs`."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "houdini-accel"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_show_copyright = False
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False


def escape_bars(_app, _kind, _name, _object, _options, lines):
    """In a docstring, |x| is a magnitude. reStructuredText would read it as a substitution."""
    lines[:] = [line if ">>>" in line else line.replace("|", r"\|") for line in lines]


def hide_constructor(_app, kind, name, *_):
    """Results are returned, and never made by the caller."""
    is_result = kind == "class" and name.count(".") == 1 and "GramOperator" not in name
    return ("", None) if is_result else None


def setup(app):
    app.connect("autodoc-process-signature", hide_constructor)
    app.connect("autodoc-process-docstring", escape_bars, priority=100)
