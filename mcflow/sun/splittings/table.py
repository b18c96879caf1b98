"""Text as a rectangle of numbers that remembers the line of each row."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory, place_of
from mcflow.sun.splittings.fields import count_numbers, find_delimiter, parse_numbers, split_fields
from mcflow.sun.splittings.truncation import ends_inside_a_number

MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 20_000
MAX_FIELDS = 20_000_000

#: The delimiter and the number of columns are judged from up to so many lines, spread over the file.
_SAMPLED_LINES = 20
#: A sampled line counts only with this many numbers: l, n and a value.
_MIN_NUMBERS_IN_A_ROW = 3
#: A line is a row, and not a title, if over this fraction of its filled fields are numbers.
_MOSTLY_NUMBERS = 0.8
_MAX_TITLE_LINES = 1_000

# A spreadsheet's #N/A or #DIV/0! is a bad value and not a comment.
_HASH = r"#(?!N/A|(?:DIV/0|NAME|NULL|NUM|REF|VALUE)[!?])"
_COMMENT_LINE = re.compile(rf'\s*"?({_HASH}|!|%|//)')
_END_OF_LINE_COMMENT = re.compile(rf'(?<=[\d.])(\s*{_HASH}|\s+!)[^"]*$')
_LETTER_OR_DIGIT = re.compile(r"\w")
_STARTS_WITH_NUMBER = re.compile(r'[\s"]*[-+]?\.?\d')
_ANY_DELIMITER = re.compile(r'[\s,;|"]+')


@dataclass(frozen=True, eq=False)
class TextTable:
    """The rows of a text file, as numbers and as they were written.

    Attributes
    ----------
    numbers : (rows, columns)
        NaN where a field is not a number.
    line : (rows,)
        Each row's line in the file, from 1.
    rows
        The text of each row, without any comment.
    delimiter
        What separates the fields; None for white space.
    preamble
        The lines above the first row: titles, comments and any header.
    """

    path: PathOrMemory
    numbers: Floats
    line: Ints
    rows: list[str]
    delimiter: str | None
    preamble: list[str]

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.numbers.shape[1]

    def field(self, row: int, column: int) -> str:
        """The text of one field, as the file spells it. Rows and columns count from 0."""
        return split_fields(self.rows[row], self.delimiter)[column]

    def column_label(self, name: str, column: int) -> str:
        """Label a column for a message, as "a1 (column 5)", from its quantity and its index from 0."""
        return f"{name} (column {column + 1})"

    def trimmed(self) -> "TextTable":
        """The table without the empty last column that a delimiter at the end of every row makes."""
        last_column_is_empty = np.isnan(self.numbers[:, -1]).all() and not self.field(0, self.width - 1)
        if last_column_is_empty:
            return replace(self, numbers=self.numbers[:, :-1])
        return self

    def error_at(self, row: int, cause: str) -> McflowError:
        """An error, for the caller to raise, that names the file, the line of this row and the cause."""
        return McflowError(f"{place_of(self.path, self.line[row])}: {cause}")


class _RowFormat(NamedTuple):
    """What most rows of a table look like: their delimiter, count of fields, and count of numeric fields."""

    delimiter: str | None
    width: int
    number_count: int


def parse_table(text: str, path: Path) -> TextTable:
    """Parse a data file's ``text`` into a table of numbers, with the title lines above it.

    Every line below the first row must be a row, a comment or blank, or a McflowError names ``path`` and the
    line.
    """
    lines = _split_lines(text, path)
    content_indices = [index for index, line in enumerate(lines) if _has_content(line)]
    contents = [_without_comment(lines[index]) for index in content_indices]

    # Titles and a header may come before the first row.
    row_format, first_row = _find_rows(contents, path)
    rows = contents[first_row:]
    line_numbers = np.array(content_indices[first_row:]) + 1
    if len(rows) * row_format.width > MAX_FIELDS:
        raise McflowError(f"{path}: more than the limit of {MAX_FIELDS:,} fields.")

    table = TextTable(
        path=path,
        numbers=_parse_rows(rows, row_format, line_numbers, path),
        line=line_numbers,
        rows=rows,
        delimiter=row_format.delimiter,
        preamble=lines[: content_indices[first_row]],
    )

    stops_with_last_field = text.endswith(rows[-1]) and not text[-1].isspace()
    if stops_with_last_field and ends_inside_a_number(rows, table.delimiter):
        raise table.error_at(
            -1,
            f"the row is cut off: the file ends in {table.field(-1, -1)!r}, which has fewer digits than the "
            "numbers above it. If the number is whole, end the line with a line break.",
        )
    return table


def _split_lines(text: str, path: Path) -> list[str]:
    """Split a file's ``text`` into lines.

    Too many lines, or one that is too long, raise a McflowError that names ``path``.
    """
    if text.count("\n") > MAX_LINES:
        raise McflowError(f"{path}: more than the limit of {MAX_LINES:,} lines.")
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if len(line) > MAX_LINE_LENGTH:
            raise McflowError(
                f"{path}, line {index + 1}: longer than the limit of {MAX_LINE_LENGTH:,} characters."
            )
    return lines


def _has_content(line: str) -> bool:
    """Whether a line is more than a blank, a rule of dashes or a comment."""
    return bool(_LETTER_OR_DIGIT.search(line)) and not _COMMENT_LINE.match(line)


def _without_comment(line: str) -> str:
    """A line without the comment, begun by # or !, that may follow its last number."""
    if "#" in line or "!" in line:  # much faster than the pattern
        return _END_OF_LINE_COMMENT.sub("", line)
    return line


def _find_rows(lines: list[str], path: Path) -> tuple[_RowFormat, int]:
    """Find where a file's table starts, among its ``lines`` that are not comments.

    Returns the rows' format (delimiter, count of fields, count of numbers), and the index of the first row.
    Raises McflowError, naming ``path``, if there is no table.
    """
    row_format = _commonest_row_format(lines)
    if row_format is not None:
        for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
            if _is_row(line, row_format):
                return row_format, index

    _refuse_narrow_table(lines, path)
    cause = "holds no table of numbers" if lines else "is empty, or holds only comments"
    raise McflowError(f"{path}: the file {cause}. Splittings or frequencies are needed, one mode to a row.")


def _refuse_narrow_table(lines: list[str], path: Path) -> None:
    """Raise McflowError if a data file's ``lines`` are mostly rows of just one or two numbers.

    That is too few for a mode and its measurement. Only a sample is read, and ``path`` is for the message.
    """
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    counts = [count_numbers(_ANY_DELIMITER.split(line)) for line in sample if _STARTS_WITH_NUMBER.match(line)]
    if 2 * len(counts) <= len(sample):
        return
    count = max(counts, key=counts.count)
    if 0 < count < _MIN_NUMBERS_IN_A_ROW:
        columns = "one column" if count == 1 else "two columns"
        raise McflowError(
            f"{path}: the table has only {columns} of numbers. Each row needs "
            "a mode's l and n, its frequency or splitting, and the error of that."
        )


def _commonest_row_format(lines: list[str]) -> _RowFormat | None:
    """Return the delimiter, and the counts of fields and of numbers, that most of a file's rows have.

    Only a sample of the ``lines`` is read. Returns None if it has no rows of numbers.
    """
    stride = len(lines) // _SAMPLED_LINES + 1
    sample = [
        line for line in lines[::stride] if count_numbers(_ANY_DELIMITER.split(line)) >= _MIN_NUMBERS_IN_A_ROW
    ]
    if not sample:
        return None

    delimiter = find_delimiter(sample)
    split_rows = [split_fields(line, delimiter) for line in sample]
    votes = Counter((count_numbers(fields), len(fields)) for fields in split_rows)
    # A tie goes to the rows with more numbers.
    number_count, width = max(votes, key=lambda counts: (votes[counts], counts))
    return _RowFormat(delimiter, width, number_count)


def _is_row(line: str, row_format: _RowFormat) -> bool:
    """Whether a line is a row of a table, even a damaged one, and not a title that has numbers in it.

    ``row_format`` has the delimiter, and the counts of fields and of numbers in a usual row.
    """
    fields = split_fields(line, row_format.delimiter)
    number_count = count_numbers(fields)
    filled_count = sum(map(bool, fields))

    is_mostly_numbers = number_count > _MOSTLY_NUMBERS * filled_count
    begins_with_two_numbers = count_numbers(fields[:2]) == 2
    has_usual_width = len(fields) == row_format.width
    has_half_the_usual_numbers = number_count >= max(2, row_format.number_count / 2)
    return is_mostly_numbers or begins_with_two_numbers or (has_usual_width and has_half_the_usual_numbers)


def _parse_rows(rows: list[str], row_format: _RowFormat, line_numbers: Ints, path: Path) -> Floats:
    """Parse ``rows`` of text into numbers, shape (rows, columns), with NaN for any other field.

    ``row_format`` has the delimiter and the number of columns. A row of the wrong length raises a
    McflowError, which names ``path`` and its entry in ``line_numbers``.
    """
    delimiter, width, _ = row_format
    try:
        plain_numbers = np.loadtxt(rows, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        return plain_numbers.reshape(len(rows), width)
    except ValueError:
        pass  # There is text, another spelling of numbers or a mistake, so go field by field.

    numbers = np.empty((len(rows), width))
    for index, row in enumerate(rows):
        fields = split_fields(row, delimiter)
        if len(fields) < width or any(fields[width:]):
            cause = "is cut off" if len(fields) < width else "is too long"
            raise McflowError(
                f"{path}, line {line_numbers[index]}: the row {cause}: it ends at column {len(fields)} and "
                f"the others at {width}. If it is not data, begin it with #."
            )
        numbers[index] = parse_numbers(fields[:width])
    return numbers
