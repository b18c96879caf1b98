"""Datasets and tables that stand where a file would.

Whatever the user passes is first wrapped as an `InMemory`. That then travels wherever a file's path does, and
the reader of each kind of input gives it the checks that the file would get.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from mcflow.common.errors import McflowError
from mcflow.common.paths import user_path

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

#: The dimension along which a table's columns lie.
ROW = "row"

#: A path, a Dataset, a table of pandas or astropy, a NumPy array with named fields, or a dict of columns.
FileOrData: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class InMemory:
    """A Dataset or a table in the place of a file.

    Attributes
    ----------
    argument
        Where the user gave it, such as "data[2]".
    content
        The Dataset. A table becomes one whose columns lie along `ROW`, with their units as attributes.
    is_table
        Whether the user gave a table, and not a Dataset.
    """

    argument: str
    content: xr.Dataset
    is_table: bool = False

    @property
    def name(self) -> str:
        """A name for these data, used like a file's name to label and date them.

        It is the Dataset's attribute ``name``, or else the argument in which the user passed it, such as
        "data[2]".
        """
        return Path(str(self.content.attrs.get("name", ""))).name or self.argument

    def __str__(self) -> str:
        """Name a user's Dataset or table for messages, such as "data[2] (hmi.6328.36)".

        That is the argument in which it was passed, and then its own name if it has one.
        """
        return self.argument if self.name == self.argument else f"{self.argument} ({self.name})"

    def variable(self, name: str, *dims: str) -> np.ndarray:
        """Return the variable ``name`` as floats, with exactly the dimensions ``dims``, in that order.

        A dimension along which it only repeats, with NaN in places, is dropped: xarray's ``where`` adds
        those. Raises McflowError if the variable is absent, empty, not numeric, or has other dimensions.
        """
        if name not in self.content.variables:
            present = ", ".join(map(str, self.content.variables))
            raise McflowError(f"{self}: it lacks {name}. It has: {present}.")
        variable = self.content.variables[name].compute()
        if variable.dtype.kind not in "biuf":
            raise McflowError(f"{self}: {name} does not hold real numbers.")

        wrong_dimensions = McflowError(
            f"{self}: {name} has the dimensions ({', '.join(map(str, variable.dims))}), "
            f"where ({', '.join(dims)}) belong."
        )
        if not set(dims) <= set(variable.dims):
            raise wrong_dimensions
        if not variable.size:
            raise McflowError(f"{self}: {name} is empty.")

        variable = variable.astype(float)
        other_dims = [dim for dim in variable.dims if dim not in dims]
        if other_dims:
            lowest, highest = _range_over(variable, other_dims)
            if (lowest < highest).any():
                raise wrong_dimensions
            variable = lowest
        return variable.transpose(*dims).to_numpy()

    def unit(self, name: str) -> str:
        """The unit that a variable states, or "" if it states none or is a pure number."""
        unit = str(self.content.variables[name].attrs.get("units", "")).strip()
        return "" if unit == "1" else unit

    def columns(self) -> dict[str, np.ndarray]:
        """Return the columns of a user's table or 1D Dataset as {name: array}, in their order.

        Raises McflowError if it has several dimensions, or no rows.
        """
        content = self.content
        if len(content.sizes) > 1:
            raise McflowError(
                f"{self}: a table has one dimension, and this has {', '.join(map(str, content.sizes))}."
            )
        columns = {str(name): array.to_numpy() for name, array in content.variables.items() if array.ndim}
        if not columns or not all(map(len, columns.values())):
            raise McflowError(f"{self}: it has no rows.")
        return columns


#: Where an input is read from.
PathOrMemory: TypeAlias = Path | InMemory


def line_name(source: PathOrMemory, line: int) -> str:
    """Name a ``line``, counted from 1, for a message: "line 12" if ``source`` is a file.

    For a table in memory the same place is "row 11", since Python counts from 0.
    """
    return f"row {line - 1}" if isinstance(source, InMemory) else f"line {line}"


def place_of(source: PathOrMemory, line: int) -> str:
    """The start of a message about one line, such as "hmi.6328.36, line 12" or "data, row 11"."""
    return f"{source}, {line_name(source, line)}"


def is_dataset_or_table(value: object) -> bool:
    """Whether a value is a Dataset, a table of pandas or astropy, or a NumPy array with named fields."""
    if hasattr(value, "data_vars") or hasattr(value, "columns"):
        return True
    return bool(getattr(getattr(value, "dtype", None), "names", None))


def path_or_memory(value: FileOrData, argument: str) -> PathOrMemory:
    """Return a user's ``value`` as a Path or, if it is a Dataset or a table, wrapped in `InMemory`.

    ``argument`` is the name under which it was passed, such as "data", for messages.
    """
    if isinstance(value, InMemory):
        return value
    if isinstance(value, str | PathLike):
        return user_path(value)
    if hasattr(value, "data_vars"):
        return InMemory(argument, value.copy())
    if is_dataset_or_table(value) or isinstance(value, Mapping):
        return InMemory(argument, _dataset_of_table(value, argument), is_table=True)
    raise McflowError(
        f"{argument}: it is of type {type(value).__name__}, where a path, a Dataset or a table belongs."
    )


def _range_over(variable: xr.Variable, dims: list[Any]) -> tuple[xr.Variable, xr.Variable]:
    """Return the (minimum, maximum) of a variable over ``dims``, skipping NaN unless all are NaN."""
    import numpy as np

    return variable.reduce(np.fmin.reduce, dims), variable.reduce(np.fmax.reduce, dims)


def _dataset_of_table(table: Any, argument: str) -> xr.Dataset:
    """Convert a table (pandas, astropy, dict or NumPy) to a Dataset with a variable per column.

    Its one dimension is "row". The units and the table's attributes are kept. ``argument`` names the table in
    errors.
    """
    import xarray as xr

    attributes: Mapping[str, Any] = {}
    if hasattr(table, "reset_index"):  # pandas, whose index may hold l and n
        attributes = table.attrs
        levels = [name for name in table.index.names if name is not None and name not in table.columns]
        columns = list((table.reset_index(levels) if levels else table).items())
    elif isinstance(table, Mapping):
        columns = list(table.items())
    elif hasattr(table, "colnames"):  # astropy
        attributes = table.meta
        columns = [(name, table[name]) for name in table.colnames]
    else:
        names = table.columns if hasattr(table, "columns") else table.dtype.names
        columns = [(name, table[name]) for name in names]

    variables = {}
    for name, column in columns:
        if str(name) in variables:
            raise McflowError(f"{argument}: two columns are called {name}.")
        values = _plain_values(column)
        if values.ndim != 1:
            raise McflowError(
                f"{argument}: the column {name} has shape {values.shape}: one value to a row is needed."
            )
        variables[str(name)] = xr.Variable(ROW, values, {"units": _unit_of_column(column)})

    lengths = {name: variable.size for name, variable in variables.items()}
    if len(set(lengths.values())) > 1:
        raise McflowError(f"{argument}: the columns differ in length: {lengths}.")
    return xr.Dataset(variables, attrs=dict(attributes))


def _plain_values(column: Any) -> np.ndarray:
    """Copy a table's column to a NumPy array: floats if it is numeric, and otherwise strings.

    A missing or masked value becomes NaN, or "".
    """
    import numpy as np
    import pandas as pd

    values = np.asarray(column)
    is_missing = pd.isna(values)
    if not isinstance(column, pd.Series):
        is_missing = is_missing | getattr(column, "mask", False)
    if values.dtype.kind in "iuf":
        return np.where(is_missing, np.nan, values.astype(float))
    return np.where(is_missing, "", values.astype(str))


def _unit_of_column(column: Any) -> str:
    """The unit of a column of astropy's or of a DataArray, as text; "" if it has none."""
    if hasattr(column, "attrs"):
        return str(column.attrs.get("units", ""))
    unit = getattr(column, "unit", None)
    return "" if unit is None else str(unit)
