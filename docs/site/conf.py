"""Sphinx's settings. The site loads nothing from elsewhere, so it can be read from a folder."""

from typing import Any

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx

from bifurc import __version__

project, release, copyright = "bifurc", __version__, "2026 The bifurc contributors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False

default_role = "literal"
napoleon_custom_sections = ["Returns"]  # as prose. Otherwise the words before a colon are taken for a type
napoleon_use_ivar, napoleon_attr_annotations = True, False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_class_signature = "separated"
autodoc_default_options = {"exclude-members": "__init__, __new__"}
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "bifurc"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_copy_source = False
html_math_renderer = "mathml"


def _formula(translator: Any, node: nodes.Element) -> None:
    """As MathML, which browsers set by themselves."""
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
