"""Kernels from the eigenfunctions in GYRE's mode ("detail") files, text or HDF5."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from mcflow.arrays import Floats
from mcflow.errors import McflowError
from mcflow.sun.fortran import Numbers
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels

ARRAYS = ("x", "xi_r", "xi_h", "rho")
HDF5_MARK = b"\x89HDF"

Items = dict[str, Any]
"""A file's scalars and arrays by GYRE's names; of a complex item, the real part."""

_COLUMN_NUMBERS = re.compile(r"\s*1(\s+\d+)*\s*")


def text_items(path: Path, text: str) -> Items | None:
    """The items of a text file, or None if it is not GYRE's.

    Scalars and then arrays each come as a line of column numbers, a line of names, and the values.
    """
    lines = text.split("\n")
    head = [index for index, line in enumerate(lines[:12]) if line.strip()]
    if len(head) < 5 or not all(_COLUMN_NUMBERS.fullmatch(lines[head[row]]) for row in (0, 3)):
        return None
    table, names = Numbers(path, lines, head[4] + 1).table(), _names(lines[head[4]])
    if table.shape[1] != len(names):
        raise McflowError(f"{path}, line {head[4] + 1}: {len(names)} names for {table.shape[1]} columns.")
    scalars = zip(_names(lines[head[1]]), lines[head[2]].upper().replace("D", "E").split(), strict=False)
    return dict(scalars) | dict(zip(names, table.T, strict=True))


def hdf5_items(path: Path, data: bytes) -> Items:
    """The items of an HDF5 file: scalars are attributes, and complex values have the fields re and im."""
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            stored = dict(file.attrs) | {k: file[k][()] for k in ARRAYS if k in file}
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise McflowError(f"{path}: the HDF5 file is cut off or damaged ({error}).") from None
    arrays = {name: np.asarray(value) for name, value in stored.items()}
    return {
        name: value["re"] if "re" in (value.dtype.names or ()) else value for name, value in arrays.items()
    }


def mode_kernel(path: Path, items: Items, model: SolarModel | None) -> Kernels:
    """The kernel of the one mode in a file."""
    if missing := [name for name in ("l", "n_pg", "x", "xi_r", "xi_h") if name not in items]:
        raise McflowError(f"{path}: a GYRE mode file needs {', '.join(missing)} in its list of items.")
    l, n = _scalar(path, items, "l"), _scalar(path, items, "n_pg")
    x, radial, horizontal = items["x"], items["xi_r"], items["xi_h"]
    shapes = {np.shape(items[name]) for name in ARRAYS if name in items}
    if len(shapes) > 1 or np.ndim(x) != 1 or not x.size:
        raise McflowError(f"{path}: x, xi_r, xi_h and rho must be arrays of one length.")
    frequency = _frequency(path, items, model)
    density = items["rho"] if "rho" in items else _model_density(path, items, model)
    inertia = density * x**2 * (radial**2 + l * (l + 1) * horizontal**2)
    kernel = inertia - density * x**2 * horizontal * (2 * radial + horizontal)
    for point in np.flatnonzero(~np.isfinite(kernel) | (density < 0)):
        raise McflowError(f"{path}, point {point + 1}: a value is not a number, or the density is negative.")
    with np.errstate(all="ignore"):
        kernel, sideways = np.array([[kernel], [density * x**2 * horizontal**2]]) / np.trapezoid(inertia, x)
        return Kernels.of([l], [n], x, kernel, np.array([frequency]), sideways)


def _names(line: str) -> list[str]:
    return [re.sub(r"^Re\((.*)\)$", r"\1", name) for name in line.split()]


def _scalar(path: Path, items: Items, name: str) -> float:
    try:
        value = float(np.asarray(items[name]).item())
    except (TypeError, ValueError):
        value = np.nan
    if not abs(value) < 1e15:
        raise McflowError(f"{path}, header: {name} is not a number.")
    return value


def _frequency_unit(path: Path, items: Items) -> float | None:
    """freq/omega, if that is about the Sun's 100 µHz. Otherwise freq is absent or in some other unit."""
    if "freq" not in items or "omega" not in items:
        return None
    freq, omega = _scalar(path, items, "freq"), _scalar(path, items, "omega")
    return freq / omega if 50 * omega < freq < 200 * omega else None


def _frequency(path: Path, items: Items, model: SolarModel | None) -> float:
    if "omega" in items and (unit := _frequency_unit(path, items) or (model and model.frequency_unit)):
        return _scalar(path, items, "omega") * unit
    # No solar mode passes 500 in cycles per day, or in any other unit of GYRE's but µHz.
    if "freq" in items and _scalar(path, items, "freq") > 500:
        return _scalar(path, items, "freq")
    raise McflowError(
        f"{path}: no frequency in µHz. Have GYRE write omega and freq, with freq_units = 'UHZ'."
    )


def _model_density(path: Path, items: Items, model: SolarModel | None) -> Floats:
    remedy = "Give the model that GYRE used, or add rho to its list of items."
    if model is None or model.builtin:
        raise McflowError(f"{path}: the file has no density, which a kernel needs. {remedy}")
    unit = _frequency_unit(path, items) or model.frequency_unit
    if items["x"].max() > model.x[-1] + 1e-5 or abs(unit / model.frequency_unit - 1) > 1e-3:
        raise McflowError(f"{path}: this mode was not computed from {model.name}. {remedy}")
    return np.exp(np.interp(items["x"], model.x, np.log(model.density)))
