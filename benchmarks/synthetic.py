"""Data with a known tachocline, from the built-in Sun and mode set."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import numpy as np

from mcflow.inversion.design import Forward
from mcflow.inversion.erf import ErfProfile
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.sun.mode_set import ModeSet, lowl_like
from mcflow.sun.models.loading import load_model
from mcflow.sun.oscillations.kernels import model_kernels
from mcflow.sun.rotation import SolarRotation
from mcflow.sun.splittings import degree_factors


@cache
def _forward() -> tuple[ModeSet, Forward]:
    modes = lowl_like()
    kernels = model_kernels(load_model(None), modes.l, modes.n)
    return modes, Forward(kernels.x, kernels.kernel, np.linspace(0, 1, 10), (0.4, 0.8))


def write_splittings(
    path: Path,
    width: float = 0.05,
    seed: int = 0,
    r_c: float = 0.7,
    scale: float = 1.0,
    spoil: Sequence[int] = (),
) -> Path:
    """A CSV table of ready splittings. The rows in ``spoil`` are off by 30 σ."""
    modes, forward = _forward()
    sigma = modes.sigma * scale
    noise = np.random.default_rng(seed).normal(size=len(sigma))
    noise[list(spoil)] += 30
    values = forward.predict([ErfProfile(435, 465, r_c, width)])[0] + sigma * noise
    table = np.c_[modes.l, modes.n, modes.frequency, values, sigma]
    np.savetxt(path, table, "%.8g", ",", header="l,n,nu,splitting,sigma", comments="")
    return path


@cache
def kernels_2d() -> Kernels2D:
    modes = lowl_like()
    kernels = model_kernels(load_model(None), modes.l, modes.n)
    return Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, degree_factors(modes.l, 6))


#: A Sun whose tachocline is at 0.695 at the equator, and at 0.715 at 60°.
SUN = SolarRotation(432, 458, 0.695, 0.04, 0.02)
