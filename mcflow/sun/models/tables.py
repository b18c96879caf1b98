"""Models as tables with named columns."""

import re
from pathlib import Path

import numpy as np
from tomso.constants import G_DEFAULT

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import Numbers
from mcflow.sun.models.model import SOLAR_RADIUS
from mcflow.sun.models.structure import Structure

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
#: A unit that ends a name, as in radius_cm.
_SUFFIX = re.compile(r"(.+)_(cm|m|km|Mm|cgs)")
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
    table, places = rows_from(path, lines, first)
    column = columns_of(headings[-table.shape[1] :], table, f"{path}, line {index + 1}")
    star = _from_plain(path, column, places)
    return numbers_of(star), star


def rows_from(path: Path, lines: list[str], first: int) -> tuple[Floats, list[str]]:
    """The table that begins on a line, and where each of its rows stands."""
    numbers = Numbers(path, [re.sub(r"[,;]|#.*", " ", line) for line in lines], first)
    table = numbers.table()
    return table, [f"line {line}" for line in numbers.lines[:: table.shape[1]].tolist()]


def numbers_of(star: Structure) -> Floats:
    """What identifies a model, whatever other columns its table has."""
    return np.concatenate([[star.mass, star.radius], star.r, star.density, star.pressure, star.gamma1])


def _headings(line: str) -> list[str]:
    """A unit in brackets belongs to the name before it."""
    return re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line[:20_000].lstrip(" #!%"))


def _meaning(heading: str) -> tuple[str | None, bool, float]:
    """The quantity, whether the column is its logarithm to base 10, and its unit in cgs."""
    name, unit = (*re.split(r"\s*[(\[]", heading, maxsplit=1), "")[:2]
    if not unit and (suffixed := _SUFFIX.fullmatch(name)):
        name, unit = suffixed.groups()
    word = re.sub(r"[\W_]", "", name.lower().replace("₁", "1"))
    bare = re.sub(r"^log(10)?", "", word)
    return (
        _MEANING.get(bare),
        bare != word,
        _TO_CGS.get(re.sub(r"[\s^)\]]", "", unit).replace("sec", "s"), 1.0),
    )


def columns_of(headings: list[str], table: Floats, place: str, remedy: str = "") -> Columns:
    """r, ρ, P and Γ₁. Either of the last two follows from the other and the sound speed."""
    column: Columns = {}
    # Of two columns for one quantity, the one with the plainer name counts.
    for heading, values in sorted(
        zip(headings, table.T, strict=True),
        key=lambda pair: (pair[0].lower() == "x", bool(_SUFFIX.fullmatch(pair[0]))),
    ):
        name, is_log, unit = _meaning(heading)
        is_hydrogen = heading.lower() == "x" and values.max() < 0.9  # as a radius, it would reach 1
        if name and not is_hydrogen:
            column.setdefault(name, unit * (10**values if is_log else values))
    if not {"r", "rho"} <= column.keys() or len(column.keys() & {"p", "gamma1", "c"}) < 2:
        raise McflowError(
            f"{place}: a model needs the columns r and rho, and two of p, Gamma_1 and c. The header has: "
            f"{', '.join(headings[:30])}. {remedy}".rstrip()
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
