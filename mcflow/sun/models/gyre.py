"""Models as MESA writes them for GYRE: as text, or as GSM, which is HDF5.

Both readers import their libraries themselves, since h5py is slow to load.
"""

import io
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import Numbers
from mcflow.sun.models.structure import Structure, unstated_g


def read_gyre(path: Path, lines: list[str], header: int) -> tuple[Floats, Structure]:
    """The numbers of a text file whose header is on this line, and what they mean."""
    from tomso.gyre import gyre_data_dtypes

    layouts = {version: [name.lower() for name, _ in kinds] for version, kinds in gyre_data_dtypes.items()}
    layouts.setdefault(120, [*layouts[101][:18], "eps_grav", *layouts[101][18:]])
    head = Numbers(path, lines[: header + 1], header).values
    points, version = int(head[0]), int(head[4]) if head.size > 4 else 1
    if version not in layouts:
        raise McflowError(
            f"{path}, line {header + 1}: version {version} of GYRE's format is not one of "
            f"{', '.join(map(str, layouts))}. Write the model as FGONG."
        )
    numbers = Numbers(path, lines, header + 1)
    table, names = numbers.table(), layouts[version]
    if table.shape != (points, len(names)):
        cause = "is cut off" if len(table) < points else "does not match its header"
        raise McflowError(
            f"{path}, line {numbers.lines[-1]}: the file {cause}. It should have {points} rows "
            f"of {len(names)} numbers and has {len(table)} of {table.shape[1]}."
        )
    places = [f"line {line}" for line in numbers.lines[:: len(names)].tolist()]
    return np.append(head, table), _structure(
        head[1], head[2], dict(zip(names, table.T, strict=True)), places
    )


def read_gsm(path: Path, data: bytes) -> tuple[Floats, Structure]:
    """The same for a GSM file, of any version."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            star = [float(np.asarray(file.attrs.get(name, np.nan)).item()) for name in ("M_star", "R_star")]
            wanted = ("r", "m_r", "w", "p", "rho", "gamma_1")
            column = {name.lower(): np.asarray(file[name], float) for name in file if name.lower() in wanted}
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise McflowError(f"{path}: the HDF5 file is cut off or damaged ({error}).") from None
    missing = [name for name, value in zip(("M_star", "R_star"), star, strict=True) if np.isnan(value)]
    missing += [
        name
        for name in ("r", "w" if "w" in column else "M_r", "P", "rho", "Gamma_1")
        if name.lower() not in column
    ]
    if missing:
        raise McflowError(
            f"{path}: an HDF5 file, but not a GSM model: it lacks {', '.join(missing)}. GYRE's mode files go "
            "in model.kernels."
        )
    if len({values.shape for values in column.values()}) > 1 or column["r"].ndim != 1:
        raise McflowError(f"{path}: its columns must be arrays of one length.")
    places = [f"point {point + 1}" for point in range(len(column["r"]))]
    return np.concatenate([star, *column.values()]), _structure(star[0], star[1], column, places)


def _structure(mass: float, radius: float, column: Mapping[str, Floats], places: list[str]) -> Structure:
    """The oldest versions hold w = m/(M − m) in place of m, on which tomso's own accessors fail."""
    m = column["m_r"] if "m_r" in column else mass / (1 + 1 / column["w"])
    gamma1 = column["gamma_1"] if "gamma_1" in column else column["chi_rho"] * column["c_p"] / column["c_v"]
    return Structure(
        unstated_g(mass), mass, radius, column["r"], m, column["p"], column["rho"], gamma1, places
    )
