"""Frequencies and rotational kernels of a solar model's modes."""

import math

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.eigenproblem import discretise, highest_order, locate, solve, trapped_band
from mcflow.sun.oscillations.mesh import Mesh, sample


class Oscillations:
    """The modes of one model, each solved on its own, so none depends on which others are asked for."""

    def __init__(self, model: SolarModel) -> None:
        self._mesh = sample(model)
        self._unit = model.frequency_unit
        half = self._mesh.halved()
        self._fine, self._half, self._coarse = map(discretise, (self._mesh, half, half.halved()))
        self.x = self._mesh.x[::2].copy()

    @property
    def cutoff(self) -> float:
        """The acoustic cut-off frequency of the atmosphere at low degrees, in µHz."""
        return self._unit * math.sqrt(trapped_band(self._fine, 1)[1])

    def highest_order(self, l: int) -> int:
        """The order of the last mode of this degree that the atmosphere traps."""
        return highest_order(self._fine, l)

    def mode(self, l: int, n: int) -> tuple[float, Floats, Floats] | None:
        """The frequency in µHz, and K (β included) and H on `x`; None if the mode is not trapped."""
        coarse = locate(self._coarse, l, n)
        if math.isnan(coarse):
            return None
        half, _ = solve(self._half, l, n, coarse)
        if math.isnan(half):
            return None
        fine, z = solve(self._fine, l, n, half)
        if math.isnan(fine):
            return None
        # The scheme is of second order, so Richardson's extrapolation removes the leading error.
        return self._unit * math.sqrt(fine + (fine - half) / 3), *_kernels(self._mesh, l, fine, z)

    def modes(self, l: Ints, n: Ints) -> tuple[Floats, Floats, Floats]:
        """Frequencies (mode,), and K and H (mode, x). A mode that is not trapped has the frequency NaN."""
        frequency, (kernel, horizontal) = np.full(l.size, np.nan), np.zeros((2, l.size, self.x.size))
        for row, (degree, order) in enumerate(zip(l.tolist(), n.tolist(), strict=True)):
            if found := self.mode(degree, order):
                frequency[row], kernel[row], horizontal[row] = found
        return frequency, kernel, horizontal


def _kernels(mesh: Mesh, l: int, omega2: float, z: Floats) -> tuple[Floats, Floats]:
    """K = ρr²(ξr² + L²ξh² − 2ξrξh − ξh²) and H = ρr²ξh², over the mode's inertia, at the cells' edges."""
    x, density, adiabat = mesh.x[2::2], mesh.density[2::2], mesh.adiabat[2::2]
    flux = z[1::2, 0]
    flux = np.append(flux, 2 * flux[-1] - flux[-2])
    radial = (flux[:-1] + flux[1:]) / (2 * adiabat * x)  # r ξr
    horizontal = (z[2::2, 0] * adiabat / density + z[2::2, 1]) / omega2  # r ξh
    inertia, kernel = np.zeros((2, x.size + 1))
    inertia[1:] = density * (radial**2 + l * (l + 1) * horizontal**2)
    kernel[1:] = inertia[1:] - density * horizontal * (2 * radial + horizontal)
    total = np.trapezoid(inertia, mesh.x[::2])
    return kernel / total, np.append(0, density * horizontal**2) / total
