"""Frequencies and kernels of a solar model's modes."""

import math

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.eigenproblem import (
    FOUR_PI,
    discretise,
    highest_order,
    locate,
    solve,
    trapped_band,
)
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

    def _solve(self, l: int, n: int) -> tuple[float, float, Floats] | None:
        """The frequency in µHz, and ω² and z on the fine mesh; None if the mode is not trapped."""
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
        return self._unit * math.sqrt(fine + (fine - half) / 3), fine, z

    def mode(self, l: int, n: int) -> tuple[float, Floats, Floats] | None:
        """The frequency in µHz, and K (β included) and H on `x`; None if the mode is not trapped."""
        found = self._solve(l, n)
        return found and (found[0], *_kernels(self._mesh, l, *found[1:]))

    def modes(self, l: Ints, n: Ints) -> tuple[Floats, Floats, Floats]:
        """Frequencies (mode,), and K and H (mode, x). A mode that is not trapped has the frequency NaN."""
        frequency, (kernel, horizontal) = np.full(l.size, np.nan), np.zeros((2, l.size, self.x.size))
        for row, (degree, order) in enumerate(zip(l.tolist(), n.tolist(), strict=True)):
            if found := self.mode(degree, order):
                frequency[row], kernel[row], horizontal[row] = found
        return frequency, kernel, horizontal

    def frequencies(self, l: Ints, n: Ints) -> Floats:
        """Those alone."""
        modes = map(self._solve, l.tolist(), n.tolist())
        return np.array([found[0] if found else np.nan for found in modes])

    def structure(self, l: Ints, n: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Frequencies and inertias (mode,), and the kernels of c² and ρ on every second point of `x`."""
        frequency, inertia = np.full((2, l.size), np.nan)
        sound_speed, density = np.zeros((2, l.size, self.x[::2].size))
        edges = self._mesh.halved()
        for row, (degree, order) in enumerate(zip(l.tolist(), n.tolist(), strict=True)):
            if found := self._solve(degree, order):
                frequency[row] = found[0]
                inertia[row], sound_speed[row], density[row] = _structure(edges, degree, *found[1:])
        return frequency, inertia, sound_speed, density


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


def _structure(edges: Mesh, l: int, omega2: float, z: Floats) -> tuple[float, Floats, Floats]:
    """The inertia, and the kernels of c² at fixed ρ and of ρ at fixed c².

    They are written so as to need no derivative of the model.
    """
    x, g, rho, c2, h = (
        each[1:] for each in (edges.x, edges.gravity, edges.density, edges.sound_speed2, edges.adiabat)
    )
    flux = np.vstack([z[1::2], 2 * z[-2] - z[-4]])
    uh, w = (flux[:-1] + flux[1:]).T / 2
    l2, r2, pressure, potential = l * (l + 1), x * x, z[2::2, 0] * h, z[2::2, 1]
    radial, horizontal = uh / (h * r2), (pressure / rho + potential) / (omega2 * x)
    # The mean of the squares is what the discrete equations balance, and the density's terms nearly cancel.
    amplitude2 = (flux[:-1, 0] ** 2 + flux[1:, 0] ** 2) / (2 * (h * r2) ** 2) + l2 * horizontal**2
    divergence = (g * radial - pressure / rho) / c2
    compression = rho * c2 * r2 * divergence**2
    spreading = 2 * rho * radial * (l2 * horizontal - 2 * radial) / x  # 2ρξr(ξr′ − χ)
    shells = np.diff(x) * (spreading[1:] + spreading[:-1]) / 2
    above = np.append(np.cumsum(shells[::-1])[::-1], 0)
    gravitation = g * spreading + rho * (
        FOUR_PI * (above + 2 * radial * w / r2) + 2 * l2 * horizontal * potential / x
    )
    inertia = float(np.trapezoid(rho * r2 * amplitude2, x))
    kernels = np.zeros((2, x.size + 1))
    kernels[:, 1:] = compression, compression + r2 * (gravitation - omega2 * rho * amplitude2)
    # The work done on the atmosphere grows with the density at the last point.
    kernels[1, -1] -= (rho * c2 * r2 * divergence * radial)[-1] / ((x[-1] - x[-2]) / 2)
    sound_speed, density = _halved(edges.x, kernels / (2 * omega2 * inertia))
    return inertia / float(np.interp(1, x, amplitude2)), sound_speed, density


def _halved(x: Floats, kernels: Floats) -> Floats:
    """On every second point, with the same trapezoid integral over any function linear between those."""
    steps = np.diff(x)
    weighted = kernels * (np.append(steps, 0) + np.append(0, steps))
    cells = steps[::2] + steps[1::2]
    kept, outwards = weighted[:, ::2].copy(), weighted[:, 1::2] * (steps[::2] / cells)
    kept[:, 1:] += outwards
    kept[:, :-1] += weighted[:, 1::2] - outwards
    return kept / (np.append(cells, 0) + np.append(0, cells))
