"""The Dataset of splittings that users get, and may give back in place of a file.

    a, a_error (mode, coefficient)       in nHz; NaN where not determined
    frequency, frequency_error (mode)    in µHz; NaN where not known
    l, n (mode), coefficient             the coordinates; `coefficient` is j

Only where the file calls for them:

    a_covariance (mode, odd, other_odd)  of the odd coefficients, in nHz²
    ready                                a coordinate that is true if `a` is each mode's ready splitting

A Dataset that comes back may have been cut, sorted, transposed or edited, and may have lost its attributes.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory, place_of
from mcflow.sun.labelled import labelled, mode_coordinates
from mcflow.sun.splittings.by_coefficient import MAX_ODD_COEFFICIENTS
from mcflow.sun.splittings.columns import Column, Columns
from mcflow.sun.splittings.memory_table import MemoryTable, stated_unit, table_in_memory
from mcflow.sun.splittings.splittings import Splittings

if TYPE_CHECKING:
    import xarray as xr

FREQUENCY_NAMES = ("l", "n", "frequency", "frequency_error")

#: The attributes that hold the unit and the frame that the user stated for the file, if any.
FILE_UNIT = "unit_of_file"
FILE_FRAME = "frame_of_file"

#: The two dimensions of the covariance, whose labels are the odd j.
_COVARIANCE_DIMS = ("odd", "other_odd")
#: A correlation matrix may be so far from symmetric, as single precision would leave it.
_SYMMETRY_TOLERANCE = 1e-6


def frequency_dataset(l: Ints, n: Ints, frequency: Floats, error: Floats) -> xr.Dataset:
    """Make a Dataset of `frequency` and `frequency_error`, in µHz, for the modes (l, n).

    All the arguments have the shape (mode,). A frequency or an error of 0 means "not determined", and becomes
    NaN.
    """
    import xarray as xr  # not before, since workers that read files do without it

    variables = {
        "frequency": labelled("mode", _nan_for_zero(frequency), "mean frequency of the mode", "µHz"),
        "frequency_error": labelled("mode", _nan_for_zero(error), "standard error of the frequency", "µHz"),
    }
    return xr.Dataset(variables, coords=mode_coordinates(l, n))


def splittings_dataset(splittings: Splittings) -> xr.Dataset:
    """Convert to a Dataset with ``a`` and ``a_error`` (mode, coefficient) in nHz, NaN if unknown.

    It also has the frequencies and any covariance, but no attributes.
    """
    frequency_error = splittings.frequency_error
    if frequency_error is None:
        frequency_error = np.zeros(len(splittings.l))
    dataset = frequency_dataset(splittings.l, splittings.n, splittings.frequency, frequency_error)
    orders = np.arange(splittings.errors.shape[1]) + 1
    dataset.coords["coefficient"] = labelled("coefficient", orders, "order j of the a-coefficient")

    dims = ("mode", "coefficient")
    meaning = "splitting" if splittings.ready else "a-coefficient"
    values = np.where(splittings.errors > 0, splittings.coefficients, np.nan)
    dataset["a"] = labelled(dims, values, f"sidereal {meaning}", "nHz")
    dataset["a_error"] = labelled(
        dims, _nan_for_zero(splittings.errors), f"standard error of the {meaning}", "nHz"
    )

    if splittings.ready:
        dataset.coords["ready"] = labelled((), True, "whether a is the mode's ready splitting, and not a₁")
    if splittings.covariance is not None:
        odd_orders = 2 * np.arange(splittings.covariance.shape[1]) + 1
        for dim in _COVARIANCE_DIMS:
            dataset.coords[dim] = labelled(dim, odd_orders, "order j of an odd a-coefficient")
        dataset["a_covariance"] = labelled(
            ("mode", *_COVARIANCE_DIMS),
            splittings.covariance,
            "covariance of the odd coefficients",
            "nHz^2",
        )
    return dataset


def is_splittings_dataset(source: InMemory) -> bool:
    """Whether ``source`` is a Dataset with ``a`` or ``a_error``, as `mcflow.read_splittings` gives.

    A table with a column to each coefficient is not.
    """
    return not source.is_table and ("a" in source.content or "a_error" in source.content)


def is_frequency_dataset(source: InMemory) -> bool:
    """Whether ``source`` is a Dataset like those of `mcflow.read_frequencies` or `read_splittings`.

    It must have l, n, frequency and frequency_error, or else ``a`` or ``a_error``. A table does not count.
    """
    has_names = all(name in source.content.variables for name in FREQUENCY_NAMES)
    return is_splittings_dataset(source) or (has_names and not source.is_table)


def _along_modes(source: InMemory) -> InMemory:
    """Copy a user's Dataset of modes, with the dimension along which l lies renamed to ``mode``.

    If the user has selected a single mode or coefficient, its dimension is put back with length 1.
    """
    content = source.content
    if "l" not in content.variables:
        raise McflowError(f"{source}: it lacks l, the degree of each mode.")
    if "coefficient" in content.coords and not content.coefficient.ndim:
        content = content.expand_dims("coefficient")

    dims = content["l"].dims
    if not dims:
        labels = [name for name in ("l", "n") if name in content.coords]
        content = content.reset_coords(labels).drop_vars("mode", errors="ignore").expand_dims("mode")
    elif len(dims) == 1 and "mode" not in content.dims:
        content = content.drop_vars("mode", errors="ignore").rename_dims({dims[0]: "mode"})
    return replace(source, content=content)


def flatten_coefficients(source: InMemory, with_values: bool = True) -> tuple[MemoryTable, Columns]:
    """Convert a Dataset of splittings to a table with the columns l, n, a1, a1_error and so on.

    Returns the table, and each column's index and unit by name. If ``with_values`` is false, ``a`` is not
    read, and every coefficient that has an error is 0.
    """
    source = _along_modes(source)
    errors = source.variable("a_error", "mode", "coefficient")
    values = source.variable("a", "mode", "coefficient") if with_values else 0 * errors
    arrays = {name: source.variable(name, "mode") for name in ("l", "n")}
    units: dict[str, float | None] = {}

    for name in ("frequency", "frequency_error"):
        if name not in source.content.variables or source.content[name].isnull().all():
            break
        arrays[name] = source.variable(name, "mode")
        units[name] = stated_unit(source, name)

    orders = _coefficient_orders(source)
    names = ["splitting"] if _is_ready(source, orders) else [f"a{j}" for j in orders]
    for index, name in enumerate(names):
        arrays[name] = values[:, index]
        arrays[f"{name}_error"] = errors[:, index]
        units[name] = stated_unit(source, "a") if with_values else None
        units[f"{name}_error"] = stated_unit(source, "a_error")

    columns = {name: Column(index, units.get(name)) for index, name in enumerate(arrays)}
    return table_in_memory(source, arrays), columns


def flatten_frequencies(source: InMemory) -> tuple[MemoryTable, Columns]:
    """Convert a Dataset of modes to a table with the columns l, n, frequency and frequency_error.

    Returns the table, and each column's index and unit by name. A frequency without an error counts as not
    determined, like one whose error is 0 in a file.
    """
    source = _along_modes(source)
    arrays = {name: source.variable(name, "mode") for name in FREQUENCY_NAMES}
    arrays["frequency"] = np.where(np.isnan(arrays["frequency_error"]), np.nan, arrays["frequency"])

    units = {name: stated_unit(source, name) for name in ("frequency", "frequency_error")}
    columns = {name: Column(index, units.get(name)) for index, name in enumerate(arrays)}
    return table_in_memory(source, arrays), columns


def with_covariance(splittings: Splittings, source: InMemory) -> Splittings:
    """Add to ``splittings`` the covariance of a₁, a₃, … in ``source``, the Dataset they came from.

    Only the correlations are taken from its ``a_covariance``. The sizes are those of ``a_error``, which may
    have been edited. Returns a copy, or ``splittings`` itself if there is no covariance.
    """
    if "a_covariance" not in source.content:
        return splittings
    source = _along_modes(source)
    errors = splittings.errors[:, ::2]
    odd_orders = 2 * np.arange(errors.shape[1]) + 1

    if not all(dim in source.content.indexes for dim in _COVARIANCE_DIMS):
        raise McflowError(f"{source}: a_covariance needs the coordinates {' and '.join(_COVARIANCE_DIMS)}.")
    labels: dict[Any, Any] = dict.fromkeys(_COVARIANCE_DIMS, odd_orders)
    in_order = replace(source, content=source.content[["a_covariance"]].reindex(labels))
    covariance = np.nan_to_num(in_order.variable("a_covariance", "mode", *_COVARIANCE_DIMS))

    # A coefficient that the covariance does not describe is independent of the others.
    variance = np.diagonal(covariance, axis1=1, axis2=2)
    is_described = variance > 0
    factor = np.where(is_described, errors / np.sqrt(np.where(is_described, variance, 1)), 0)
    rescaled = covariance * factor[:, :, None] * factor[:, None, :]
    rescaled += np.where(is_described, 0, errors**2)[:, :, None] * np.eye(len(odd_orders))

    splittings = replace(splittings, covariance=rescaled)
    _check_correlations(splittings)
    return splittings


def _check_correlations(splittings: Splittings) -> None:
    """Refuse the first mode whose covariance is not symmetric and positive definite."""
    correlation = splittings.odd_correlation()
    asymmetry = np.abs(correlation - correlation.transpose(0, 2, 1)).max(axis=(1, 2))
    is_wrong = ~(asymmetry < _SYMMETRY_TOLERANCE)
    if not is_wrong.any():
        is_wrong = np.linalg.eigvalsh(correlation).min(axis=1) <= 0
    if is_wrong.any():
        place = place_of(splittings.path, splittings.line[is_wrong.argmax()])
        raise McflowError(f"{place}: a_covariance is not symmetric and positive definite.")


def _coefficient_orders(source: InMemory) -> list[int]:
    """Return the order j of each aⱼ in a Dataset of splittings, from its coordinate ``coefficient``.

    Raises McflowError unless they are distinct whole numbers in the allowed range, with 1 among them.
    """
    orders = source.variable("coefficient", "coefficient")
    highest = 2 * MAX_ODD_COEFFICIENTS
    if not np.isin(orders, np.arange(highest) + 1).all() or len(set(orders)) < len(orders):
        raise McflowError(f"{source}: coefficient must hold each j once, from 1 to {highest}.")
    if 1 not in orders:
        raise McflowError(f"{source}: it lacks a1, the coefficient with j = 1.")
    return [int(j) for j in orders]


def _is_ready(source: InMemory, orders: list[int]) -> bool:
    """Whether a Dataset's flag ``ready`` says that it has one splitting per mode, not a-coefficients.

    If so, ``orders``, the j of its coefficients, must be just [1], or McflowError is raised.
    """
    if "ready" not in source.content.variables or not source.variable("ready"):
        return False
    if orders != [1]:
        raise McflowError(f"{source}: with ready splittings, the only coefficient is j = 1.")
    return True


def _nan_for_zero(values: Floats) -> Floats:
    """The values with NaN for 0, which is how a file says that one is not determined."""
    return np.where(values == 0, np.nan, values)
