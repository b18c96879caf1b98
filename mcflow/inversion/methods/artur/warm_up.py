"""Imported by workers as they start: loads the compiled code, or compiles it, while the driver is busy."""

import numpy as np

from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.artur.method import Artur
from mcflow.inversion.methods.interface import Batch, Setup


def _invert_toy_problem() -> None:
    """Run ARTUR with its defaults on a tiny made-up problem, so that numba loads or compiles its code."""
    points = 10
    radius = np.linspace(0, 1, points)
    window = (0, 1)

    # Each grid point is measured twice, with unit errors.
    kernel = np.tile(np.eye(points), (2, 1))
    forward = Forward(radius, kernel, radius, window)
    design = Design(forward, rows=np.arange(len(kernel)), sigma=np.ones(len(kernel)))

    choice = {setting.name: setting.default for setting in Artur.settings}
    values = {name: [value] for name, value in choice.items()}
    method = Artur(Setup(design, ErfFitter(radius, window, "none"), values))
    method.solve(Batch(y=np.eye(2, points), rest=np.ones(2)), choice)


_invert_toy_problem()
