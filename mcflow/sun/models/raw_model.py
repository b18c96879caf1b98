"""From the columns of a model file to a `SolarModel`, refusing what cannot be a star."""

import hashlib
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.in_memory import PathOrMemory
from mcflow.sun.models import gravity
from mcflow.sun.models.gravity import GravityEstimate, GravitySetting
from mcflow.sun.models.model import SolarModel, frequency_unit
from mcflow.sun.quadrature import interval_means

MIN_POINTS = 100
#: A point under this r/R counts as the centre.
CENTRE = 1e-5
#: A model must begin under this r/R, and end within the range after it.
_MAX_INNERMOST_RADIUS = 0.02
_OUTERMOST_RADII = (0.999, 1.1)

#: A star's mass or radius in cgs units lies far within this range.
_PLAUSIBLE_CGS = (1, 1e40)
#: An atmosphere, or rounding, may take m/M a little past 1.
_MAX_MASS_FRACTION = 1.01
#: A column of mean molecular weights that leaves this range is something else, and is ignored.
_PLAUSIBLE_MOLECULAR_WEIGHTS = (0.4, 3)

# How far the fall of ln P may be from what gravity needs. Rounding and turbulent pressure get ample room.
_SHELL_ABSOLUTE_TOLERANCE = 0.01
_SHELL_RELATIVE_TOLERANCE = 0.3
_WHOLE_STAR_RATIOS = (0.9, 1.1)


@dataclass(frozen=True)
class RawModel:
    """A stellar model as its file gives it: unchecked, in cgs units, from the centre outwards or the reverse.

    Attributes
    ----------
    gravitational_constant
        The G that the file states, or else a first guess.
    mass, radius
        The star's M and R.
    r, m, pressure, density, gamma1 : (point,)
        The radius, the mass inside it, P, ρ and Γ₁.
    places
        Where in the file each point stands, such as "line 12", for messages.
    molecular_weight : (point,) or None
        The mean molecular weight of the fully ionised gas, if the file has the composition.
    file_numbers
        All the numbers in the file, for a format with fixed columns. None for a table with named columns.
    gravity_estimate
        What the file says of G, if its format has a better way to tell than hydrostatic equilibrium.
    follows_g
        What the file leaves to be worked out from G: the "pressure", the star's "size", or "nothing".
    """

    gravitational_constant: float
    mass: float
    radius: float
    r: Floats
    m: Floats
    pressure: Floats
    density: Floats
    gamma1: Floats
    places: list[str]
    molecular_weight: Floats | None = None
    file_numbers: Floats | None = None
    gravity_estimate: GravityEstimate | None = None
    follows_g: Literal["nothing", "pressure", "size"] = "nothing"

    @property
    def digest(self) -> str:
        """The SHA-256 of the numbers read from the model's file, which identifies the model.

        For a table with named columns, only M, R, r, ρ, P and Γ₁ count.
        """
        numbers = self.file_numbers
        if numbers is None:
            columns = [self.r, self.density, self.pressure, self.gamma1]
            numbers = np.concatenate([[self.mass, self.radius], *columns])
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

    def estimate_g(self) -> GravityEstimate:
        """Estimate the gravitational constant G that this model was computed with, and its error.

        It comes from hydrostatic equilibrium, unless the file's reader has given an estimate. A table over
        r/R alone is also assumed to have the Sun's GM. An implausible or rough value gives `UNDETERMINED`.
        """
        estimate = self.gravity_estimate
        if estimate is None:
            estimate = gravity.from_equilibrium(
                self.r / self.radius, self.r, self.m, self.pressure, self.density
            )
        if self.follows_g == "size":
            estimate = gravity.from_solar_gm(estimate, self.mass)
        if gravity.is_plausible(estimate.value) and estimate.relative_error < gravity.MAX_G_DEPARTURE:
            return estimate
        return gravity.UNDETERMINED

    def with_g(self, gravitational_constant: float) -> Self:
        """Copy the model with another gravitational constant G, in cgs units.

        Whatever the reader derived from G is rescaled: the pressure if the file gives P/G, or the radii and
        masses if it gives only r/R.
        """
        ratio = gravitational_constant / self.gravitational_constant
        model = replace(self, gravitational_constant=gravitational_constant)
        if self.follows_g == "pressure":
            return replace(model, pressure=np.where(self.r > 0, ratio * self.pressure, self.pressure))
        if self.follows_g == "size":  # G R² and the density are fixed
            stretch = ratio**-0.5
            model = replace(model, radius=stretch * self.radius, r=stretch * self.r)
            return replace(model, mass=stretch**3 * self.mass, m=stretch**3 * self.m)
        return model


def ionised_molecular_weight(hydrogen: Floats, metals: Floats | float) -> Floats | None:
    """The mean molecular weight of fully ionised gas, 4/(3 + 5X − Z), from the mass fractions X and Z.

    Returns None if X is 0 throughout, which is what a code without a composition writes.
    """
    if not hydrogen.any():
        return None
    return 4 / (3 + 5 * hydrogen - metals)


def numbered_points(count: int) -> list[str]:
    """The places "point 1", "point 2", … by which messages name the points of a binary file."""
    return [f"point {point}" for point in range(1, count + 1)]


def scaled_pressure(pressure: Floats, g: float, mass: float, radius: float) -> Floats:
    """Convert a pressure to units of GM²/R⁴, where G is ``g``. All the arguments are in cgs units."""
    return pressure * (radius**2 / mass) ** 2 / g


def scaled_density(density: Floats, mass: float, radius: float) -> Floats:
    """A density in units of M/R³. All the arguments are in cgs units."""
    return density * radius**3 / mass


def to_solar_model(path: PathOrMemory, raw: RawModel, gravity_setting: GravitySetting = "auto") -> SolarModel:
    """Check the model ``raw``, as read from ``path``, and return it in units of G = M = R = 1.

    Its radii then rise strictly from 0. ``gravity_setting`` is G in cgs units, "auto" to infer it from the
    model, or "by-mass" to keep the reader's value or guess.
    """
    _check_values(path, raw)

    # The same numbers with another G are another star.
    digest = raw.digest
    estimate = raw.estimate_g()
    chosen_g = gravity.choose(gravity_setting, raw.gravitational_constant, estimate, raw.mass)
    doubt = gravity.doubt_about(chosen_g, gravity_setting, estimate)
    if chosen_g != raw.gravitational_constant:
        digest = hashlib.sha256(f"{digest} {chosen_g!r}".encode()).hexdigest()
        raw = raw.with_g(chosen_g)

    x = raw.r / raw.radius
    points = _points_from_centre(path, x)

    molecular_weight = None
    if raw.molecular_weight is not None:
        lowest, highest = _PLAUSIBLE_MOLECULAR_WEIGHTS
        if ((raw.molecular_weight > lowest) & (raw.molecular_weight < highest)).all():
            molecular_weight = raw.molecular_weight[points]

    # The first point becomes the exact centre.
    model = SolarModel(
        name=path.name,
        digest=digest,
        builtin=False,
        frequency_unit=frequency_unit(raw.gravitational_constant * raw.mass, raw.radius),
        x=np.append(0, x[points[1:]]),
        mass=np.append(0, raw.m[points[1:]] / raw.mass),
        pressure=scaled_pressure(raw.pressure[points], raw.gravitational_constant, raw.mass, raw.radius),
        density=scaled_density(raw.density[points], raw.mass, raw.radius),
        gamma1=raw.gamma1[points],
        molecular_weight=molecular_weight,
        gravitational_constant=raw.gravitational_constant,
        gm=raw.gravitational_constant * raw.mass,
        digest_is_whole=raw.file_numbers is not None,
        star_mass=raw.mass,
        star_radius=raw.radius,
        doubts=(f"{path.name}: {doubt}",) if doubt else (),
    )
    _check_equilibrium(path, model, [raw.places[point] for point in points])
    return model


def _points_from_centre(path: PathOrMemory, x: Floats) -> Ints:
    """The indices of a file's distinct radii x = r/R, going outwards. They must cover the whole star.

    If the file has no point at the centre, its innermost comes twice, to stand for the centre too.
    """
    _, points = np.unique(np.where(x < CENTRE, 0, x), return_index=True)
    if points.size < MIN_POINTS:
        raise McflowError(f"{path}: only {points.size} radii; oscillations need at least {MIN_POINTS}.")

    lowest_top, highest_top = _OUTERMOST_RADII
    if x.min() > _MAX_INNERMOST_RADIUS or not lowest_top < x.max() < highest_top:
        raise McflowError(
            f"{path}: the model runs from r/R = {x.min():.4g} to {x.max():.4g}. "
            "It must run from the centre to the surface."
        )

    if x.min() >= CENTRE:
        return np.append(points[0], points)
    return points


def _check_values(path: PathOrMemory, raw: RawModel) -> None:
    """Raise McflowError if the model ``raw`` has an unphysical value, or radii out of order.

    M, R, r, m/M, ρ, Γ₁ and P are checked. The message names ``path``, and the line or point at fault.
    """

    def require(is_valid: Bools, name: str, values: Floats, rule: str) -> None:
        """Raise McflowError at the first point where `values` is not finite, or `is_valid` is false.

        The message gives the place in the file, and says "NAME is VALUE; it must RULE".
        """
        wrong_points = np.flatnonzero(~(is_valid & np.isfinite(values)))
        if wrong_points.size:
            point = wrong_points[0]
            raise McflowError(f"{path}, {raw.places[point]}: {name} is {values[point]:g}; it must {rule}.")

    smallest, largest = _PLAUSIBLE_CGS
    for name, value in [("mass", raw.mass), ("radius", raw.radius)]:
        if not smallest < value < largest:
            raise McflowError(f"{path}, header: the star's {name} is {value:g}; it must be in cgs units.")

    # The radii may rise or fall, but every step must go the way that most do.
    require(raw.r >= 0, "the radius", raw.r, "be a number, 0 or more")
    direction = np.sign(np.sum(np.sign(np.diff(raw.r))))
    steps = np.diff(raw.r, prepend=raw.r[:1])
    require(steps * direction >= 0, "the radius", raw.r, "lie between its neighbours")

    mass_fraction = raw.m / raw.mass
    is_centre = raw.r < CENTRE * raw.radius
    is_valid_mass = ((mass_fraction > 0) | is_centre) & (mass_fraction < _MAX_MASS_FRACTION)
    require(is_valid_mass, "m/M", mass_fraction, "lie between 0 and 1")

    require(raw.density > 0, "the density", raw.density, "be a positive number")
    require((raw.gamma1 > 1) & (raw.gamma1 < 1.9), "Γ₁", raw.gamma1, "lie between 1 and 1.9")
    require(raw.pressure > 0, "the pressure", raw.pressure, "be a positive number")


def _check_equilibrium(path: PathOrMemory, model: SolarModel, places: list[str]) -> None:
    """Refuse a model that is far from hydrostatic equilibrium, −d ln P/dr = gρ/P, in a shell or as a whole.

    `places` says where in the file each of the model's points stands.
    """
    acceleration = np.append(0, model.mass[1:] / model.x[1:] ** 2)
    needed_fall = np.diff(model.x) * interval_means(acceleration * model.density / model.pressure)
    actual_fall = -np.diff(np.log(model.pressure))

    tolerance = _SHELL_ABSOLUTE_TOLERANCE + _SHELL_RELATIVE_TOLERANCE * needed_fall
    is_balanced = np.abs(actual_fall - needed_fall) < tolerance
    if not is_balanced.all():
        shell = is_balanced.argmin()
        raise McflowError(
            f"{path}, {places[shell + 1]}: the model is out of hydrostatic equilibrium. From the point "
            f"below, ln P falls by {actual_fall[shell]:.3g} where gravity needs {needed_fall[shell]:.3g}."
        )

    lowest_ratio, highest_ratio = _WHOLE_STAR_RATIOS
    if not lowest_ratio < actual_fall.sum() / needed_fall.sum() < highest_ratio:
        raise McflowError(f"{path}: the model is out of hydrostatic equilibrium. Are its units cgs?")
