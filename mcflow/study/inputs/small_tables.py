"""The small tables that a workflow can name: a grid, a true rotation, a covariance matrix.

Each may be a text file, or an array from ``numpy.save``.
"""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.text import decode, read_bytes
from mcflow.inversion.profiles import TableProfile
from mcflow.sun.rotation import TableRotation
from mcflow.sun.splittings.fields import count_numbers, find_delimiter, parse_numbers, split_fields
from mcflow.workflow.schema import MAX_POINTS, MIN_POINTS

#: The first bytes of a file from ``numpy.save``.
NPY_SIGNATURE = b"\x93NUMPY"
#: A grid may reach past the kernels' mesh by this fraction of the mesh's span.
GRID_OVERHANG = 0.01
#: Latitudes that all lie under this are in radians or are sines, and not in degrees.
LEAST_TOP_LATITUDE = 2
#: The delimiter of a text file is judged from so many rows at its end, where there is no header.
DELIMITER_ROWS = 20


class NumberedRows(NamedTuple):
    """A table of shape (rows, columns), and the line of its file that each row is on, counted from 1."""

    table: Floats
    lines: Ints


def read_grid(path: Path, mesh: Floats) -> Floats:
    """Read the radii of an inversion's grid. They must rise, and lie within the kernels' ``mesh``."""
    table, lines = _read_table(path, is_one_column=True)
    radius = table[:, 0]
    if not MIN_POINTS <= len(radius) <= MAX_POINTS:
        raise McflowError(
            f"{path}: {len(radius):,} grid points; the limits are {MIN_POINTS} and {MAX_POINTS:,}"
        )
    _require_rising(path, radius, lines)

    overhang = np.abs(radius - np.clip(radius, mesh[0], mesh[-1]))
    is_outside = overhang > GRID_OVERHANG * np.ptp(mesh)
    if is_outside.any():
        raise McflowError(
            f"{path}, line {lines[is_outside][0]}: {radius[is_outside][0]:g} lies outside the kernels, "
            f"which span {mesh[0]:g} to {mesh[-1]:.4g}"
        )
    return radius


def read_true_rotation(path: Path, window: tuple[float, float]) -> TableProfile | TableRotation:
    """Read the user's table of a rotation to simulate, as a profile Ω(r) or as Ω(r, θ).

    The columns are (radius, rate) or (radius, latitude in degrees, rate). Raises McflowError unless its radii
    overlap ``window``, the range in which an erf step is fitted to the tachocline.
    """
    table, lines = _read_table(path)
    columns = table.shape[1]
    if columns not in (2, 3):
        raise McflowError(
            f"{path}, line {lines[0]}: {columns} columns, where 2 belong (radius and rate), or 3 "
            "(radius, latitude and rate)"
        )

    has_latitude = columns == 3
    radius = np.unique(table[:, 0]) if has_latitude else table[:, 0]
    _require_rising(path, radius, lines)
    if radius[0] >= window[1] or radius[-1] <= window[0]:
        raise McflowError(
            f"{path}: its first column spans {radius[0]:g} to {radius[-1]:g}, outside fit.window = "
            f"{list(window)}; it should be the radius, in the units of the grid"
        )
    return _rotation_from_rows(path, table, lines) if has_latitude else TableProfile(radius, table[:, 1])


def _rotation_from_rows(path: Path, table: Floats, lines: Ints) -> TableRotation:
    """Arrange a ``table`` of rows (radius, latitude, rate), in any order, into a rotation on a grid.

    Each grid point needs exactly one row. Error messages name the file ``path``, and the row's number in
    ``lines``.
    """
    radius, radius_index = np.unique(table[:, 0], return_inverse=True)
    latitude, latitude_index = np.unique(table[:, 1], return_inverse=True)

    is_bad_latitude = (table[:, 1] < 0) | (table[:, 1] > 90)
    if is_bad_latitude.any():
        raise McflowError(
            f"{path}, line {lines[is_bad_latitude][0]}: the latitude is {table[is_bad_latitude, 1][0]:g}; "
            "column 2 should be in degrees from 0 to 90"
        )
    if len(radius) < 2 or len(latitude) < 2 or latitude[-1] < LEAST_TOP_LATITUDE:
        raise McflowError(
            f"{path}: three columns need two radii or more, and two latitudes or more in degrees"
        )

    # Number the points of the grid radius by radius, and find the first row that gives each.
    points, first_rows = np.unique(radius_index * len(latitude) + latitude_index, return_index=True)
    if len(points) < len(table):
        repeated_line = np.delete(lines, first_rows)[0]
        raise McflowError(f"{path}, line {repeated_line}: this radius and latitude have come before")
    if len(points) < len(radius) * len(latitude):
        first_missing = np.setdiff1d(np.arange(len(points) + 1), points)[0]
        i, j = divmod(int(first_missing), len(latitude))
        raise McflowError(
            f"{path}: no row for radius {radius[i]:g} at latitude {latitude[j]:g}; each radius needs each "
            "latitude"
        )
    return TableRotation(radius, latitude, table[first_rows, 2].reshape(len(radius), -1))


def read_covariance(path: Path, size: int) -> Floats:
    """Read and check the covariance matrix of the errors of ``size`` data."""
    covariance = _read_table(path).table
    check_covariance(covariance, size, str(path))
    return covariance


def check_covariance(matrix: Floats, size: int, source: str) -> None:
    """Refuse a matrix from ``source`` unless it is (size, size), symmetric and positive definite."""
    if matrix.shape != (size, size):
        raise McflowError(
            f"{source}: the covariance has shape {matrix.shape}, but {size:,} data are used; "
            "it needs a row and a column for each, in their order"
        )
    # The tolerances allow for a matrix that was rounded when it was written as text.
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-9 * np.abs(matrix).max()):
        raise McflowError(f"{source}: the covariance is not symmetric")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise McflowError(f"{source}: the covariance is not positive definite") from None


def _read_table(path: Path, is_one_column: bool = False) -> NumberedRows:
    """Read a text or .npy table of finite numbers. Return it with each row's line number in the file.

    With ``is_one_column`` it must be a single column, which may also be written as one row.
    """
    content = read_bytes(path)
    parse = _parse_npy if content.startswith(NPY_SIGNATURE) else _parse_text
    table, lines = parse(path, content)

    if is_one_column and len(table) == 1:
        lines = lines.repeat(table.shape[1])
        table = table.T
    if is_one_column and table.shape[1] != 1:
        raise McflowError(f"{path}, line {lines[0]}: {table.shape[1]} columns, where 1 belongs")

    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise McflowError(f"{path}, line {lines[row]}: column {column + 1} is not a finite number")
    return NumberedRows(table, lines)


def _parse_npy(path: Path, content: bytes) -> NumberedRows:
    """Parse ``content``, the bytes of the .npy file ``path``, as a table of real numbers.

    Returns the table, shape (rows, columns), and the rows' numbers from 1, for error messages.
    """
    try:
        array = np.load(io.BytesIO(content), allow_pickle=False).astype(float, casting="same_kind")
        return NumberedRows(array.reshape(len(array), -1), np.arange(1, len(array) + 1))
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise McflowError(f"{path}: not an array of real numbers ({error})") from None


def _parse_text(path: Path, content: bytes) -> NumberedRows:
    """Parse ``content``, the bytes of the text file ``path``, as a table of numbers.

    Returns the table, shape (rows, columns), and each row's line number in the file. Comments, blank lines,
    and any title or header above the numbers are ignored.
    """
    fields_by_line = _split_lines(decode(content, path))
    last_row_width = len(fields_by_line[max(fields_by_line)]) if fields_by_line else 0

    rows: list[list[float]] = []
    lines = []
    for line, fields in fields_by_line.items():
        if not rows and _is_heading(fields, last_row_width):
            continue
        if rows and len(fields) != len(rows[0]):
            raise McflowError(f"{path}, line {line}: {len(fields)} columns, after rows of {len(rows[0])}")
        rows.append(parse_numbers(fields))
        lines.append(line)

    if not rows:
        raise McflowError(f"{path}: it holds no table of numbers")
    return NumberedRows(np.array(rows), np.array(lines))


def _split_lines(text: str) -> dict[int, list[str]]:
    """Split each line into its fields, by line number from 1. Comments and empty lines are left out."""
    content_by_line = {}
    for number, line in enumerate(text.split("\n"), 1):
        content = line.partition("#")[0].strip()
        if content.strip(",;\t"):
            content_by_line[number] = content
    if not content_by_line:
        return {}

    delimiter = find_delimiter(list(content_by_line.values())[-DELIMITER_ROWS:])
    return {
        number: split_fields(content.rstrip(",;"), delimiter) for number, content in content_by_line.items()
    }


def _is_heading(fields: list[str], table_width: int) -> bool:
    """Whether a line above the first row of numbers is a title or a header, and not a damaged row.

    ``fields`` are the line's words, and ``table_width`` is the number of columns in the table.
    """
    starts_with_number = count_numbers(fields[:1]) > 0
    is_like_a_row = len(fields) == table_width and count_numbers(fields) > 0
    return not starts_with_number and not is_like_a_row


def _require_rising(path: Path, radius: Floats, lines: Ints) -> None:
    """Raise McflowError unless the values of ``radius``, read from the file ``path``, rise strictly.

    ``lines`` has each one's line number, so that the message can name the first that does not.
    """
    does_not_rise = np.diff(radius) <= 0
    if does_not_rise.any():
        i = does_not_rise.argmax() + 1
        raise McflowError(f"{path}, line {lines[i]}: {radius[i]:g} after {radius[i - 1]:g}; radii must rise")
