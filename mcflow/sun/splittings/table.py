"""Text as a rectangle of numbers that remembers the line of each row."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.splittings.fields import count_numbers, find_delimiter, number, split, values

MAX_LINES = 1_000_000
MAX_LINE_LENGTH = 20_000
MAX_FIELDS = 20_000_000

_SAMPLED_ROWS = 20
_MAX_TITLE_LINES = 1_000
# A spreadsheet's #N/A or #DIV/0! is a bad value and not a comment.
_HASH = r"#(?!N/A|(?:DIV/0|NAME|NULL|NUM|REF|VALUE)[!?])"
_COMMENT = re.compile(rf'\s*"?({_HASH}|!|%|//)')
_END_OF_LINE_COMMENT = re.compile(rf'(?<=[\d.])(\s*{_HASH}|\s+!)[^"]*$')
_CONTENT = re.compile(r"\w")
_DECIMAL = re.compile(r"[-+]?(\d*)[.,]?(\d*)(?:[eEdD][-+]?(\d*))?")


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a text file.

    Attributes
    ----------
    numbers : (rows, columns)
        NaN where a field is not a number.
    line : (rows,)
        Each row's line in the file, from 1.
    preamble
        The lines above the first row: titles, comments and any header.
    """

    path: Path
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
        """A field as the file spells it."""
        return split(self.rows[row], self.delimiter)[column]

    def trimmed(self) -> "Table":
        """The table without the empty column that a delimiter at the end of every row makes."""
        empty = np.isnan(self.numbers[:, -1]).all() and not self.field(0, self.width - 1)
        return replace(self, numbers=self.numbers[:, :-1]) if empty else self

    def mistake(self, row: int, cause: str) -> McflowError:
        """An error that names the file and the row's line."""
        return McflowError(f"{self.path}, line {self.line[row]}: {cause}")


def parse_table(text: str, path: Path) -> Table:
    """Find the rows in a file's text. Every line below the first row is a row, a comment or blank."""
    lines = _lines(text, path)
    kept = [index for index, line in enumerate(lines) if _CONTENT.search(line) and not _COMMENT.match(line)]
    rows = [_without_comment(lines[index]) for index in kept]
    delimiter, width, first = _shape(rows, path)
    rows, line = rows[first:], np.array(kept[first:]) + 1
    if len(rows) * width > MAX_FIELDS:
        raise McflowError(f"{path}: more than the limit of {MAX_FIELDS:,} fields.")
    numbers = _numbers(rows, delimiter, width, line, path)
    table = Table(path, numbers, line, rows, delimiter, preamble=lines[: kept[first]])
    if text.endswith(rows[-1]) and not text[-1].isspace():
        _check_last_number(table)
    return table


def _lines(text: str, path: Path) -> list[str]:
    if text.count("\n") > MAX_LINES:
        raise McflowError(f"{path}: more than the limit of {MAX_LINES:,} lines.")
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if len(line) > MAX_LINE_LENGTH:
            raise McflowError(
                f"{path}, line {index + 1}: longer than the limit of {MAX_LINE_LENGTH:,} characters."
            )
    return lines


def _without_comment(line: str) -> str:
    return _END_OF_LINE_COMMENT.sub("", line) if "#" in line or "!" in line else line


def _shape(lines: list[str], path: Path) -> tuple[str | None, int, int]:
    """The delimiter and the number of fields that most rows have, and the index of the first row."""
    spread = lines[:: len(lines) // _SAMPLED_ROWS + 1]
    sample = [line for line in spread if count_numbers(re.split(r'[\s,;|"]+', line)) >= 3]
    if sample:
        delimiter = find_delimiter(sample)
        fields = [split(line, delimiter) for line in sample]
        shapes = Counter((count_numbers(row), len(row)) for row in fields)
        numeric, width = max(shapes, key=lambda shape: (shapes[shape], shape))
        for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
            if _is_row(split(line, delimiter), width, numeric):
                return delimiter, width, index
    cause = "holds no table of numbers" if lines else "is empty, or holds only comments"
    raise McflowError(f"{path}: the file {cause}. Splittings or frequencies are needed, one mode to a row.")


def _is_row(fields: list[str], width: int, numeric: int) -> bool:
    """Tell a row, even a damaged one, from a title that has numbers in it."""
    found = count_numbers(fields)
    return (
        found > 0.8 * sum(map(bool, fields))
        or count_numbers(fields[:2]) == 2
        or (len(fields) == width and found >= max(2, numeric / 2))
    )


def _numbers(rows: list[str], delimiter: str | None, width: int, line: Ints, path: Path) -> Floats:
    try:
        return np.loadtxt(rows, delimiter=delimiter, comments=None, quotechar='"', ndmin=2).reshape(
            len(rows), width
        )
    except ValueError:
        numbers = np.empty((len(rows), width))  # text, other spellings or a mistake: go field by field
    for index, row in enumerate(rows):
        fields = split(row, delimiter)
        if len(fields) < width or any(fields[width:]):
            cause = "is cut off" if len(fields) < width else "is too long"
            raise McflowError(
                f"{path}, line {line[index]}: the row {cause}: it ends at column {len(fields)} and the "
                f"others at {width}. If it is not data, begin it with #."
            )
        numbers[index] = values(fields[:width])
    return numbers


def _check_last_number(table: Table) -> None:
    """Refuse a file that stops inside a number, which shows where the column has a fixed format."""
    *others, last = (table.field(row, -1) for row in range(max(0, len(table.rows) - 500), len(table.rows)))
    above = [match for field in others if number(field) and (match := _DECIMAL.fullmatch(field))]
    end = _DECIMAL.fullmatch(last)
    if not last or end is None or last in others or len(above) < 2:
        return
    # Numbers written in their shortest form can share a length by chance; these signs rule that out.
    padded = any(match[3] or (len(match[2]) > 1 and match[2].endswith("0")) for match in above)
    aligned = len(above) >= 8 and len({len(row) for row in table.rows[:-1]}) == 1
    if (padded or aligned) and _is_shorter(end, above):
        raise table.mistake(
            -1,
            f"the row is cut off: the file ends in {last!r}, which has fewer digits than the numbers above "
            "it. If the number is whole, end the line with a line break.",
        )


def _is_shorter(end: re.Match[str], above: list[re.Match[str]]) -> bool:
    """Whether a number lacks digits, or part of an exponent, that all those above it have."""
    *digits, exponent = _digits(end)
    *digits_above, exponents = map(set, zip(*map(_digits, above), strict=True))
    fewer = [count < min(usual) for count, usual in zip(digits, digits_above, strict=True) if len(usual) == 1]
    if end[3] is None:
        lost_exponent = 0 not in exponents and all(len(end[0]) < len(match[0]) for match in above)
    else:
        lost_exponent = exponent < min(exponents - {0}, default=0)
    return lost_exponent or (bool(fewer) and all(fewer))


def _digits(decimal: re.Match[str]) -> tuple[int, int, int]:
    """The number of decimals, of significant digits and of digits in the exponent."""
    whole, fraction, exponent = decimal.groups("")
    return len(fraction), len((whole + fraction).lstrip("0")), len(exponent)
