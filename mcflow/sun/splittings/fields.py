"""One line of a table: its delimiter, its fields, and the numbers in them."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress

#: In the order in which they are tried. The comma comes late, since it may be a decimal comma.
_DELIMITERS = ";|,\t"
_QUOTED_OR_BARE_WORD = re.compile(r'"([^"]*)"|(\S+)')
#: As in 2,831.25 or 2'831,25. The group is the separator of the thousands.
_WITH_THOUSANDS_SEPARATOR = re.compile(r"\d{1,3}([,.'’\s])\d{3}(?!\1)[.,]\d*")
#: Python's `float` would accept 1_000, so an underscore becomes something that it refuses.
_TO_PYTHON_SPELLING = str.maketrans({"D": "e", "d": "e", ",": ".", "−": "-", "_": "?"})


def split_fields(line: str, delimiter: str | None) -> list[str]:
    """The fields of a line, without quotes or padding. A delimiter of None is any white space."""
    has_quotes = '"' in line
    if delimiter is None:
        if has_quotes:
            return [quoted or bare for quoted, bare in _QUOTED_OR_BARE_WORD.findall(line)]
        return line.split()

    if has_quotes:
        fields = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def parse_number(field: str) -> float | None:
    """The value of a field, or None. Decimal commas, Fortran's D and 2,831.25 are understood."""
    if match := _WITH_THOUSANDS_SEPARATOR.fullmatch(field):
        field = field.replace(match[1], "")
    try:
        return float(field.translate(_TO_PYTHON_SPELLING))
    except ValueError:
        return None


def parse_numbers(fields: Sequence[str]) -> list[float]:
    """The values of a row's fields, with NaN for what is not a number."""
    return [math.nan if value is None else value for value in map(parse_number, fields)]


def count_numbers(fields: Sequence[str]) -> int:
    """How many of the fields are numbers."""
    # Most rows are plain numbers throughout, which `float` alone confirms faster.
    if "_" not in "".join(fields):
        with suppress(ValueError):
            return len([float(field) for field in fields if field])
    return sum(parse_number(field) is not None for field in fields)


def find_delimiter(rows: Sequence[str]) -> str | None:
    """The character that separates the fields of at least half of these rows, or None for white space."""
    for delimiter in _DELIMITERS:
        separated_rows = [row for row in rows if delimiter in row and _separates_numbers(row, delimiter)]
        if 2 * len(separated_rows) < len(rows):
            continue
        if delimiter == "\t" and _tabs_only_align(separated_rows):
            continue
        return delimiter
    return None


def _separates_numbers(row: str, delimiter: str) -> bool:
    """Whether splitting a row at this character gives several numbers, each in a field of its own.

    Splitting at a decimal comma does not: "1,5 2,5" leaves the two numbers "5 2" in one field.
    """
    fields = split_fields(row, delimiter)
    return count_numbers(fields) > 1 and not any(map(_holds_several_numbers, fields))


def _holds_several_numbers(field: str) -> bool:
    """Whether a field is two or more numbers with spaces between, and not one such as "2 831.25"."""
    words = field.split()
    return len(words) > 1 and parse_number(field) is None and count_numbers(words) == len(words)


def _tabs_only_align(rows: Sequence[str]) -> bool:
    """Whether tabs are mere padding: the rows differ in their number of tabs, but not of words."""
    tab_counts = {row.count("\t") for row in rows}
    word_counts = {len(row.split()) for row in rows}
    return len(tab_counts) > 1 and len(word_counts) == 1
