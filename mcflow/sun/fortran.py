"""Numbers and records as Fortran programs write them."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError

#: The two orders of bytes, by numpy's signs for them.
BYTE_ORDERS: dict[str, Literal["little", "big"]] = {"<": "little", ">": "big"}
#: The sizes of an integer, and so of a record's marker, and of a double.
INTEGER_BYTES = 4
DOUBLE_BYTES = 8

#: A minus sign may touch the field before it, as in 1.0e+00-2.0e+00.
_TOUCHING_MINUS = re.compile(r"-(?<=\d-)(?=\d*\.|inf|nan)")
#: An exponent of three digits loses its letter, as in 1.0-100.
_EXPONENT_WITHOUT_LETTER = re.compile(r"[-+](?<=\d[-+])")
#: A message quotes no more of a line.
_QUOTED_CHARACTERS = 90


class FortranNumbers:
    """All the numbers in a file's lines from the index `start` on, and the line on which each stands.

    `values` and `line_numbers`, which count from 1, both have the shape (number,).
    """

    def __init__(self, path: Path, lines: list[str], start: int) -> None:
        """Parse `lines[start:]`, and refuse a line that is not all numbers. `path` is for messages."""
        # Respell the numbers so that Python can read them.
        text = "\n".join(lines[start:]).lower().replace("d", "e")
        text = _TOUCHING_MINUS.sub(" -", text)
        text = _EXPONENT_WITHOUT_LETTER.sub(r"e\g<0>", text)
        rows = [line.split() for line in text.split("\n")]

        values: list[float] = []
        for index, row in enumerate(rows, start):
            try:
                values += map(float, row)
            except ValueError:
                quoted = lines[index].strip()[:_QUOTED_CHARACTERS]
                raise McflowError(f"{path}, line {index + 1}: expected numbers, found {quoted!r}.") from None

        self.path = path
        self.values: Floats = np.array(values)
        self.line_numbers: Ints = np.repeat(start + 1 + np.arange(len(rows)), [len(row) for row in rows])

    def as_table(self) -> Floats:
        """The numbers in the shape (row, column), with a row for each line. Uneven lines are refused."""
        line_numbers, row_lengths = np.unique(self.line_numbers, return_counts=True)
        if not line_numbers.size:
            raise McflowError(f"{self.path}: no rows follow the header. The file looks cut off.")

        # The commonest length is taken to be right. Of only two rows, the first is.
        width = np.bincount(row_lengths).argmax() if line_numbers.size > 2 else row_lengths[0]
        uneven_rows = np.flatnonzero(row_lengths != width)
        if uneven_rows.size:
            row = uneven_rows[0]
            raise McflowError(
                f"{self.path}, line {line_numbers[row]}: {row_lengths[row]} numbers, where other rows have "
                f"{width}. The row looks cut off or damaged."
            )
        return self.values.reshape(-1, width)

    def row_places(self, width: int) -> list[str]:
        """Where each row of `width` numbers stands in the file, such as "line 12", for messages."""
        return [f"line {line}" for line in self.line_numbers[::width].tolist()]


def split_records(path: Path, data: bytes, byte_order: str) -> list[bytes]:
    """The records of an unformatted Fortran file, each of which lies between two markers of its length.

    `byte_order` is "<" or ">", and `path` is for messages.
    """
    records: list[bytes] = []
    position = 0
    while position < len(data):
        start = position + INTEGER_BYTES
        marker = data[position:start]
        end = start + int.from_bytes(marker, BYTE_ORDERS[byte_order])
        position = end + INTEGER_BYTES

        if position > len(data):
            raise McflowError(f"{path}, record {len(records) + 1}: the file is cut off at byte {len(data)}.")
        if data[end:position] != marker or end == start:
            raise McflowError(f"{path}, record {len(records) + 1}: the file is damaged at byte {end}.")
        records.append(data[start:end])
    return records


def integer_at(data: bytes, offset: int, byte_order: str) -> int:
    """The four-byte integer at an offset in an unformatted file; 0 past its end."""
    return int.from_bytes(data[offset : offset + INTEGER_BYTES], BYTE_ORDERS[byte_order], signed=True)
