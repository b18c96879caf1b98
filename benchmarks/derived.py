"""The error and the bias that `mcflow.derive` gives, against many independent files of one known Sun.

python -m benchmarks.derived [FILES]

The Sun is `middle`, with the errors of HMI's 360 days. All the files are inverted, and the first few are
calibrated. Their mean error is set beside the real scatter, and their mean bias beside the real one.
"""

import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

import mcflow
from benchmarks.suns import MODEL, named_sun, plain_rotation, write_files
from mcflow.inversion.two_d.angular import sine

CALIBRATED_FILES = 4
COMMON = {"realizations": 400, "calibration.widths": [0, 0.1], "observations.latitude": 0}
#: The workflow and the settings of each kind of inversion.
INVERSIONS = {
    "map": ("map", COMMON | {"observations.coefficients": 6, "grid.points": 60}),
    "profile": (None, COMMON),
}


def equator(omega: xr.DataArray) -> xr.DataArray:
    """The equator's profile of a map, or a profile as it is."""
    return omega.isel(map_latitude=0, missing_dims="ignore")


def between(omega: xr.DataArray, low: float, high: float) -> xr.DataArray:
    """The part of a profile or map between two radii."""
    return omega.sel(radius=slice(low, high))


FUNCTIONS: dict[str, Callable[[xr.DataArray], xr.DataArray]] = {
    "mean rate over 0.4 to 0.6": lambda omega: between(equator(omega), 0.4, 0.6).mean("radius"),
    "rise from 0.8 to 0.9": lambda omega: equator(omega).interp(radius=[0.8, 0.9]).diff("radius")[..., 0],
    "steepest gradient": lambda omega: between(equator(omega).differentiate("radius"), 0.6, 0.8).max(
        "radius"
    ),
}


def all_functions(omega: xr.DataArray) -> xr.DataArray:
    """Each of the `FUNCTIONS` of a profile or map, along the dimension "function"."""
    results = [function(omega).reset_coords(drop=True) for function in FUNCTIONS.values()]
    return xr.concat(results, "function")


def true_map(radius: xr.DataArray) -> xr.DataArray:
    """The true rate at the equator, at each ``radius``."""
    rates = plain_rotation(lambda mu: 0.05 + 0 * mu)(radius.values, sine(0))[:, 0]
    return xr.DataArray(rates, {"radius": radius.values})


def compare(kind: str, files: list[Path], store: Path) -> None:
    """Invert ``files`` in the way that ``kind`` names, calibrate a few in ``store``, and print the rows."""
    workflow, settings = INVERSIONS[kind]
    options = {"settings": settings, "workers": 1, "progress": False}
    observed = mcflow.invert(files, MODEL, workflow, calibrate=False, **options).squeeze()
    values = all_functions(observed.get("omega_map", observed.omega))
    scatter = (values.quantile(0.8415, "epoch") - values.quantile(0.1585, "epoch")).values / 2
    real_bias = (values.median("epoch") - all_functions(true_map(observed.radius))).values

    mcflow.invert(files[:CALIBRATED_FILES], MODEL, workflow, store, **options)
    single = mcflow.derive(store, all_functions).mean("epoch")
    change = mcflow.derive(store, lambda omega: all_functions(omega).diff("epoch")).mean("epoch")
    for index, name in enumerate(FUNCTIONS):
        figures = [single.error, scatter, change.error / 2**0.5, single.bias, real_bias]
        cells = [f"{float(figure[index]):.3g}" for figure in figures]
        print(f"| {kind} | {name} | {' | '.join(cells)} |", flush=True)


def main(count: str = "200") -> None:
    """Print the table, from ``count`` files."""
    print("| inversion | function | error | real scatter | error of a change / √2 | bias | real bias |")
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        suns = [named_sun("middle")] * int(count)
        files = list(write_files(Path(folder), suns, 1.0, np.random.default_rng(30)))
        for kind in INVERSIONS:
            compare(kind, files, Path(folder, f"{kind}.zarr"))


if __name__ == "__main__":
    main(*sys.argv[1:])
