"""Changes of a solar model that keep it in hydrostatic equilibrium, and keep its mass and radius.

With the pressure p, the density ρ, the mass m inside the radius r, and the adiabatic exponent Γ₁:

    dm/dr = 4πr²ρ,      dp/dr = −Gmρ/r²,      c² = Γ₁ p/ρ

So two functions of radius fix all the others. `perturbed_model` takes finite changes of c² and ρ.
`Stratification.response` takes small changes of Γ₁ and of

    buoyancy = ∫ d ln p/Γ₁ − ln ρ,

which is the integral over ln r of the Ledoux discriminant A = (d ln p/d ln r)/Γ₁ − d ln ρ/d ln r. It solves
the linearised equations for δρ/ρ, δp/p and δm/m:

    buoyancy       d(δp/p)/Γ₁ − d(δρ/ρ) = d(δbuoyancy) + (δΓ₁/Γ₁) d ln p/Γ₁
    equilibrium    d(δp/p) = (δρ/ρ + δm/m − δp/p) d ln p
    mass           d(m δm/m) = (δρ/ρ) dm

At the top δρ/ρ = δp/p and δm = 0, and at the centre δm/m = δρ/ρ. Then δc²/c² = δΓ₁/Γ₁ + δp/p − δρ/ρ.
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy import sparse
from scipy.sparse.linalg import splu

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SolarModel
from mcflow.sun.quadrature import interval_means, trapezoid_weights


def perturbed_model(
    model: SolarModel, x: Floats, log_c2_change: Floats, log_density_change: Floats
) -> SolarModel:
    """Copy a model, adding these changes to ln c² and ln ρ, and keeping hydrostatic equilibrium.

    The changes are given at the radii `x` = r/R. A constant is added to that of ln ρ, to keep the total mass,
    and P and Γ₁ follow. The copy's `digest`, the hash that identifies a model, is empty.
    """
    # The model's own steps of mass and pressure are rescaled, and not computed anew, so that its rounding
    # stays as it is.
    density_ratio = np.exp(np.interp(model.x, x, log_density_change))
    shell_masses = np.diff(model.mass) * interval_means(density_ratio)
    normalisation = model.mass[-1] / shell_masses.sum()
    density_ratio *= normalisation
    mass = np.append(0, np.cumsum(shell_masses)) * normalisation

    # The pressure is the weight of all that lies above, and a shell's weight goes as mρ.
    mass_ratio = np.append(density_ratio[0], mass[1:] / model.mass[1:])
    weight_ratio = density_ratio * mass_ratio
    shell_weights = -np.diff(model.pressure) * interval_means(weight_ratio)
    atmosphere_weight = model.pressure[-1] * weight_ratio[-1]
    pressure = np.cumsum(np.append(shell_weights, atmosphere_weight)[::-1])[::-1]

    # Γ₁ = ρc²/p takes up the rest.
    c2_ratio = np.exp(np.interp(model.x, x, log_c2_change))
    gamma1 = model.gamma1 * c2_ratio * density_ratio * model.pressure / pressure
    density = model.density * density_ratio
    return replace(model, digest="", mass=mass, pressure=pressure, density=density, gamma1=gamma1)


class Stratification:
    """A solar model on chosen radii, described by Γ₁ and the buoyancy, with its linear response to both.

    The arrays have the shape (x,), and are in units of G = M = R = 1.

    Attributes
    ----------
    buoyancy
        The integral over ln r of the Ledoux discriminant A = (d ln p/d ln r)/Γ₁ − d ln ρ/d ln r. It is held
        in place of A, which can jump.
    speed
        The sound speed.
    weights
        The weights of the trapezoid rule on `x`.
    """

    def __init__(self, model: SolarModel, x: Floats) -> None:
        """Interpolate a model's ln P, ρ, Γ₁ and sound speed onto the radii x = r/R.

        It also sets `buoyancy`, the Ledoux discriminant's integral over ln r, and the trapezoid `weights` of
        x.
        """
        log_pressure, log_density = np.log([model.pressure, model.density])
        log_adiabat = scipy.integrate.cumulative_trapezoid(1 / model.gamma1, log_pressure, initial=0)
        buoyancy = log_adiabat - log_density
        columns = [log_pressure, log_density, model.gamma1, buoyancy]
        interpolate = scipy.interpolate.PchipInterpolator(model.x, columns, axis=1)
        log_pressure, log_density, gamma1, buoyancy = interpolate(x)

        self.x = x
        self.log_pressure = log_pressure
        self.density = np.exp(log_density)
        self.gamma1 = gamma1
        self.buoyancy = buoyancy
        self.speed = np.sqrt(gamma1 * np.exp(log_pressure - log_density))
        self.weights = trapezoid_weights(x)

    def response(self, buoyancy: Floats, gamma1: Floats) -> tuple[Floats, Floats]:
        """Compute δc²/c² and δρ/ρ for small changes of a model, in equilibrium at fixed mass and radius.

        `buoyancy` is the change of the Ledoux discriminant's integral over ln r, and `gamma1` that of ln Γ₁.
        They and the two results have the shape (x, changes): each column is solved on its own.
        """
        # These matrices take values at the points to their difference, or their mean, across each shell.
        size = len(self.x)
        difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size))
        mean = abs(difference) / 2
        times_dlnp = sparse.diags_array(np.diff(self.log_pressure)) @ mean

        shell_gamma1 = interval_means(self.gamma1)
        shell_masses = 4 * np.pi * np.diff(self.x) * interval_means(self.density * self.x**2)
        mass = np.append(0, np.cumsum(shell_masses))
        at_top = sparse.eye_array(1, size, k=size - 1)
        at_centre = sparse.eye_array(1, size)

        # The three columns of blocks act on δρ/ρ, δp/p and δm/m.
        buoyancy_rows = [-difference, sparse.diags_array(1 / shell_gamma1) @ difference, None]
        equilibrium_rows = [-times_dlnp, difference + times_dlnp, -times_dlnp]
        mass_rows = [-sparse.diags_array(shell_masses) @ mean, None, difference @ sparse.diags_array(mass)]
        boundary_rows = [[at_top, -at_top, None], [None, None, at_top], [at_centre, None, -at_centre]]
        equations = sparse.block_array(
            [buoyancy_rows, equilibrium_rows, mass_rows, *boundary_rows], format="csc"
        )

        # Only the buoyancy's equations have a right-hand side.
        right_side = np.zeros((3 * size, buoyancy.shape[1]))
        right_side[: size - 1] = difference @ buoyancy + times_dlnp @ gamma1 / shell_gamma1[:, None]

        density_change, pressure_change, _ = np.split(splu(equations).solve(right_side), 3)
        return gamma1 + pressure_change - density_change, density_change
