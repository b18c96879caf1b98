"""A mode's kernels, from its eigenvector z. `eigenproblem.py` defines z, and the model's ρ, g, c and h.

The mode has the radial and horizontal displacements ξr and ξh, with L² = l(l+1):

    ξr = q₁/(h r²),    ξh = (p′/ρ + Φ′)/(ω² r),    |ξ|² = ξr² + L²ξh²,    I = ∫ ρr²|ξ|² dr

**Rotation.** The splitting is ∫ K Ω dr. H is what sets the kernels of a₃, a₅, … apart from that of a₁.

    K = ρr² (|ξ|² − 2ξrξh − ξh²) / I
    H = ρr² ξh² / I

**Structure.** δν/ν = ∫ K_c² δc²/c² dr + ∫ K_ρ δρ/ρ dr. In this form they need no derivative of the model:

    K_c² = compression / (2ω² I)
    K_ρ  = (compression + r² (gravitation − ω²ρ|ξ|²)) / (2ω² I)

    divergence  = (g ξr − p′/ρ)/c²                                 which is div ξ
    compression = ρc²r² divergence²
    spreading   = 2ρξr (L²ξh − 2ξr)/r                              which is 2ρξr (dξr/dr − div ξ)
    gravitation = g spreading + ρ (4πG (∫ᵣ spreading dr + 2ξr q₂/r²) + 2L²ξh Φ′/r)

∫ᵣ runs from r to the top. Units are G = M = R = 1.

For the structure, I includes the atmosphere above the model's last point. Where a model ends at the
photosphere, that is up to 4% of I, and the share differs between modes of one frequency.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats
from mcflow.sun.oscillations.eigenproblem import FOUR_PI
from mcflow.sun.oscillations.mesh import Mesh

#: The points of the mesh at which the formulas are evaluated: the cells' edges but the centre, where all
#: kernels are 0.
_EDGES = slice(2, None, 2)


def rotation_kernels_of_mode(mesh: Mesh, l: int, omega2: float, z: Floats) -> tuple[Floats, Floats]:
    """Compute one mode's rotational kernel K and horizontal term H, per unit r/R, on `mesh.x[::2]`.

    The splitting is ∫ K Ω dr. H = ρr²ξh² over the mode's inertia is what sets the kernels of a₃, a₅, … apart
    from that of a₁. The mode has the degree l, the squared frequency `omega2`, and the eigenvector z (point,
    2) that `solve_mode` found on the mesh.
    """
    r, rho, h = mesh.x[_EDGES], mesh.density[_EDGES], mesh.adiabat[_EDGES]
    q1_below, q1_above = _fluxes_around_edges(z[:, 0])
    m1, potential = z[_EDGES].T
    r_xi_r = (q1_below + q1_above) / (2 * h * r)
    r_xi_h = (m1 * h / rho + potential) / omega2

    inertia_density = rho * (r_xi_r**2 + l * (l + 1) * r_xi_h**2)
    kernel = inertia_density - rho * r_xi_h * (2 * r_xi_r + r_xi_h)
    horizontal = rho * r_xi_h**2

    inertia = np.trapezoid(np.append(0, inertia_density), mesh.x[::2])
    return np.append(0, kernel) / inertia, np.append(0, horizontal) / inertia


class _Motion(NamedTuple):
    """A mode's displacement at the cells' edges, and its inertia."""

    xi_r: Floats
    xi_h: Floats
    xi_squared: Floats
    inertia: float  #: I, with the atmosphere's part
    relative_inertia: float  #: I over M|ξ|² at r = R


def _motion_of_mode(mesh: Mesh, l: int, omega2: float, z: Floats, inertia_above: float) -> _Motion:
    """Compute one mode's displacement and inertia from its eigenvector `z` (point, 2) on `mesh`.

    The mode has the degree l and the squared frequency `omega2`. `inertia_above` is the part of I = ∫ ρr²|ξ|²
    dr above the mesh. Returns ξr, ξh and |ξ|² at the edges of the mesh's cells, then I, and I over M|ξ|² at r
    = R.
    """
    r, rho, h = mesh.x[_EDGES], mesh.density[_EDGES], mesh.adiabat[_EDGES]
    r2 = r * r
    flux_below, flux_above = _fluxes_around_edges(z)
    m1, potential = z[_EDGES].T
    xi_r = (flux_below[:, 0] + flux_above[:, 0]) / (2 * h * r2)
    xi_h = (m1 * h / rho + potential) / (omega2 * r)

    # ξr² is the mean of the squares on either side. That is what the discrete equations balance, which
    # matters because the terms of the density's kernel nearly cancel.
    xi_r_squared = (flux_below[:, 0] ** 2 + flux_above[:, 0] ** 2) / (2 * (h * r2) ** 2)
    xi_squared = xi_r_squared + l * (l + 1) * xi_h**2
    inertia = float(np.trapezoid(rho * r2 * xi_squared, r)) + inertia_above
    return _Motion(xi_r, xi_h, xi_squared, inertia, inertia / float(np.interp(1, r, xi_squared)))


def inertia_of_mode(mesh: Mesh, l: int, omega2: float, z: Floats, inertia_above: float) -> float:
    """Return one mode's normalised inertia: ∫ ρr²|ξ|² dr, over M|ξ|² at r = R.

    The mode has the degree l, the squared frequency `omega2` and the eigenvector `z` (point, 2) on the
    model's `mesh`. `inertia_above` is the part of the integral that lies above the mesh.
    """
    return _motion_of_mode(mesh, l, omega2, z, inertia_above).relative_inertia


def structure_kernels_of_mode(
    mesh: Mesh, l: int, omega2: float, z: Floats, inertia_above: float
) -> tuple[float, Floats, Floats]:
    """Return one mode's inertia, its kernel of c² at fixed ρ, and its kernel of ρ at fixed c².

    The kernels are on the radii `mesh.x[::4]`. The mode has the degree l, the squared frequency `omega2` and
    the eigenvector `z` (point, 2) on the mesh. The inertia is ∫ ρr²|ξ|² dr over M|ξ|² at r = R, and
    `inertia_above` is the part of that integral above the mesh.
    """
    r, rho, h = mesh.x[_EDGES], mesh.density[_EDGES], mesh.adiabat[_EDGES]
    g, c2 = mesh.gravity[_EDGES], mesh.sound_speed2[_EDGES]
    r2 = r * r
    l2 = l * (l + 1)

    # The eigenfunctions.
    xi_r, xi_h, xi_squared, inertia, relative_inertia = _motion_of_mode(mesh, l, omega2, z, inertia_above)
    flux_below, flux_above = _fluxes_around_edges(z)
    q2 = (flux_below[:, 1] + flux_above[:, 1]) / 2
    m1, potential = z[_EDGES].T
    pressure = m1 * h

    # The terms of the kernels.
    divergence = (g * xi_r - pressure / rho) / c2
    compression = rho * c2 * r2 * divergence**2
    spreading = 2 * rho * xi_r * (l2 * xi_h - 2 * xi_r) / r
    spreading_above = _integral_to_top(spreading, r)
    self_gravity = FOUR_PI * (spreading_above + 2 * xi_r * q2 / r2) + 2 * l2 * xi_h * potential / r
    gravitation = g * spreading + rho * self_gravity
    density_term = compression + r2 * (gravitation - omega2 * rho * xi_squared)

    # The work done on the atmosphere grows with the density at the last point. It is divided by that point's
    # weight in the trapezoid rule.
    surface_work = (rho * c2 * r2 * divergence * xi_r)[-1]
    density_term[-1] -= surface_work / ((r[-1] - r[-2]) / 2)

    kernels = np.array([np.append(0, compression), np.append(0, density_term)]) / (2 * omega2 * inertia)
    sound_speed_kernel, density_kernel = _onto_every_second_point(mesh.x[::2], kernels)
    return relative_inertia, sound_speed_kernel, density_kernel


def _fluxes_around_edges(z: Floats) -> tuple[Floats, Floats]:
    """Pick from an eigenvector z its values at the cell middles just below and above each cell edge.

    z has the shape (point, 2), or is one column of that. Its odd points are the middles, and hold the fluxes:
    the scaled radial displacement and gravity perturbation. Returns (below, above), with a row for each edge
    but the centre. That above the last edge is extrapolated linearly.
    """
    at_middles = z[1::2]
    past_the_top = 2 * at_middles[-1] - at_middles[-2]
    return at_middles, np.concatenate([at_middles[1:], [past_the_top]])


def _integral_to_top(values: Floats, r: Floats) -> Floats:
    """The integral of `values` from each radius r to the last, by the trapezoid rule."""
    shells = np.diff(r) * (values[1:] + values[:-1]) / 2
    return np.append(np.cumsum(shells[::-1])[::-1], 0)


def _onto_every_second_point(x: Floats, kernels: Floats) -> Floats:
    """Move kernels of shape (any, x) to the mesh x[::2], keeping their integrals.

    The trapezoid integral of a kernel times any function that is linear between the kept points is unchanged.
    """
    steps = np.diff(x)
    coarse_steps = steps[::2] + steps[1::2]

    # Each point's share of the integral. The trapezoid rule's factor ½ cancels at the end.
    shares = kernels * (np.append(steps, 0) + np.append(0, steps))
    kept = shares[:, ::2].copy()
    dropped = shares[:, 1::2]

    # A dropped point's share goes to its two neighbours, and more of it to the nearer.
    to_outer_neighbour = dropped * (steps[::2] / coarse_steps)
    kept[:, 1:] += to_outer_neighbour
    kept[:, :-1] += dropped - to_outer_neighbour
    return kept / (np.append(coarse_steps, 0) + np.append(0, coarse_steps))
