"""ARTUR in two dimensions against the paper's loop in SciPy, and against CVXPY. One core.

python -m benchmarks.map_speed
"""

import tracemalloc
import warnings
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.common import DELTA, hardware, show, timed
from benchmarks.plain.artur2d import PlainArtur2D
from benchmarks.speed import check
from benchmarks.suns import hmi_design, hmi_noise, named_sun
from mcflow.common.arrays import Floats
from mcflow.common.flags import Flag
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.artur2d import step
from mcflow.inversion.methods.artur2d.method import Artur2D
from mcflow.inversion.methods.artur2d.operators import PackedProblem2D
from mcflow.inversion.methods.interface import Batch, Setup2D

CHOICE = {each.name: each.default for each in Artur2D.settings}
BATCH, COMPARED = 64, 6


def prepared(count: int) -> tuple[Artur2D, Batch]:
    """For the Sun `thin`, with HMI's modes and errors."""
    radius, design = hmi_design(count)
    values = {name: [value] for name, value in CHOICE.items()} | {"latitude": [0.0]}
    method = Artur2D(Setup2D(design, radius, ErfFitter(radius, (0.4, 0.8), "none"), values, True))
    return method, hmi_noise(design, named_sun("thin"), BATCH)


def seconds_each(method: Artur2D, batch: Batch, repeats: int) -> float:
    """With the choice of both weights, Tikhonov's step, the erf fits and the map."""
    return timed(lambda: method.solve(Batch(batch.y, batch.rest), CHOICE), repeats)[0] / len(batch.y)


def conic(plain: PlainArtur2D, y: Floats, lam: float, lam_theta: float, near: Floats) -> Floats:
    """The minimiser by Clarabel. It solves for the distance from ``near``, which keeps its numbers small."""
    x = near.ravel() + cp.Variable(near.size)
    edges = cp.norm(cp.vstack([np.ones(len(plain.measure)), plain.gradient @ x / DELTA]), axis=0)
    smooth = cp.sum_squares(plain.matrix @ x - y) + lam_theta**2 * cp.sum_squares(plain.turning @ x)
    problem = cp.Problem(cp.Minimize(smooth + 2 * (lam * DELTA) ** 2 * plain.measure @ edges))
    with warnings.catch_warnings(action="ignore"):
        problem.solve(cp.CLARABEL, **dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-13))
    return x.value


def flops(method: Artur2D, batch: Batch) -> float:
    """Those of the linear systems of one inversion, without any padding."""
    total = 0.0
    make_preconditioner = step.make_preconditioner
    conjugate_gradients = step._conjugate_gradients

    def counted_preconditioner(problem: PackedProblem2D, *arguments: Any) -> Any:
        nonlocal total
        preconditioner = make_preconditioner(problem, *arguments)
        points, count = len(problem.offsets), len(problem.latitude_matrix)
        strong = preconditioner.strong_count
        total += 10 * points * count**3 + strong * (6 * points * count**2 + strong * points + strong**2 / 3)
        return preconditioner

    def counted_solution(problem: PackedProblem2D, preconditioner: Any, *arguments: Any) -> Any:
        nonlocal total
        change, iterations = conjugate_gradients(problem, preconditioner, *arguments)
        points, count = len(problem.offsets), len(problem.latitude_matrix)
        rows, strong = problem.row_starts[-1], preconditioner.strong_count
        total += (iterations + 1) * (20 * points * count**2 + 4 * rows * points + 2 * strong**2)
        return change, iterations

    with mock.patch.multiple(
        step, make_preconditioner=counted_preconditioner, _conjugate_gradients=counted_solution
    ):
        method.solve(Batch(batch.y, batch.rest), CHOICE)
    return total / len(batch.y)


def main() -> None:
    print(hardware())
    method, batch = prepared(6)
    results, fast = method.solve(batch, CHOICE), np.inf
    plain = PlainArtur2D(method.triangles, method.radius)
    cases = list(zip(batch.y, results["lambda_value"][:, 0], results["lambda_latitude"][:, 0], strict=True))
    slow = np.inf
    for _ in range(3):  # the machine's speed drifts, so the two take turns, and the fastest of each counts
        seconds, looped = timed(lambda: [plain.solve(*case, DELTA) for case in cases[:COMPARED]], 1)
        slow, fast = min(slow, seconds), min(fast, seconds_each(method, batch, 5))
    show("the paper's loop in SciPy, given the weights", f"{slow / COMPARED * 1e3:.0f} ms")
    show("one whole inversion", f"{fast * 1e3:.2f} ms, {slow / COMPARED / fast:.0f}× SciPy", "150×")

    distances = [
        plain.on_rays(
            method.components(Batch(batch.y[[k]], batch.rest[[k]]), CHOICE).T.ravel()
            - conic(plain, *cases[k], near)
        )
        for k, near in enumerate(looped)
    ]
    check("with Clarabel, largest, nHz", np.abs(distances).max(), 0.01)
    show("flagged as not converged", f"{np.count_nonzero(results['status'] & Flag.NOT_CONVERGED)} of {BATCH}")
    square = np.random.default_rng(0).normal(size=(1500, 1500))
    peak, rate = 2 * 1500**3 / timed(lambda: square @ square)[0], flops(method, batch) / fast
    show("its rate; a large matrix product's", f"{rate / 1e9:.1f}; {peak / 1e9:.1f} Gflop/s")

    for count in (6, 9, 18):
        method, batch = prepared(count)
        tracemalloc.start()
        first, _ = timed(lambda: method.solve(batch, CHOICE), 1)  # noqa: B023
        memory = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        each = seconds_each(method, batch, 2)
        show(
            f"{count} coefficients: each; preparing; memory",
            f"{each * 1e3:.1f} ms; {first - each * BATCH:.1f} s; {memory / 1e6:.0f} MB",
        )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
