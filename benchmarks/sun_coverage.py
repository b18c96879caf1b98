"""How often the intervals hold the truth on Suns that vary with latitude, from the files to the answer.

python -m benchmarks.sun_coverage tachocline|invert ERRORS [FILES] [SUN...]

ERRORS multiplies those of HMI's 360 days. Each file is a data set by itself, with its own calibration. Beside
the eight Suns of the outside data there is `random`, in which every file has a new Sun of the same kind.
`suns.sun_of` has more.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import mcflow
from benchmarks.suns import MODEL, NAMES, sun_of, write_files

LATITUDES = [0, 60]


def measure(command: str, name: str, errors: float, count: int) -> np.ndarray:
    """The coverage in percent of the width and the centres, at two levels each, and the median length."""
    random = np.random.default_rng([*name.encode(), round(100 * errors)])
    suns = [sun_of(name, random) for _ in range(count)]
    settings = {"observations.latitude": LATITUDES if command == "tachocline" else LATITUDES[:1]}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        files = list(write_files(Path(folder), suns, errors, random))
        found = getattr(mcflow, command)(files, MODEL, settings=settings, progress=False)
    found = found.squeeze([dim for dim in ("lambda_strategy", "delta") if dim in found.dims])
    lower, upper = (found[end].values.reshape(count, 2) for end in ("width_lower", "width_upper"))
    widths, centres = np.array([[sun.width] for sun in suns]), np.array([sun.centres for sun in suns])
    centre = found.get("r_c_estimate", found.r_c_fit).values
    misses = np.abs(centre - centres[:, : centre.shape[1]]) / found.r_c_error.values
    held = [(lower <= widths) & (widths <= upper), *(miss[:, None] < [1, 1.96] for miss in misses.T)]
    return np.r_[100 * np.mean(held, axis=1).ravel(), np.median(upper[:, 0] - lower[:, 0])]


def main(command: str, errors: str, count: str = "400", *names: str) -> None:
    columns = ["width", "r_c at 0°", *["r_c at 60°"] * (command == "tachocline")]
    print(f"| Sun | {' | '.join(columns)} | median length |\n" + "|---" * (len(columns) + 2) + "|")
    lengths = []
    for name in names or (*NAMES, "random"):
        *shares, length = measure(command, name, float(errors), int(count))
        pairs = [f"{low:.0f}, {high:.0f}" for low, high in np.reshape(shares, (-1, 2))]
        print(f"| {name} | {' | '.join(pairs)} | {length:.4f} |", flush=True)
        lengths += [length] * (name != "random")
    print(f"mean length over the named Suns: {np.mean(lengths or np.nan):.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
