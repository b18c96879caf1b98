"""Reading a file of splittings: from its bytes to a checked `Splittings`."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Literal

import numpy as np

from mcflow.common.errors import McflowError
from mcflow.common.text import decode, read_bytes
from mcflow.sun.splittings import by_coefficient, foreign, quantities
from mcflow.sun.splittings.header import (
    Columns,
    Header,
    contradicts,
    find_header,
    named_columns,
    unknown_headings,
)
from mcflow.sun.splittings.layouts import LAYOUTS, check_layout, recognise_layout
from mcflow.sun.splittings.multiplets import fit_multiplets
from mcflow.sun.splittings.polynomials import from_legendre
from mcflow.sun.splittings.solar import EARTH_ORBIT, check_frame, check_unit, weighted_median
from mcflow.sun.splittings.splittings import Splittings
from mcflow.sun.splittings.table import Table, parse_table

_NAMED = ("table", "legendre")
FORMATS = ("auto", *LAYOUTS, by_coefficient.FORMAT, *_NAMED)
_UNITS = {"nHz": 1.0, "uHz": 1e3}
_FRAMES = ("sidereal", "synodic")


def read_splittings(
    path: str | PathLike[str],
    *,
    format: str = "auto",
    columns: Mapping[str, str | int] | None = None,
    unit: Literal["nHz", "uHz"] | None = None,
    frame: Literal["sidereal", "synodic"] | None = None,
) -> Splittings:
    """Read a-coefficients, ready splittings or individual frequencies; docs/data-files.md has the formats.

    Parameters
    ----------
    format
        One of `FORMATS`; "auto" tells it from the content.
    columns
        For a table: mcflow's name for a column → its name in the file, or its number from 1.
    unit, frame
        Of the splittings in the file. If not stated, they are those of the format or the header, and
        splittings that look otherwise are refused.

    Raises McflowError with the file, the line and the cause, for anything that cannot be read with certainty.
    """
    path = Path(path)
    _check_options(format, bool(columns), unit, frame)
    data = read_bytes(path)
    foreign.refuse_binary_model(data, path)
    text = decode(data, path)
    foreign.refuse_text_model(text, path)
    table = parse_table(text, path)
    format, found = _format_and_columns(table, format, columns or {})

    sha256 = hashlib.sha256(data).hexdigest()
    if format == by_coefficient.FORMAT:
        splittings = by_coefficient.read_by_coefficient(table.trimmed(), sha256, _UNITS[unit or "nHz"])
    elif "m" in found:
        splittings = _from_frequencies(table, found, sha256)
    else:
        splittings = _from_coefficients(table, found, format, sha256, unit)
    if format in _NAMED and (ignored := unknown_headings(table, found)):
        splittings = _noted(splittings, f"These columns are ignored: {', '.join(ignored)}.")
    check_unit(splittings, stated=unit is not None)
    synodic = frame == "synodic" if frame else format in LAYOUTS and LAYOUTS[format].synodic
    if synodic:
        splittings = _made_sidereal(splittings)
    if frame is None:
        check_frame(splittings, converted=synodic)
    return splittings


def _check_options(format: str, has_columns: bool, unit: str | None, frame: str | None) -> None:
    for key, value, known in [("format", format, FORMATS), ("unit", unit, _UNITS), ("frame", frame, _FRAMES)]:
        if value is not None and value not in known:
            raise McflowError(f"observations.{key} is {value!r}; it must be one of {', '.join(known)}.")
    if has_columns and format not in ("auto", *_NAMED):
        raise McflowError(f"observations.columns is for tables; the format {format!r} has fixed columns.")


def _format_and_columns(table: Table, format: str, mapping: Mapping[str, str | int]) -> tuple[str, Columns]:
    if format in LAYOUTS:
        check_layout(table.trimmed(), format)
        return format, LAYOUTS[format].columns(table.trimmed().width)
    if format == by_coefficient.FORMAT:
        return format, {}
    header = find_header(table)
    if format != "auto":
        return format, named_columns(table, header, mapping)
    suspect = foreign.mentions_other_polynomials(table)
    try:
        found = named_columns(table, header, mapping)
    except McflowError as unnamed:
        if mapping:
            raise
        if by_coefficient.is_by_coefficient(table.trimmed()):
            return by_coefficient.FORMAT, {}
        if suspect:
            raise foreign.other_polynomials(table) from None
        return _layout_instead(table, header, unnamed)
    if "a1" in found and foreign.defines_legendre(table):
        return "legendre", found
    if "a1" in found and suspect:
        raise foreign.other_polynomials(table)
    return "table", found


def _layout_instead(table: Table, header: Header | None, unnamed: McflowError) -> tuple[str, Columns]:
    """A fixed layout may have a header that names only some of its columns, but not one that disagrees."""
    try:
        name = recognise_layout(table.trimmed())
    except McflowError as unknown:
        raise (unnamed if header else unknown) from None
    columns = LAYOUTS[name].columns(table.trimmed().width)
    if header and contradicts(header, columns, table.width):
        raise unnamed
    return name, columns


def _from_coefficients(
    table: Table, columns: Columns, format: str, sha256: str, unit: str | None
) -> Splittings:
    l, n = quantities.mode_numbers(table, columns)
    ready = "splitting" in columns
    orders = (
        {"splitting": 1} if ready else {key: int(key[1:]) for key in columns if re.fullmatch(r"a\d+", key)}
    )
    in_header = columns["splitting" if ready else "a1"].unit
    if unit and in_header and in_header != _UNITS[unit]:
        raise McflowError(f"{table.path}: observations.unit is {unit!r}, but the header gives another unit.")
    scale = in_header or _UNITS[unit or "nHz"]
    coefficients, errors = np.zeros((2, len(l), max(orders.values())))
    for name, j in orders.items():
        coefficients[:, j - 1], errors[:, j - 1] = quantities.measurement(
            table, columns, name, scale, j <= 2 * l
        )
    notes: tuple[str, ...] = ()
    if format == "legendre" and not ready:
        coefficients, errors = from_legendre(l, coefficients, errors)
        notes = ("The Legendre coefficients were converted to Stanford's normalisation.",)
    frequency = quantities.frequencies(table, columns)
    return Splittings(
        table.path, format, sha256, l, n, frequency, table.line, coefficients, errors, ready, notes=notes
    )


def _from_frequencies(table: Table, columns: Columns, sha256: str) -> Splittings:
    l, n, m = quantities.mode_numbers(table, columns)
    unit = quantities.frequency_unit(columns)
    frequency, error = quantities.measurement(table, columns, "frequency", unit, np.full(len(l), True))
    measured = error > 0
    if not measured.any():
        raise table.mistake(0, "no frequency is determined: every error is 0 or empty.")
    quantities.check_frequencies(table, columns, frequency / 1e3, measured)
    fit = fit_multiplets(l, n, m, frequency, error)
    notes = [f"{measured.sum():,} individual frequencies were fitted to a-coefficients."]
    fitted = fit.errors[:, 0] > 0
    if fitted.any() and weighted_median(fit.coefficients[fitted, 0], fit.errors[fitted, 0]) < 0:
        fit.coefficients[:, ::2] *= -1
        notes.append("The frequencies fall with m, as in GONG's convention, so the sign of m was reversed.")
    return Splittings(
        table.path,
        "table",
        sha256,
        l[fit.first],
        n[fit.first],
        fit.frequency / 1e3,
        table.line[fit.first],
        fit.coefficients,
        fit.errors,
        covariance=fit.covariance,
        notes=tuple(notes),
    )


def _made_sidereal(splittings: Splittings) -> Splittings:
    coefficients = splittings.coefficients.copy()
    coefficients[splittings.errors[:, 0] > 0, 0] += EARTH_ORBIT
    note = f"{EARTH_ORBIT} nHz was added to the synodic splittings to make them sidereal."
    return _noted(replace(splittings, coefficients=coefficients), note)


def _noted(splittings: Splittings, note: str) -> Splittings:
    return replace(splittings, notes=(*splittings.notes, note))
