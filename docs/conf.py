"""How Sphinx builds the manual into a site."""

import mcflow

project = "mcflow"
author = "The mcflow developers"
release = mcflow.__version__

extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

html_theme = "furo"
html_title = f"mcflow {release}"
html_show_copyright = False
