"""Rewrite the manual's generated tables. With the argument "quick", leave out those of the variables."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from scripts.reference.declarations import declared_tables
from scripts.reference.pages import DOCS, updated_pages
from scripts.reference.variables import variable_tables

tables = declared_tables()
if sys.argv[1:] != ["quick"]:
    outside_data = Path(os.environ.get("MCFLOW_SHARED", DOCS.parents[1] / "shared"))
    with TemporaryDirectory() as folder:
        tables |= variable_tables(outside_data, Path(folder))

for page, text in updated_pages(tables).items():
    page.write_text(text, encoding="utf-8")
    print(f"rewrote {page}")
