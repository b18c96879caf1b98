"""A table in memory as the `TextTable` that a file of the same columns would give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory
from mcflow.sun.splittings.fields import parse_numbers
from mcflow.sun.splittings.names import standard_name, unit_of
from mcflow.sun.splittings.table import TextTable

#: A table with these columns is a solar model.
_MODEL_COLUMNS = ({"density", "pressure"}, {"rho", "p"})
#: These have no unit, so any that they state is ignored.
_MODE_NUMBERS = ("l", "n", "m")


@dataclass(frozen=True, eq=False)
class MemoryTable(TextTable):
    """A table whose fields were never text. `columns` are the user's arrays, which messages quote."""

    columns: Sequence[np.ndarray] = ()

    def field(self, row: int, column: int) -> str:
        """Return the value at a ``row`` and ``column``, both from 0, as text. NaN gives the empty string."""
        value = self.columns[column][row]
        if isinstance(value, np.floating):
            return "" if np.isnan(value) else f"{value:.15g}"
        return str(value).strip()

    def column_label(self, name: str, column: int) -> str:
        """Return just ``name`` as a column's label in messages. In memory its index would not help."""
        return name


def with_zero_values(source: InMemory) -> InMemory:
    """Copy a user's table, adding a column of zeros such as "a1" wherever it has only "a1_error"."""
    content = source.content.copy()
    names = {standard_name(name): name for name in source.columns()}
    for standard, name in names.items():
        quantity = (standard or "").removesuffix("_error")
        if quantity not in (*names, "", "frequency"):
            content[quantity] = (content[name].dims, np.where(content[name].isnull(), np.nan, 0))
    return replace(source, content=content)


def table_in_memory(source: InMemory, columns: Mapping[str, np.ndarray] | None = None) -> MemoryTable:
    """Present a user's Dataset or table like a parsed text file, so that the same readers serve both.

    ``columns`` are the arrays to use, by heading. By default they are all those of ``source``, with any units
    in their headings. The attribute ``comments``, in which astropy keeps a file's, gives the title lines
    above the header. A solar model is refused.
    """
    names = {str(name).lower() for name in source.content.variables}
    if any(model_columns <= names for model_columns in _MODEL_COLUMNS):
        raise McflowError(f"{source}: a solar model, not a table of modes. Are model and data swapped?")

    if columns is None:
        columns = {heading_with_unit(source, name): values for name, values in source.columns().items()}
    numbers = np.column_stack([numbers_in(values) for values in columns.values()])
    titles = np.atleast_1d(source.content.attrs.get("comments", [])).astype(str).tolist()
    return MemoryTable(
        path=source,
        numbers=numbers,
        line=np.arange(len(numbers)) + 1,
        rows=[],
        delimiter="\t",
        preamble=[*titles, "\t".join(columns)],
        columns=list(columns.values()),
    )


def heading_with_unit(source: InMemory, name: str) -> str:
    """A variable's name with the unit that it states, as a file's header would have it: "a1 (nHz)"."""
    unit = source.unit(name)
    quantity = standard_name(name)
    if not unit or quantity in _MODE_NUMBERS or (quantity is None and unit_of(unit) is None):
        return name

    size = stated_unit(source, name)
    if unit_of(name) is None:
        return f"{name} ({unit})"
    if unit_of(name) != size:
        raise McflowError(f"{source}: {name} has another unit, {unit}, than its name says.")
    return name


def stated_unit(source: InMemory, name: str) -> float | None:
    """Return the size in nHz of the variable ``name``'s unit, such as 1000 for µHz; None if unstated.

    Raises McflowError for a unit that is not one of frequency.
    """
    unit = source.unit(name)
    size = unit_of(unit)
    if unit and size is None:
        raise McflowError(f"{source}: {name} is in {unit}; it must be in nHz, µHz, mHz or Hz.")
    return size


def numbers_in(values: np.ndarray) -> Floats:
    """Convert a column to floats. Text is parsed as in a file, and gives NaN if it is not a number."""
    if values.dtype.kind in "iuf":
        return values.astype(float)
    return np.array(parse_numbers([str(value) for value in values]))
