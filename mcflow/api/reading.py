"""The public functions that read a file into a Dataset, with the readers that the commands use."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import FileOrData, InMemory, PathOrMemory, path_or_memory
from mcflow.common.validation import validate
from mcflow.study.inputs.data_sets import read_splittings_file
from mcflow.study.structure.inputs import read_frequency_file
from mcflow.sun.models.loading import load_model
from mcflow.sun.splittings import datasets
from mcflow.workflow.schema import ObservationSettings


def read_splittings(
    file: FileOrData,
    *,
    format: str = "auto",
    columns: Mapping[str, str | int] | None = None,
    unit: str | None = None,
    frame: str | None = None,
) -> xr.Dataset:
    """Read rotational splittings in any format that the commands know, with the same checks.

    The result may be cut, sorted, edited or saved as netCDF, and then goes wherever the file would.

    Parameters
    ----------
    file
        A file of splittings, or a pandas or astropy table with the columns that a file would have.
    format, columns, unit, frame
        How to read it, as the workflow's keys of these names under ``observations`` say.

    Returns
    -------
    xarray.Dataset
        ``a`` and ``a_error`` (mode, coefficient) in sidereal nHz and Stanford's normalisation, NaN where not
        determined. ``frequency`` and ``frequency_error`` (mode) in µHz, NaN if the file has none. The
        coordinates are ``l``, ``n``, and ``coefficient``, which is j. The modes are in the file's order.

    Examples
    --------
    >>> import mcflow
    >>> from tempfile import NamedTemporaryFile
    >>> with NamedTemporaryFile("w") as file:
    ...     print("l,n,nu,a1,e_a1,a3,e_a3", file=file)
    ...     print("1,20,2963.3,432.0,9.0,,", file=file)
    ...     print("20,14,3047.1,437.5,0.9,9.1,1.2", file=file, flush=True)
    ...     data = mcflow.read_splittings(file.name)
    >>> data.a.sel(coefficient=3).values.tolist()
    [nan, 9.1]
    >>> data.where(data.l > 10, drop=True).frequency.item()
    3047.1
    """
    source = path_or_memory(file, "file")
    settings = _settings("read_splittings", format=format, columns=columns, unit=unit, frame=frame)
    with _keys_as_arguments():
        splittings = read_splittings_file(source, settings)

    dataset = datasets.splittings_dataset(splittings)
    dataset.attrs = _attributes(source, splittings.notes)
    if settings.unit:
        dataset.attrs[datasets.FILE_UNIT] = settings.unit
    if settings.frame:
        dataset.attrs[datasets.FILE_FRAME] = settings.frame
    return dataset


def read_frequencies(
    file: FileOrData, *, format: str = "auto", columns: Mapping[str, str | int] | None = None
) -> xr.Dataset:
    """Read the mean frequencies of modes in any format that `mcflow.structure` knows, with the same checks.

    Parameters
    ----------
    file
        A file of frequencies or of splittings, or a pandas or astropy table with a file's columns.
    format, columns
        How to read it, as the workflow's keys of these names under ``observations`` say.

    Returns
    -------
    xarray.Dataset
        ``frequency`` and ``frequency_error`` (mode) in µHz, NaN where not determined, with the coordinates
        ``l`` and ``n``. The modes are in the file's order.

    Examples
    --------
    >>> import mcflow
    >>> import pandas as pd
    >>> table = pd.DataFrame({"n": [20, 21], "l": 0, "nu (mHz)": [2.8989, 3.0337], "error (uHz)": 0.02})
    >>> mcflow.read_frequencies(table).frequency.values.round(1).tolist()
    [2898.9, 3033.7]
    """
    source = path_or_memory(file, "file")
    settings = _settings("read_frequencies", format=format, columns=columns)
    with _keys_as_arguments():
        frequencies = read_frequency_file(source, settings, load_model(None))

    dataset = datasets.frequency_dataset(
        frequencies.l, frequencies.n, frequencies.frequency, frequencies.error
    )
    return dataset.assign_attrs(_attributes(source, frequencies.notes))


def _settings(function_name: str, **options: Any) -> ObservationSettings:
    """Check the ``options`` for reading a data file, such as ``unit``, and return them as settings.

    They get the checks of the workflow's section ``observations``. An error names ``function_name``, the
    public function that was called.
    """
    return validate(ObservationSettings, options, function_name)


@contextmanager
def _keys_as_arguments() -> Iterator[None]:
    """Reword any McflowError from a ``with`` block, so that "observations.unit" reads "unit".

    Its advice then names the function's arguments (format, columns, unit, frame), and not the workflow's
    keys.
    """
    try:
        yield
    except McflowError as error:
        raise McflowError(re.sub(r"\bobservations\.(?=format|columns|unit|frame)", "", str(error))) from None


def _attributes(source: PathOrMemory, notes: Sequence[str]) -> dict[str, str]:
    """Make the attributes "name" and "notes" for the Dataset that was read from ``source``.

    The name is the file's, from which the epoch's label and date are later taken. ``notes`` are remarks from
    reading it, joined one to a line. Either is left out if there is none.
    """
    attributes = {}
    if not isinstance(source, InMemory) or source.name != source.argument:
        attributes["name"] = source.name
    if notes:
        attributes["notes"] = "\n".join(notes)
    return attributes
