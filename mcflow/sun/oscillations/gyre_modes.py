"""Kernels from the eigenfunctions in GYRE's mode ("detail") files, text or HDF5.

A file gives the radial and horizontal displacements ξr and ξh over x = r/R. With L² = l(l+1):

    K = ρx² (ξr² + L²ξh² − 2ξrξh − ξh²) / I,      H = ρx² ξh² / I,      I = ∫ ρx² (ξr² + L²ξh²) dx

GYRE's `omega` is the frequency in units of the star's √(GM/R³), and its `freq` is in a unit of the user's.
"""

import io
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tomso.constants import G_DEFAULT

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.sun.fortran import FortranNumbers
from mcflow.sun.models.model import SOLAR_GM, SOLAR_RADIUS, SolarModel, frequency_unit
from mcflow.sun.oscillations.kernels import Kernels, available_kernels, model_kernels

#: A file's scalars and arrays by GYRE's names; of a complex item, the real part.
Items = dict[str, Any]

_REQUIRED_ITEMS = ("l", "n_pg", "x", "xi_r", "xi_h")
_ARRAY_ITEMS = ("x", "xi_r", "xi_h", "rho")

#: GYRE's physical units of frequency, in µHz.
_MICROHERTZ_PER = {"UHZ": 1.0, "HZ": 1e6, "RAD_PER_SEC": 1e6 / (2 * np.pi), "CYC_PER_DAY": 1e6 / 86400}
#: No solar mode's frequency passes this number in any unit but the µHz.
_ONLY_IN_MICROHERTZ = 500
#: The range of √(GM/R³)/2π, in µHz, of stars like the Sun, whose own is about 100.
_SUN_LIKE_FREQUENCY_UNITS = (50, 200)

# Limits on a file's scalars. A smaller mass or radius is not in grams or centimetres.
_MAX_SCALAR = 1e15
_MAX_CGS_SCALAR = 1e40
_MIN_MASS = 1e31
_MIN_RADIUS = 1e9

# How far a mode's file may be from the model that it was computed from: in its last r/R, and relatively in
# √(GM/R³) and in the frequency. Two codes' frequencies agree so far, whatever their surface conditions.
_SAME_TOP = 1e-5
_SAME_FREQUENCY_UNIT = 1e-3
_SAME_FREQUENCY = 0.01

#: A text file's header lies within so many lines.
_MAX_HEADER_LINES = 20
_COLUMN_NUMBERS = re.compile(r"\s*1(\s+\d+)*\s*")
_FORTRAN_EXPONENT_LETTER = re.compile(r"(?<=[\d.])[dD](?=[-+\d])")


def text_items(path: Path, text: str) -> Items | None:
    """The scalars and arrays in a GYRE mode file's text, by name; None if the text is not such a file."""
    lines = text.split("\n")
    header = _find_header_lines(lines)
    if header is None:
        return None
    scalar_names_index, scalar_values_index, array_names_index = header

    table = FortranNumbers(path, lines, array_names_index + 1).as_table()
    array_names = _item_names(lines[array_names_index])
    if table.shape[1] != len(array_names):
        raise McflowError(
            f"{path}, line {array_names_index + 1}: {len(array_names)} names for {table.shape[1]} columns."
        )
    arrays = dict(zip(array_names, table.T, strict=True))

    # The scalars stay text, since some are not numbers.
    scalar_names = _item_names(lines[scalar_names_index])
    scalar_values = _FORTRAN_EXPONENT_LETTER.sub("E", lines[scalar_values_index]).split()
    scalars = dict(zip(scalar_names, scalar_values, strict=False))
    return scalars | arrays


def hdf5_items(path: Path, data: bytes) -> Items:
    """Parse ``data``, the bytes of a GYRE mode file in HDF5, into its scalars and arrays by name.

    The arrays read are x, xi_r, xi_h and rho, where present. Only real parts are kept. A damaged file raises
    a McflowError that names ``path``.
    """
    import h5py

    try:
        with h5py.File(io.BytesIO(data)) as file:
            scalars = dict(file.attrs)
            arrays = {name: file[name][()] for name in _ARRAY_ITEMS if name in file}
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise McflowError(f"{path}: the HDF5 file is cut off or damaged ({error}).") from None
    return {name: _real_part(np.asarray(value)) for name, value in (scalars | arrays).items()}


def mode_kernel(path: Path, items: Items, model: SolarModel | None, tolerance: float) -> Kernels:
    """Compute the rotational kernel of the one mode in a GYRE file, from its eigenfunctions.

    ``items`` are the file's scalars and arrays by name, and ``path`` is for messages. ``model`` supplies the
    density and the frequency scale √(GM/R³) if the file lacks them. To supply the density it must be the
    model that GYRE used, or McflowError is raised. If the file lacks both, the model's scale must be within
    the fraction ``tolerance`` of the Sun's.
    """
    missing = [name for name in _REQUIRED_ITEMS if name not in items]
    if missing:
        raise McflowError(f"{path}: a GYRE mode file needs {', '.join(missing)} in its list of items.")
    l = _scalar_item(path, items, "l")
    n = _scalar_item(path, items, "n_pg")

    x, xi_r, xi_h = items["x"], items["xi_r"], items["xi_h"]
    shapes = {np.shape(items[name]) for name in _ARRAY_ITEMS if name in items}
    if len(shapes) > 1 or np.ndim(x) != 1 or not x.size:
        raise McflowError(f"{path}: x, xi_r, xi_h and rho must be arrays of one length.")
    frequency = _mode_frequency(path, items, model)
    density = items["rho"] if "rho" in items else _density_from_model(path, items, model, tolerance)

    inertia_density = density * x**2 * (xi_r**2 + l * (l + 1) * xi_h**2)
    kernel = inertia_density - density * x**2 * xi_h * (2 * xi_r + xi_h)
    is_wrong = ~np.isfinite(kernel) | (density < 0)
    if is_wrong.any():
        point = is_wrong.argmax()
        raise McflowError(f"{path}, point {point + 1}: a value is not a number, or the density is negative.")

    # An inertia of 0 spoils the kernel's integral, which the caller checks.
    with np.errstate(all="ignore"):
        horizontal = density * x**2 * xi_h**2
        inertia = np.trapezoid(inertia_density, x)
        return Kernels.from_arrays(
            [l], [n], x, kernel[None] / inertia, np.array([frequency]), horizontal[None] / inertia
        )


def _find_header_lines(lines: list[str]) -> tuple[int, int, int] | None:
    """The indices of the lines of scalars' names, scalars' values and arrays' names; None if not GYRE's.

    After a label, which may be blank, the scalars and then the arrays each come as a line of column numbers,
    a line of names, and the values.
    """
    filled = [index for index, line in enumerate(lines[:_MAX_HEADER_LINES]) if line.strip()]
    numbered = {index for index in filled if _COLUMN_NUMBERS.fullmatch(lines[index])}
    for start in range(len(filled) - 4):
        scalar_numbers, scalar_names, scalar_values, array_numbers, array_names = filled[start : start + 5]
        if scalar_numbers in numbered and array_numbers in numbered and scalar_names not in numbered:
            return scalar_names, scalar_values, array_names
    return None


def _item_names(line: str) -> list[str]:
    """The names in a header line of a GYRE file, with "Re(xi_r)" read as "xi_r"."""
    return [re.sub(r"^Re\((.*)\)$", r"\1", name) for name in line.split()]


def _real_part(value: np.ndarray) -> np.ndarray:
    """The real part of an HDF5 item. GYRE stores a complex one with the fields "re" and "im"."""
    field_names = value.dtype.names or ()
    return value["re"] if "re" in field_names else value


def _scalar_item(path: Path, items: Items, name: str, limit: float = _MAX_SCALAR) -> float:
    """Return `items[name]`, a value read from the GYRE file `path`, as a float.

    Raises McflowError unless it is one number, smaller in size than `limit`.
    """
    try:
        value = float(np.asarray(items[name]).item())
    except (TypeError, ValueError):
        value = np.nan
    if not abs(value) < limit:
        raise McflowError(f"{path}, header: {name} is not a number.")
    return value


def _mode_frequency(path: Path, items: Items, model: SolarModel | None) -> float:
    """Return the frequency in µHz of the mode in a GYRE file, whose scalars and arrays are ``items``.

    It is the item freq, or else omega times √(GM/R³)/2π, which the ``model`` supplies if the file does not.
    Raises McflowError, naming ``path``, if neither works.
    """
    if frequency := _stated_frequency(path, items):
        return frequency

    if "omega" in items:
        unit = _star_frequency_unit(path, items)
        if not unit and model is not None:
            unit = model.frequency_unit
        if unit:
            return _scalar_item(path, items, "omega") * unit
    raise McflowError(
        f"{path}: no frequency in µHz. Have GYRE write omega and freq, with freq_units = 'UHZ'."
    )


def _stated_frequency(path: Path, items: Items) -> float | None:
    """Return a GYRE mode file's ``items["freq"]`` in µHz; None if it is absent or of unknown unit.

    ``path`` is for messages.
    """
    if "freq" not in items:
        return None
    freq = _scalar_item(path, items, "freq")
    if freq <= 0:
        return None

    if "freq_units" in items:
        unit_name = np.asarray(items["freq_units"]).astype(str).item().strip().upper()
        return freq * _MICROHERTZ_PER[unit_name] if unit_name in _MICROHERTZ_PER else None

    # A unit that the file does not name is told from the size of freq, or of its ratio to omega.
    if "omega" not in items:
        return freq if freq > _ONLY_IN_MICROHERTZ else None
    omega = _scalar_item(path, items, "omega")
    lowest_ratio, highest_ratio = _SUN_LIKE_FREQUENCY_UNITS
    for unit in _MICROHERTZ_PER.values():
        if lowest_ratio * omega < freq * unit < highest_ratio * omega:
            return freq * unit
    return None


def _star_frequency_unit(path: Path, items: Items) -> float | None:
    """Return the star's √(GM/R³)/2π in µHz from a GYRE mode file, or None if the file does not tell.

    ``items`` are its scalars and arrays by name, and ``path`` is for messages.
    """
    if "omega" in items:
        frequency = _stated_frequency(path, items)
        if frequency:
            return frequency / _scalar_item(path, items, "omega")

    if "M_star" not in items or "R_star" not in items:
        return None
    mass = _scalar_item(path, items, "M_star", _MAX_CGS_SCALAR)
    radius = _scalar_item(path, items, "R_star", _MAX_CGS_SCALAR)
    if mass <= _MIN_MASS or radius <= _MIN_RADIUS:
        raise McflowError(f"{path}, header: M_star and R_star must be in grams and centimetres.")
    return frequency_unit(G_DEFAULT * mass, radius)


def _density_from_model(path: Path, items: Items, model: SolarModel | None, tolerance: float) -> Floats:
    """Interpolate the ``model``'s density onto the radii of a GYRE mode file that has no density.

    ``items`` are the file's scalars and arrays by name. Raises McflowError unless this can be the model that
    GYRE used. If the file has no unit of frequency, the model's √(GM/R³) must be within the fraction
    ``tolerance`` of the Sun's.
    """
    remedy = "Give the model that GYRE used, or add rho to its list of items."
    if model is None or model.builtin:
        raise McflowError(f"{path}: the file has no density, which a kernel needs. {remedy}")
    star_unit = _star_frequency_unit(path, items)
    if _contradicts_model(path, items, model, star_unit):
        raise McflowError(f"{path}: this mode was not computed from {model.name}. {remedy}")

    # Without a unit, the file fits any star of the same structure, whatever its size.
    has_unit = star_unit or _stated_frequency(path, items)
    offset_from_sun = abs(model.frequency_unit / frequency_unit(SOLAR_GM, SOLAR_RADIUS) - 1)
    if not has_unit and offset_from_sun > tolerance:
        raise McflowError(
            f"{path}: nothing shows that this mode was computed from {model.name}, whose frequencies are "
            f"{offset_from_sun:.0%} from the Sun's. Give the model that GYRE used, or have GYRE write M_star "
            "and R_star. If this is that model, raise model.frequency_tolerance."
        )
    return np.exp(np.interp(items["x"], model.x, np.log(model.density)))


def _contradicts_model(path: Path, items: Items, model: SolarModel, star_unit: float | None) -> bool:
    """Whether a GYRE file's last radius or frequency shows that its mode is not this ``model``'s.

    `items` are the file's scalars and arrays by name, and `path` is for messages. `star_unit` is √(GM/R³)/2π
    of the file's star in µHz, or None. It must be the model's too.
    """
    if items["x"].max() > model.x[-1] + _SAME_TOP:
        return True
    if star_unit and abs(star_unit / model.frequency_unit - 1) > _SAME_FREQUENCY_UNIT:
        return True

    l = np.array([_scalar_item(path, items, "l")], int)
    n = np.array([_scalar_item(path, items, "n_pg")], int)
    in_model = available_kernels(partial(model_kernels, model), l, n)
    if in_model is None:
        return False
    return abs(_mode_frequency(path, items, model) / in_model.frequency[0] - 1) > _SAME_FREQUENCY
