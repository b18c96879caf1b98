"""Reading a solar model from a file, whose format is told from its content."""

import re
from pathlib import Path

import numpy as np

from mcflow.common.errors import McflowError
from mcflow.common.text import HDF5_MARK, decode, read_bytes
from mcflow.sun.models.aarhus import amdl_byte_order, find_fgong_header, read_amdl, read_fgong
from mcflow.sun.models.foreign import refuse_unsupported_format
from mcflow.sun.models.gravity import GravitySetting
from mcflow.sun.models.gyre import is_gyre_header, read_gsm, read_gyre
from mcflow.sun.models.mesa import read_mesa_profile
from mcflow.sun.models.model import SolarModel
from mcflow.sun.models.raw_model import RawModel, to_solar_model
from mcflow.sun.models.tables import read_plain_table

FORMATS = "FGONG, ADIPLS amdl, GYRE, GSM, MESA profile or plain table"

# An unsupported format is recognised by the start of the file: so many bytes, or so many lines cut so short.
_START_BYTES = 4096
_START_LINES = 40
_START_LINE_LENGTH = 2000

#: Two whole numbers and a third number, as l, n and ν begin a row of a table of modes.
_MODE_ROW = re.compile(r"\s*\d+[\s,;]+\d+[\s,;]+[\d.]+.*")
# Such rows are looked for in the last few of a file's first lines, which are past any titles.
_FIRST_LINES = 200
_SAMPLED_ROWS = 5


def read_model(path: Path, gravitational_constant: GravitySetting = "auto") -> SolarModel:
    """Read and check the solar model in a file of any known format, which may be gzipped.

    ``gravitational_constant`` is the model's G in cgs units, "auto" to infer it from the model's structure,
    or "by-mass" to take what the file states or its mass suggests.
    """
    data = read_bytes(path)

    # A bad value is refused with its place, so numpy need not warn of it.
    with np.errstate(all="ignore"):
        return to_solar_model(path, _parse_any_format(path, data), gravitational_constant)


def _parse_any_format(path: Path, data: bytes) -> RawModel:
    """The model in a file's bytes, whether they are ADIPLS's binary format, HDF5 or text."""
    if byte_order := amdl_byte_order(data):
        return read_amdl(path, data, byte_order)
    if data.startswith(HDF5_MARK):
        return read_gsm(path, data)

    try:
        text = decode(data, path)
    except McflowError as error:
        refuse_unsupported_format(path, data[:_START_BYTES].decode("latin-1"))
        raise McflowError(f"{error} A solar model must be in {FORMATS} format.") from None
    return _parse_text_format(path, text.split("\n"))


def _parse_text_format(path: Path, lines: list[str]) -> RawModel:
    """The model in the lines of a GYRE file, an FGONG file, a MESA profile or a plain table."""
    first_filled = next((index for index, line in enumerate(lines) if line.strip()), None)
    if first_filled is None:
        raise McflowError(f"{path}: the file is empty.")
    if is_gyre_header(lines[first_filled]):
        return read_gyre(path, lines, first_filled)

    refuse_unsupported_format(path, "\n".join(line[:_START_LINE_LENGTH] for line in lines[:_START_LINES]))

    fgong_header = find_fgong_header(lines)
    if fgong_header is not None:
        return read_fgong(path, lines, fgong_header)

    for read_table in (read_mesa_profile, read_plain_table):
        model = read_table(path, lines)
        if model is not None:
            return model

    if _looks_like_table_of_modes(lines):
        raise McflowError(
            f"{path}: this is a table of modes, not a solar model. The model and the data file look swapped."
        )
    raise McflowError(
        f"{path}: not a solar model in {FORMATS} format. A plain table needs a header that names its "
        "columns, such as 'r/R rho p Gamma_1'."
    )


def _looks_like_table_of_modes(lines: list[str]) -> bool:
    """Whether most of a few sampled lines begin as the row of a mode does: with l, n and a frequency."""
    filled_lines = [line for line in lines[:_FIRST_LINES] if line.strip()]
    sample = filled_lines[-_SAMPLED_ROWS:]
    mode_rows = [line for line in sample if _MODE_ROW.fullmatch(line)]
    return len(mode_rows) > len(sample) / 2
