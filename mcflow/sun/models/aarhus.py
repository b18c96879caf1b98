"""The two formats of solar models from Aarhus: FGONG, which is text, and ADIPLS's binary amdl.

tomso supplies the formats' layouts. The numbers are parsed here, so that a fault is named with its line.
"""

import re
from pathlib import Path

import numpy as np
from tomso.adipls import ADIPLSStellarModel
from tomso.constants import G_DEFAULT
from tomso.fgong import FGONG

from mcflow.common.errors import McflowError
from mcflow.sun.fortran import (
    BYTE_ORDERS,
    DOUBLE_BYTES,
    INTEGER_BYTES,
    FortranNumbers,
    integer_at,
    split_records,
)
from mcflow.sun.models.raw_model import (
    RawModel,
    assumed_gravitational_constant,
    ionised_molecular_weight,
    numbered_points,
)

# An amdl file is one record: two integers (the model's number and the count of points), and then doubles:
# the constants, of which the first is the mass, and a row for each point.
_AMDL_INTEGER_BYTES = 2 * INTEGER_BYTES
_AMDL_CONSTANTS = 8
_AMDL_COLUMN_COUNTS = range(6, 10)
#: The count of points follows the record's marker and the model's number.
_AMDL_POINT_COUNT_OFFSET = 2 * INTEGER_BYTES

#: An FGONG file's header: the counts of points, of constants and of columns, and the version.
_FGONG_HEADER = re.compile(r"\s*\d+(\s+\d+){3}\s*")
#: Four lines of description come before it, unless an editor has dropped blank ones or added some.
_FGONG_HEADER_INDICES = (4, *range(10))
_FGONG_MIN_COLUMNS = 15
# Places from 0: of G among the constants, and of the mass fractions among the columns.
_FGONG_G = 14
_FGONG_HYDROGEN = 5
_FGONG_METALS = 16
#: The constant in G's place is G only if it is within this fraction of the known value.
_G_TOLERANCE = 0.01


def amdl_byte_order(data: bytes) -> str | None:
    """The byte order, "<" or ">", in which a file begins as an ADIPLS amdl model does; None if in neither."""
    for byte_order in BYTE_ORDERS:
        record_length = integer_at(data, 0, byte_order)
        point_count = integer_at(data, _AMDL_POINT_COUNT_OFFSET, byte_order)
        possible_lengths = [
            _AMDL_INTEGER_BYTES + DOUBLE_BYTES * (_AMDL_CONSTANTS + column_count * point_count)
            for column_count in _AMDL_COLUMN_COUNTS
        ]
        if point_count > 0 and record_length in possible_lengths:
            return byte_order
    return None


def read_amdl(path: Path, data: bytes, byte_order: str) -> RawModel:
    """The one model in the bytes of an ADIPLS amdl file."""
    records = split_records(path, data, byte_order)
    if len(records) > 1:
        raise McflowError(f"{path}: holds {len(records)} models, where one is needed.")

    point_count = integer_at(data, _AMDL_POINT_COUNT_OFFSET, byte_order)
    numbers = np.frombuffer(records[0], f"{byte_order}f8", offset=_AMDL_INTEGER_BYTES).astype(float)
    constants = numbers[:_AMDL_CONSTANTS]
    rows = numbers[_AMDL_CONSTANTS:].reshape(point_count, -1)
    model = ADIPLSStellarModel(constants, rows, G=assumed_gravitational_constant(mass=constants[0]))
    return RawModel(
        gravitational_constant=model.G,
        mass=model.M,
        radius=model.R,
        r=model.r,
        m=model.m,
        pressure=model.P,
        density=model.rho,
        gamma1=model.Gamma_1,
        places=numbered_points(point_count),
        file_numbers=numbers,
    )


def find_fgong_header(lines: list[str]) -> int | None:
    """The index of the line with an FGONG file's four counts, or None if the text is not FGONG."""
    for index in _FGONG_HEADER_INDICES:
        if index < len(lines) and _FGONG_HEADER.fullmatch(lines[index]):
            _, _, column_count, _ = lines[index].split()
            if int(column_count) >= _FGONG_MIN_COLUMNS:
                return index
    return None


def read_fgong(path: Path, lines: list[str], header_index: int) -> RawModel:
    """The model in the lines of an FGONG file, whose four counts are in `lines[header_index]`."""
    point_count, constant_count, column_count, _ = map(int, lines[header_index].split())
    header_line = header_index + 1
    if constant_count < 2:
        raise McflowError(f"{path}, line {header_line}: the header leaves no room for the mass and radius.")

    numbers = FortranNumbers(path, lines, header_index + 1)
    values = numbers.values
    promised_count = constant_count + point_count * column_count
    if values.size != promised_count:
        cause = "is cut off" if values.size < promised_count else "goes on too long"
        raise McflowError(
            f"{path}, line {numbers.line_numbers.max(initial=header_line)}: the file {cause}. "
            f"Its header promises {promised_count} numbers ({point_count} points) and it has {values.size}."
        )
    constants = values[:constant_count]
    rows = values[constant_count:].reshape(point_count, column_count)

    if constant_count > _FGONG_G and abs(constants[_FGONG_G] / G_DEFAULT - 1) < _G_TOLERANCE:
        gravitational_constant = constants[_FGONG_G]
    else:
        gravitational_constant = assumed_gravitational_constant(mass=constants[0])
    model = FGONG(constants, rows, G=gravitational_constant)

    metals = rows[:, _FGONG_METALS] if column_count > _FGONG_METALS else 0
    first_lines = numbers.line_numbers[constant_count::column_count].tolist()
    return RawModel(
        gravitational_constant=gravitational_constant,
        mass=model.M,
        radius=model.R,
        r=model.r,
        m=model.m,
        pressure=model.P,
        density=model.rho,
        gamma1=model.Gamma_1,
        places=[f"point {point} (from line {line})" for point, line in enumerate(first_lines, 1)],
        molecular_weight=ionised_molecular_weight(rows[:, _FGONG_HYDROGEN], metals),
        file_numbers=values,
    )
