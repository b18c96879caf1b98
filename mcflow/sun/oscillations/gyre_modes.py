"""Kernels from the eigenfunctions in GYRE's mode ("detail") files, text or HDF5."""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tomso.constants import G_DEFAULT

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import Numbers
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS, SolarModel, frequency_unit
from mcflow.sun.oscillations.kernels import Kernels, available, model_kernels

ARRAYS = ("x", "xi_r", "xi_h", "rho")
#: GYRE's physical units of frequency, in µHz.
MICROHERTZ = {"UHZ": 1.0, "HZ": 1e6, "RAD_PER_SEC": 1e6 / (2 * np.pi), "CYC_PER_DAY": 1e6 / 86400}
#: Two codes agree to this share on one model, whatever their conditions at the surface.
SAME_MODEL = 0.01

Items = dict[str, Any]
"""A file's scalars and arrays by GYRE's names; of a complex item, the real part."""

_COLUMN_NUMBERS = re.compile(r"\s*1(\s+\d+)*\s*")
_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")


def text_items(path: Path, text: str) -> Items | None:
    """The items of a text file, or None if it is not GYRE's.

    After a label, which may be blank, scalars and then arrays each come as a line of column numbers, a line
    of names, and the values.
    """
    lines = text.split("\n")
    head = [index for index, line in enumerate(lines[:20]) if line.strip()]
    numbered = [bool(_COLUMN_NUMBERS.fullmatch(lines[index])) for index in head]
    while len(head) >= 5 and not (numbered[0] and numbered[3] and not numbered[1]):
        del head[0], numbered[0]
    if len(head) < 5:
        return None
    table, names = Numbers(path, lines, head[4] + 1).table(), _names(lines[head[4]])
    if table.shape[1] != len(names):
        raise McflowError(f"{path}, line {head[4] + 1}: {len(names)} names for {table.shape[1]} columns.")
    scalars = zip(_names(lines[head[1]]), _EXPONENT.sub("E", lines[head[2]]).split(), strict=False)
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


def mode_kernel(path: Path, items: Items, model: SolarModel | None, tolerance: float) -> Kernels:
    """The kernel of the one mode in a file."""
    if missing := [name for name in ("l", "n_pg", "x", "xi_r", "xi_h") if name not in items]:
        raise McflowError(f"{path}: a GYRE mode file needs {', '.join(missing)} in its list of items.")
    l, n = _scalar(path, items, "l"), _scalar(path, items, "n_pg")
    x, radial, horizontal = items["x"], items["xi_r"], items["xi_h"]
    shapes = {np.shape(items[name]) for name in ARRAYS if name in items}
    if len(shapes) > 1 or np.ndim(x) != 1 or not x.size:
        raise McflowError(f"{path}: x, xi_r, xi_h and rho must be arrays of one length.")
    frequency = _frequency(path, items, model)
    density = items["rho"] if "rho" in items else _model_density(path, items, model, tolerance)
    inertia = density * x**2 * (radial**2 + l * (l + 1) * horizontal**2)
    kernel = inertia - density * x**2 * horizontal * (2 * radial + horizontal)
    for point in np.flatnonzero(~np.isfinite(kernel) | (density < 0)):
        raise McflowError(f"{path}, point {point + 1}: a value is not a number, or the density is negative.")
    with np.errstate(all="ignore"):
        kernel, sideways = np.array([[kernel], [density * x**2 * horizontal**2]]) / np.trapezoid(inertia, x)
        return Kernels.of([l], [n], x, kernel, np.array([frequency]), sideways)


def _names(line: str) -> list[str]:
    return [re.sub(r"^Re\((.*)\)$", r"\1", name) for name in line.split()]


def _scalar(path: Path, items: Items, name: str, limit: float = 1e15) -> float:
    try:
        value = float(np.asarray(items[name]).item())
    except (TypeError, ValueError):
        value = np.nan
    if not abs(value) < limit:
        raise McflowError(f"{path}, header: {name} is not a number.")
    return value


def _frequency_unit(path: Path, items: Items) -> float | None:
    """√(GM/R³)/2π of the file's own star in µHz, if the file tells it."""
    if "omega" in items and (frequency := _stated_frequency(path, items)):
        return frequency / _scalar(path, items, "omega")
    if "M_star" in items and "R_star" in items:
        mass, radius = (_scalar(path, items, name, 1e40) for name in ("M_star", "R_star"))
        if not (mass > 1e31 and radius > 1e9):
            raise McflowError(f"{path}, header: M_star and R_star must be in grams and centimetres.")
        return frequency_unit(G_DEFAULT * mass, radius)
    return None


def _stated_frequency(path: Path, items: Items) -> float | None:
    """freq in µHz, if it has a physical unit. One that the file does not name is told from the size."""
    if "freq" not in items or not (freq := _scalar(path, items, "freq")) > 0:
        return None
    if "freq_units" in items:
        name = np.asarray(items["freq_units"]).astype(str).item().strip().upper()
        return freq * MICROHERTZ[name] if name in MICROHERTZ else None
    if "omega" not in items:
        return freq if freq > 500 else None  # no solar mode passes 500 in any unit but µHz
    omega = _scalar(path, items, "omega")
    return next((freq * unit for unit in MICROHERTZ.values() if 50 * omega < freq * unit < 200 * omega), None)


def _frequency(path: Path, items: Items, model: SolarModel | None) -> float:
    if frequency := _stated_frequency(path, items):
        return frequency
    if "omega" in items and (unit := _frequency_unit(path, items) or (model and model.frequency_unit)):
        return _scalar(path, items, "omega") * unit
    raise McflowError(
        f"{path}: no frequency in µHz. Have GYRE write omega and freq, with freq_units = 'UHZ'."
    )


def _model_density(path: Path, items: Items, model: SolarModel | None, tolerance: float) -> Floats:
    """The density must be that of the very model that the mode was computed from."""
    remedy = "Give the model that GYRE used, or add rho to its list of items."
    if model is None or model.builtin:
        raise McflowError(f"{path}: the file has no density, which a kernel needs. {remedy}")
    unit = _frequency_unit(path, items)
    own = available(
        partial(model_kernels, model),
        *(np.array([_scalar(path, items, name)], int) for name in ("l", "n_pg")),
    )
    if (
        items["x"].max() > model.x[-1] + 1e-5
        or (unit and abs(unit / model.frequency_unit - 1) > 1e-3)
        or (own and abs(_frequency(path, items, model) / own.frequency[0] - 1) > SAME_MODEL)
    ):
        raise McflowError(f"{path}: this mode was not computed from {model.name}. {remedy}")
    # Without a unit, the file fits any star of the same structure, whatever its size.
    off = abs(model.frequency_unit / frequency_unit(SOLAR_GM, SOLAR_RADIUS) - 1)
    if not unit and not _stated_frequency(path, items) and off > tolerance:
        raise McflowError(
            f"{path}: nothing shows that this mode was computed from {model.name}, whose frequencies are "
            f"{off:.0%} from the Sun's. Give the model that GYRE used, or have GYRE write M_star and R_star. "
            "If this is that model, raise model.frequency_tolerance."
        )
    return np.exp(np.interp(items["x"], model.x, np.log(model.density)))
