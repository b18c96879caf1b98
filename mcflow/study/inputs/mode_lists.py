"""Some modes, from whatever holds them: for the work that needs only their l and n, or their frequencies."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from mcflow.common.arrays import Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory, is_dataset_or_table, path_or_memory
from mcflow.common.paths import user_path
from mcflow.study.inputs.screening import refuse_folder
from mcflow.study.structure.inputs import read_frequency_file
from mcflow.sun.frequencies import Frequencies
from mcflow.sun.models.loading import load_model
from mcflow.sun.splittings import Splittings, quantities
from mcflow.sun.splittings.columns import Column
from mcflow.sun.splittings.memory_table import table_in_memory
from mcflow.sun.splittings.names import standard_name
from mcflow.sun.splittings.reading import read_modes_and_errors
from mcflow.workflow.schema import ObservationSettings


def listed_modes(modes: Any, argument: str) -> tuple[Ints, Ints]:
    """Extract the degrees l and orders n, each of shape (mode,), from whatever ``modes`` is.

    It may be the path of a data file, a Dataset, a table, a dict, or an object with l and n. In memory the
    two are broadcast together, so that one n serves many l. ``argument`` is what error messages call
    ``modes``.
    """
    if isinstance(modes, str | PathLike):
        data = read_any_modes(user_path(modes))
        return data.l, data.n

    if is_dataset_or_table(modes):
        modes = path_or_memory(modes, argument).content.variables  # type: ignore[union-attr]
    if isinstance(modes, Mapping):
        arrays = {standard_name(str(name)): values for name, values in modes.items()} | dict(modes)
    else:
        arrays = {name: getattr(modes, name) for name in ("l", "n") if hasattr(modes, name)}
    if "l" not in arrays or "n" not in arrays:
        raise McflowError(f'{argument}: it needs l and n, as in {{"l": [20, 40], "n": [10, 8]}}.')

    try:
        l, n = np.broadcast_arrays(np.asarray(arrays["l"]), np.asarray(arrays["n"]))
    except ValueError:
        raise McflowError(f"{argument}: l and n do not pair: they differ in shape.") from None
    table = table_in_memory(path_or_memory({"l": l.ravel(), "n": n.ravel()}, argument))  # type: ignore[arg-type]
    columns = {"l": Column(0), "n": Column(1)}
    return quantities.read_integers(table, columns, "l"), quantities.read_integers(table, columns, "n")


def read_any_modes(source: PathOrMemory) -> Splittings | Frequencies:
    """Read data that may be splittings or mean frequencies, for their modes and any frequencies."""
    refuse_folder(source)
    try:
        return read_modes_and_errors(source)
    except McflowError as error:
        as_splittings = str(error)
    try:
        return read_frequency_file(source, ObservationSettings(), load_model(None))
    except McflowError as error:
        if str(error) == as_splittings:
            raise
        raise McflowError(f"As splittings: {as_splittings}\nAs frequencies: {error}") from None
