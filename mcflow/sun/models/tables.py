"""Models as tables with named columns: plain ones, and MESA's profiles."""

import re
from pathlib import Path

import numpy as np
from tomso.constants import G_DEFAULT

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import Numbers
from mcflow.sun.models.model import SOLAR_RADIUS
from mcflow.sun.models.structure import Structure, unstated_g

_ALIASES = {
    "r": "r radius x rr rrsun rrstar rro",
    "rho": "rho ρ density dens",
    "p": "p pressure pres",
    "gamma1": "gamma1 γ1 gam1 g1 gamma",
    "c": "c cs csound soundspeed",
}
_MEANING = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
#: Units that are not cgs, as they stand in a heading's brackets.
_TO_CGS = {"m": 1e2, "km": 1e5, "Mm": 1e8, "m/s": 1e2, "km/s": 1e5, "kg/m3": 1e-3, "kgm-3": 1e-3, "Pa": 10.0}
#: The solar mass and radius of the versions of MESA whose profiles do not state them.
_MESA_UNITS = {"msun": 1.9892e33, "rsun": 6.9598e10}
_ROW = re.compile(r"\s*[-+]?\.?\d[-+\d.eEdD]*([\s,;]+[-+]?\.?\d[-+\d.eEdD]*){3,}[\s,;]*")

Columns = dict[str, Floats]


def read_table(path: Path, lines: list[str]) -> tuple[Floats, Structure] | None:
    """The numbers that are used and what they mean, or None if no header names a radius and a density."""
    for index, line in enumerate(lines[:200]):
        headings = _headings(line)
        if {"r", "rho"} <= {_meaning(heading)[0] for heading in headings}:
            first = next((i for i in range(index + 1, len(lines)) if _ROW.fullmatch(lines[i])), len(lines))
            if first == len(lines) or len(headings) >= len(re.findall(r"[^\s,;]+", lines[first])):
                break
    else:
        return None
    numbers = Numbers(path, [re.sub(r"[,;]|#.*", " ", line) for line in lines], first)
    table = numbers.table()
    column = _columns(headings[-table.shape[1] :], table, f"{path}, line {index + 1}")
    places = [f"line {line}" for line in numbers.lines[:: table.shape[1]].tolist()]
    if "zone" in headings and index >= 4:
        star = _from_mesa(
            path, lines[index - 4 : index - 2], column, dict(zip(headings, table.T, strict=False)), places
        )
    else:
        star = _from_plain(path, column, places)
    return np.concatenate([[star.mass, star.radius], star.r, star.density, star.pressure, star.gamma1]), star


def _headings(line: str) -> list[str]:
    """A unit in brackets belongs to the name before it."""
    return re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line[:20_000].lstrip(" #!%"))


def _meaning(heading: str) -> tuple[str | None, bool, float]:
    """The quantity, whether the column is its logarithm to base 10, and its unit in cgs."""
    name, unit = (*re.split(r"\s*[(\[]", heading, maxsplit=1), "")[:2]
    word = re.sub(r"[\W_]", "", name.lower().replace("₁", "1"))
    bare = re.sub(r"^log(10)?", "", word)
    return (
        _MEANING.get(bare),
        bare != word,
        _TO_CGS.get(re.sub(r"[\s^)\]]", "", unit).replace("sec", "s"), 1.0),
    )


def _columns(headings: list[str], table: Floats, place: str) -> Columns:
    """r, ρ, P and Γ₁. Either of the last two follows from the other and the sound speed."""
    column: Columns = {}
    # X is also the share of hydrogen, so any other name for the radius goes first.
    for heading, values in sorted(
        zip(headings, table.T, strict=True), key=lambda pair: pair[0].lower() == "x"
    ):
        name, is_log, unit = _meaning(heading)
        if name:
            column.setdefault(name, unit * (10**values if is_log else values))
    if not {"r", "rho"} <= column.keys() or len(column.keys() & {"p", "gamma1", "c"}) < 2:
        raise McflowError(
            f"{place}: a model needs the columns r and rho, and two of p, Gamma_1 and c. The header has: "
            f"{', '.join(headings[:30])}."
        )
    for name, other in (("p", "gamma1"), ("gamma1", "p")):
        if name not in column:
            column[name] = column["c"] ** 2 * column["rho"] / column[other]
    return column


def _from_plain(path: Path, column: Columns, places: list[str]) -> Structure:
    """The mass follows from ρ. For radii in units of R, hydrostatic equilibrium gives R."""
    from scipy.interpolate import PchipInterpolator  # the other formats should not wait for it

    r, rho, pressure = column["r"], column["rho"], column["p"]
    for row in np.flatnonzero(~((r >= 0) & (rho > 0) & (pressure > 0) & np.isfinite(r + rho + pressure))):
        raise McflowError(
            f"{path}, {places[row]}: the radius, density and pressure must be positive numbers."
        )
    top = r.max()
    # Radii in centimetres: the Sun's own photosphere if the table ends just above it, else its last point.
    unit = 1.0 if top < 100 else SOLAR_RADIUS if 1 <= top / SOLAR_RADIUS < 1.01 else top
    x, points, back = np.unique(r / unit, return_index=True, return_inverse=True)
    if len(x) < 3:
        raise McflowError(f"{path}: only {len(x)} radii; the file looks cut off.")
    fine = np.interp(np.arange(8 * len(x) - 7) / 8, np.arange(len(x)), x)
    density = np.exp(PchipInterpolator(x, np.log(rho[points]))(fine))
    shells = 4 * np.pi / 3 * np.diff(fine**3, prepend=0) * (density + np.append(density[0], density[:-1])) / 2
    mass = np.cumsum(shells)
    weight = np.trapezoid(density * mass / np.maximum(fine, 1e-9) ** 2, fine)
    radius = np.sqrt(np.ptp(pressure) / (G_DEFAULT * weight)) if top < 100 else unit
    m = mass[::8][back] * radius**3
    return Structure(
        G_DEFAULT, m.max(), radius, r / unit * radius, m, pressure, rho, column["gamma1"], places
    )


def _from_mesa(path: Path, head: list[str], column: Columns, named: Columns, places: list[str]) -> Structure:
    """A zone has its radius and mass at its outer face, in solar units, and all else at its middle."""
    stated = dict(zip(head[0].split(), re.findall(r'"[^"]*"|\S+', head[1]), strict=False))
    try:
        msun, rsun, star_mass, photosphere = (
            float((_MESA_UNITS | stated)[name]) for name in ("msun", "rsun", "star_mass", "photosphere_r")
        )
        outer = named["mass"] if "mass" in named else named["q"] * star_mass
    except (KeyError, ValueError):
        raise McflowError(
            f"{path}: a MESA profile needs star_mass and photosphere_r in its header, and the column mass or "
            "q."
        ) from None
    if stated.get("num_zones", str(len(outer))) != str(len(outer)):
        raise McflowError(
            f"{path}, {places[-1]}: the file is cut off. It has {len(outer)} of {stated['num_zones']} zones."
        )
    volume, m = ((faces + np.append(faces[1:], 0)) / 2 for faces in (column["r"] ** 3, outer))
    mass = star_mass * msun
    return Structure(
        unstated_g(mass),
        mass,
        photosphere * rsun,
        np.cbrt(volume) * rsun,
        m * msun,
        column["p"],
        column["rho"],
        column["gamma1"],
        places,
    )
