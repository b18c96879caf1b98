"""Data files with a known tachocline, from the built-in Sun and mode set."""

from functools import cache

import numpy as np

from benchmarks.splittings import write_splittings as write_splittings
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.sun.mode_set import coefficient_errors, lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.sun.rotation import SolarRotation
from mcflow.sun.splittings import degree_factors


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


@cache
def kernels_2d():
    modes = lowl_like()
    kernels = model_kernels(load_model(None), modes.l, modes.n)
    return Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, degree_factors(modes.l, 6))


#: A Sun whose tachocline is at 0.695 at the equator, and at 0.715 at 60°.
SUN = SolarRotation(432, 458, 0.695, 0.04, 0.02)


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
