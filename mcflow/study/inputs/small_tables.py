"""The small tables that a workflow can name: a grid, a true profile, a covariance matrix."""

import io
from pathlib import Path

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.text import decode, read_bytes
from mcflow.inversion.profiles import TableProfile
from mcflow.sun.rotation import TableRotation
from mcflow.sun.splittings.fields import count_numbers, find_delimiter, split, values
from mcflow.workflow.schema import MAX_POINTS, MIN_POINTS


def read_grid(path: Path, x: Floats) -> Floats:
    """Break points, one to a line, inside the kernels' mesh ``x``."""
    table, lines = _read(path, columns=1)
    radius = table[:, 0]
    if not MIN_POINTS <= len(radius) <= MAX_POINTS:
        raise McflowError(
            f"{path}: {len(radius):,} grid points; the limits are {MIN_POINTS} and {MAX_POINTS:,}"
        )
    _check_rising(path, radius, lines)
    outside = np.abs(radius - np.clip(radius, x[0], x[-1])) > 0.01 * np.ptp(x)
    if outside.any():
        raise McflowError(
            f"{path}, line {lines[outside][0]}: {radius[outside][0]:g} lies outside the kernels, "
            f"which span {x[0]:g} to {x[-1]:.4g}"
        )
    return radius


def read_profile(path: Path, window: tuple[float, float]) -> TableProfile | TableRotation:
    """Two columns, the radius (rising) and the profile; or three, with the latitude between them."""
    table, lines = _read(path, columns=None)
    if table.shape[1] not in (2, 3):
        raise McflowError(
            f"{path}, line {lines[0]}: {table.shape[1]} columns, where 2 belong (radius and rate), or 3 "
            "(radius, latitude and rate)"
        )
    radius = table[:, 0] if table.shape[1] == 2 else np.unique(table[:, 0])
    _check_rising(path, radius, lines)
    if radius[0] >= window[1] or radius[-1] <= window[0]:
        raise McflowError(
            f"{path}: its first column spans {radius[0]:g} to {radius[-1]:g}, outside fit.window = "
            f"{list(window)}; it should be the radius, in the units of the grid"
        )
    return TableProfile(radius, table[:, 1]) if table.shape[1] == 2 else _gridded(path, table, lines)


def _gridded(path: Path, table: Floats, lines: Ints) -> TableRotation:
    """Rows in any order, that give each radius at each latitude once."""
    (radius, row), (latitude, column) = (np.unique(each, return_inverse=True) for each in table.T[:2])
    if (wrong := (table[:, 1] < 0) | (table[:, 1] > 90)).any():
        raise McflowError(
            f"{path}, line {lines[wrong][0]}: the latitude is {table[wrong, 1][0]:g}; column 2 should be in "
            "degrees from 0 to 90"
        )
    if min(len(radius), len(latitude)) < 2 or latitude[-1] < 2:
        raise McflowError(
            f"{path}: three columns need two radii or more, and two latitudes or more in degrees"
        )
    places, first = np.unique(row * len(latitude) + column, return_index=True)
    if len(places) < len(table):
        line = np.delete(lines, first)[0]
        raise McflowError(f"{path}, line {line}: this radius and latitude have come before")
    if len(places) < len(radius) * len(latitude):
        i, j = divmod(int(np.argmax(np.append(places, -1) != np.arange(len(places) + 1))), len(latitude))
        raise McflowError(
            f"{path}: no row for radius {radius[i]:g} at latitude {latitude[j]:g}; each radius needs each "
            "latitude"
        )
    return TableRotation(radius, latitude, table[first, 2].reshape(len(radius), -1))


def read_covariance(path: Path, size: int) -> Floats:
    """A square matrix, as text or from ``numpy.save``."""
    return checked_covariance(_read(path, columns=None)[0], size, str(path))


def checked_covariance(matrix: Floats, size: int, source: str) -> Floats:
    if matrix.shape != (size, size):
        raise McflowError(
            f"{source}: the covariance has shape {matrix.shape}, but {size:,} data are used; "
            "it needs a row and a column for each, in their order"
        )
    if not np.allclose(matrix, matrix.T, rtol=1e-6, atol=1e-9 * np.abs(matrix).max()):
        raise McflowError(f"{source}: the covariance is not symmetric")
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise McflowError(f"{source}: the covariance is not positive definite") from None
    return matrix


def _read(path: Path, columns: int | None) -> tuple[Floats, Ints]:
    """A table of finite numbers, and the line of each row."""
    content = read_bytes(path)
    table, lines = _from_npy(path, content) if content.startswith(b"\x93NUMPY") else _from_text(path, content)
    if columns == 1 and len(table) == 1:
        table, lines = table.T, lines.repeat(table.shape[1])
    if columns is not None and table.shape[1] != columns:
        raise McflowError(f"{path}, line {lines[0]}: {table.shape[1]} columns, where {columns} belong")
    if not np.isfinite(table).all():
        row, column = np.argwhere(~np.isfinite(table))[0]
        raise McflowError(f"{path}, line {lines[row]}: column {column + 1} is not a finite number")
    return table, lines


def _from_npy(path: Path, content: bytes) -> tuple[Floats, Ints]:
    try:
        table = np.load(io.BytesIO(content), allow_pickle=False).astype(float, casting="same_kind")
        return table.reshape(len(table), -1), np.arange(1, len(table) + 1)
    except (ValueError, TypeError, EOFError, MemoryError) as error:
        raise McflowError(f"{path}: not an array of real numbers ({error})") from None


def _from_text(path: Path, content: bytes) -> tuple[Floats, Ints]:
    """Comments, blank rows, and a title or header above the numbers are passed over."""
    rows = {
        number: text
        for number, line in enumerate(decode(content, path).split("\n"), 1)
        if (text := line.partition("#")[0].strip()).strip(",;\t")
    }
    delimiter = find_delimiter(list(rows.values())[-20:]) if rows else None
    width = len(split(rows[max(rows)].rstrip(",;"), delimiter)) if rows else 0
    table: list[list[float]] = []
    lines = []
    for number, text in rows.items():
        fields = split(text.rstrip(",;"), delimiter)
        spoilt_row = len(fields) == width and count_numbers(fields) > 0
        if not table and count_numbers(fields[:1]) == 0 and not spoilt_row:
            continue
        if table and len(fields) != len(table[0]):
            raise McflowError(f"{path}, line {number}: {len(fields)} columns, after rows of {len(table[0])}")
        table.append(values(fields))
        lines.append(number)
    if not table:
        raise McflowError(f"{path}: it holds no table of numbers")
    return np.array(table), np.array(lines)


def _check_rising(path: Path, radius: Floats, lines: Ints) -> None:
    if (falls := np.diff(radius) <= 0).any():
        i = falls.argmax() + 1
        raise McflowError(f"{path}, line {lines[i]}: {radius[i]:g} after {radius[i - 1]:g}; radii must rise")
