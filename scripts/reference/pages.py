"""Markdown tables, and the marked places in the manual where they go."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"

#: The place of one table. The group is the table's name.
MARKED_PLACE = re.compile(r"<!-- generated: (.*?) -->\n.*?<!-- end -->", re.DOTALL)


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A Markdown table, with any bars in its cells escaped."""
    lines = [_table_row(header), "|" + "---|" * len(header)]
    lines += [_table_row(row) for row in rows]
    return "\n".join(lines)


def _table_row(cells: Sequence[str]) -> str:
    escaped = [cell.replace("|", r"\|") for cell in cells]
    return f"| {' | '.join(escaped)} |"


def updated_pages(tables: Mapping[str, str]) -> dict[Path, str]:
    """The new text of each page in which one of ``tables``, given by name, is out of date."""

    def filled(place: re.Match[str]) -> str:
        name = place[1]
        if name not in tables:
            return place[0]
        return f"<!-- generated: {name} -->\n\n{tables[name]}\n\n<!-- end -->"

    updated = {}
    for page in DOCS.rglob("*.md"):
        old_text = page.read_text(encoding="utf-8")
        new_text = MARKED_PLACE.sub(filled, old_text)
        if new_text != old_text:
            updated[page] = new_text
    return updated
