"""Models as MESA writes them for GYRE: as text, or as GSM, which is HDF5.

Both readers import their libraries themselves, since h5py is slow to load.
"""

import io
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import FortranNumbers
from mcflow.sun.models.gravity import guess_by_mass
from mcflow.sun.models.raw_model import RawModel, numbered_points

#: The count of points, the star's mass, radius and luminosity, and then the version unless that is 1.
_TEXT_HEADER = re.compile(r"\s*\d+(\s+[\d.]+[ed][-+]?\d+){3}(\s+\d+)?\s*", re.IGNORECASE)
#: Version 120 is version 101 with one more column, eps_grav, at this index.
_EPS_GRAV_COLUMN = 18

#: What is read from a GSM file: attributes, and data sets by their names in lower case.
_GSM_ATTRIBUTES = ("M_star", "R_star")
_GSM_COLUMNS = ("r", "m_r", "w", "p", "rho", "gamma_1")


def is_gyre_header(line: str) -> bool:
    """Whether a line is what a model in GYRE's text format begins with."""
    return bool(_TEXT_HEADER.fullmatch(line))


def read_gyre(path: Path, lines: list[str], header_index: int) -> RawModel:
    """The model in the lines of a file in GYRE's text format, whose header is `lines[header_index]`."""
    header = FortranNumbers(path, lines[: header_index + 1], header_index).values
    point_count, mass, radius, _luminosity, *stated_version = header
    point_count = int(point_count)
    version = int(stated_version[0]) if stated_version else 1

    names_by_version = _column_names_by_version()
    if version not in names_by_version:
        raise McflowError(
            f"{path}, line {header_index + 1}: version {version} of GYRE's format is not one of "
            f"{', '.join(map(str, names_by_version))}. Write the model as FGONG."
        )
    names = names_by_version[version]

    numbers = FortranNumbers(path, lines, header_index + 1)
    table = numbers.as_table()
    if table.shape != (point_count, len(names)):
        cause = "is cut off" if len(table) < point_count else "does not match its header"
        raise McflowError(
            f"{path}, line {numbers.line_numbers[-1]}: the file {cause}. It should have {point_count} rows "
            f"of {len(names)} numbers and has {len(table)} of {table.shape[1]}."
        )

    columns = dict(zip(names, table.T, strict=True))
    places = numbers.row_places(len(names))
    return _model_from_gyre_columns(mass, radius, columns, places, file_numbers=np.append(header, table))


def read_gsm(path: Path, data: bytes) -> RawModel:
    """The model in the bytes of a GSM file, which is GYRE's HDF5 format, of any version."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            attributes = {
                name: float(np.asarray(file.attrs.get(name, np.nan)).item()) for name in _GSM_ATTRIBUTES
            }
            columns = {
                name.lower(): np.asarray(file[name], float) for name in file if name.lower() in _GSM_COLUMNS
            }
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise McflowError(f"{path}: the HDF5 file is cut off or damaged ({error}).") from None

    mass_column = "w" if "w" in columns else "M_r"
    missing = [name for name, value in attributes.items() if np.isnan(value)]
    missing += [name for name in ("r", mass_column, "P", "rho", "Gamma_1") if name.lower() not in columns]
    if missing:
        raise McflowError(
            f"{path}: an HDF5 file, but not a GSM model: it lacks {', '.join(missing)}. GYRE's mode files go "
            "in model.kernels."
        )
    if len({column.shape for column in columns.values()}) > 1 or columns["r"].ndim != 1:
        raise McflowError(f"{path}: its columns must be arrays of one length.")

    mass, radius = attributes["M_star"], attributes["R_star"]
    file_numbers = np.concatenate([[mass, radius], *columns.values()])
    return _model_from_gyre_columns(mass, radius, columns, numbered_points(len(columns["r"])), file_numbers)


def _column_names_by_version() -> dict[int, list[str]]:
    """The names of the columns, in lower case, of each version of GYRE's text format."""
    from tomso.gyre import gyre_data_dtypes

    names = {}
    for version, fields in gyre_data_dtypes.items():
        names[version] = [name.lower() for name, _ in fields]
    if 120 not in names:
        names[120] = names[101].copy()
        names[120].insert(_EPS_GRAV_COLUMN, "eps_grav")
    return names


def _model_from_gyre_columns(
    mass: float, radius: float, columns: Mapping[str, Floats], places: list[str], file_numbers: Floats
) -> RawModel:
    """Make a solar model from the star's `mass` and `radius`, and the `columns` of a GYRE model file.

    The columns go by GYRE's names in lower case, and all is in cgs units. `places` says where each point
    stands in the file, such as "line 12". `file_numbers` are the numbers read, whose hash identifies the
    model.
    """
    # The oldest versions hold w = m/(M − m) in place of m, on which tomso's own accessors fail.
    m = columns["m_r"] if "m_r" in columns else mass / (1 + 1 / columns["w"])

    if "gamma_1" in columns:
        gamma1 = columns["gamma_1"]
    else:
        gamma1 = columns["chi_rho"] * columns["c_p"] / columns["c_v"]

    return RawModel(
        gravitational_constant=guess_by_mass(mass),
        mass=mass,
        radius=radius,
        r=columns["r"],
        m=m,
        pressure=columns["p"],
        density=columns["rho"],
        gamma1=gamma1,
        places=places,
        file_numbers=file_numbers,
    )
