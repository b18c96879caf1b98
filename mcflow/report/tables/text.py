"""A table whose cells are text, and its layout for a terminal."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from mcflow.report.formatting import printable

#: Prose is wrapped to this many characters. A table's notes are not wrapped, so keep them as short.
TERMINAL_WIDTH = 100

#: The note under a table whose numbers are written as 0.0203(5).
BRACKETS_NOTE = "In brackets: the Monte-Carlo error of the last digits."


@dataclass(frozen=True)
class Table:
    """A title, rows of text under a header, and notes below them. Any of these may be empty."""

    title: str
    header: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_records(cls, title: str, records: Sequence[dict[str, str]], notes: Sequence[str] = ()) -> Self:
        """Make a table from one dict per row, of cells by heading. Rows that repeat another are dropped."""
        header = list(records[0])
        distinct_rows = dict.fromkeys(tuple(record.values()) for record in records)
        return cls(title, header, [list(row) for row in distinct_rows], list(notes))

    def __str__(self) -> str:
        """Lay the table out for a terminal, in aligned columns that are indented under the title."""
        rows = [row for row in (self.header, *self.rows) if row]
        column_widths = [max(map(len, column)) for column in zip(*rows, strict=True)]

        lines = []
        for row in rows:
            padded_cells = [cell.ljust(width) for cell, width in zip(row, column_widths, strict=True)]
            lines.append("  ".join(padded_cells))
        lines = [line.rstrip() for line in (*lines, *self.notes)]

        if self.title:
            lines = [self.title, *(f"  {line}" for line in lines)]
        return printable("\n".join(lines), keep="\n")


def as_text(tables: Sequence[Table]) -> str:
    """Lay tables out for a terminal, with a blank line between them."""
    return "\n\n".join(str(table) for table in tables)


def wrap(paragraph: str) -> str:
    """Break a paragraph into lines that fit a terminal, without splitting a path or an option."""
    return textwrap.fill(paragraph, TERMINAL_WIDTH, break_long_words=False, break_on_hyphens=False)
