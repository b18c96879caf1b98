"""MESA's profiles: a header of names and values, and a table with a row to each zone.

Zones are numbered from 1 at the surface. A zone has its radius and mass at its outer face, and all else at
its middle, so the radius and the mass are moved to the middle.
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.models.gravity import from_zones, guess_by_mass
from mcflow.sun.models.raw_model import RawModel, ionised_molecular_weight
from mcflow.sun.models.tables import parse_rows, physical_columns

#: The solar mass and radius, in cgs units, of the versions of MESA whose profiles do not state them.
_DEFAULT_UNITS = {"msun": 1.9892e33, "rsun": 6.9598e10}
#: The header lies within so many lines.
_MAX_HEADER_LINES = 40
#: No star has a million solar radii, so a larger radius is in centimetres.
_MAX_SOLAR_RADII = 1e6
_QUOTED_OR_BARE_WORD = re.compile(r'"[^"]*"|\S+')
_REMEDY = (
    "List logR, mass, logRho, logP and gamma1 in MESA's profile_columns.list, or have MESA write pulsation "
    "data as FGONG or GYRE."
)


class _HeaderLines(NamedTuple):
    """The indices of the lines with the names and values of a profile's scalars, and its columns' names."""

    scalar_names: int
    scalar_values: int
    column_names: int


class _ProfileScalars(NamedTuple):
    """What is used of a profile's header, by MESA's names. The star's mass and radius are in solar units."""

    msun: float
    rsun: float
    star_mass: float
    photosphere_r: float
    num_zones: float


def read_mesa_profile(path: Path, lines: list[str]) -> RawModel | None:
    """The model in the lines of a MESA profile, or None if they do not begin with a profile's header."""
    header = _find_header_lines(lines)
    if header is None:
        return None

    table, places = parse_rows(path, lines, header.column_names + 1)
    headings = lines[header.column_names].split()
    header_place = f"{path}, line {header.column_names + 1}"
    if len(headings) != table.shape[1]:
        raise McflowError(f"{header_place}: {len(headings)} names for {table.shape[1]} columns.")
    scalars = _read_scalars(path, lines, header, row_count=len(table))
    mesa_columns = dict(zip(headings, table.T, strict=True))
    columns = physical_columns(headings, table, header_place, _REMEDY)

    # With max_num_profile_zones, MESA writes evenly spaced zones from the first to the last.
    evenly_spaced_zones = np.floor(np.linspace(1, scalars.num_zones, len(table)) + 0.5)
    zones = mesa_columns.get("zone", evenly_spaced_zones)
    if zones[-1] != scalars.num_zones:
        raise McflowError(
            f"{path}, {places[-1]}: the file is cut off. It has {zones[-1]:.0f} of "
            f"{scalars.num_zones:.0f} zones."
        )

    # A zone's middle halves its volume and its mass. Both are in solar units here.
    face_radius = columns["r"]
    if face_radius.max() > _MAX_SOLAR_RADII:
        face_radius = face_radius / scalars.rsun
    face_mass = _face_masses(mesa_columns, scalars, header_place)
    middle_radius = np.cbrt(_at_zone_middles(face_radius**3, zones))
    middle_mass = _at_zone_middles(face_mass, zones)

    # Only a profile with every zone has the terms of MESA's own equation of equilibrium.
    gravity_estimate = None
    if len(zones) == scalars.num_zones:
        face_x = face_radius / scalars.photosphere_r
        gravity_estimate = from_zones(
            face_x, face_radius * scalars.rsun, face_mass * scalars.msun, columns["p"]
        )

    mass = scalars.star_mass * scalars.msun
    return RawModel(
        gravitational_constant=guess_by_mass(mass),
        mass=mass,
        radius=scalars.photosphere_r * scalars.rsun,
        r=middle_radius * scalars.rsun,
        m=middle_mass * scalars.msun,
        pressure=columns["p"],
        density=columns["rho"],
        gamma1=columns["gamma1"],
        places=places,
        molecular_weight=_molecular_weight(mesa_columns),
        gravity_estimate=gravity_estimate,
    )


def _find_header_lines(lines: list[str]) -> _HeaderLines | None:
    """Find a MESA profile's header among a file's ``lines``; None if it has none.

    Returns the indices of three lines: the scalars' names, their values, and the columns' names.
    """
    filled = [index for index, line in enumerate(lines[:_MAX_HEADER_LINES]) if line.strip()]

    # At least one row must follow those four lines.
    for start in range(len(filled) - 4):
        scalar_names, scalar_values, column_numbers, column_names = filled[start : start + 4]
        if "star_mass" not in lines[scalar_names].split():
            continue
        if not "".join(lines[column_numbers].split()).isdigit():
            return None
        return _HeaderLines(scalar_names, scalar_values, column_names)
    return None


def _read_scalars(path: Path, lines: list[str], header: _HeaderLines, row_count: int) -> _ProfileScalars:
    """Read the units, the star's mass and radius, and the count of zones in a MESA profile's header.

    ``header`` has the indices of its lines among the file's ``lines``. ``row_count`` stands in for a missing
    count of zones, and ``path`` is for messages.
    """
    names = lines[header.scalar_names].split()
    values = _QUOTED_OR_BARE_WORD.findall(lines[header.scalar_values])
    scalars = {"num_zones": row_count, **_DEFAULT_UNITS, **dict(zip(names, values, strict=False))}
    try:
        return _ProfileScalars(*(float(scalars[name]) for name in _ProfileScalars._fields))
    except (KeyError, ValueError):
        raise McflowError(
            f"{path}, line {header.scalar_names + 1}: a MESA profile needs numbers for star_mass and "
            "photosphere_r."
        ) from None


def _at_zone_middles(at_outer_faces: Floats, zones: Floats) -> Floats:
    """The mean over each zone's two faces of a quantity that is 0 at the centre, such as the mass inside.

    `zones` are the rows' zone numbers, and the last is the innermost. A zone's inner face is the outer face
    of the next, which is interpolated if the profile skips it.
    """
    zones_and_centre = np.append(zones, zones[-1] + 1)
    at_inner_faces = np.interp(zones + 1, zones_and_centre, np.append(at_outer_faces, 0))
    return (at_outer_faces + at_inner_faces) / 2


def _molecular_weight(mesa_columns: dict[str, Floats]) -> Floats | None:
    """Return the mean molecular weight of ionised gas in each zone, from a MESA profile's columns.

    It comes from the mass fractions of hydrogen and metals. Without a column of hydrogen it is MESA's own
    column mu, which is the same at depth. Returns None if the profile has no composition.
    """
    metals = mesa_columns.get("z_mass_fraction_metals", 0)
    for hydrogen_name in ("h1", "x_mass_fraction_H"):
        if hydrogen_name in mesa_columns:
            return ionised_molecular_weight(mesa_columns[hydrogen_name], metals)
    return mesa_columns.get("mu")


def _face_masses(mesa_columns: dict[str, Floats], scalars: _ProfileScalars, header_place: str) -> Floats:
    """The mass inside each zone's outer face, in solar masses, from a MESA profile's columns by name.

    It comes from mass, q or mass_grams, or the logarithm of one. `scalars` has the header's values, which
    give the units. If there is no such column, the error begins with `header_place`, the header's file and
    line.
    """
    solar_masses_per_unit = {"mass": 1.0, "q": scalars.star_mass, "mass_grams": 1 / scalars.msun}
    for name, unit in solar_masses_per_unit.items():
        if name in mesa_columns:
            return unit * mesa_columns[name]
        if f"log_{name}" in mesa_columns:
            return unit * 10 ** mesa_columns[f"log_{name}"]
    raise McflowError(f"{header_place}: a MESA profile needs the column mass or q. {_REMEDY}")
