"""Data files with a known tachocline, from the built-in Sun and mode set."""

import numpy as np

from benchmarks.synthetic import SUN as SUN
from benchmarks.synthetic import kernels_2d as kernels_2d
from benchmarks.synthetic import write_splittings as write_splittings
from mcflow.inversion.erf import ErfProfile
from mcflow.sun.mode_set import coefficient_errors, lowl_like

#: Settings that make a study cheap, for tests that are not about its numbers.
SMALL = {"grid.points": 20, "observations.l_max": 30}
#: A quicker calibration that still gives intervals.
COARSE = {"grid.points": 50, "calibration.widths": [0, 0.025, 0.05, 0.08, 0.12, 0.2], "realizations": 200}


def blurred_problem(truth=None, seed=0):
    """Gaussian windows on 0 ≤ x ≤ 1, as the arrays of a user's own problem."""
    x = np.linspace(0, 1, 400)
    kernel = np.exp(-(((x - np.linspace(0, 1, 80)[:, None]) / 0.04) ** 2))
    kernel /= np.trapezoid(kernel, x)[:, None]
    sigma = np.full(80, 0.3)
    exact = np.trapezoid(kernel * (truth or ErfProfile(10, 40, 0.6, 0.05))(x), x)
    return {
        "x": x,
        "kernel": kernel,
        "sigma": sigma,
        "data": exact + sigma * np.random.default_rng(seed).normal(size=80),
    }


def write_coefficients(path, rotation=SUN, seed=0, scale=0.5, noise=1.0, kept=None, count=6, correlation=0.0):
    """Odd a-coefficients with ``scale`` times the built-in errors, and ``noise`` times their noise.

    Neighbouring coefficients of a mode have the given ``correlation``.
    """
    modes = lowl_like()
    sigma = scale * coefficient_errors(modes, 6)
    covariance = np.eye(6) + correlation * (np.eye(6, k=1) + np.eye(6, k=-1))
    draws = np.random.default_rng(seed).normal(size=sigma.shape) @ np.linalg.cholesky(covariance).T
    values = kernels_2d().predict(rotation) + noise * sigma * draws
    names = [f"a{2 * s + 1}" for s in range(count)]
    header = ",".join(["l", "n", "nu", *names, *(f"e_{name}" for name in names)])
    table = np.c_[modes.l, modes.n, modes.frequency, values[:, :count], sigma[:, :count]]
    np.savetxt(
        path, table[slice(None) if kept is None else kept(modes)], "%.9g", ",", header=header, comments=""
    )
    return path
