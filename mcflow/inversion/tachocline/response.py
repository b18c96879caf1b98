"""The reduced data z that any layer gives without noise, interpolated in a table of unit steps.

    z = Σ_m J_m column_m(θ)

Here θ has the layer's centre and width, and J the terms in latitude of its jump (see `shapes`). column_m(θ)
is the z of a layer whose jump has the m-th term alone, of 1 nHz.
"""

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.simd.algebra import aligned_copy
from mcflow.inversion.tachocline.background import FITTED_JUMPS, RADIUS
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.search.lookup import jump_columns
from mcflow.inversion.tachocline.search.records import LayerTable
from mcflow.inversion.tachocline.shapes import Layers, centre_terms, width_terms
from mcflow.inversion.tachocline.steps import CENTRES, Step, step_table
from mcflow.inversion.two_d.angular import projection, psi

#: The type of float in which a fit is computed.
Precision = type[np.float32] | type[np.float64]

#: The σ of the prior on each term of the jump, in nHz. It matters only if the data say nothing of a term.
JUMP_PRIOR = np.array([300.0, 300.0, 30.0])

#: A layer is expanded in latitude with one Gauss node for every two coefficients, and so many more for its
#: own change with latitude.
EXTRA_LATITUDES = 6


class LayerResponse:
    """A table that predicts the reduced data z of any layer with one form of step."""

    def __init__(self, kernel: StepKernel, step: Step) -> None:
        """Tabulate the data that a 1 nHz step in rotation gives, as a spline in its centre and width.

        Any model tachocline's data can then be interpolated. They are the reduced data: the few dozen numbers
        that sum up the splittings. ``kernel`` is the linear map from a rotation to them, and ``step`` the
        form of the rise, "erf" or "logistic".
        """
        self.component_count = len(kernel.orders)
        coefficient_count = int(kernel.orders.max(initial=0)) + 1
        mu, to_components = projection(coefficient_count, coefficient_count // 2 + EXTRA_LATITUDES)

        # The kernel is linear, so it takes the spline of the steps to the spline of their z.
        steps = step_table(step)
        self._z_of_steps = np.tensordot(steps, kernel.matrix[:, : len(RADIUS)].T, 1)
        self._latitude_weights = to_components[kernel.orders].T
        self._terms = np.concatenate([psi(FITTED_JUMPS, mu), centre_terms(mu), width_terms(mu)])
        self._tables: dict[Precision, LayerTable] = {}

    def table(self, precision: Precision) -> LayerTable:
        """Return the spline table in the form that compiled code reads, as floats of this ``precision``."""
        if precision not in self._tables:
            centre_splines, width_splines, _ = self._z_of_steps.shape
            coefficients = aligned_copy(self._z_of_steps.astype(precision, copy=False))
            self._tables[precision] = LayerTable(
                coefficients=coefficients,
                first_centre=float(CENTRES[0]),
                centre_spacing=float(CENTRES[1] - CENTRES[0]),
                centre_splines=centre_splines,
                width_splines=width_splines,
                rows=len(coefficients) // (centre_splines * width_splines),
                latitude_weights=aligned_copy(self._latitude_weights.astype(precision)),
                terms=self._terms,
                jump_precision=JUMP_PRIOR**-2,
            )
        return self._tables[precision]

    def columns(self, theta: Floats) -> Floats:
        """Predict model tachoclines' reduced splittings, for 1 nHz in each term of their jump in rate.

        The jump is a sum of three functions of latitude. Each row of ``theta`` (batch, 5) is one model: its
        central radius at 0° and at 60°, an extra shift of that at 45°, and `index_of_width` of its width at
        0° and at 60°. Returns shape (batch, 3, data), in units of the noise.
        """
        padded = jump_columns(self.table(np.float64), np.ascontiguousarray(theta))
        return padded[..., : self.component_count]

    def __call__(self, layers: Layers) -> Floats:
        """Predict the noise-free data of a batch of model tachoclines, ``layers``: shape (batch, data).

        They are the few dozen numbers that the splittings are reduced to for the fit, in units of their
        noise, with the rest of the rotation integrated out.
        """
        return (self.columns(layers.theta) * layers.jump[..., None]).sum(axis=1)
