"""How Sphinx builds the manual into a site."""

import mcflow

project = "mcflow"
author = "The mcflow developers"
release = mcflow.__version__

extensions = ["myst_nb"]
# The notebook is shown with the outputs that it was saved with. The tests run it.
nb_execution_mode = "off"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
highlight_language = "text"

html_theme = "furo"
html_title = f"mcflow {release}"
html_show_copyright = False
