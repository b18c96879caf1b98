"""Reading the mean frequencies of modes with their errors; docs/reference/data-files.md has the formats."""

import hashlib
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory, PathOrMemory
from mcflow.sun.splittings import datasets, quantities
from mcflow.sun.splittings.by_coefficient import is_by_coefficient
from mcflow.sun.splittings.columns import (
    Candidates,
    Column,
    Columns,
    UserColumns,
    bare_error_stands_for,
    named_columns,
)
from mcflow.sun.splittings.header import Header, column_headings, find_header
from mcflow.sun.splittings.layouts import FREQUENCY_COLUMN, LAYOUTS, check_layout, recognise_layout
from mcflow.sun.splittings.multiplets import fit_multiplets
from mcflow.sun.splittings.names import (
    BARE_ERROR,
    NANOHERTZ_PER_MICROHERTZ,
    plain_headings,
    standard_name,
    unit_of,
)
from mcflow.sun.splittings.reading import read_table_of_modes
from mcflow.sun.splittings.table import TextTable

_FORMATS = ("auto", "table", *LAYOUTS)
_COLUMN_NAMES = ("l", "n", "frequency", "frequency_error")
_EXAMPLE_SETTING = "observations.columns = {l = 1, n = 2, frequency = 3, frequency_error = 4}"

#: Without a header, l is told from n by comparing up to so many rows with the model.
_SAMPLED_ROWS = 40
#: The right order of l and n must come within this fraction of the model's frequencies,
_MAX_MISMATCH = 0.05
#: and the wrong order must be over so many times as far off.
_MIN_MISMATCH_RATIO = 3

#: The digest is of numbers rounded to so many decimals, which hides the rounding in a change of unit.
_DIGEST_DECIMALS = 9

#: Gives a solar model's frequency of each mode (l, n) in µHz, or NaN if the model has no such mode.
ModelFrequencies = Callable[[Ints, Ints], Floats]


@dataclass(frozen=True, eq=False)
class Frequencies:
    """The mean frequencies in a file, one row per mode (l, n).

    `frequency` and `error` are in µHz, and both are 0 where the frequency is not determined. `notes` are what
    the user should know about how the file was read.
    """

    path: PathOrMemory
    l: Ints
    n: Ints
    frequency: Floats
    error: Floats
    notes: tuple[str, ...] = ()

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of l, n, the frequencies and their errors, whatever the file's format or row order."""
        numbers = np.column_stack([self.l, self.n, self.frequency, self.error]).round(_DIGEST_DECIMALS)
        sorted_by_mode = numbers[np.lexsort([self.n, self.l])]
        return hashlib.sha256(sorted_by_mode.astype("<f8").tobytes()).hexdigest()


def read_frequencies(
    path: PathOrMemory,
    model_frequencies: ModelFrequencies,
    format: str = "auto",
    columns: UserColumns | None = None,
) -> Frequencies:
    """Read mean frequencies and their errors from a table, or from a file of splittings.

    `model_frequencies(l, n)` gives a solar model's, and is called only to tell l from n in a table without a
    header. `format` is a file format's name, or "auto". `columns` has the user's heading or number for some
    columns. The result is in µHz. Whatever cannot be read with certainty is a `McflowError`.
    """
    if isinstance(path, InMemory) and datasets.is_frequency_dataset(path):
        notes = str(path.content.attrs.get("notes", "")).splitlines()
        return _one_frequency_per_row(*datasets.flatten_frequencies(path), notes)

    if format not in _FORMATS:
        raise McflowError(f"observations.format is {format!r}; frequencies come as {', '.join(_FORMATS)}.")
    table, _ = read_table_of_modes(path)

    notes = []
    file_columns = _columns_by_name_or_layout(table, format, columns or {})
    if file_columns is None:
        file_columns, notes = _columns_by_comparison_with_model(table.trimmed(), model_frequencies)

    if "m" in file_columns:
        return _mean_frequencies_of_multiplets(table, file_columns)
    return _one_frequency_per_row(table, file_columns, notes)


def _one_frequency_per_row(table: TextTable, columns: Columns, notes: list[str]) -> Frequencies:
    """Read and check l, n, the frequency and its error in a table with a row to each mode.

    ``columns`` says which column holds each. The result is in µHz, and carries the ``notes`` for the user on
    how the file was read.
    """
    l, n = quantities.read_mode_numbers(table, columns)
    frequency, error = quantities.read_measured_frequencies(table, columns)
    return Frequencies(
        path=table.path,
        l=l,
        n=n,
        frequency=frequency / NANOHERTZ_PER_MICROHERTZ,
        error=error / NANOHERTZ_PER_MICROHERTZ,
        notes=tuple(notes),
    )


def _mean_frequencies_of_multiplets(table: TextTable, columns: Columns) -> Frequencies:
    """Fit each multiplet's mean frequency and its error, in µHz, to a table with a row per (l, n, m).

    ``columns`` says which column holds each quantity.
    """
    l, n, m = quantities.read_mode_numbers(table, columns)
    frequency, error = quantities.read_measured_frequencies(table, columns)
    fits = fit_multiplets(l, n, m, frequency, error)
    is_determined = fits.frequency_error > 0

    note = (
        f"There is a row to each m. The mean frequencies of {is_determined.sum():,} multiplets were fitted."
    )
    if not is_determined.all():
        note += f" Another {np.sum(~is_determined):,} have too few components, and are not determined."
    return Frequencies(
        path=table.path,
        l=l[fits.first_row],
        n=n[fits.first_row],
        frequency=np.where(is_determined, fits.frequency, 0) / NANOHERTZ_PER_MICROHERTZ,
        error=fits.frequency_error / NANOHERTZ_PER_MICROHERTZ,
        notes=(note,),
    )


def _columns_by_name_or_layout(table: TextTable, format: str, user_columns: UserColumns) -> Columns | None:
    """Find the columns of l, n, the frequency and its error, and of m if a mode has several rows.

    They come from the header and ``user_columns`` (the user's heading or number for each), or from a
    published format with fixed columns. ``format`` names one, such as "stanford", or is "auto" to detect it.
    Returns each quantity's column index and unit, or None if nothing tells them.
    """
    if format in LAYOUTS and not user_columns:
        check_layout(table.trimmed(), format)
        return _columns_of_layout(format)

    header = find_header(table)
    names = {standard_name(heading) for heading in plain_headings(header.headings)} if header else set()

    # A file in a fixed layout may have a header that names only some of its columns.
    header_is_complete = column_headings(header, table) and names & {"frequency_error", BARE_ERROR}
    if format == "auto" and not user_columns and not header_is_complete:
        layout_name = _detect_layout(table.trimmed())
        if layout_name is not None:
            return _columns_of_layout(layout_name)

    if not user_columns and not names & {"l", "n"}:
        return None
    columns = named_columns(table, header, user_columns, _frequency_candidates, _EXAMPLE_SETTING)
    if _has_repeated_modes(table, columns):
        columns = named_columns(table, header, user_columns, _multiplet_candidates, _EXAMPLE_SETTING)
    return _with_units_from_short_row(columns, table, header)


def _has_repeated_modes(table: TextTable, columns: Columns) -> bool:
    """Whether any (l, n) has several rows in a table, whose ``columns`` say where l and n are.

    Otherwise a column m, such as one of zeros, is not needed.
    """
    modes = table.numbers[:, [columns["l"].index, columns["n"].index]]
    return len(np.unique(modes, axis=0)) < len(modes)


def _multiplet_candidates(candidates: Candidates, set_by_user: Collection[str]) -> Candidates:
    """Keep the ``candidates`` for l, n, m, the frequency and its error, and drop all others.

    They and the result give, by a quantity's name, the indices of the table's columns that could hold it.
    ``set_by_user`` are the names whose columns the user chose. m is included only if it has a candidate.
    """
    required = _frequency_candidates(candidates, set_by_user)
    if "m" in candidates:
        required["m"] = candidates["m"]
    return required


def _frequency_candidates(candidates: Candidates, set_by_user: Collection[str]) -> Candidates:
    """Keep the ``candidates`` for l, n, the frequency and its error, and drop all others.

    They and the result give, by a quantity's name, the indices of the table's columns that could hold it.
    ``set_by_user`` are the names whose columns the user chose. A column called just "error" is not the
    frequency's if the table has a₁, or a splitting with no other error.
    """
    required = {name: candidates.get(name, []) for name in _COLUMN_NAMES}
    is_taken = "a1" in candidates or ("splitting" in candidates and "splitting_error" not in candidates)
    if not is_taken and bare_error_stands_for("frequency_error", candidates, set_by_user):
        required["frequency_error"] = candidates[BARE_ERROR]
    return required


def _with_units_from_short_row(columns: Columns, table: TextTable, header: Header | None) -> Columns:
    """Copy `columns`, with the units of the frequency and its error from the line under the header.

    `columns` has each quantity's column index and unit in the `table`, by name. The line must be just those
    two units, such as "µHz nHz", since l and n have none. Otherwise `columns` is returned as it is.
    """
    if header is None or header.line >= len(table.preamble):
        return columns
    line_below = table.preamble[header.line]  # header.line counts from 1
    units = [unit_of(word) for word in line_below.strip(" #!%").split()]
    if len(units) != 2 or None in units:
        return columns

    left_to_right = sorted(["frequency", "frequency_error"], key=lambda name: columns[name].index)
    return columns | {
        name: replace(columns[name], unit=unit) for name, unit in zip(left_to_right, units, strict=True)
    }


def _detect_layout(table: TextTable) -> str | None:
    """Recognise a published format without a header, such as "stanford" or "lowl"; None if none fits."""
    stanford_widths = LAYOUTS["stanford"].usual_widths
    if table.width < min(stanford_widths):
        return None
    try:
        return recognise_layout(table)
    except McflowError:
        # The frequencies need no sound a-coefficients, so Stanford's layout is known by its width too.
        return "stanford" if table.width in stanford_widths else None


def _columns_of_layout(name: str) -> Columns:
    """Return the columns of l, n, the frequency and its error in a published format such as "lowl"."""
    layout = LAYOUTS[name]
    return {
        "l": Column(layout.l_column),
        "n": Column(layout.n_column),
        "frequency": Column(FREQUENCY_COLUMN),
        "frequency_error": Column(layout.frequency_error_column),
    }


def _columns_by_comparison_with_model(
    table: TextTable, model_frequencies: ModelFrequencies
) -> tuple[Columns, list[str]]:
    """Tell whether a table without a header has the columns l, n, ν, error, or else n, l, ν, error.

    The order is the one in which ν matches a solar model's ``model_frequencies(l, n)``. Returns each
    quantity's column by name, and notes for the user on the order. Raises McflowError if neither or both fit.
    """
    advice = f"Add a header such as 'l n nu error', or number the columns, as in {_EXAMPLE_SETTING}."
    if is_by_coefficient(table):
        raise table.error_at(
            0, "this table has a row to each a-coefficient, and no errors of the frequencies."
        )
    if table.width != len(_COLUMN_NAMES):
        raise table.error_at(
            0,
            f"{table.width} columns without a header, where l, n, the frequency and its error are 4. "
            f"{advice}",
        )
    l_first = {name: Column(index) for index, name in enumerate(_COLUMN_NAMES)}
    n_first = l_first | {"l": Column(1), "n": Column(0)}
    first = quantities.read_integers(table, l_first, "l")
    second = quantities.read_integers(table, l_first, "n")

    # Try both orders on a sample of the measured rows.
    _, _, frequency, error = table.numbers.T
    measured_rows = np.flatnonzero((frequency > 0) & (error != 0))
    if not len(measured_rows):
        return l_first, []
    rows = measured_rows[:: len(measured_rows) // _SAMPLED_ROWS + 1]
    l_first_mismatch = _median_mismatch(frequency[rows], model_frequencies(first[rows], second[rows]))
    n_first_mismatch = _median_mismatch(frequency[rows], model_frequencies(second[rows], first[rows]))

    smaller, larger = sorted([l_first_mismatch, n_first_mismatch])
    neither_fits = smaller > _MAX_MISMATCH
    if neither_fits or larger <= _MIN_MISMATCH_RATIO * smaller:
        cause = "Neither fits: are they the Sun's, and in µHz?" if neither_fits else "Both fit."
        raise table.error_at(
            0,
            f"there is no header, and l cannot be told from n. The frequencies differ from the model's by "
            f"{l_first_mismatch:.1%} with l first, and by {n_first_mismatch:.1%} with n first. "
            f"{cause} {advice}",
        )

    note = "There is no header. By the model's frequencies, the columns are {}, ν and its error."
    if l_first_mismatch < n_first_mismatch:
        return l_first, [note.format("l, n")]
    return n_first, [note.format("n, l")]


def _median_mismatch(observed: Floats, modelled: Floats) -> float:
    """The median of |observed/modelled − 1| over frequencies. A mode that the model lacks (NaN) counts 1."""
    mismatch = np.abs(observed / modelled - 1)
    return float(np.median(np.nan_to_num(mismatch, nan=1)))
