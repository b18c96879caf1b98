"""Files of solar models, told apart by their content, and the readers of FGONG and ADIPLS's amdl.

tomso supplies the formats' layouts. The numbers are parsed here, so that a fault is named with its line.
"""

import hashlib
import re
from pathlib import Path

import numpy as np
from tomso.adipls import ADIPLSStellarModel
from tomso.constants import G_DEFAULT
from tomso.fgong import FGONG

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.text import HDF5_MARK, decode, read_bytes
from mcflow.sun.fortran import ORDERS, Numbers, integer_at, records
from mcflow.sun.models.foreign import refuse_known_format
from mcflow.sun.models.gyre import read_gsm, read_gyre
from mcflow.sun.models.mesa import read_profile
from mcflow.sun.models.model import SolarModel
from mcflow.sun.models.structure import Structure, ionised_weight, to_model, unstated_g
from mcflow.sun.models.tables import read_table

FORMATS = "FGONG, ADIPLS amdl, GYRE, GSM, MESA profile or plain table"

_FGONG_COUNTS = re.compile(r"\s*\d+(\s+\d+){3}\s*")
_GYRE_HEADER = re.compile(r"\s*\d+(\s+[\d.]+[ed][-+]?\d+){3}(\s+\d+)?\s*", re.IGNORECASE)
_MODE_ROW = re.compile(r"\s*\d+[\s,;]+\d+[\s,;]+[\d.]+.*")


def read_model(path: Path) -> SolarModel:
    """The model in a file, which may be gzipped."""
    data = read_bytes(path)
    with np.errstate(all="ignore"):
        numbers, structure = _read(path, data)
        return to_model(path, structure, hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest())


def _read(path: Path, data: bytes) -> tuple[Floats, Structure]:
    for order in ORDERS:
        # The record holds the model's number, the count of points, 8 constants and 6 to 9 columns.
        length, points = integer_at(data, 0, order), integer_at(data, 8, order)
        if points > 0 and any(length == 8 * (9 + columns * points) for columns in range(6, 10)):
            return _read_amdl(path, data, order)
    return read_gsm(path, data) if data.startswith(HDF5_MARK) else _read_text(path, data)


def _read_amdl(path: Path, data: bytes, order: str) -> tuple[Floats, Structure]:
    found = records(path, data, order)
    if len(found) > 1:
        raise McflowError(f"{path}: holds {len(found)} models, where one is needed.")
    numbers = np.frombuffer(found[0], f"{order}f8", offset=8).astype(float)
    points = integer_at(data, 8, order)
    model = ADIPLSStellarModel(numbers[:8], numbers[8:].reshape(points, -1), G=unstated_g(numbers[0]))
    places = [f"point {point + 1}" for point in range(points)]
    return numbers, Structure(
        model.G, model.M, model.R, model.r, model.m, model.P, model.rho, model.Gamma_1, places
    )


def _read_text(path: Path, data: bytes) -> tuple[Floats, Structure]:
    try:
        lines = decode(data, path).split("\n")
    except McflowError as error:
        refuse_known_format(path, data[:4096].decode("latin-1"))
        raise McflowError(f"{error} A solar model must be in {FORMATS} format.") from None
    first = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first is None:
        raise McflowError(f"{path}: the file is empty.")
    if _GYRE_HEADER.fullmatch(lines[first]):
        return read_gyre(path, lines, first)
    refuse_known_format(path, "\n".join(line[:2000] for line in lines[:40]))
    # Four lines of description come first, unless an editor has dropped blank ones or added some.
    for index in (4, *range(10)):
        if (
            index < len(lines)
            and _FGONG_COUNTS.fullmatch(lines[index])
            and int(lines[index].split()[2]) >= 15
        ):
            return _read_fgong(path, lines, index)
    if table := read_profile(path, lines) or read_table(path, lines):
        return table
    rows = [line for line in lines[:200] if line.strip()][-5:]
    if sum(bool(_MODE_ROW.fullmatch(row)) for row in rows) > len(rows) / 2:
        raise McflowError(
            f"{path}: this is a table of modes, not a solar model. The model and the data file look swapped."
        )
    raise McflowError(
        f"{path}: not a solar model in {FORMATS} format. A plain table needs a header that names its "
        "columns, such as 'r/R rho p Gamma_1'."
    )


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
    g = values[14] if stated else unstated_g(values[0])
    model = FGONG(values[:constants], values[constants:].reshape(points, columns), G=g)
    starts = numbers.lines[constants::columns].tolist()
    places = [f"point {point} (from line {line})" for point, line in enumerate(starts, 1)]
    mu = ionised_weight(model.var[:, 5], model.var[:, 16] if columns > 16 else 0)
    return values, Structure(
        g, model.M, model.R, model.r, model.m, model.P, model.rho, model.Gamma_1, places, mu
    )
