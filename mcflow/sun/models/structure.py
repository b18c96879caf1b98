"""From the columns of a model file to a `SolarModel`, refusing what cannot be a star."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from tomso.constants import G_DEFAULT

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.sun.models.model import SOLAR_GM, SolarModel, frequency_unit

AARHUS_G = 6.67232e-8
MIN_POINTS = 100
CENTRE = 1e-5  # r/R; a point further in counts as the centre


@dataclass(frozen=True)
class Structure:
    """A model as its file gives it: in cgs units, from the centre outwards or the reverse.

    `places` says where in the file each point stands.
    """

    g: float
    mass: float
    radius: float
    r: Floats
    m: Floats
    pressure: Floats
    density: Floats
    gamma1: Floats
    places: list[str]
    molecular_weight: Floats | None = None


def ionised_weight(hydrogen: Floats, metals: Floats | float) -> Floats | None:
    """The mean molecular weight from the shares of mass. A code that has no composition writes zeros."""
    return 4 / (3 + 5 * hydrogen - metals) if hydrogen.any() else None


def unstated_g(mass: float) -> float:
    """G for a file that has none: that of Model S if it gives the Sun's GM with this mass, else CODATA's."""
    return AARHUS_G if abs(AARHUS_G * mass / SOLAR_GM - 1) < 1e-5 else G_DEFAULT


def to_model(path: Path, star: Structure, digest: str) -> SolarModel:
    """Check the structure, and put it in units of G = M = R = 1 on radii that rise strictly from 0."""
    _check_values(path, star)
    x = star.r / star.radius
    _, points = np.unique(np.where(x < CENTRE, 0, x), return_index=True)
    if points.size < MIN_POINTS:
        raise McflowError(f"{path}: only {points.size} radii; oscillations need at least {MIN_POINTS}.")
    if x.min() > 0.02 or not 0.999 < x.max() < 1.1:
        raise McflowError(
            f"{path}: the model runs from r/R = {x.min():.4g} to {x.max():.4g}. "
            "It must run from the centre to the surface."
        )
    if x.min() >= CENTRE:
        points = np.append(points[0], points)
    mu = star.molecular_weight
    model = SolarModel(
        name=path.name,
        digest=digest,
        builtin=False,
        frequency_unit=frequency_unit(star.g * star.mass, star.radius),
        x=np.append(0, x[points[1:]]),
        mass=np.append(0, star.m[points[1:]] / star.mass),
        pressure=star.pressure[points] * (star.radius**2 / star.mass) ** 2 / star.g,
        density=star.density[points] * star.radius**3 / star.mass,
        gamma1=star.gamma1[points],
        molecular_weight=mu[points] if mu is not None and ((mu > 0.4) & (mu < 3)).all() else None,
    )
    _check_equilibrium(path, model, [star.places[point] for point in points])
    return model


def _check_values(path: Path, star: Structure) -> None:
    def require(good: Bools, name: str, values: Floats, rule: str) -> None:
        for point in np.flatnonzero(~(good & np.isfinite(values))):
            raise McflowError(f"{path}, {star.places[point]}: {name} is {values[point]:g}; it must {rule}.")

    for name, value in [("mass", star.mass), ("radius", star.radius)]:
        if not 1 < value < 1e40:
            raise McflowError(f"{path}, header: the star's {name} is {value:g}; it must be in cgs units.")
    require(star.r >= 0, "the radius", star.r, "be a number, 0 or more")
    steps = np.diff(star.r, prepend=star.r[:1]) * np.sign(np.sum(np.sign(np.diff(star.r))))
    require(steps >= 0, "the radius", star.r, "lie between its neighbours")
    q = star.m / star.mass
    require(((q > 0) | (star.r < CENTRE * star.radius)) & (q < 1.01), "m/M", q, "lie between 0 and 1")
    require(star.density > 0, "the density", star.density, "be a positive number")
    require((star.gamma1 > 1) & (star.gamma1 < 1.9), "Γ₁", star.gamma1, "lie between 1 and 1.9")
    require(star.pressure > 0, "the pressure", star.pressure, "be a positive number")


def _check_equilibrium(path: Path, model: SolarModel, places: list[str]) -> None:
    """Across each shell, ln P must fall by the shell's weight. Rounding and turbulence get ample room."""
    gravity = np.append(0, model.mass[1:] / model.x[1:] ** 2)
    slope = gravity * model.density / model.pressure
    weight = np.diff(model.x) * (slope[1:] + slope[:-1]) / 2
    fall = -np.diff(np.log(model.pressure))
    for shell in np.flatnonzero(~(np.abs(fall - weight) < 0.01 + 0.3 * weight)):
        raise McflowError(
            f"{path}, {places[shell + 1]}: the model is out of hydrostatic equilibrium. From the point "
            f"below, ln P falls by {fall[shell]:.3g} where gravity needs {weight[shell]:.3g}."
        )
    if not 0.9 < fall.sum() / weight.sum() < 1.1:
        raise McflowError(f"{path}: the model is out of hydrostatic equilibrium. Are its units cgs?")
