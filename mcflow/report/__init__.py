"""What the user is shown of a store: sentences, tables, figures and exported files.

`conclusion.py` assembles the text that a command prints, and `page.py` the HTML report. Start at either.
Both are made from `findings/` (the answer in sentences) and `tables/`, and the page adds `figures/`.
`export.py` writes CSV, JSON and netCDF. `glossary.py` defines the terms that are mcflow's own.
"""
