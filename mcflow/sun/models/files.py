"""Solar models in FGONG, ADIPLS (amdl) and GYRE/MESA files, told apart by their content.

tomso supplies the formats' layouts. The numbers are parsed here, so that a fault is named with its line.
"""

import hashlib
import re
from pathlib import Path

import numpy as np
from tomso.adipls import ADIPLSStellarModel
from tomso.constants import G_DEFAULT
from tomso.fgong import FGONG

from mcflow.arrays import Floats
from mcflow.errors import McflowError
from mcflow.sun.fortran import Numbers, integer_at, records
from mcflow.sun.models.model import SOLAR_GM, SolarModel
from mcflow.sun.models.structure import Structure, to_model
from mcflow.text import decode, read_bytes

FORMATS = "FGONG, ADIPLS amdl or GYRE/MESA"
AARHUS_G = 6.67232e-8

_FGONG_COUNTS = re.compile(r"\s*\d+(\s+\d+){3}\s*")
_GYRE_HEADER = re.compile(r"\s*\d+(\s+[\d.]+[ed][-+]?\d+){3}(\s+\d+)?\s*", re.IGNORECASE)
_MODE_ROW = re.compile(r"\s*\d+[\s,;]+\d+[\s,;]+[\d.]+.*")


def read_model(path: Path) -> SolarModel:
    """The model in a file, which may be gzipped."""
    data = read_bytes(path)
    with np.errstate(all="ignore"):
        numbers, structure = _read_amdl(path, data) if _is_amdl(data) else _read_text(path, data)
        return to_model(path, structure, hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest())


def _unstated_g(mass: float) -> float:
    """G for a file that has none: that of Model S if it gives the Sun's GM with this mass, else CODATA's."""
    return AARHUS_G if abs(AARHUS_G * mass / SOLAR_GM - 1) < 1e-5 else G_DEFAULT


def _is_amdl(data: bytes) -> bool:
    """The record holds the model's number, the count of points, 8 constants and 6 to 9 columns."""
    length, points = integer_at(data, 0), integer_at(data, 8)
    return points > 0 and any(length == 8 * (9 + columns * points) for columns in range(6, 10))


def _read_amdl(path: Path, data: bytes) -> tuple[Floats, Structure]:
    found = records(path, data)
    if len(found) > 1:
        raise McflowError(f"{path}: holds {len(found)} models, where one is needed.")
    numbers = np.frombuffer(found[0], "<f8", offset=8)
    points = integer_at(data, 8)
    model = ADIPLSStellarModel(numbers[:8], numbers[8:].reshape(points, -1), G=_unstated_g(numbers[0]))
    places = [f"point {point + 1}" for point in range(points)]
    return numbers, Structure(
        model.G, model.M, model.R, model.r, model.m, model.P, model.rho, model.Gamma_1, places
    )


def _read_text(path: Path, data: bytes) -> tuple[Floats, Structure]:
    try:
        lines = decode(data, path).split("\n")
    except McflowError as error:
        raise McflowError(f"{error} A solar model must be in {FORMATS} format.") from None
    first = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise McflowError(f"{path}: the file is empty.")
    if _GYRE_HEADER.fullmatch(lines[first]):
        return _read_gyre(path, lines, first)
    # Four lines of description come first, unless an editor has dropped blank ones or added some.
    for index in (4, *range(10)):
        if (
            index < len(lines)
            and _FGONG_COUNTS.fullmatch(lines[index])
            and int(lines[index].split()[2]) >= 15
        ):
            return _read_fgong(path, lines, index)
    rows = [line for line in lines[:200] if line.strip()][-5:]
    if sum(bool(_MODE_ROW.fullmatch(row)) for row in rows) > len(rows) / 2:
        raise McflowError(
            f"{path}: this is a table of modes, not a solar model. The model and the data file look swapped."
        )
    raise McflowError(f"{path}: not a solar model in {FORMATS} format.")


def _read_fgong(path: Path, lines: list[str], header: int) -> tuple[Floats, Structure]:
    points, constants, columns, _ = map(int, lines[header].split())
    if constants < 2:
        raise McflowError(f"{path}, line {header + 1}: the header leaves no room for the mass and radius.")
    numbers = Numbers(path, lines, header + 1)
    values, expected = numbers.values, constants + points * columns
    if values.size != expected:
        cause = "is cut off" if values.size < expected else "goes on too long"
        raise McflowError(
            f"{path}, line {numbers.lines.max(initial=header + 1)}: the file {cause}. "
            f"Its header promises {expected} numbers ({points} points) and it has {values.size}."
        )
    stated = constants >= 15 and abs(values[14] / G_DEFAULT - 1) < 0.01
    g = values[14] if stated else _unstated_g(values[0])
    model = FGONG(values[:constants], values[constants:].reshape(points, columns), G=g)
    starts = numbers.lines[constants::columns].tolist()
    places = [f"point {point} (from line {line})" for point, line in enumerate(starts, 1)]
    return values, Structure(g, model.M, model.R, model.r, model.m, model.P, model.rho, model.Gamma_1, places)


def _read_gyre(path: Path, lines: list[str], header: int) -> tuple[Floats, Structure]:
    # tomso.gyre imports h5py, which the other formats should not wait for.
    from tomso.gyre import gyre_data_dtypes

    head = Numbers(path, lines[: header + 1], header).values
    points, mass, radius = int(head[0]), head[1], head[2]
    version = int(head[4]) if head.size > 4 else 1
    if version not in gyre_data_dtypes:
        known = ", ".join(map(str, gyre_data_dtypes))
        raise McflowError(
            f"{path}, line {header + 1}: version {version} of GYRE's format is not one of {known}. "
            "Write the model as FGONG."
        )
    numbers = Numbers(path, lines, header + 1)
    table, names = numbers.table(), [name.lower() for name, _ in gyre_data_dtypes[version]]
    if table.shape != (points, len(names)):
        cause = "is cut off" if len(table) < points else "does not match its header"
        raise McflowError(
            f"{path}, line {numbers.lines[-1]}: the file {cause}. It should have {points} rows "
            f"of {len(names)} numbers and has {len(table)} of {table.shape[1]}."
        )
    # tomso's own accessors fail on the two oldest versions, which hold w = m/(M − m) in place of m.
    column = dict(zip(names, table.T, strict=True))
    m = column["m_r"] if "m_r" in column else mass / (1 + 1 / column["w"])
    gamma1 = column["gamma_1"] if version > 1 else column["chi_rho"] * column["c_p"] / column["c_v"]
    places = [f"line {line}" for line in numbers.lines[:: len(names)].tolist()]
    return np.append(head, table), Structure(
        _unstated_g(mass), mass, radius, column["r"], m, column["p"], column["rho"], gamma1, places
    )
