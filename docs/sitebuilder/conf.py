"""Sphinx's settings. The site loads nothing from another host, so it works offline."""

import epijump

project = "epijump"
release = epijump.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx_copybutton", "sitebuilder.reference"]

myst_heading_anchors = 4
smartquotes_action = "D"  # curled quotes would spoil strings such as "exact"
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.output) > div.highlight > pre"

html_theme = "furo"
html_title = f"epijump {release}"
html_static_path = ["static"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
