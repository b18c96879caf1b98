"""Imported by workers as they start: loads the compiled code, or compiles it, while the driver is busy."""

import numpy as np

from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.artur2d.method import Artur2D
from mcflow.inversion.methods.artur2d.pipeline import MapInverter
from mcflow.inversion.methods.interface import Batch


def _invert_a_toy() -> None:
    """Invert two tiny made-up data sets with the default settings, which calls all the compiled code."""
    points, count, batch_size = 10, 2, 2
    radius = np.linspace(0, 1, points)
    fitter = ErfFitter(radius, (0, 1), "none")
    triangles = [np.eye(points)] * count
    inverter = MapInverter(
        triangles, size=2 * points * count, radius=radius, order=1, fitter=fitter, mu=np.zeros(1)
    )

    batch = Batch(np.eye(batch_size, points * count), np.ones(batch_size))
    defaults = {setting.name: setting.default for setting in Artur2D.settings}
    inverter.finish(inverter.start(batch, defaults), defaults)


_invert_a_toy()
