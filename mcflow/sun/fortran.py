"""Numbers and records as Fortran programs write them."""

import re
from pathlib import Path
from typing import Literal

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError

#: The two orders of bytes, by numpy's signs for them.
ORDERS: dict[str, Literal["little", "big"]] = {"<": "little", ">": "big"}

# A minus sign may touch the field before it, and an exponent of three digits loses its letter.
_TOUCHING = re.compile(r"-(?<=\d-)(?=\d*\.|inf|nan)")
_BARE_EXPONENT = re.compile(r"[-+](?<=\d[-+])")


class Numbers:
    """All the numbers in a text from line `start` on (counted from 0), and where each stands."""

    def __init__(self, path: Path, lines: list[str], start: int) -> None:
        text = _TOUCHING.sub(" -", "\n".join(lines[start:]).lower().replace("d", "e"))
        rows = [line.split() for line in _BARE_EXPONENT.sub(r"e\g<0>", text).split("\n")]
        self.path = path
        self.lines = np.repeat(start + 1 + np.arange(len(rows)), [len(row) for row in rows])
        values: list[float] = []
        for index, row in enumerate(rows, start):
            try:
                values += map(float, row)
            except ValueError:
                raise McflowError(
                    f"{path}, line {index + 1}: expected numbers, found {lines[index].strip()[:90]!r}."
                ) from None
        self.values: Floats = np.array(values)

    def table(self) -> Floats:
        """The numbers as (row, column), when every line is one row."""
        lines, counts = np.unique(self.lines, return_counts=True)
        if not lines.size:
            raise McflowError(f"{self.path}: no rows follow the header. The file looks cut off.")
        columns = np.bincount(counts).argmax() if lines.size > 2 else counts[0]
        for row in np.flatnonzero(counts != columns):
            raise McflowError(
                f"{self.path}, line {lines[row]}: {counts[row]} numbers, where other rows have {columns}. "
                "The row looks cut off or damaged."
            )
        return self.values.reshape(-1, columns)


def records(path: Path, data: bytes, order: str) -> list[bytes]:
    """The records of an unformatted file. Each lies between two copies of its length."""
    found: list[bytes] = []
    start = 0
    while start < len(data):
        marker = data[start : start + 4]
        end = start + 4 + int.from_bytes(marker, ORDERS[order])
        if end + 4 > len(data):
            raise McflowError(f"{path}, record {len(found) + 1}: the file is cut off at byte {len(data)}.")
        if data[end : end + 4] != marker or end == start + 4:
            raise McflowError(f"{path}, record {len(found) + 1}: the file is damaged at byte {end}.")
        found.append(data[start + 4 : end])
        start = end + 4
    return found


def integer_at(data: bytes, offset: int, order: str) -> int:
    """The four-byte integer at a place in an unformatted file; 0 past its end."""
    return int.from_bytes(data[offset : offset + 4], ORDERS[order], signed=True)
