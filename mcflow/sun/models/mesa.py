"""MESA's profiles: a header of names and values, and a table with a row to each zone."""

import re
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.models.structure import Structure, ionised_weight, unstated_g
from mcflow.sun.models.tables import Columns, columns_of, numbers_of, rows_from

#: The solar mass and radius of the versions of MESA whose profiles do not state them.
_UNITS = {"msun": 1.9892e33, "rsun": 6.9598e10}
_REMEDY = (
    "List logR, mass, logRho, logP and gamma1 in MESA's profile_columns.list, or have MESA write pulsation "
    "data as FGONG or GYRE."
)


def read_profile(path: Path, lines: list[str]) -> tuple[Floats, Structure] | None:
    """The numbers that are used and what they mean, or None if there is no header of a profile.

    A zone has its radius and mass at its outer face, and all else at its middle.
    """
    filled = [index for index, line in enumerate(lines[:40]) if line.strip()]
    start = next((i for i, index in enumerate(filled[:-4]) if "star_mass" in lines[index].split()), None)
    if start is None or not "".join(lines[filled[start + 2]].split()).isdigit():
        return None
    names, values, _, header = filled[start : start + 4]
    stated = dict(zip(lines[names].split(), re.findall(r'"[^"]*"|\S+', lines[values]), strict=False))
    table, places = rows_from(path, lines, header + 1)
    headings, place = lines[header].split(), f"{path}, line {header + 1}"
    if len(headings) != table.shape[1]:
        raise McflowError(f"{place}: {len(headings)} names for {table.shape[1]} columns.")
    try:
        msun, rsun, star_mass, photosphere, count = (
            float(({"num_zones": len(table)} | _UNITS | stated)[name])
            for name in ("msun", "rsun", "star_mass", "photosphere_r", "num_zones")
        )
    except (KeyError, ValueError):
        raise McflowError(
            f"{path}, line {names + 1}: a MESA profile needs numbers for star_mass and photosphere_r."
        ) from None
    named, column = dict(zip(headings, table.T, strict=True)), columns_of(headings, table, place, _REMEDY)
    # With max_num_profile_zones, MESA writes evenly spaced zones from the first to the last.
    zones = named.get("zone", np.floor(np.linspace(1, count, len(table)) + 0.5))
    if zones[-1] != count:
        raise McflowError(
            f"{path}, {places[-1]}: the file is cut off. It has {zones[-1]:.0f} of {count:.0f} zones."
        )
    radius = column["r"] / (rsun if column["r"].max() > 1e6 else 1)  # no star has a million solar radii
    volume, m = (
        (faces + np.interp(zones + 1, np.append(zones, count + 1), np.append(faces, 0))) / 2
        for faces in (radius**3, _masses(named, star_mass, msun, place))
    )
    mass = star_mass * msun
    star = Structure(
        unstated_g(mass),
        mass,
        photosphere * rsun,
        np.cbrt(volume) * rsun,
        m * msun,
        column["p"],
        column["rho"],
        column["gamma1"],
        places,
        _molecular_weight(named),
    )
    return numbers_of(star), star


def _molecular_weight(named: Columns) -> Floats | None:
    """That of ionised gas if the hydrogen is given, and else MESA's own, which is the same at depth."""
    if (hydrogen := named.get("h1", named.get("x_mass_fraction_H"))) is None:
        return named.get("mu")
    return ionised_weight(hydrogen, named.get("z_mass_fraction_metals", 0))


def _masses(named: Columns, star_mass: float, msun: float, place: str) -> Floats:
    """In solar masses."""
    for name, unit in (("mass", 1.0), ("q", star_mass), ("mass_grams", 1 / msun)):
        if name in named or f"log_{name}" in named:
            return unit * (named[name] if name in named else 10 ** named[f"log_{name}"])
    raise McflowError(f"{place}: a MESA profile needs the column mass or q. {_REMEDY}")
