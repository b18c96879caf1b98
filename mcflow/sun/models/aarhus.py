"""The two formats of solar models from Aarhus: FGONG, which is text, and ADIPLS's binary amdl.

tomso supplies the formats' layouts. The numbers are parsed here, so that a fault is named with its line.
"""

import re
from pathlib import Path

import numpy as np
from tomso.adipls import ADIPLSStellarModel
from tomso.fgong import FGONG

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import (
    BYTE_ORDERS,
    DOUBLE_BYTES,
    INTEGER_BYTES,
    FortranNumbers,
    integer_at,
    split_records,
)
from mcflow.sun.models.gravity import SAME_G, GravityEstimate, guess_by_mass, is_plausible
from mcflow.sun.models.raw_model import CENTRE, RawModel, ionised_molecular_weight, numbered_points

# An amdl file is one record: two integers (the model's number and the count of points), and then doubles:
# the constants, of which the first is the mass, and a row for each point.
_AMDL_INTEGER_BYTES = 2 * INTEGER_BYTES
_AMDL_CONSTANTS = 8
_AMDL_COLUMN_COUNTS = range(6, 10)
#: The count of points follows the record's marker and the model's number.
_AMDL_POINT_COUNT_OFFSET = 2 * INTEGER_BYTES
#: The place among the constants of −(R²/Γ₁P) d²P/dr² at the centre.
_AMDL_CURVATURE = 4
#: The fall of the pressure from the centre to the next point is known to this fraction.
_AMDL_FALL_ERROR = 0.02

#: An FGONG file's header: the counts of points, of constants and of columns, and the version.
_FGONG_HEADER = re.compile(r"\s*\d+(\s+\d+){3}\s*")
#: Four lines of description come before it, unless an editor has dropped blank ones or added some.
_FGONG_HEADER_INDICES = (4, *range(10))
_FGONG_MIN_COLUMNS = 15
# Places from 0: of G among the constants, and of the mass fractions among the columns.
_FGONG_G = 14
_FGONG_HYDROGEN = 5
_FGONG_METALS = 16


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
    """Parse the solar model in ``data``, the bytes of an ADIPLS amdl file, into cgs units.

    ``byte_order`` is "<" or ">", and ``path`` is for messages. A file with several models is refused.
    """
    records = split_records(path, data, byte_order)
    if len(records) > 1:
        raise McflowError(f"{path}: holds {len(records)} models, where one is needed.")

    point_count = integer_at(data, _AMDL_POINT_COUNT_OFFSET, byte_order)
    numbers = np.frombuffer(records[0], f"{byte_order}f8", offset=_AMDL_INTEGER_BYTES).astype(float)
    constants = numbers[:_AMDL_CONSTANTS]
    rows = numbers[_AMDL_CONSTANTS:].reshape(point_count, -1)
    model = ADIPLSStellarModel(constants, rows, G=guess_by_mass(mass=constants[0]))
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
        gravity_estimate=_g_from_central_pressure(model),
        follows_g="pressure",
    )


def _g_from_central_pressure(model: ADIPLSStellarModel) -> GravityEstimate:
    """Estimate G for an amdl model, whose rows give only P/G, from the central pressure in its header.

    Near the centre the pressure falls as (2π/3) G ρ² r². That gives G from the innermost row, and again from
    the curvature of the pressure in the header. The second is exact unless a converter has fitted it.
    """
    innermost = np.where(model.x >= CENTRE, model.x, np.inf).argmin()
    fall_over_g = 2 * np.pi / 3 * model.rho_c * model.rho[innermost] * model.r[innermost] ** 2
    central_over_g = model.P[innermost] / model.G + fall_over_g
    error = max(_AMDL_FALL_ERROR * fall_over_g / central_over_g, SAME_G)
    from_row = GravityEstimate(float(model.P_c / central_over_g), float(error))

    curvature = model.D[_AMDL_CURVATURE] * model.Gamma_1[model.x.argmin()] * model.P_c / model.R**2
    from_curvature = float(curvature / (4 * np.pi / 3 * model.rho_c**2))
    return GravityEstimate(from_curvature, SAME_G) if from_row.allows(from_curvature) else from_row


def find_fgong_header(lines: list[str]) -> int | None:
    """Return the index of the header among a solar model's ``lines``, or None if they are not FGONG.

    That line has four integers: the numbers of points, constants and columns, and the version.
    """
    for index in _FGONG_HEADER_INDICES:
        if index < len(lines) and _FGONG_HEADER.fullmatch(lines[index]):
            _, _, column_count, _ = lines[index].split()
            if int(column_count) >= _FGONG_MIN_COLUMNS:
                return index
    return None


def read_fgong(path: Path, lines: list[str], header_index: int) -> RawModel:
    """Parse the solar model in an FGONG file's ``lines``, in cgs units. ``path`` is for messages.

    ``lines[header_index]`` has the numbers of points, constants and columns, and the version.
    """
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

    # Older files have 0, or something else, in G's place.
    if constant_count > _FGONG_G and is_plausible(constants[_FGONG_G]):
        gravitational_constant = float(constants[_FGONG_G])
        stated_g = GravityEstimate(gravitational_constant, SAME_G)
    else:
        gravitational_constant = guess_by_mass(mass=constants[0])
        stated_g = None
    model = FGONG(constants, rows, G=gravitational_constant)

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
        molecular_weight=ionised_molecular_weight(rows[:, _FGONG_HYDROGEN], _fgong_metals(rows)),
        file_numbers=values,
        gravity_estimate=stated_g,
    )


def _fgong_metals(rows: Floats) -> Floats | float:
    """The mass fraction Z at each point of an FGONG file's rows, or 0 if the file has none.

    Before version 210, that column holds R − r in centimetres. Its values tell, since converters copy or
    make up the version. Leaving out Z lowers μ by 0.3%, and hardly changes its gradient.
    """
    if rows.shape[1] <= _FGONG_METALS:
        return 0.0
    column = rows[:, _FGONG_METALS]
    return column if (np.abs(column) < 1).all() else 0.0
