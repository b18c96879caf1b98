"""Solar models as tables with named columns.

A plain table gives ρ, P and Γ₁ over the radius, but no mass, and perhaps only x = r/R. The mass m inside each
radius follows from the density, and R from hydrostatic equilibrium:

    m = R³ scaled_mass,    scaled_mass(x) = ∫ 4π x² ρ dx
    P(centre) − P(top) = G R² ∫ ρ scaled_mass / x² dx
"""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.sun.fortran import FortranNumbers
from mcflow.sun.models.model import CODATA_G, SOLAR_RADIUS
from mcflow.sun.models.raw_model import RawModel

_ALIASES = {
    "r": "r radius x rr rrsun rrstar rro",
    "rho": "rho ρ density dens",
    "p": "p pressure pres",
    "gamma1": "gamma1 γ1 gam1 g1 gamma",
    "c": "c cs csound soundspeed",
}
_QUANTITY_BY_ALIAS = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
#: Units that are not cgs, as they stand in a heading's brackets.
_TO_CGS = {"m": 1e2, "km": 1e5, "Mm": 1e8, "m/s": 1e2, "km/s": 1e5, "kg/m3": 1e-3, "kgm-3": 1e-3, "Pa": 10.0}

#: A name, and perhaps a unit in brackets.
_HEADING = re.compile(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?")
#: A name that ends with a unit, as in radius_cm.
_NAME_WITH_UNIT_SUFFIX = re.compile(r"(.+)_(cm|m|km|Mm|cgs)")
#: A line of four or more numbers.
_ROW = re.compile(r"\s*[-+]?\.?\d[-+\d.eEdD]*([\s,;]+[-+]?\.?\d[-+\d.eEdD]*){3,}[\s,;]*")
_FIELD = re.compile(r"[^\s,;]+")
_SEPARATOR_OR_COMMENT = re.compile(r"[,;]|#.*")

# The header is looked for in so many lines, and so many characters of each. A message lists so many headings.
_MAX_HEADER_LINES = 200
_MAX_HEADER_LENGTH = 20_000
_LISTED_HEADINGS = 30

#: A column "x" that stays under this is the mass fraction of hydrogen. As a radius, it would reach 1.
_MAX_HYDROGEN_FRACTION = 0.9
#: Radii that stay under this are in units of R, and others are in centimetres.
_MAX_FRACTIONAL_RADIUS = 100
#: A table that ends between R☉ and this multiple of it is of the Sun with its atmosphere.
_TOP_OF_SOLAR_ATMOSPHERE = 1.01
#: The integrals are taken on a mesh so many times finer than the table's.
_REFINEMENT = 8
#: This r/R stands for 0 in a division.
_TINY_RADIUS = 1e-9


class _ModelHeading(NamedTuple):
    """What a heading such as "log rho (kg/m3)" says of its column."""

    #: "r", "rho", "p", "gamma1" or "c"; None for any other.
    quantity: str | None
    is_log10: bool
    unit_in_cgs: float


def read_plain_table(path: Path, lines: list[str]) -> RawModel | None:
    """Parse a solar model, into cgs units, from the ``lines`` of a text table with named columns.

    Returns None if no header names a radius and a density. Any other fault raises a McflowError that names
    ``path``.
    """
    header = _find_header_and_first_row(lines)
    if header is None:
        return None
    header_index, first_row_index = header

    # Any words before the headings are dropped.
    table, places = parse_rows(path, lines, first_row_index)
    headings = _split_headings(lines[header_index])[-table.shape[1] :]
    columns = physical_columns(headings, table, f"{path}, line {header_index + 1}")
    return model_from_plain_columns(path, columns, places)


def parse_rows(path: Path, lines: list[str], start: int) -> tuple[Floats, list[str]]:
    """Parse `lines[start:]` into numbers (row, column). Return them, and a label for each row.

    The labels, such as "line 12", are for messages. Blanks, commas or semicolons part the fields, and #
    begins a comment. A row of another length, or a field that is no number, raises a McflowError that names
    `path`.
    """
    blank_separated = [_SEPARATOR_OR_COMMENT.sub(" ", line) for line in lines]
    numbers = FortranNumbers(path, blank_separated, start)
    table = numbers.as_table()
    return table, numbers.row_places(table.shape[1])


def physical_columns(
    headings: list[str], table: Floats, header_place: str, remedy: str = ""
) -> dict[str, Floats]:
    """Return a model's columns "r", "rho", "p" and "gamma1" by name, with units and logs undone.

    `table` is (row, column), under these `headings`. Either of the last two may follow from the other and the
    sound speed. If a column is missing, the error's message begins with `header_place`, the file and line,
    and ends with the advice `remedy`.
    """
    # Of two columns for one quantity, the one with the plainer name counts.
    headed_columns = list(zip(headings, table.T, strict=True))
    headed_columns.sort(key=lambda pair: _heading_rank(pair[0]))

    columns: dict[str, Floats] = {}
    for heading, values in headed_columns:
        quantity, is_log10, unit = _parse_heading(heading)
        is_hydrogen = heading.lower() == "x" and values.max() < _MAX_HYDROGEN_FRACTION
        if quantity and quantity not in columns and not is_hydrogen:
            columns[quantity] = unit * (10**values if is_log10 else values)

    if not {"r", "rho"} <= columns.keys() or len(columns.keys() & {"p", "gamma1", "c"}) < 2:
        raise McflowError(
            f"{header_place}: a model needs the columns r and rho, and two of p, Gamma_1 and c. The header "
            f"has: {', '.join(headings[:_LISTED_HEADINGS])}. {remedy}".rstrip()
        )

    # c² = Γ₁ P/ρ
    if "p" not in columns:
        columns["p"] = columns["c"] ** 2 * columns["rho"] / columns["gamma1"]
    if "gamma1" not in columns:
        columns["gamma1"] = columns["c"] ** 2 * columns["rho"] / columns["p"]
    return columns


def _find_header_and_first_row(lines: list[str]) -> tuple[int, int] | None:
    """The indices of the line that names a radius and a density, and of the first row below; or None.

    If no row follows, the second index is past the last line.
    """
    for header_index, line in enumerate(lines[:_MAX_HEADER_LINES]):
        headings = _split_headings(line)
        quantities = {_parse_heading(heading).quantity for heading in headings}
        if not {"r", "rho"} <= quantities:
            continue

        below = range(header_index + 1, len(lines))
        first_row_index = next((index for index in below if _ROW.fullmatch(lines[index])), None)
        if first_row_index is None:
            return header_index, len(lines)

        # A title may mention both quantities too, but has too few words to name every column.
        if len(headings) >= len(_FIELD.findall(lines[first_row_index])):
            return header_index, first_row_index
    return None


def _split_headings(line: str) -> list[str]:
    """Split a header line into headings, keeping a unit in brackets with the name before it."""
    return _HEADING.findall(line[:_MAX_HEADER_LENGTH].lstrip(" #!%"))


def _parse_heading(heading: str) -> _ModelHeading:
    """Parse a heading of a solar model's table, such as "logRho" or "r (km)".

    Returns the quantity, such as "rho", or None if it is unknown; whether the column holds its log₁₀; and the
    factor from its unit to cgs.
    """
    name, *bracketed = re.split(r"\s*[(\[]", heading, maxsplit=1)
    unit = bracketed[0] if bracketed else ""
    suffixed = _NAME_WITH_UNIT_SUFFIX.fullmatch(name)
    if suffixed and not unit:
        name, unit = suffixed.groups()

    word = re.sub(r"[\W_]", "", name.lower().replace("₁", "1"))
    word_without_log = re.sub(r"^log(10)?", "", word)
    unit = re.sub(r"[\s^)\]]", "", unit).replace("sec", "s")
    return _ModelHeading(
        quantity=_QUANTITY_BY_ALIAS.get(word_without_log),
        is_log10=word_without_log != word,
        unit_in_cgs=_TO_CGS.get(unit, 1.0),
    )


def _heading_rank(heading: str) -> int:
    """Rank a column heading of a model's table, to choose between two columns of the same quantity.

    The lower rank wins: 0 for a bare name, 1 for one with a unit ("radius_cm"), and 2 for the ambiguous "x".
    """
    if heading.lower() == "x":
        return 2
    return 1 if _NAME_WITH_UNIT_SUFFIX.fullmatch(heading) else 0


def model_from_plain_columns(path: PathOrMemory, columns: dict[str, Floats], places: list[str]) -> RawModel:
    """Make a solar model from the `columns` "r", "rho", "p" and "gamma1", by working out M and R.

    They are in cgs units, but r may be r/R: then R follows from hydrostatic equilibrium. A bad row raises a
    McflowError that names `path` and the row's entry in `places`, such as "line 12".
    """
    r, density, pressure = columns["r"], columns["rho"], columns["p"]
    is_valid = (r >= 0) & (density > 0) & (pressure > 0) & np.isfinite(r + density + pressure)
    if not is_valid.all():
        place = places[is_valid.argmin()]
        raise McflowError(f"{path}, {place}: the radius, density and pressure must be positive numbers.")

    is_fractional = r.max() < _MAX_FRACTIONAL_RADIUS
    radius = 1.0 if is_fractional else _photospheric_radius(outermost_radius=r.max())
    x = r / radius
    distinct_x, distinct_rows, point_of_row = np.unique(x, return_index=True, return_inverse=True)
    if len(distinct_x) < 3:
        raise McflowError(f"{path}: only {len(distinct_x)} radii; the file looks cut off.")

    scaled_mass, pressure_integral = _integrate_density(distinct_x, density[distinct_rows])
    if is_fractional:
        radius = np.sqrt(np.ptp(pressure) / (CODATA_G * pressure_integral))
    m = scaled_mass[point_of_row] * radius**3
    return RawModel(
        gravitational_constant=CODATA_G,
        mass=m.max(),
        radius=radius,
        r=x * radius,
        m=m,
        pressure=pressure,
        density=density,
        gamma1=columns["gamma1"],
        places=places,
        follows_g="size" if is_fractional else "nothing",
    )


def _photospheric_radius(outermost_radius: float) -> float:
    """R for a table in centimetres: the Sun's if the table ends just above that, and else its last radius."""
    if 1 <= outermost_radius / SOLAR_RADIUS < _TOP_OF_SOLAR_ATMOSPHERE:
        return SOLAR_RADIUS
    return outermost_radius


def _integrate_density(x: Floats, density: Floats) -> tuple[Floats, float]:
    """Integrate a density (g/cm³) over the rising radii x = r/R, for the mass and the central pressure.

    Returns m/R³ at each x, and the fall of the pressure from the centre to the top divided by G R².
    """
    fine_indices = np.arange(_REFINEMENT * (len(x) - 1) + 1) / _REFINEMENT
    fine_x = np.interp(fine_indices, np.arange(len(x)), x)
    fine_density = np.exp(scipy.interpolate.PchipInterpolator(x, np.log(density))(fine_x))

    # The first shell is the sphere inside the first point.
    shell_volumes = 4 * np.pi / 3 * np.diff(fine_x**3, prepend=0)
    inner_density = np.append(fine_density[0], fine_density[:-1])
    scaled_mass = np.cumsum(shell_volumes * (fine_density + inner_density) / 2)

    pressure_gradient = fine_density * scaled_mass / np.maximum(fine_x, _TINY_RADIUS) ** 2
    return scaled_mass[::_REFINEMENT], np.trapezoid(pressure_gradient, fine_x)
