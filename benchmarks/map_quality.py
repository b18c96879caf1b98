"""Whether the edge pays in two dimensions, on Suns with known answers and the errors of HMI's 360 days.

python -m benchmarks.map_quality [FILES]

Each file is inverted as a user would, with the default settings of each method.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import mcflow
from benchmarks.suns import MODEL, NAMES, named_sun, reference, write_files

LATITUDES = [0, 45, 60]
METHODS = ["artur2d", "artur", "forward"]


def inverted(name: str, count: int) -> dict[str, xr.Dataset]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        files = list(write_files(Path(folder), [named_sun(name)] * count, 1.0, np.random.default_rng(12)))
        return {
            method: mcflow.invert(
                files,
                MODEL,
                settings={"inversion.method": method, "observations.latitude": LATITUDES},
                calibrate=False,
                progress=False,
            ).squeeze()
            for method in METHODS
        }


def row(name: str, cells: list[str]) -> str:
    return f"| {name} | {' | '.join(cells)} |"


def main(count: str = "40") -> None:
    errors, widths = [], []
    for name in NAMES[:3]:
        found, suns = inverted(name, int(count)), reference()
        truth = xr.DataArray(
            suns["omega"][NAMES.index(name)], {key: suns[key] for key in ("radius", "latitude")}
        )
        layer = found["artur2d"].sel(radius=slice(0.62, 0.8))
        misses = layer[["omega", "tikhonov_omega"]] - truth.interp(
            radius=layer.radius, latitude=layer.latitude
        )
        rms = np.sqrt((misses**2).mean(["epoch", "radius"]))
        pairs = zip(rms.omega.values, rms.tikhonov_omega.values, strict=True)
        errors.append(
            row(name, [f"{edge:.2f}, {smooth:.2f} ({edge / smooth - 1:+.0%})" for edge, smooth in pairs])
        )
        for latitude in (0, 60):
            off = [each.width_fit.sel(latitude=latitude) - named_sun(name).width for each in found.values()]
            widths.append(
                row(f"{name}, {latitude}°", [f"{each.mean():+.3f} ± {each.std(ddof=1):.3f}" for each in off])
            )
    print(
        "rms error in nHz over 0.62 < r < 0.8: ARTUR, Tikhonov",
        row("Sun", [f"{each}°" for each in LATITUDES]),
        *errors,
        sep="\n",
    )
    print("bias ± spread of the fitted width", row("Sun", METHODS), *widths, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
