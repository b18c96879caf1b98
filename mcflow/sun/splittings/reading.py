"""Reading splittings: from a file's bytes, or from data in memory, to a checked `Splittings`."""

import hashlib
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory, PathOrMemory
from mcflow.common.text import decode, read_bytes
from mcflow.sun.splittings import by_coefficient, datasets, foreign, quantities
from mcflow.sun.splittings.columns import (
    Column,
    Columns,
    UserColumns,
    coefficient_orders,
    header_contradicts,
    named_columns,
    unknown_headings,
)
from mcflow.sun.splittings.header import Header, find_header
from mcflow.sun.splittings.layouts import LAYOUTS, check_layout, recognise_layout
from mcflow.sun.splittings.memory_table import table_in_memory, with_zero_values
from mcflow.sun.splittings.multiplets import fit_multiplets
from mcflow.sun.splittings.names import NANOHERTZ_PER_MICROHERTZ
from mcflow.sun.splittings.polynomials import from_legendre
from mcflow.sun.splittings.solar import EARTH_ORBIT, check_frame, check_unit, is_solar_rate, weighted_median
from mcflow.sun.splittings.splittings import Splittings
from mcflow.sun.splittings.table import TextTable, parse_table

_FORMATS_WITH_NAMED_COLUMNS = ("table", "legendre")
FORMATS = ("auto", *LAYOUTS, by_coefficient.FORMAT, *_FORMATS_WITH_NAMED_COLUMNS)
#: The values of observations.unit, and each in nHz.
_UNITS = {"nHz": 1.0, "uHz": NANOHERTZ_PER_MICROHERTZ}
_FRAMES = ("sidereal", "synodic")


def read_splittings(
    path: str | PathLike[str] | InMemory,
    *,
    format: str = "auto",
    columns: UserColumns | None = None,
    unit: Literal["nHz", "uHz"] | None = None,
    frame: Literal["sidereal", "synodic"] | None = None,
) -> Splittings:
    """Read a file or table of rotational splittings, and return them checked, in sidereal nHz.

    It may hold a-coefficients, one splitting per mode, or a frequency for each m.
    docs/reference/data-files.md has the formats. ``format`` is one of `FORMATS`, and "auto" tells it from the
    content. ``columns`` maps mcflow's name for a table's column to its heading, or its number from 1.
    ``unit`` and ``frame`` describe the file's splittings. If not stated, they are those of the format or the
    header, and splittings that look otherwise are refused.

    Raises McflowError with the file, the line and the cause, for anything that cannot be read with certainty.
    """
    source = path if isinstance(path, InMemory) else Path(path)
    _check_options(format, bool(columns), unit, frame)

    if isinstance(source, InMemory) and datasets.is_splittings_dataset(source):
        # The settings that a Dataset's file was read with have done their work.
        if unit and unit == source.content.attrs.get(datasets.FILE_UNIT):
            unit = "nHz"
        if frame and frame == source.content.attrs.get(datasets.FILE_FRAME):
            frame = "sidereal"
        splittings = _read_dataset(source, unit)
    else:
        splittings = _read_table(source, format, columns or {}, unit)
    check_unit(splittings, unit_is_stated=unit is not None)

    # A frame that the user states is trusted. One that is assumed from the format is checked.
    is_synodic = frame == "synodic" if frame else _is_synodic_format(splittings.format)
    if is_synodic:
        splittings = _synodic_to_sidereal(splittings)
    if frame is None:
        check_frame(splittings, was_made_sidereal=is_synodic)
    return splittings


def read_modes_and_errors(source: PathOrMemory) -> Splittings:
    """Read a file or table of splittings of which only the modes and the errors will be used.

    The values need not be the Sun's, and data in memory may lack them. Values that look like µHz are still
    refused, since the errors would then be in µHz too.
    """
    if isinstance(source, InMemory):
        if datasets.is_splittings_dataset(source):
            return _read_dataset(source, None, with_values=False)
        source = with_zero_values(source)
    splittings = _read_table(source, "auto", {}, None)

    # Values in µHz betray errors in µHz.
    if is_solar_rate(np.median(splittings.coefficients[:, 0]) * NANOHERTZ_PER_MICROHERTZ):
        raise McflowError(
            f'{source}: the splittings look like µHz. If they are, give read_splittings(..., unit="uHz").'
        )
    return splittings


def read_table_of_modes(source: PathOrMemory) -> tuple[TextTable, str]:
    """The table in a file of splittings or frequencies, and the file's hash. A solar model is refused."""
    if isinstance(source, InMemory):
        return table_in_memory(source), ""
    data = read_bytes(source)
    foreign.refuse_binary_model(data, source)
    text = decode(data, source)
    foreign.refuse_text_model(text, source)
    return parse_table(text, source), hashlib.sha256(data).hexdigest()


def _read_dataset(source: InMemory, unit: str | None, with_values: bool = True) -> Splittings:
    """Read the splittings, any covariance and the notes in a Dataset like `mcflow.read_splittings`'s.

    ``unit`` is the user's, "nHz" or "uHz", or None. If ``with_values`` is false, the coefficients are not
    read, and are 0.
    """
    table, columns = datasets.flatten_coefficients(source, with_values)
    splittings = _read_one_row_per_mode(table, columns, "table", "", unit)
    notes = str(source.content.attrs.get("notes", "")).splitlines()
    return replace(datasets.with_covariance(splittings, source), path=source, notes=tuple(notes))


def _read_table(source: PathOrMemory, format: str, user_columns: UserColumns, unit: str | None) -> Splittings:
    """Read a file or a table as a-coefficients in nHz and Stanford's normalisation.

    ``format`` is a format's name or "auto", ``user_columns`` has the user's heading or number for some
    columns, and ``unit`` is "nHz", "uHz" or None. Synodic splittings are not yet made sidereal.
    """
    table, sha256 = read_table_of_modes(source)
    format, file_columns = _identify_format_and_columns(table, format, user_columns)
    if format in LAYOUTS:
        file_columns["frequency_error"] = Column(LAYOUTS[format].frequency_error_column)

    if format == by_coefficient.FORMAT:
        splittings = by_coefficient.read_by_coefficient(table.trimmed(), sha256, _UNITS[unit or "nHz"])
    elif "m" in file_columns:
        splittings = _read_individual_frequencies(table, file_columns, sha256)
    else:
        splittings = _read_one_row_per_mode(table, file_columns, format, sha256, unit)

    if format in _FORMATS_WITH_NAMED_COLUMNS:
        ignored = unknown_headings(table, file_columns)
        if ignored:
            splittings = _with_note(splittings, f"These columns are ignored: {', '.join(ignored)}.")
    return splittings


def _check_options(format: str, has_user_columns: bool, unit: str | None, frame: str | None) -> None:
    """Raise McflowError if the user's ``format``, ``unit`` or ``frame`` for a data file is unknown.

    It is also an error to have chosen columns, ``has_user_columns``, for a format whose columns are fixed.
    """
    for key, value, known in [("format", format, FORMATS), ("unit", unit, _UNITS), ("frame", frame, _FRAMES)]:
        if value is not None and value not in known:
            raise McflowError(f"observations.{key} is {value!r}; it must be one of {', '.join(known)}.")
    if has_user_columns and format not in ("auto", *_FORMATS_WITH_NAMED_COLUMNS):
        raise McflowError(f"observations.columns is for tables; the format {format!r} has fixed columns.")


def _is_synodic_format(format: str) -> bool:
    """Whether files of this format give the splittings as seen from the moving Earth, as LOWL's do."""
    return format in LAYOUTS and LAYOUTS[format].synodic


def _identify_format_and_columns(
    table: TextTable, format: str, user_columns: UserColumns
) -> tuple[str, Columns]:
    """Return the name of a table's format, and each quantity's column index and unit, by name.

    The format is detected if ``format`` is "auto". ``user_columns`` has the user's heading or number for some
    quantities. No columns are returned for "by-coefficient", which has a row to each coefficient.
    """
    if format == "auto":
        return _detect_format_and_columns(table, user_columns)
    if format == by_coefficient.FORMAT:
        return format, {}
    if format in LAYOUTS:
        trimmed = table.trimmed()
        check_layout(trimmed, format)
        return format, LAYOUTS[format].columns(trimmed.width)
    return format, named_columns(table, find_header(table), user_columns)


def _detect_format_and_columns(table: TextTable, user_columns: UserColumns) -> tuple[str, Columns]:
    """Detect the format of a table of splittings, and return its name and each quantity's column.

    The columns are found from the header and ``user_columns``, the user's heading or number for some of them.
    Failing that, the published formats with fixed columns are tried. Raises McflowError if none fits.
    """
    header = find_header(table)
    may_not_be_stanfords = foreign.mentions_other_polynomials(table)
    try:
        columns = named_columns(table, header, user_columns)
    except McflowError as naming_error:
        if user_columns:
            raise
        if by_coefficient.is_by_coefficient(table.trimmed()):
            return by_coefficient.FORMAT, {}
        if may_not_be_stanfords:
            raise foreign.other_polynomials_error(table) from None
        return _fall_back_on_fixed_layout(table, header, naming_error)

    if "a1" in columns and foreign.defines_legendre(table):
        return "legendre", columns
    if "a1" in columns and may_not_be_stanfords:
        raise foreign.other_polynomials_error(table)
    return "table", columns


def _fall_back_on_fixed_layout(
    table: TextTable, header: Header | None, naming_error: McflowError
) -> tuple[str, Columns]:
    """Recognise a table as a published format with fixed columns, when no `header` names them all.

    Returns the format's name, such as "stanford", and each quantity's column. A header may name only some of
    those columns, but may not disagree. If there is a header and no format fits, the error raised is
    `naming_error`, which says what the header lacks.
    """
    trimmed = table.trimmed()
    try:
        name = recognise_layout(trimmed)
    except McflowError as layout_error:
        raise (naming_error if header else layout_error) from None

    columns = LAYOUTS[name].columns(trimmed.width)
    if header and header_contradicts(header, columns, table):
        raise naming_error
    return name, columns


def _read_one_row_per_mode(
    table: TextTable, columns: Columns, format: str, sha256: str, stated_unit: str | None
) -> Splittings:
    """Read a table whose rows each hold a mode's a-coefficients, or its one splitting, in nHz.

    ``columns`` says which column holds each quantity. The ``format``'s name and the file's hash ``sha256``
    are recorded, and the format "legendre" is converted to Stanford's normalisation. ``stated_unit`` is the
    user's, "nHz" or "uHz", or None.
    """
    l, n = quantities.read_mode_numbers(table, columns)
    ready = "splitting" in columns
    orders = {"splitting": 1} if ready else coefficient_orders(columns)

    # The unit of the first coefficient serves for any other whose heading has none.
    header_unit = columns["splitting" if ready else "a1"].unit
    if stated_unit and header_unit and header_unit != _UNITS[stated_unit]:
        raise McflowError(
            f"{table.path}: observations.unit is {stated_unit!r}, but the header gives another unit."
        )
    unit = header_unit or _UNITS[stated_unit or "nHz"]

    coefficients = np.zeros((len(l), max(orders.values())))
    errors = np.zeros_like(coefficients)
    for name, j in orders.items():
        value, error = quantities.read_measurement(table, columns, name, unit, can_exist=j <= 2 * l)
        coefficients[:, j - 1] = value
        errors[:, j - 1] = error

    notes = []
    if format == "legendre" and not ready:
        coefficients, errors = from_legendre(l, coefficients, errors)
        notes.append("The Legendre coefficients were converted to Stanford's normalisation.")
    return Splittings(
        path=table.path,
        format=format,
        sha256=sha256,
        l=l,
        n=n,
        frequency=quantities.read_frequency_column(table, columns, is_needed=errors.any(axis=1)),
        frequency_error=quantities.unchecked_frequency_errors(table, columns),
        line=table.line,
        coefficients=coefficients,
        errors=errors,
        ready=ready,
        notes=tuple(notes),
    )


def _read_individual_frequencies(table: TextTable, columns: Columns, sha256: str) -> Splittings:
    """Fit a-coefficients, in nHz, to a table with a frequency for each (l, n, m).

    `columns` says which column holds each quantity, and `sha256` is the file's hash, to record. If the
    frequencies fall with m, as in GONG's convention, the sign of m is reversed.
    """
    l, n, m = quantities.read_mode_numbers(table, columns)
    frequency, error = quantities.read_measured_frequencies(table, columns)
    fits = fit_multiplets(l, n, m, frequency, error)
    notes = [f"{np.sum(error > 0):,} individual frequencies were fitted to a-coefficients."]

    # Reversing the sign of m reverses that of the odd coefficients.
    has_a1 = fits.errors[:, 0] > 0
    if has_a1.any() and weighted_median(fits.coefficients[has_a1, 0], fits.errors[has_a1, 0]) < 0:
        fits.coefficients[:, ::2] *= -1
        notes.append("The frequencies fall with m, as in GONG's convention, so the sign of m was reversed.")

    return Splittings(
        path=table.path,
        format="table",
        sha256=sha256,
        l=l[fits.first_row],
        n=n[fits.first_row],
        frequency=fits.frequency / NANOHERTZ_PER_MICROHERTZ,
        frequency_error=fits.frequency_error / NANOHERTZ_PER_MICROHERTZ,
        line=table.line[fits.first_row],
        coefficients=fits.coefficients,
        errors=fits.errors,
        covariance=fits.covariance,
        notes=tuple(notes),
    )


def _synodic_to_sidereal(splittings: Splittings) -> Splittings:
    """A copy with the Earth's orbital rate added to every determined a₁, and a note that says so."""
    has_a1 = splittings.errors[:, 0] > 0
    coefficients = splittings.coefficients.copy()
    coefficients[has_a1, 0] += EARTH_ORBIT
    note = f"{EARTH_ORBIT} nHz was added to the synodic splittings to make them sidereal."
    return _with_note(replace(splittings, coefficients=coefficients), note)


def _with_note(splittings: Splittings, note: str) -> Splittings:
    """A copy of the splittings with one more note for the user."""
    return replace(splittings, notes=(*splittings.notes, note))
