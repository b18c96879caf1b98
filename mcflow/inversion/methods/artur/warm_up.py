"""Imported by workers as they start: loads the compiled code, or compiles it, while the driver is busy."""

import numpy as np

from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.artur.method import Artur
from mcflow.inversion.methods.interface import Batch, Setup


def _invert_a_toy() -> None:
    radius = np.linspace(0, 1, 10)
    window = (0, 1)
    values = {each.name: [each.default] for each in Artur.settings}
    design = Design(Forward(radius, np.tile(np.eye(10), (2, 1)), radius, window), np.arange(20), np.ones(20))
    method = Artur(Setup(design, ErfFitter(radius, window, "none"), values))
    method.solve(Batch(np.eye(2, 10), np.ones(2)), {each.name: each.default for each in Artur.settings})


_invert_a_toy()
