"""Rotational kernels in files: reading those of ADIPLS, GYRE or `mcflow kernels`, and the last's layout."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import InMemory, PathOrMemory
from mcflow.common.text import HDF5_MARK, decode, read_bytes
from mcflow.common.zarr_files import DAMAGE_ERRORS, archive_of, files_of
from mcflow.sun.labelled import labelled, mode_coordinates
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations import adipls_modes, gyre_modes
from mcflow.sun.oscillations.kernels import Kernels

#: Meshes are merged point for point up to this size.
MAX_POINTS = 10_000

#: A kernel's last r/R must lie in this range, about the surface.
_OUTERMOST_RADII = (0.99, 1.1)
#: A kernel's integral is near 1. One that reaches this is not a kernel.
_MAX_BETA = 2
_KNOWN_FORMATS = "Kernels must be an ADIPLS rkr file, a GYRE mode file or a store from `mcflow kernels`."


def read_kernels(paths: Sequence[PathOrMemory], model: SolarModel | None, tolerance: float) -> Kernels:
    """Read rotational kernels from stores, ADIPLS files or GYRE files, and put them on one mesh.

    Radial modes, which rotation does not split, are left out. `model` gives the density for GYRE files that
    have none. If such a file has no unit of frequency either, the model's must be within the fraction
    `tolerance` of the Sun's.
    """
    parts: list[Kernels] = []
    path_by_mode: dict[tuple[int, int], PathOrMemory] = {}
    for path in paths:
        for part in _read_any_format(path, model, tolerance):
            is_all_radial = not part.l.any()
            if is_all_radial:
                continue
            _check_radii(path, part.x)
            _check_integrals_and_frequencies(path, part)
            part = _without_radial_modes_or_repeated_radii(part)
            if part.horizontal is not None and not np.isfinite(part.horizontal).all():
                raise McflowError(f"{path}: H holds a value that is not a number.")

            for l, n in zip(part.l.tolist(), part.n.tolist(), strict=True):
                if (l, n) in path_by_mode:
                    raise McflowError(f"{path}: repeats the mode l = {l}, n = {n} of {path_by_mode[l, n]}.")
                path_by_mode[l, n] = path
            parts.append(part)

    if not parts:
        file_names = ", ".join(map(str, paths)) or "The list of kernel files"
        raise McflowError(f"{file_names}: no mode with l ≥ 1.")
    return _join_on_common_mesh(parts)


def kernels_dataset(kernels: Kernels) -> xr.Dataset:
    """The rotational kernels as a Dataset over `mode` and `x`, which is what `mcflow kernels` stores."""
    variables = {}
    if kernels.horizontal is not None:
        variables["H"] = labelled(
            ("mode", "x"),
            kernels.horizontal,
            "H, the horizontal displacement's fraction of the mode's inertia per unit x, divided by l(l+1)",
        )
    variables["kernel"] = labelled(
        ("mode", "x"), kernels.kernel, "rotational kernel per unit x, whose integral is β"
    )
    variables["beta"] = labelled(("mode",), kernels.beta, "β, the integral of the rotational kernel")
    variables["frequency"] = labelled(("mode",), kernels.frequency, "model frequency", "µHz")

    coordinates = mode_coordinates(kernels.l, kernels.n)
    coordinates["x"] = labelled("x", kernels.x, "fractional radius r/R")
    return xr.Dataset(variables, coords=coordinates)


def _read_any_format(path: PathOrMemory, model: SolarModel | None, tolerance: float) -> list[Kernels]:
    """Read the unchecked rotational kernels in a store, an ADIPLS file or a GYRE file.

    Returns a list of sets of kernels, each on a mesh of its own. `model` gives the density for a GYRE file
    that has none. If that file has no unit of frequency either, the model's must be within the fraction
    `tolerance` of the Sun's.
    """
    if isinstance(path, InMemory):
        return [_read_dataset(path)]
    path = Path(path)
    if path.is_dir() or archive_of(path):
        return [_read_store(path)]

    data = read_bytes(path)
    if byte_order := adipls_modes.rkr_byte_order(data):
        return adipls_modes.read_rkr(path, data, byte_order)
    if data.startswith(HDF5_MARK):
        return [gyre_modes.mode_kernel(path, gyre_modes.hdf5_items(path, data), model, tolerance)]

    try:
        text = decode(data, path)
    except McflowError as error:
        raise McflowError(f"{error} {_KNOWN_FORMATS}") from None
    if items := gyre_modes.text_items(path, text):
        return [gyre_modes.mode_kernel(path, items, model, tolerance)]
    raise McflowError(f"{path}: not a file of kernels. {_KNOWN_FORMATS}")


def _read_store(path: Path) -> Kernels:
    """The kernels in a zarr store that `mcflow kernels` wrote."""
    try:
        with files_of(path).dataset() as store:
            kernel = store["kernel"].transpose("mode", "x").to_numpy().astype(float)
            horizontal = None
            if "H" in store:
                horizontal = store["H"].transpose("mode", "x").to_numpy().astype(float)
            l, n, x, frequency = (store[name].to_numpy() for name in ("l", "n", "x", "frequency"))
    except DAMAGE_ERRORS:
        raise McflowError(f"{path}: not a store of kernels, or a damaged one. {_KNOWN_FORMATS}") from None
    return Kernels.from_arrays(l, n, x, kernel, frequency, horizontal)


def _read_dataset(source: InMemory) -> Kernels:
    """The kernels in a Dataset like that of `mcflow.kernels`."""
    kernel = source.variable("kernel", "mode", "x")
    horizontal = source.variable("H", "mode", "x") if "H" in source.content else None
    l, n, frequency = (source.variable(name, "mode") for name in ("l", "n", "frequency"))
    return Kernels.from_arrays(l, n, source.variable("x", "x"), kernel, frequency, horizontal)


def _check_radii(path: PathOrMemory, x: Floats) -> None:
    """Refuse a file's radii x = r/R unless they rise, or repeat, from 0 or above to the surface."""
    is_in_order = np.diff(x, prepend=0) >= 0
    if not is_in_order.all():
        point = is_in_order.argmin()
        raise McflowError(f"{path}, point {point + 1}: x is {x[point]:g}; it must rise from 0 or above.")

    top = x.max(initial=0)
    lowest_top, highest_top = _OUTERMOST_RADII
    if not lowest_top < top < highest_top:
        raise McflowError(f"{path}: x ends at {top:g}, not at the surface. Is the file cut off?")


def _check_integrals_and_frequencies(path: PathOrMemory, kernels: Kernels) -> None:
    """Refuse a file's first non-radial mode whose kernel's integral or whose frequency is impossible."""
    is_possible = (kernels.beta > 0) & (kernels.beta < _MAX_BETA) & (kernels.frequency > 0)
    wrong_rows = np.flatnonzero((kernels.l != 0) & ~is_possible)
    if wrong_rows.size:
        row = wrong_rows[0]
        raise McflowError(
            f"{path}, mode l = {kernels.l[row]}, n = {kernels.n[row]}: the kernel's integral is "
            f"{kernels.beta[row]:g} and the frequency {kernels.frequency[row]:g} µHz. Both must be positive, "
            "the first near 1."
        )


def _without_radial_modes_or_repeated_radii(kernels: Kernels) -> Kernels:
    """A copy of the kernels with only the modes of l ≠ 0, and only the first of any points at one radius."""
    rows = np.flatnonzero(kernels.l)
    x, points = np.unique(kernels.x, return_index=True)
    kept = np.ix_(rows, points)
    return Kernels.from_arrays(
        l=kernels.l[rows],
        n=kernels.n[rows],
        x=x,
        kernel=kernels.kernel[kept],
        frequency=kernels.frequency[rows],
        horizontal=None if kernels.horizontal is None else kernels.horizontal[kept],
    )


def _join_on_common_mesh(parts: list[Kernels]) -> Kernels:
    """Join sets of rotational kernels into one, by interpolating them onto one mesh.

    The result has the term `horizontal`, which a₃, a₅, … need, only if all the `parts` have it.
    """
    x = _common_mesh([part.x for part in parts])

    def interpolate_all(attribute: str) -> Floats:
        """Interpolate one array of every set of kernels onto the common mesh, and stack them: (mode, x).

        `attribute` names the array, "kernel" or "horizontal". The result is 0 outside a set's own radii.
        """
        rows = []
        for part in parts:
            rows += [np.interp(x, part.x, row, left=0, right=0) for row in getattr(part, attribute)]
        return np.array(rows)

    all_have_horizontal = all(part.horizontal is not None for part in parts)
    return Kernels.from_arrays(
        l=np.concatenate([part.l for part in parts]),
        n=np.concatenate([part.n for part in parts]),
        x=x,
        kernel=interpolate_all("kernel"),
        frequency=np.concatenate([part.frequency for part in parts]),
        horizontal=interpolate_all("horizontal") if all_have_horizontal else None,
    )


def _common_mesh(meshes: list[Floats]) -> Floats:
    """The union of several meshes and the centre. If that has too many points, it is thinned.

    The thinned mesh is dense where the meshes are on average, and may have as many points as the largest.
    """
    all_points = np.sort(np.concatenate([[0.0], *meshes]))
    distinct_points = np.unique(all_points)
    allowed_size = max(MAX_POINTS, 1 + max(mesh.size for mesh in meshes))
    if distinct_points.size <= allowed_size:
        return distinct_points

    evenly_picked = np.linspace(0, all_points.size - 1, allowed_size).round().astype(int)
    return np.unique(all_points[evenly_picked])
