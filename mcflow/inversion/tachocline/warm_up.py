"""Workers import this module as they start. It makes the table of steps, and loads or compiles the search."""

import numpy as np

from mcflow.inversion.tachocline.background import FITTED_JUMPS, RADIUS
from mcflow.inversion.tachocline.bank import SharedNoise, simulated_data
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.shapes import Shape


def _fit_a_toy_problem() -> None:
    """Fit a tachocline to tiny made-up data, to make its tables and load its compiled code."""
    components = 9
    first_point = 45  # r = 0.675
    matrix = np.eye(components, len(RADIUS), first_point)
    orders = np.arange(components) % FITTED_JUMPS

    fitter = TachoclineFitter(StepKernel(matrix, orders))
    data = np.ones((1, components + 1))
    fitter(data, Shape())
    fitter(simulated_data(data, SharedNoise(data)), Shape())  # in single precision


_fit_a_toy_problem()
