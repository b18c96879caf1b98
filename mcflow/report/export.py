"""Writing datasets as CSV, JSON and netCDF."""

import json
import math
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from mcflow.analysis.selection import slabs
from mcflow.common.errors import McflowError
from mcflow.store.opening import explaining_damage, name_of

_MAP_VARIABLES = ("omega_map", "omega_map_error", "constrained")
#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA_PREFIXES = ("=", "+", "-", "@", "\t", "\r")
#: A row of a CSV file is counted as this many values, in deciding how many rows to hold in memory.
_VALUES_PER_ROW = 4
#: A variable with more values than this is written to netCDF chunk by chunk.
_LARGE_VARIABLE_SIZE = 2**20


def variables_to_export(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Select the variables ``names`` of ``dataset``, for `mcflow export` to write to a CSV file.

    If ``names`` is empty, an observed inversion in two dimensions gives its rotation map, and any other store
    the variables that have one value per inversion.
    """
    has_observed_map = "omega_map" in dataset and dataset.attrs.get("kind") == "inversion"
    if not names and has_observed_map:
        names = [name for name in _MAP_VARIABLES if name in dataset]
    return variables_for_csv(dataset, names)


def variables_for_csv(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Select the named variables or, if ``names`` is empty, those that have one value per inversion."""
    if names:
        return named_variables(dataset, names)

    # These dimensions label the rows. A store of kernels has no status.
    row_dims = set(dataset["status" if "status" in dataset else "kernel"].dims)
    if dataset.attrs.get("kind") == "tachocline":
        row_dims.add("latitude")
    if dataset.attrs.get("kind") == "surface":
        row_dims |= {"shell", "latitude"}

    if "level" in dataset.dims:
        dataset = _one_variable_per_level(dataset)
    return dataset[[name for name, variable in dataset.data_vars.items() if set(variable.dims) <= row_dims]]


def _one_variable_per_level(dataset: xr.Dataset) -> xr.Dataset:
    """Split each variable over the confidence levels: width_upper into width_upper_68.3 and so on."""
    names = [str(name) for name, variable in dataset.data_vars.items() if "level" in variable.dims]
    for name in names:
        columns = {
            f"{name}_{100 * level:g}": dataset[name].sel(level=level, drop=True)
            for level in dataset.level.values
        }
        dataset = dataset.drop_vars(name).assign(columns)
    return dataset


def named_variables(dataset: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Select variables by name. An unknown name raises a McflowError that lists the known ones."""
    for name in names:
        if name not in dataset:
            known = ", ".join(map(str, dataset))
            raise McflowError(f"{name_of(dataset)}: it has no {name}; there are {known}")
    return dataset[list(names)]


def write_csv(dataset: xr.Dataset, file: TextIO) -> None:
    """Write a dataset as CSV, with a row per combination of labels, in pieces to save memory."""
    dims = _ordered_dims(dataset)

    # Number the dimensions that have no labels, or each piece would count them from 0 again.
    numbering = {dim: np.arange(dataset.sizes[dim]) for dim in dims if dim not in dataset.coords}
    dataset = dataset.assign_coords(numbering)

    sizes = {dim: dataset.sizes[dim] for dim in dims}
    for index, slab in enumerate(slabs(sizes, _VALUES_PER_ROW)):
        with explaining_damage(name_of(dataset)):
            frame = _as_data_frame(dataset.isel(slab), dims)
        _escape_formulas(frame)
        frame.to_csv(file, index=False, header=index == 0, lineterminator="\n")


def _escape_formulas(frame: pd.DataFrame) -> None:
    """Put an apostrophe, in place, before any text that a spreadsheet would run as a formula."""
    for column in frame.select_dtypes(exclude=["number", "bool"]):
        formulas = [cell for cell in frame[column].unique() if str(cell).startswith(_FORMULA_PREFIXES)]
        frame[column] = frame[column].replace({formula: f"'{formula}" for formula in formulas})


def write_json(dataset: xr.Dataset, file: TextIO) -> None:
    """Write a JSON list with one object per combination of labels."""
    frame = _as_data_frame(dataset, _ordered_dims(dataset))
    lines = [
        json.dumps({name: _none_if_not_finite(value) for name, value in record.items()})
        for record in frame.to_dict("records")
    ]
    file.write("[\n" + ",\n".join(lines) + "\n]\n")


def _none_if_not_finite(value: Any) -> Any:
    """Turn NaN and infinity, which JSON cannot hold, into None. Any other value is returned as it is."""
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write a dataset and its attributes as netCDF. Large variables are copied chunk by chunk."""
    dataset = dataset.drop_encoding().copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "T":  # numpy's variable-length strings, which the writer does not take
            dataset[name] = variable.astype(object)
        if "flag_masks" in variable.attrs:  # the CF conventions want the masks in the variable's own type
            variable.attrs["flag_masks"] = np.array(variable.attrs["flag_masks"], variable.dtype)

    chunked = {
        name: variable.chunk("auto")
        for name, variable in dataset.data_vars.items()
        if variable.size > _LARGE_VARIABLE_SIZE
    }
    dataset.assign(chunked).to_netcdf(path, engine="h5netcdf")


def _ordered_dims(dataset: xr.Dataset) -> list[Hashable]:
    """A dataset's dimensions, in the order of the variable that has the most, and then any others."""
    widest = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
    other_dims = [dim for dim in dataset.dims if dim not in widest.dims]
    return [*widest.dims, *other_dims]


def _as_data_frame(dataset: xr.Dataset, dims: list[Hashable]) -> pd.DataFrame:
    """Flatten a dataset to one row per combination of labels on ``dims``: the labels, then the variables."""
    # Without any dimension, pandas needs a stand-in to make even one row.
    frame = dataset.to_dataframe(dims).reset_index() if dims else dataset.expand_dims("row").to_dataframe()

    # The coordinate method_name only repeats method.
    other_coords = [name for name in dataset.coords if name not in (*dims, "method_name")]
    label_columns = [*dims, *other_coords]
    for name in label_columns:
        if frame[name].dtype.kind == "M":  # dates
            frame[name] = frame[name].dt.strftime("%Y-%m-%d")
    return frame[[*label_columns, *dataset.data_vars]]
