"""Frequencies and kernels of a solar model's modes.

A mode is located on a coarse mesh, and then solved on a medium and a fine one, each with twice the cells of
the one before. The scheme is of second order, so Richardson's extrapolation removes the leading error:

    ω² = ω²_fine + (ω²_fine − ω²_medium) / 3
"""

import math
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.eigenproblem import (
    atmosphere_inertia,
    discretise,
    highest_trapped_order,
    locate_mode,
    solve_mode,
    trapped_band,
)
from mcflow.sun.oscillations.kernel_formulas import (
    inertia_of_mode,
    rotation_kernels_of_mode,
    structure_kernels_of_mode,
)
from mcflow.sun.oscillations.mesh import sample_model


class _Eigenmode(NamedTuple):
    """A solved mode: its extrapolated frequency in µHz, and its ω² and eigenvector z on the fine mesh."""

    frequency: float
    omega2: float
    z: Floats


class Oscillations:
    """The solver for one model's modes. Each is solved on its own, so none depends on the others asked for.

    Attributes
    ----------
    rotation_x, structure_x
        The radii r/R on which the kernels of the rotation, and those of the structure, are given.
    """

    def __init__(self, model: SolarModel) -> None:
        """Discretise a model's oscillation equations on a coarse, a medium and a fine mesh.

        No mode is solved yet.
        """
        self._frequency_unit = model.frequency_unit
        self._mesh = sample_model(model)
        medium_mesh = self._mesh.halved()
        self._fine = discretise(self._mesh)
        self._medium = discretise(medium_mesh)
        self._coarse = discretise(medium_mesh.halved())
        self.rotation_x = self._mesh.x[::2].copy()
        self.structure_x = self.rotation_x[::2]

    @property
    def cutoff(self) -> float:
        """The acoustic cut-off frequency of the atmosphere at low degrees, in µHz."""
        _, highest_omega2 = trapped_band(self._fine, l=1)
        return self._frequency_unit * math.sqrt(highest_omega2)

    def highest_order(self, l: int) -> int:
        """The radial order of the last mode of degree l that the atmosphere traps."""
        return highest_trapped_order(self._fine, l)

    def frequencies(self, l: Ints, n: Ints) -> Floats:
        """The frequency of each mode (l, n) in µHz; NaN for a mode that is not trapped."""
        modes = map(self._solve, l.tolist(), n.tolist())
        return np.array([np.nan if mode is None else mode.frequency for mode in modes])

    def frequencies_and_inertias(
        self, l: Ints, n: Ints, with_atmosphere: bool = True
    ) -> tuple[Floats, Floats]:
        """Solve the modes (l, n), and return their frequencies in µHz and their inertias, both (mode,).

        An inertia is ∫ ρr²|ξ|² dr over M|ξ|² at r = R. Unless ``with_atmosphere``, it stops at the model's
        last point. A mode that is not trapped gets NaN. This costs a fraction of `structure_kernels`.
        """
        frequency = np.full(l.size, np.nan)
        inertia = np.full(l.size, np.nan)
        for row, (degree, order) in enumerate(zip(l.tolist(), n.tolist(), strict=True)):
            mode = self._solve(degree, order)
            if mode is not None:
                frequency[row] = mode.frequency
                above = (
                    atmosphere_inertia(self._fine, degree, mode.omega2, mode.z) if with_atmosphere else 0.0
                )
                inertia[row] = inertia_of_mode(self._mesh, degree, mode.omega2, mode.z, above)
        return frequency, inertia

    def rotation_kernel(self, l: int, n: int) -> tuple[float, Floats, Floats] | None:
        """Solve the mode (l, n), and return its frequency in µHz, rotational kernel and horizontal term.

        The last is ρr²ξh² over the mode's inertia, which the kernels of a₃, a₅, … need. Both arrays are on
        the radii `rotation_x`. The kernel is not scaled to an integral of 1: its integral is β. Returns None
        if the mode is not trapped.
        """
        mode = self._solve(l, n)
        if mode is None:
            return None
        kernel, horizontal = rotation_kernels_of_mode(self._mesh, l, mode.omega2, mode.z)
        return mode.frequency, kernel, horizontal

    def rotation_kernels(self, l: Ints, n: Ints) -> tuple[Floats, Floats, Floats]:
        """Solve the modes (l, n); return their frequencies, rotational kernels and horizontal terms.

        The frequencies (mode,) are in µHz, and NaN for a mode that is not trapped. The other two have the
        shape (mode, rotation_x). The horizontal term is ρr²ξh² over the mode's inertia, which the kernels of
        a₃, a₅, … need.
        """
        frequency = np.full(l.size, np.nan)
        kernel = np.zeros((l.size, self.rotation_x.size))
        horizontal = np.zeros_like(kernel)
        for row, (degree, order) in enumerate(zip(l.tolist(), n.tolist(), strict=True)):
            solution = self.rotation_kernel(degree, order)
            if solution is not None:
                frequency[row], kernel[row], horizontal[row] = solution
        return frequency, kernel, horizontal

    def structure_kernels(self, l: Ints, n: Ints) -> tuple[Floats, Floats, Floats, Floats]:
        """Solve the modes (l, n); return their frequencies (µHz), inertias, and kernels of c² and of ρ.

        The first two are (mode,), and NaN for a mode above the acoustic cut-off. An inertia is ∫ ρr²|ξ|² dr
        over M|ξ|² at r = R. The kernels, of c² at fixed ρ and of ρ at fixed c², are (mode, radius), on the
        radii `self.structure_x`.
        """
        frequency = np.full(l.size, np.nan)
        inertia = np.full(l.size, np.nan)
        sound_speed = np.zeros((l.size, self.structure_x.size))
        density = np.zeros_like(sound_speed)
        for row, (degree, order) in enumerate(zip(l.tolist(), n.tolist(), strict=True)):
            mode = self._solve(degree, order)
            if mode is not None:
                frequency[row] = mode.frequency
                above = atmosphere_inertia(self._fine, degree, mode.omega2, mode.z)
                inertia[row], sound_speed[row], density[row] = structure_kernels_of_mode(
                    self._mesh, degree, mode.omega2, mode.z, above
                )
        return frequency, inertia, sound_speed, density

    def _solve(self, l: int, n: int) -> _Eigenmode | None:
        """Find the frequency and the eigenvector of the mode (l, n); None if it is not trapped."""
        coarse_omega2 = locate_mode(self._coarse, l, n)
        if math.isnan(coarse_omega2):
            return None

        medium_omega2, _ = solve_mode(self._medium, l, n, guess=coarse_omega2)
        if math.isnan(medium_omega2):
            return None

        fine_omega2, z = solve_mode(self._fine, l, n, guess=medium_omega2)
        if math.isnan(fine_omega2):
            return None

        extrapolated_omega2 = fine_omega2 + (fine_omega2 - medium_omega2) / 3
        return _Eigenmode(self._frequency_unit * math.sqrt(extrapolated_omega2), fine_omega2, z)
