"""One core: mcflow against the SciPy baseline and CVXPY, on the same realizations.

python -m benchmarks.speed
"""

import os
import tempfile
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

import mcflow
from benchmarks.common import DELTA, hardware, paper_size, realizations, show, timed
from benchmarks.rivals import Baseline, Conic
from mcflow.common.arrays import Floats
from mcflow.engine.block import BATCH, compute_block
from mcflow.inversion.design import Design
from mcflow.inversion.lambdas import LambdaScan, LambdaStrategy, LambdaTrials
from mcflow.inversion.methods.artur import group
from mcflow.inversion.methods.artur.half_quadratic import minimise_by_half_quadratic
from mcflow.inversion.methods.artur.newton import SLACK, minimise_by_newton
from mcflow.inversion.penalties import PENALTIES
from mcflow.study.inputs.linear import LinearProblem
from mcflow.study.inputs.loading import load_inputs
from mcflow.study.run import design_study
from mcflow.sun.mode_set import lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import model_kernels

#: Realizations at each of the eight widths: for all three programs, and for mcflow's whole path.
SHARED, WHOLE = 32, 4096


def whole_path(
    problem: LinearProblem | None = None, storing: bool = True, **settings: Any
) -> tuple[float, xr.Dataset]:
    """Seconds per inversion of what a worker and the writer do: noise, λ̄, solve, fits, and storing."""
    with tempfile.TemporaryDirectory() as folder:
        stores = [Path(folder, f"{i}.zarr") for i in range(3)]
        study = design_study(paper_size(realizations=WHOLE, **settings), stores[0], problem)
        empty = [study.job(store)[0] for store in stores]
        layout = empty[0].layout

        def fill() -> None:
            cube = empty.pop()
            for block in layout.blocks():
                chunks = compute_block(study.plan, layout, block, {})
                if storing or not empty:
                    cube.write(block, chunks)

        return timed(fill, len(stores))[0] / layout.inversions, mcflow.open(stores[0]).load()


def solves(solver: Any, design: Design, w: Floats, lam: Floats) -> Floats:
    """Profiles from the data, in batches as a block has them."""
    problem, profiles = design.problem(1), []
    for start in range(0, len(w), BATCH):
        y = w[start : start + BATCH] @ design.basis
        data = problem.data(y, np.zeros(len(y)))
        u = solver(problem, data, lam[start : start + BATCH], DELTA, PENALTIES["charbonnier"])[0]
        profiles.append(problem.profile(data, u))
    return np.concatenate(profiles)


def solver_flops(design: Design, w: Floats, lam: Floats) -> float:
    """The operations in the fast solver's products and factorisations, if all its steps are like the last."""
    problem, m = design.problem(1), group.step_matrices(design.problem(1), np.float32)
    data = problem.data(w @ design.basis, np.zeros(len(w)))
    u, steps, _ = minimise_by_newton(problem, data, lam, DELTA, PENALTIES["charbonnier"])
    give = (1 + u**2 / (problem.spacing * DELTA**2)) ** 1.5 / lam[:, None] ** 2
    k, (rank, n) = (give @ np.cumsum(m.b[::-1] ** 2, axis=0).T > SLACK).sum(axis=1), m.b.shape
    return float((steps - 1) @ (2 * (2 * rank * n + n * k * (k + 1) / 2 + k**3 / 6 + 3 * k * n + k * k)))


def kernel_time() -> float:
    modes, model = lowl_like(), load_model(None)

    def uncached() -> None:
        with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, MCFLOW_CACHE_DIR=folder):
            model_kernels(model, modes.l, modes.n)

    return timed(uncached)[0] / len(modes.l)


def check(what: str, difference: float, limit: float) -> None:
    show(f"agreement: {what}", f"{difference:.2g}", f"under {limit:g}")
    if not difference < limit:
        raise SystemExit("the programs disagree")


def main() -> None:
    print(hardware())
    design = load_inputs(paper_size()).design()
    plan = design_study(paper_size(), Path("unused.zarr")).plan
    r, radius = design.whiten(design.forward.response), design.forward.radius
    w = realizations(plan, design, SHARED)
    y, problem = w @ design.basis, design.problem(1)
    scan = LambdaScan(LambdaTrials(problem), problem.data(y, np.square(w - y @ design.basis.T).sum(axis=1)))
    lam, collapsed, _ = LambdaStrategy.parse("gcv").choose(scan)
    baseline, conic = Baseline(r, radius), Conic(r, radius, DELTA)
    conic.solve(w[0], lam[0])

    def each(work: Any, repeats: int) -> tuple[float, Floats]:
        seconds, results = timed(lambda: [work(*pair) for pair in zip(w, lam, strict=True)], repeats)
        return seconds / len(w), np.array(results)

    # The machine's speed drifts, so the two take turns, and the fastest of each counts.
    rounds = [(*each(lambda w, _: baseline.invert(w, DELTA), 1), *whole_path()) for _ in range(3)]
    (plain, whole), (_, fits, _, cube) = np.min([each[::2] for each in rounds], axis=0), rounds[0]
    loop, looped = each(lambda w, lam: baseline.solve(w, lam, DELTA), 1)
    cone, _ = each(conic.solve, 2)
    fast, minimisers = timed(lambda: solves(minimise_by_newton, design, w, lam), 20)
    paper, stopped = timed(lambda: solves(minimise_by_half_quadratic, design, w, lam), 5)
    fast, paper, kernel = fast / len(w), paper / len(w), kernel_time()

    show("baseline: one inversion; its solve alone", f"{plain * 1e3:.1f} ms; {loop * 1e3:.1f} ms")
    show("CVXPY with Clarabel: the solve alone", f"{cone * 1e3:.2f} ms")
    show(
        "one inversion with noise, λ̄, fits and storing",
        f"{whole * 1e6:.1f} µs, {plain / whole:.0f}× the baseline",
        "1,000×",
    )
    show("the solve alone", f"{fast * 1e6:.1f} µs, {cone / fast:.0f}× CVXPY", "40×")
    show("the artur solver", f"{paper * 1e6:.0f} µs, {loop / paper:.0f}× the baseline's solve", "10×")
    show("one mode's kernel, uncached", f"{kernel * 1e3:.2f} ms, {kernel / plain:.3f} of an inversion", "0.1")

    # Neither rival converges when λ̄ collapses; the tests hold those cases to an extended-precision solution.
    with warnings.catch_warnings(action="ignore"):
        tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13)
        exact = each(lambda w, lam: conic.solve(w, lam, **tight), 1)[1]
    sound, widths = ~collapsed, cube.width_fit.isel(realization=slice(SHARED)).values.ravel()
    check(
        "λ̄ and the baseline's, relative",
        np.abs(lam / [baseline.gcv(row) for row in w] - 1)[sound].max(),
        0.03,
    )
    check("fast and Clarabel at 1e-13, nHz", np.abs(minimisers - exact)[sound].max(), 0.01)
    check("artur and the baseline's loop, median, nHz", np.median(np.abs(stopped - looped).max(axis=1)), 0.1)
    check("stored widths and the baseline's, median", np.median(np.abs(widths - fits[:, 3])), 0.001)

    square = np.random.default_rng(0).standard_normal((1500, 1500), np.float32)
    peak = 2 * 1500**3 / timed(lambda: square @ square)[0]
    rate = solver_flops(design, w, lam) / (fast * len(w))
    show(
        "the solver's rate; a large product's in single precision",
        f"{rate / 1e9:.1f}; {peak / 1e9:.1f} Gflop/s",
    )

    # Ten copies of each mode with √10 times the error hold the same information.
    forward = design.forward
    arrays = {
        "x": forward.x,
        "kernel": np.tile(forward.kernel, (10, 1)),
        "sigma": np.tile(design.sigma, 10) * 10**0.5,
    }
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(grid := Path(folder, "grid.txt"), radius)
        many = whole_path(LinearProblem.from_arrays(arrays), **{"grid.file": grid})[0]
    show("10× the modes", f"{many / whole:.2f}× the time per inversion", "2×")
    for points in (200, 400):
        seconds = whole_path(**{"grid.points": points})[0]
        show(f"{points} grid points", f"{seconds * 1e6:.0f} µs, {seconds / whole:.1f}× that of 100")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
