"""The forward fit against SciPy's. One core.

python -m benchmarks.tachocline_speed
"""

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import hardware, show, timed
from benchmarks.plain.tachocline import PlainFit
from benchmarks.speed import check, whole_path
from benchmarks.suns import HMI, MODEL
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.study.inputs.coefficients import load_coefficients
from mcflow.study.inputs.loading import load_inputs
from mcflow.sun.rotation import SolarRotation
from mcflow.workflow.loading import load_workflow

COMPARED = 16
FILES = {"observations.file": HMI, "model.file": MODEL}
ALL_MODES = {"observations.l_max": 300, "observations.nu_max": 10_000}


def one_core() -> None:
    """Both fit HMI's modes and errors, with all 18 odd coefficients, on the same realizations."""
    fast, cube = whole_path(
        storing=False, **FILES, **ALL_MODES, **{"inversion.method": "forward", "truth.sun": "solar"}
    )
    workflow = load_workflow(None, FILES)
    inputs = load_coefficients(workflow, load_inputs(workflow))
    design = inputs.sets[0].design(inputs.kernels.on_grid(RADIUS))
    suns = (SolarRotation(430, 460, 0.7, width, 0.02) for width in cube.width.values)
    signals = np.array([design.reduce(inputs.kernels.predict(sun))[0] for sun in suns])
    y = (signals[:, None] + design.noise.draw(workflow.seed, range(COMPARED))[0]).reshape(
        -1, signals.shape[1]
    )
    plain = PlainFit(design, Marginal(design, 1.0))
    slow, fits = timed(lambda: np.array([plain(row) for row in y]))
    slow, ours, artur = slow / len(y), cube.isel(realization=slice(COMPARED)), whole_path(storing=False)[0]

    show("SciPy's least_squares, one start", f"{slow * 1e3:.1f} ms")
    show("one fit with its noise", f"{fast * 1e6:.1f} µs, {slow / fast:.0f}× SciPy", "200×")
    show("the same in ARTUR inversions", f"{fast / artur:.2f}", "under 3")
    check("χ², largest", np.abs(ours.layer_chi2.values.ravel() - fits[:, 4]).max(), 0.05)
    check("r_c at the equator, largest", np.abs(ours.r_c_fit.values.ravel() - fits[:, 0]).max(), 5e-4)
    check("width, median", np.median(np.abs(ours.width_fit.values.ravel() - fits[:, 3])), 2e-4)


if __name__ == "__main__":
    print(hardware())
    with threadpool_limits(1):
        one_core()
