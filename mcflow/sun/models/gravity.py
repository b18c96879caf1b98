"""The gravitational constant G that a model was computed with.

Codes differ in G by up to 4 × 10⁻⁴, and δc²/c² would be wrong by as much. Most files do not state G, but a
model that gives its mass and its pressure determines it, by hydrostatic equilibrium:

    G = Δ ln P / ∫ m ρ / (r² P) dr        over any shell

That estimate has the error of the file's mesh. So a usual value that agrees with it is taken in its place.
All values are in cgs units.
"""

from typing import Literal, NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.sun.models.model import CODATA_G, SOLAR_GM, SolarModel
from mcflow.sun.quadrature import simpson

#: The gravitational constant of the Aarhus codes, and so of Model S.
AARHUS_G = 6.67232e-8
#: No code has used a G that is further than this fraction from CODATA's.
MAX_G_DEPARTURE = 0.01
#: Two values of G, or of GM, are the same within this fraction. It moves δc²/c² by a fraction of its error.
SAME_G = 1e-5
#: A G that is known only to more than this fraction counts as assumed.
_MAX_ERROR_OF_DERIVED = 3e-5

#: The edges, in r/R, of the shells that each give an estimate. Above them turbulent pressure may count.
_SHELL_EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)
#: The bound on an estimate's error is this many times the range of the estimates that it is the mean of.
_ERROR_PER_RANGE = 2
#: Simpson's rule needs so many points.
_MIN_POINTS_IN_SHELL = 3
#: The values that have been published since 1940 lie in this range.
_PUBLISHED_G = (6.669e-8, 6.676e-8)

#: The setting model.gravitational_constant: a value, or how to find one.
GravitySetting = float | Literal["auto", "by-mass"]


class GravityEstimate(NamedTuple):
    """What a file's numbers say of G: a value, and a bound on its relative error.

    With `assumes_solar_gm`, the value holds only if the star has the Sun's GM.
    """

    value: float
    relative_error: float
    assumes_solar_gm: bool = False

    @classmethod
    def from_samples(cls, samples: Floats | list[float]) -> "GravityEstimate":
        """Average a few estimates of the gravitational constant G. Their range gives the relative error."""
        value = float(np.mean(samples))
        return cls(value, max(_ERROR_PER_RANGE * float(np.ptp(samples)) / value, SAME_G))

    def allows(self, value: float) -> bool:
        """Whether this value of G is within the estimate's error."""
        return bool(abs(value / self.value - 1) <= self.relative_error)


#: The estimate from a file whose numbers say nothing of G.
UNDETERMINED = GravityEstimate(CODATA_G, np.inf)


def is_plausible(value: float) -> bool:
    """Whether a number is near enough to the gravitational constant, in cgs units, to be a model's G."""
    return bool(abs(value / CODATA_G - 1) < MAX_G_DEPARTURE)


def guess_by_mass(mass: float) -> float:
    """Guess the gravitational constant G that a solar model of this ``mass`` (g) was made with.

    It is the G of the standard Model S if that gives the Sun's GM, and otherwise CODATA's, in cgs units.
    """
    gives_solar_gm = abs(AARHUS_G * mass / SOLAR_GM - 1) < SAME_G
    return AARHUS_G if gives_solar_gm else CODATA_G


def gm_difference(model: SolarModel) -> float:
    """Return ln(the Sun's GM / the model's), or 0 if that is within the rounding of the constants."""
    difference = float(np.log(SOLAR_GM / model.gm))
    return difference if abs(difference) >= SAME_G else 0.0


def from_equilibrium(x: Floats, r: Floats, m: Floats, pressure: Floats, density: Floats) -> GravityEstimate:
    """Estimate the gravitational constant G, with its error, from a model's dP/dr = −G m ρ/r².

    The arrays are (point,), in any order and in cgs units. x is r/R, and m is the mass inside r. Each of a
    few shells gives one value. The result is `UNDETERMINED` if any shell has too few points.
    """
    _, outwards = np.unique(x, return_index=True)
    samples = []
    for in_shell in _shells(x[outwards]):
        points = outwards[in_shell]
        if len(points) < _MIN_POINTS_IN_SHELL:
            return UNDETERMINED
        if len(points) % 2 == 0:
            points = points[:-1]
        slope_over_g = m[points] * density[points] / (r[points] ** 2 * pressure[points])
        fall = np.log(pressure[points[0]] / pressure[points[-1]])
        samples.append(fall / simpson(slope_over_g, r[points]))
    return GravityEstimate.from_samples(samples)


def from_zones(x: Floats, r: Floats, m: Floats, pressure: Floats) -> GravityEstimate:
    """Estimate G from the difference equation that MESA solves at the face between two zones:

        P_inside − P_outside = G m Δm / (4π r⁴),        with Δm the mass between the zones' middles

    The arrays are (zone,), from the surface inwards with none left out. `x` = r/R, `r` and `m` are at each
    zone's outer face, and `pressure` is at its middle.
    """
    mass_between_middles = (m[:-2] - m[2:]) / 2
    weight_over_g = m[1:-1] * mass_between_middles / (4 * np.pi * r[1:-1] ** 4)
    fall = np.diff(pressure)[:-1]
    samples = [fall[in_shell].sum() / weight_over_g[in_shell].sum() for in_shell in _shells(x[1:-1])]
    return GravityEstimate.from_samples(samples)


def from_solar_gm(equilibrium: GravityEstimate, mass: float) -> GravityEstimate:
    """Estimate G for a model given only as ρ and P over r/R, by assuming that it has the Sun's GM.

    Such a table fixes only G R² and M/R³, so GM goes as 1/√G. ``equilibrium`` is the G that hydrostatic
    balance gives for some trial radius R, and ``mass`` (g) is for the same R. Returns `UNDETERMINED` if the
    value is outside the range of published ones.
    """
    value = equilibrium.value * (equilibrium.value * mass / SOLAR_GM) ** 2
    lowest, highest = _PUBLISHED_G
    if not lowest < value < highest:
        return UNDETERMINED
    return GravityEstimate(value, 3 * equilibrium.relative_error, assumes_solar_gm=True)  # it is cubed


def choose(setting: GravitySetting, guess: float, estimate: GravityEstimate, mass: float) -> float:
    """Choose the gravitational constant G, in cgs units, for a solar model of this ``mass`` (g).

    A number as the ``setting`` is used as it is. "by-mass" gives ``guess``, the G that the file states or
    that its mass suggests. "auto" gives the first of these that agrees with ``estimate``, the G implied by
    the file's structure: ``guess``, Model S's G, the Sun's GM over ``mass``, and the estimate itself.
    """
    if setting == "by-mass":
        return guess
    if setting != "auto":
        return setting

    # Rounding keeps the last bits of the arithmetic out of the model's digest.
    candidates = [guess, AARHUS_G, _rounded(SOLAR_GM / mass), _rounded(estimate.value)]
    return next(candidate for candidate in candidates if estimate.allows(candidate))


def doubt_about(chosen: float, setting: GravitySetting, estimate: GravityEstimate) -> str | None:
    """Write a warning if the G ``chosen`` for a solar model is assumed, or contradicts its file.

    ``setting`` is the user's: a value of G, "auto" or "by-mass". ``estimate`` is the G that the file's
    structure implies, with its error. Returns None if there is no doubt.
    """
    used = f"G is taken as {chosen:.7g}"
    is_contradicted = not estimate.allows(chosen) and not estimate.assumes_solar_gm
    if setting == "by-mass" and not estimate.allows(chosen):
        return (
            f"{used}, as an earlier release guessed from the mass, but the file points to "
            f"{estimate.value:.6g}. A new store, or --overwrite, uses that."
        )
    if is_contradicted:
        return f"{used}, as model.gravitational_constant says, but the file gives {estimate.value:.6g}."
    if not isinstance(setting, str):
        return None

    remedy = "If you know the model's own, set model.gravitational_constant."
    if estimate.assumes_solar_gm:
        return f"{used}, which assumes that the star has the Sun's GM: the file does not tell. {remedy}"
    if estimate == UNDETERMINED:
        return f"{used}, which is assumed: the file does not tell. {remedy}"
    if estimate.relative_error > _MAX_ERROR_OF_DERIVED:
        error = f"{estimate.relative_error:.0e}"
        return f"{used}, which is assumed: the file tells it, and so δc²/c², only to {error}. {remedy}"
    return None


def _shells(x: Floats) -> list[Ints]:
    """Group the radii x = r/R into four shells from 0.1 to 0.9, for an estimate of G in each.

    Returns an array of indices into ``x`` for each shell.
    """
    shell_of_point = np.digitize(x, _SHELL_EDGES)
    return [np.flatnonzero(shell_of_point == shell) for shell in range(1, len(_SHELL_EDGES))]


def _rounded(value: float) -> float:
    """A value to seven digits."""
    return float(f"{value:.7g}")
