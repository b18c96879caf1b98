"""Telling that a file stops inside its last number, which shows where that column has a fixed format."""

import re
from typing import NamedTuple

from mcflow.sun.splittings.fields import parse_number, split_fields

#: The last field is compared with the same column in this many last rows.
_COMPARED_ROWS = 500
#: Fewer numbers than this above the last say nothing of the column's format.
_MIN_NUMBERS_ABOVE = 2
#: So many rows of one length are taken for a fixed format, and not for chance.
_MIN_ALIGNED_ROWS = 8

_DECIMAL = re.compile(r"[-+]?(?P<whole>\d*)[.,]?(?P<fraction>\d*)(?:[eEdD][-+]?(?P<exponent>\d*))?")


class _NumberSpelling(NamedTuple):
    """How a number is written: its count of characters, and its counts of digits of three kinds."""

    length: int
    decimals: int
    significant_digits: int
    exponent_digits: int
    has_exponent_letter: bool
    #: Whether it has an exponent or a needless last zero, which a number in its shortest form would not.
    is_padded: bool


def ends_inside_a_number(rows: list[str], delimiter: str | None) -> bool:
    """Whether a table seems cut off: its very last number has fewer digits than those above it.

    That counts only in a column of fixed format. A ``delimiter`` of None is any white space.
    """
    *fields_above, last_field = (split_fields(row, delimiter)[-1] for row in rows[-_COMPARED_ROWS:])
    last = _spelling_of(last_field)
    if not last_field or last is None or last_field in fields_above:
        return False

    # Zeros are left out, since a file may write them in a shorter way.
    nonzero_fields = [field for field in fields_above if parse_number(field)]
    above = [spelling for spelling in map(_spelling_of, nonzero_fields) if spelling is not None]
    if len(above) < _MIN_NUMBERS_ABOVE:
        return False

    # Numbers written in their shortest form can share a length by chance; either sign rules that out.
    is_padded = any(spelling.is_padded for spelling in above)
    is_aligned = len(above) >= _MIN_ALIGNED_ROWS and len({len(row) for row in rows[:-1]}) == 1
    if not (is_padded or is_aligned):
        return False
    return _lacks_exponent_digits(last, above) or _lacks_mantissa_digits(last, above)


def _spelling_of(field: str) -> _NumberSpelling | None:
    """Describe how the number ``field``, perhaps cut off, is written; None if it is no number.

    Returns its length, its counts of decimals, significant digits and exponent digits, and whether it has an
    exponent's letter, or padding such as a last zero.
    """
    match = _DECIMAL.fullmatch(field)
    if match is None:
        return None
    whole, fraction, exponent = match.groups(default="")
    return _NumberSpelling(
        length=len(field),
        decimals=len(fraction),
        significant_digits=len((whole + fraction).lstrip("0")),
        exponent_digits=len(exponent),
        has_exponent_letter=match["exponent"] is not None,
        is_padded=bool(exponent) or (len(fraction) > 1 and fraction.endswith("0")),
    )


def _lacks_exponent_digits(last: _NumberSpelling, above: list[_NumberSpelling]) -> bool:
    """Whether a column's last number has lost some or all of its exponent, as in a file cut short.

    ``last`` and ``above`` describe how that number and those above it are written: their lengths and counts
    of digits.
    """
    if not last.has_exponent_letter:
        return all(number.exponent_digits > 0 and number.length > last.length for number in above)
    exponent_lengths = [number.exponent_digits for number in above if number.exponent_digits > 0]
    return last.exponent_digits < min(exponent_lengths, default=0)


def _lacks_mantissa_digits(last: _NumberSpelling, above: list[_NumberSpelling]) -> bool:
    """Whether a column's last number has fewer digits than those above it, as in a file cut short.

    ``last`` and ``above`` have the numbers' counts of decimals and of significant digits. At least one of the
    two counts must be the same throughout ``above``, and ``last`` must fall short in each that is.
    """
    decimals = {number.decimals for number in above}
    significant_digits = {number.significant_digits for number in above}

    falls_short = []
    if len(decimals) == 1:
        falls_short.append(last.decimals < decimals.pop())
    if len(significant_digits) == 1:
        falls_short.append(last.significant_digits < significant_digits.pop())
    return bool(falls_short) and all(falls_short)
