"""The Suns in two dimensions that a calibration simulates: those that fit each observed epoch best."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.tachocline.rotations_by_width import fit_rotations_by_width
from mcflow.inversion.two_d.angular import sine
from mcflow.store.layout import Cell
from mcflow.study.frames import tabulate
from mcflow.study.inputs.coefficients import Inputs2D
from mcflow.study.simulation.exact import SimulatedSun
from mcflow.study.simulation.study import Simulation


class FittedSuns:
    """The Suns that best fit each epoch's odd coefficients: with a free width, and at each true width."""

    def __init__(self, coefficients: Inputs2D, widths: Sequence[float], scale: float, seed: int) -> None:
        """Fit rotations Ω(r, θ) with a tachocline to each epoch's odd a-``coefficients``.

        One fit holds the tachocline at each of the ``widths``, in R☉, and one leaves its width free. The
        stated errors are multiplied by ``scale``. ``seed`` is for the draws that give the errors of its
        centre.
        """
        self._response = coefficients.kernels.on_grid(RADIUS)
        self._fits = fit_rotations_by_width(coefficients.sets, self._response, widths, scale, seed)
        #: `_make_sun`, with the Suns of one epoch cached, since each of its latitudes asks for them.
        self.sun = lru_cache(maxsize=len(widths) + 1)(self._make_sun)

    def _make_sun(self, epoch: int, width_index: int | None) -> SimulatedSun:
        """Return the rotation that was fitted to an epoch, with the noise-free coefficients that it gives.

        ``width_index`` picks the width at which the tachocline was held. None picks the fit with a free
        width.
        """
        fits = self._fits[epoch]
        rotation = fits.best if width_index is None else fits.at_widths[width_index]
        return SimulatedSun(rotation, self._response.predict(rotation.components))

    def true_parameters(self, simulation: Simulation, names: Sequence[str]) -> dict[str, Any]:
        """Tabulate the true parameters of the fitted rotations that a ``simulation`` takes as its truths.

        Returns a variable over epoch, latitude and width for each of ``names``, and for ``r_c_doubt``. The
        centre ``r_c`` is the rotation's own, and ``r_c_doubt`` is its error. The other parameters are those
        of the erf that best fits the rotation's profile at each latitude.
        """
        layout = simulation.layout
        radius = simulation.inputs.forward.radius
        fitter = ErfFitter(radius, simulation.workflow.fit.window, simulation.workflow.fit.slope)
        mu = sine(layout.labels["latitude"])

        def parameters_at(cell: Cell) -> list[Floats]:
            """List the tachocline's parameters in the rotation fitted to one epoch at a fixed width.

            ``cell`` holds the indices of the epoch and the width. There is an array of shape (latitudes,) for
            each of the enclosing function's ``names``, and a last one for the centre's error. The centre is
            the rotation's own, and the others come from an erf step fitted to its profile.
            """
            fits = self._fits[cell.get("epoch", 0)]
            rotation = fits.at_widths[cell["width"]]
            with unbatched():
                erf = fitter(np.ascontiguousarray(rotation(radius, mu).T))
            centre = rotation.layer.centre(mu)[0]
            parameters = [centre if name == "r_c" else getattr(erf, name) for name in names]
            return [*parameters, fits.centre_error(mu)]

        table = tabulate(layout, ("epoch", "width"), parameters_at, "parameter", "latitude")
        table = table.transpose(..., "width")
        if "latitude" not in layout.sizes:
            table = table.isel(latitude=0)
        return {name: table.isel(parameter=i) for i, name in enumerate([*names, "r_c_doubt"])}
