"""How often the intervals hold the true width, on fresh seeds and at widths off the cube's grid.

python -m benchmarks.coverage [SECTION.KEY=VALUE]...
"""

import sys
from typing import Any

import xarray as xr

import mcflow
from mcflow.study.invert.calibration import WIDTHS
from mcflow.workflow.loading import parse_assignments

TRUE_WIDTHS = [0.005, 0.015, 0.025, 0.035, 0.045, 0.065, 0.085, 0.1]
REALIZATIONS = 10_000
LEVELS = (0.683, 0.95)


def main(settings: dict[str, Any]) -> None:
    def simulate(seed: int, widths: Any, **truth: float) -> xr.Dataset:
        workflow = {"seed": seed, "realizations": REALIZATIONS, "truth": {"width": widths, **truth}}
        return mcflow.run(workflow, settings=settings, progress=False).squeeze()

    def row(name: str, covered: xr.DataArray) -> None:
        print(
            f"| {name} | "
            + " | ".join(f"{100 * share:.1f}" for share in covered.mean("realization").values)
            + " |"
        )

    cube = simulate(1999, WIDTHS)
    r_c, jump = (
        float((summary.upper - summary.lower).sel(width=0.04)) / 2
        for summary in (mcflow.summarize(cube, name) for name in ("r_c", "jump"))
    )
    truths = {
        "as assumed": {},
        f"r_c − {r_c:.4f}": {"r_c": 0.7 - r_c},
        f"r_c + {r_c:.4f}": {"r_c": 0.7 + r_c},
        f"jump − {jump:.1f} nHz": {"omega1": 460 - jump},
        f"jump + {jump:.1f} nHz": {"omega1": 460 + jump},
    }
    fitted = {
        name: simulate(seed, TRUE_WIDTHS, **truth).width_fit
        for seed, (name, truth) in enumerate(truths.items())
    }
    print(
        "| true width | " + " | ".join(map(str, TRUE_WIDTHS)) + " |\n" + "|---" * (len(TRUE_WIDTHS) + 1) + "|"
    )
    for level in LEVELS:
        for name, widths in fitted.items():
            found = mcflow.interval(cube, widths, level)
            row(f"{100 * level:g}%, {name}", (found.lower <= found.width) & (found.width <= found.upper))
    found = mcflow.interval(cube, fitted["as assumed"], 0.95)
    row("one-sided 95% limit", found.width <= found.upper_limit)


if __name__ == "__main__":
    main(parse_assignments(sys.argv[1:]))
