"""Tables and findings as LaTeX, for a paper. It needs no package.

A table that is too wide for the page is cut into *panels* of columns, one under the other. One that is too
long is continued in another float.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal

from mcflow.report.findings.common import Findings
from mcflow.report.latex_text import escape
from mcflow.report.tables.text import BRACKETS_NOTE, Table

#: A float cannot run over a page, so it has at most so many rows, in all its panels together.
MOST_ROWS = 40
#: LaTeX can hold back only 18 floats. The page is cleared after each so many.
MOST_FLOATS = 12
#: The characters of small type that fit on a line of an article, and those that a gap between columns takes.
LINE_CHARACTERS = 86
GAP_CHARACTERS = 2
#: A last column with a cell of more characters is prose, and is wrapped to this share of the line.
LONGEST_UNWRAPPED = 56
WRAPPED_SHARE = 0.7
#: Each panel repeats the columns that label the rows, but no more than so many.
MOST_LABEL_COLUMNS = 3

#: A number with the error of its last digits in brackets, such as 0.0203(5).
_BRACKETED = re.compile(r"(?<![\w.])(\d+(?:\.(\d+))?)\((\d+)\)")
_PLUS_MINUS_NOTE = "After ±: the Monte-Carlo error."


def findings_as_latex(findings: Findings) -> str:
    """Return a report's contents as LaTeX: the tables, any warnings, and last the conclusions."""
    tables = tables_as_latex([*findings.tables, *findings.answer_tables])
    cautions = [f"Caution: {caution}" for caution in findings.cautions]
    paragraphs = [escape(paragraph) for paragraph in (*cautions, *findings.answer)]
    return "\n\n".join([tables, *paragraphs])


def tables_as_latex(tables: Sequence[Table]) -> str:
    """Write each table as a float with its title for a caption. One without rows becomes a paragraph."""
    if any(BRACKETS_NOTE in note for table in tables for note in table.notes):
        tables = [_with_plus_minus(table) for table in tables]

    pieces = []
    float_count = 0
    for table in tables:
        if not table.rows:
            lines = [escape(line) for line in (table.title, *table.notes) if line]
            pieces.append("\\noindent " + "\\newline\n".join(lines))
            continue

        for environment in _floats(table):
            if float_count and float_count % MOST_FLOATS == 0:
                pieces.append(r"\clearpage")
            pieces.append(environment)
            float_count += 1
    return "\n\n".join(pieces)


def _with_plus_minus(table: Table) -> Table:
    """A table with each 0.0203(5), which saves room in a terminal, written out as 0.0203 ± 0.0005."""

    def write_out(match: re.Match[str]) -> str:
        """Rewrite one regex ``match`` such as "0.0203(5)" as "0.0203 ± 0.0005"."""
        value, decimals, last_digits = match.groups("")
        return f"{value} ± {Decimal(last_digits).scaleb(-len(decimals)):f}"

    rows = [[_BRACKETED.sub(write_out, cell) for cell in row] for row in table.rows]
    notes = [note.replace(BRACKETS_NOTE, _PLUS_MINUS_NOTE) for note in table.notes]
    return replace(table, rows=rows, notes=notes)


def _floats(table: Table) -> list[str]:
    """Return the LaTeX ``table`` environments for a non-empty table: one for each page that it needs."""
    panels = _panels(table)
    rows_per_float = max(1, MOST_ROWS // len(panels))

    environments = []
    for start in range(0, len(table.rows), rows_per_float):
        stop = start + rows_per_float
        caption = f"{table.title} (continued)" if start else table.title

        lines = [r"\begin{table}[!htbp]"]
        if caption:
            lines.append(rf"\caption{{{escape(caption)}}}")
        lines.append(r"\centering\footnotesize\setlength{\tabcolsep}{0.5em}")
        for columns in panels:
            lines += _tabular(table, table.rows[start:stop], columns)
        if table.notes and stop >= len(table.rows):
            lines.append(rf"\par\smallskip\raggedright {escape(' '.join(table.notes))}")
        lines.append(r"\end{table}")
        environments.append("\n".join(lines))
    return environments


def _panels(table: Table) -> list[list[int]]:
    """Split a table's columns into groups that each fit the page's width, and return their indices.

    Every group starts with the columns that label the rows.
    """
    widths = [min(width, LONGEST_UNWRAPPED) + GAP_CHARACTERS for width in _column_widths(table)]
    label_count = _label_column_count(table)

    panels = [list(range(label_count))]
    for column in range(label_count, len(widths)):
        has_values = len(panels[-1]) > label_count
        needed = sum(widths[index] for index in (*panels[-1], column))
        if has_values and needed > LINE_CHARACTERS:
            panels.append(list(range(label_count)))
        panels[-1].append(column)
    return panels


def _column_widths(table: Table) -> list[int]:
    """The number of characters in the longest cell of each column."""
    rows = [row for row in (table.header, *table.rows) if row]
    return [max(map(len, column)) for column in zip(*rows, strict=True)]


def _label_column_count(table: Table) -> int:
    """How many of a table's first columns it takes to tell its rows apart."""
    most = min(MOST_LABEL_COLUMNS, len(table.rows[0]))
    for count in range(1, most):
        if len({tuple(row[:count]) for row in table.rows}) == len(table.rows):
            return count
    return most


def _tabular(table: Table, rows: Sequence[list[str]], columns: list[int]) -> list[str]:
    """Return the lines of a LaTeX ``tabular`` with the header of ``table`` and some of its ``rows``.

    Only the columns whose indices are in ``columns`` are written.
    """

    def as_latex(row: list[str]) -> str:
        """Write the chosen columns of one ``row`` as a line of a LaTeX tabular."""
        return " & ".join(escape(row[column]) for column in columns) + r" \\"

    is_prose = _column_widths(table)[columns[-1]] > LONGEST_UNWRAPPED
    last_alignment = rf"p{{{WRAPPED_SHARE}\linewidth}}" if is_prose else "l"
    alignments = "l" * (len(columns) - 1) + last_alignment

    lines = [r"\par\medskip", rf"\begin{{tabular}}{{{alignments}}}", r"\hline"]
    if table.header:
        lines += [as_latex(table.header), r"\hline"]
    return [*lines, *map(as_latex, rows), r"\hline", r"\end{tabular}"]
