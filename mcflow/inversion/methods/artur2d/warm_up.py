"""Imported by workers as they start: loads the compiled code, or compiles it, while the driver is busy."""

import numpy as np

from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.artur2d.method import Artur2D
from mcflow.inversion.methods.artur2d.pipeline import MapInverter
from mcflow.inversion.methods.interface import Batch


def _invert_a_toy() -> None:
    radius, choice = np.linspace(0, 1, 10), {each.name: each.default for each in Artur2D.settings}
    inverter = MapInverter([np.eye(10)] * 2, 40, radius, 1, ErfFitter(radius, (0, 1), "none"), np.zeros(1))
    inverter.finish(inverter.start(Batch(np.eye(2, 20), np.ones(2)), choice), choice)


_invert_a_toy()
