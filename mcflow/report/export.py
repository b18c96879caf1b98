"""Datasets as CSV, JSON and netCDF."""

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from mcflow.analysis.selection import slabs
from mcflow.common.errors import McflowError
from mcflow.store.opening import name_of, reading

_MAP = ("omega_map", "omega_map_error", "constrained")
#: A spreadsheet takes a cell that starts with one of these for a formula.
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def variables_to_export(dataset: xr.Dataset, wanted: Sequence[str]) -> xr.Dataset:
    """For a CSV file. If none is named, an inversion in two dimensions gives its map."""
    is_map = not wanted and "omega_map" in dataset and "realization" not in dataset.dims
    return variables_for_csv(dataset, [name for name in _MAP if name in dataset] if is_map else wanted)


def variables_for_csv(dataset: xr.Dataset, wanted: Sequence[str]) -> xr.Dataset:
    """The variables that are named; by default, those with one value per inversion."""
    if wanted:
        return named_variables(dataset, wanted)
    rows = set(dataset["status" if "status" in dataset else "kernel"].dims)
    rows |= {"latitude"} if dataset.attrs.get("kind") == "tachocline" else set()
    if "level" in dataset.dims:  # a column for each level keeps one row per inversion
        for name in [str(name) for name, each in dataset.data_vars.items() if "level" in each.dims]:
            columns = {
                f"{name}_{100 * level:g}": dataset[name].sel(level=level, drop=True)
                for level in dataset.level.values
            }
            dataset = dataset.drop_vars(name).assign(columns)
    return dataset[[name for name, each in dataset.data_vars.items() if {*each.dims} <= rows]]


def named_variables(dataset: xr.Dataset, wanted: Sequence[str]) -> xr.Dataset:
    for name in wanted:
        if name not in dataset:
            raise McflowError(
                f"{name_of(dataset)}: it has no {name}; there are {', '.join(map(str, dataset))}"
            )
    return dataset[list(wanted)]


def _frame(dataset: xr.Dataset, dims: list) -> pd.DataFrame:
    """One row per cell: its labels, and then the variables."""
    frame = dataset.to_dataframe(dims).reset_index() if dims else dataset.expand_dims("row").to_dataframe()
    labels = [*dims, *(name for name in dataset.coords if name not in (*dims, "method_name"))]
    for name in labels:
        if frame[name].dtype.kind == "M":
            frame[name] = frame[name].dt.strftime("%Y-%m-%d")
    return frame[[*labels, *dataset.data_vars]]


def _dims(dataset: xr.Dataset) -> list:
    widest = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
    return list(dict.fromkeys([*widest.dims, *dataset.dims]))


def write_csv(dataset: xr.Dataset, file: TextIO) -> None:
    """A piece at a time, so that a cube of any size fits in memory."""
    dims = _dims(dataset)
    dataset = dataset.assign_coords(
        {dim: np.arange(dataset.sizes[dim]) for dim in dims if dim not in dataset.coords}
    )
    for i, slab in enumerate(slabs({dim: dataset.sizes[dim] for dim in dims}, 4)):
        with reading(name_of(dataset)):
            frame = _frame(dataset.isel(slab), dims)
        for name in frame.select_dtypes(exclude=["number", "bool"]):
            safe = {each: f"'{each}" for each in frame[name].unique() if str(each).startswith(_FORMULA)}
            frame[name] = frame[name].replace(safe)
        frame.to_csv(file, index=False, header=i == 0, lineterminator="\n")


def write_json(dataset: xr.Dataset, file: TextIO) -> None:
    """A list with one object per cell. JSON has no NaN or infinity, so both are null."""

    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    records = _frame(dataset, _dims(dataset)).to_dict("records")
    lines = (json.dumps({name: plain(value) for name, value in record.items()}) for record in records)
    file.write("[\n" + ",\n".join(lines) + "\n]\n")


def write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Chunk by chunk, with the attributes."""
    dataset = dataset.drop_encoding().copy()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind == "T":
            dataset[name] = variable.astype(object)
        if "flag_masks" in variable.attrs:
            variable.attrs["flag_masks"] = np.array(variable.attrs["flag_masks"], variable.dtype)
    large = {name: each.chunk("auto") for name, each in dataset.data_vars.items() if each.size > 2**20}
    dataset.assign(large).to_netcdf(path, engine="h5netcdf")
