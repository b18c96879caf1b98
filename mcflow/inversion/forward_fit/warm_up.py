"""Imported by workers as they start: makes the table of steps, and loads or compiles the search."""

import numpy as np

from mcflow.inversion.forward_fit.background import RADIUS
from mcflow.inversion.forward_fit.fitter import LayerFitter
from mcflow.inversion.forward_fit.layer import Shape
from mcflow.inversion.forward_fit.marginal import StepKernel

LayerFitter(StepKernel(np.eye(9, len(RADIUS), 45), np.arange(9) % 3))(np.ones((1, 10)), Shape())
