"""Imported by workers as they start: makes the table of steps, and loads or compiles the search."""

import numpy as np

from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.shapes import Shape

TachoclineFitter(StepKernel(np.eye(9, len(RADIUS), 45), np.arange(9) % 3))(np.ones((1, 10)), Shape())
