"""Kernels that were computed elsewhere: by ADIPLS, by GYRE, or by `mcflow kernels`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from tomso.adipls import cs_floats

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.text import HDF5_MARK, decode, read_bytes
from mcflow.common.zarr_files import DAMAGE, archive_of, files_of
from mcflow.sun.fortran import ORDERS, integer_at, records
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations import gyre_modes
from mcflow.sun.oscillations.kernels import Kernels

MAX_POINTS = 10_000
"""Meshes are merged point for point up to this size."""

_SUMMARY = np.dtype(cs_floats)
_UNKNOWN = "Kernels must be an ADIPLS rkr file, a GYRE mode file or a store from `mcflow kernels`."


def read_kernels(paths: Sequence[Path], model: SolarModel | None, tolerance: float) -> Kernels:
    """The kernels in these files, on one mesh. Radial modes, which rotation does not split, are left out.

    `model` gives the density for GYRE files that have none. `tolerance` is model.frequency_tolerance.
    """
    parts: list[Kernels] = []
    sources: dict[tuple[int, int], Path] = {}
    for path in map(Path, paths):
        for part in _read(path, model, tolerance):
            if not part.l.any():
                continue
            part = _checked(path, part)
            for l, n in zip(part.l.tolist(), part.n.tolist(), strict=True):
                if (l, n) in sources:
                    raise McflowError(f"{path}: repeats the mode l = {l}, n = {n} of {sources[l, n]}.")
                sources[l, n] = path
            parts.append(part)
    if not parts:
        raise McflowError(f"{', '.join(map(str, paths)) or 'The list of kernel files'}: no mode with l ≥ 1.")
    return _joined(parts)


def kernels_dataset(kernels: Kernels) -> xr.Dataset:
    """The kernels as `mcflow kernels` stores them."""

    def described(long_name: str, units: str = "1") -> dict[str, str]:
        return {"long_name": long_name, "units": units}

    meaning = "H, the horizontal displacement's share of the inertia per unit x, over l(l+1)"
    horizontal = (
        {} if kernels.horizontal is None else {"H": (("mode", "x"), kernels.horizontal, described(meaning))}
    )
    return xr.Dataset(
        {
            **horizontal,
            "kernel": (("mode", "x"), kernels.kernel, described("rotational kernel per unit x, β included")),
            "beta": ("mode", kernels.beta, described("integral of the kernel")),
            "frequency": ("mode", kernels.frequency, described("model frequency", "µHz")),
        },
        coords={
            "l": ("mode", kernels.l, described("degree")),
            "n": ("mode", kernels.n, described("radial order")),
            "x": ("x", kernels.x, described("fractional radius r/R")),
        },
    )


def _read(path: Path, model: SolarModel | None, tolerance: float) -> list[Kernels]:
    if path.is_dir() or archive_of(path):
        return [_read_store(path)]
    data = read_bytes(path)
    for order in ORDERS:
        if _rkr_points(data[4:], integer_at(data, 0, order), order):
            found = enumerate(records(path, data, order), 1)
            return [_read_rkr_record(path, number, record, order) for number, record in found]
    if data.startswith(HDF5_MARK):
        return [gyre_modes.mode_kernel(path, gyre_modes.hdf5_items(path, data), model, tolerance)]
    try:
        text = decode(data, path)
    except McflowError as error:
        raise McflowError(f"{error} {_UNKNOWN}") from None
    if items := gyre_modes.text_items(path, text):
        return [gyre_modes.mode_kernel(path, items, model, tolerance)]
    raise McflowError(f"{path}: not a file of kernels. {_UNKNOWN}")


def _rkr_points(record: bytes, length: int, order: str) -> int:
    """The count of points in a record of a mode's summary, that count and pairs (x, K/β); else 0."""
    points = integer_at(record, _SUMMARY.itemsize, order)
    return points if points > 0 and length == _SUMMARY.itemsize + 4 + 16 * points else 0


def _read_rkr_record(path: Path, number: int, record: bytes, order: str) -> Kernels:
    if not _rkr_points(record, len(record), order):
        raise McflowError(f"{path}, record {number}: not a rotational kernel.")
    summary = np.frombuffer(record, _SUMMARY.newbyteorder(order), count=1)
    if not all(abs(summary[name][0]) < 1e6 for name in ("l", "n")):
        raise McflowError(f"{path}, record {number}: l or n is not a number.")
    x, kernel = (
        np.frombuffer(record, f"{order}f8", offset=_SUMMARY.itemsize + 4).astype(float).reshape(-1, 2).T
    )
    millihertz = np.where(summary["nu_Ri"] > 0, summary["nu_Ri"], summary["nu_V"])
    l, n = summary["l"].round(), summary["n"].round()
    return Kernels.of(l, n, x, summary["beta_nl"] * kernel[None], 1000 * millihertz)


def _read_store(path: Path) -> Kernels:
    try:
        with files_of(path).dataset() as store:
            names = ["kernel", *["H"] * ("H" in store)]
            kernel, *horizontal = (
                store[name].transpose("mode", "x").to_numpy().astype(float) for name in names
            )
            l, n, x, frequency = (store[name].to_numpy() for name in ("l", "n", "x", "frequency"))
    except DAMAGE:
        raise McflowError(f"{path}: not a store of kernels, or a damaged one. {_UNKNOWN}") from None
    return Kernels.of(l, n, x, kernel, frequency, *horizontal)


def _checked(path: Path, part: Kernels) -> Kernels:
    """The non-radial modes on distinct radii, if they can be kernels at all."""
    x = part.x
    for point in np.flatnonzero(~(np.diff(x, prepend=0) >= 0)):
        raise McflowError(f"{path}, point {point + 1}: x is {x[point]:g}; it must rise from 0 or above.")
    if not 0.99 < x.max(initial=0) < 1.1:
        raise McflowError(f"{path}: x ends at {x.max(initial=0):g}, not at the surface. Is the file cut off?")
    rows = np.flatnonzero(part.l)
    for row in rows[~((part.beta[rows] > 0) & (part.beta[rows] < 2) & (part.frequency[rows] > 0))]:
        raise McflowError(
            f"{path}, mode l = {part.l[row]}, n = {part.n[row]}: the kernel's integral is {part.beta[row]:g} "
            f"and the frequency {part.frequency[row]:g} µHz. Both must be positive, the first near 1."
        )
    x, points = np.unique(x, return_index=True)
    kept = np.ix_(rows, points)
    horizontal = None if part.horizontal is None else part.horizontal[kept]
    if horizontal is not None and not np.isfinite(horizontal).all():
        raise McflowError(f"{path}: H holds a value that is not a number.")
    return Kernels.of(part.l[rows], part.n[rows], x, part.kernel[kept], part.frequency[rows], horizontal)


def _joined(parts: list[Kernels]) -> Kernels:
    x = _common_mesh([part.x for part in parts])

    def on_the_mesh(name: str) -> Floats:
        return np.array(
            [np.interp(x, part.x, row, left=0, right=0) for part in parts for row in getattr(part, name)]
        )

    return Kernels.of(
        np.concatenate([part.l for part in parts]),
        np.concatenate([part.n for part in parts]),
        x,
        on_the_mesh("kernel"),
        np.concatenate([part.frequency for part in parts]),
        None if any(part.horizontal is None for part in parts) else on_the_mesh("horizontal"),
    )


def _common_mesh(meshes: list[Floats]) -> Floats:
    """All the points or, if they are too many, as many as allowed with the meshes' mean density."""
    points = np.sort(np.concatenate([[0.0], *meshes]))
    distinct = np.unique(points)
    size = max(MAX_POINTS, 1 + max(mesh.size for mesh in meshes))
    if distinct.size <= size:
        return distinct
    return np.unique(points[np.linspace(0, points.size - 1, size).round().astype(int)])
