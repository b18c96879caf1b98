"""How often `mcflow invert` holds the truth, when each data set calibrates itself around its own fit.

python -m benchmarks.observer_coverage
"""

import tempfile
import warnings
from pathlib import Path

import mcflow
from benchmarks.synthetic import write_splittings

DATA_SETS = 300


def main() -> None:
    print(
        "| true width | 68.3% interval | 95% interval | one-sided 95% limit | r_c ± error |\n"
        + "|---" * 5
        + "|"
    )
    for first, width in enumerate((0.015, 0.045, 0.085)):
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
            seeds = range(first * DATA_SETS, (first + 1) * DATA_SETS)
            files = [
                write_splittings(Path(folder, f"set{i}.csv"), width, seed) for i, seed in enumerate(seeds)
            ]
            found = mcflow.invert(files, progress=False).squeeze()
        inside = (found.width_lower <= width) & (width <= found.width_upper)
        limit = width <= found.width_upper_limit.sel(level=0.95)
        covered = (
            inside.sel(level=0.683),
            inside.sel(level=0.95),
            limit,
            abs(found.r_c_fit - 0.7) < found.r_c_error,
        )
        print(
            f"| {width} | " + " | ".join(f"{100 * float(each.mean()):.0f}" for each in covered) + " |",
            flush=True,
        )


if __name__ == "__main__":
    main()
