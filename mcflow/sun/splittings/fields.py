"""One line of a table: its delimiter, its fields, and the numbers in them."""

import csv
import math
import re
from collections.abc import Sequence
from contextlib import suppress

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_GROUPED = re.compile(r"\d{1,3}([,.'’\s])\d{3}(?!\1)[.,]\d*")
_SPELLINGS = str.maketrans({"D": "e", "d": "e", ",": ".", "−": "-", "_": "?"})


def split(line: str, delimiter: str | None) -> list[str]:
    """The fields of a line, without quotes or padding. A delimiter of None is any white space."""
    if '"' not in line:
        return line.split() if delimiter is None else [field.strip() for field in line.split(delimiter)]
    if delimiter is None:
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def number(field: str) -> float | None:
    """The value of a field, or None. Decimal commas, Fortran's D and 2,831.25 are understood."""
    if grouped := _GROUPED.fullmatch(field):
        field = field.replace(grouped[1], "")
    try:
        return float(field.translate(_SPELLINGS))
    except ValueError:
        return None


def values(fields: Sequence[str]) -> list[float]:
    """The values of a row's fields, with NaN for what is not a number."""
    return [math.nan if (value := number(field)) is None else value for field in fields]


def count_numbers(fields: Sequence[str]) -> int:
    """How many of the fields are numbers."""
    with suppress(ValueError):  # most rows are plain numbers throughout
        if "_" not in "".join(fields):
            return len(list(map(float, fields)))
    return sum(number(field) is not None for field in fields)


def find_delimiter(rows: Sequence[str]) -> str | None:
    """The character that separates the fields of most of these rows, or None for white space."""
    for delimiter in ";|,\t":
        separated = [row for row in rows if delimiter in row and _separates(row, delimiter)]
        if 2 * len(separated) >= len(rows) and not (delimiter == "\t" and _aligned_by_tabs(separated)):
            return delimiter
    return None


def _separates(row: str, delimiter: str) -> bool:
    """A decimal comma, for one, does not: it leaves several numbers in a field."""
    fields = split(row, delimiter)
    crowded = (words for field in fields if len(words := field.split()) > 1 and number(field) is None)
    return count_numbers(fields) > 1 and not any(count_numbers(words) == len(words) for words in crowded)


def _aligned_by_tabs(rows: Sequence[str]) -> bool:
    return len({row.count("\t") for row in rows}) > 1 and len({len(row.split()) for row in rows}) == 1
