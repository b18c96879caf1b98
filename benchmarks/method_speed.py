"""The cost of the rival methods beside ARTUR's, and PP-TSVD against SciPy's linprog. One core.

python -m benchmarks.method_speed
"""

from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import hardware, paper_size, realizations, show, timed
from benchmarks.plain.pptsvd import least_variation
from benchmarks.speed import check, whole_path
from mcflow.study.inputs.loading import load_inputs
from mcflow.study.run import design_study

COMPARED = 16


def main() -> None:
    print(hardware())
    artur = whole_path()[0]
    show("artur, with its noise and storing", f"{artur * 1e6:.1f} µs")
    for method in ("mtsvd", "sola"):
        seconds = whole_path(**{"inversion.method": method})[0]
        show(method, f"{seconds * 1e6:.1f} µs, {seconds / artur:.2f} of that", "under 1")

    design, settings = load_inputs(paper_size()).design(), {"inversion.method": "pptsvd"}
    fast, cube = whole_path(**settings, **{"output.profiles": True})
    cube = cube.isel(realization=slice(COMPARED))
    w = realizations(design_study(paper_size(), Path("unused.zarr")).plan, design, COMPARED)
    left, singular, right = np.linalg.svd(design.whiten(design.forward.response), full_matrices=False)
    cases = list(zip(w @ left / singular, cube.truncation_value.values.astype(int).ravel(), strict=True))
    slow, objectives = timed(lambda: [least_variation(right[:k], values[:k]) for values, k in cases], 1)
    show("linprog, given k and the singular vectors", f"{slow / len(w) * 1e3:.2f} ms")
    show(
        "pptsvd, with its profiles stored", f"{fast * 1e6:.1f} µs, {slow / len(w) / fast:.0f}× linprog", "10×"
    )
    ours = np.abs(cube.omega.diff("radius")).sum("radius").values.ravel()
    check("Σ |ΔΩ| of the stored profiles, relative", np.abs(ours / objectives - 1).max(), 1e-4)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
