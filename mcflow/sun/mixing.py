"""How a model changes if its convection zone ends elsewhere, and the gas under it is mixed.

The Ledoux discriminant is 0 in the convection zone. Under it, it has a thermal part, and a part from the
helium that has settled, which raises the mean molecular weight μ:

    A = dlnp/dlnr / Γ₁ − dlnρ/dlnr = thermal part − dlnμ/dlnr

A can jump, so all changes here are those of its integral over ln r, the ``buoyancy``, on the points of a
window about the base. A trial stretches the thermal part to a new base, and mixes a share of the gas under it
with the convection zone:

    ln μ = settled + mixed_share × (mean − settled)
    mixed_share = ½ erfc((base − depth − r) / (softness × depth))

``settled`` is ln μ before the mixing, less the convection zone's. ``mean`` is its mean by mass over the gas
that is mixed, so that no helium is lost. `inversion/structure/base.py` fits the trials to frequencies.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy
from scipy.special import erfc, erfcinv

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.hydrostatic import Stratification

#: The trial bases less the model's, and the trial depths, at which the gas is half mixed. Lengths are in R☉.
SHIFTS = np.linspace(-0.03, 0.03, 61)
DEPTHS = np.r_[0, 0.0025, np.linspace(0.005, 0.08, 16), 0.09, 0.1, 0.11, 0.12]
#: The prior is flat in depth.
DEPTH_PRIOR = np.gradient(DEPTHS)
#: The mixed share falls as an erf whose width is one of these shares of the depth. With None it falls from
#: the base itself, as diffusion from the convection zone would leave it.
SOFTNESS = (0.1, 0.4, 0.7, 1.0, None)
#: The ends of the window, less the model's base.
WINDOW = (-0.3, 0.06)
#: The width of the sharpest edge, which is about the spacing of the mesh.
SHARPEST = 0.001
#: The convection zone's μ is read so far above the base.
WELL_MIXED = 0.03
#: The rms of the factor on how much helium has settled.
SETTLING_RMS = 0.2
#: For a model without composition, settled helium is taken to fade over this depth, and the jump of A at the
#: base is extrapolated from these two depths.
SETTLED_DEPTH = 0.04
JUMP_PROBES = np.array([0.004, 0.008])
#: In calibrated Suns with diffusion, ln μ is about so much higher at SETTLING_PROBE under the base than in
#: the convection zone. A model with under LEAST_SETTLING has too little helium there to stand for the Sun.
USUAL_SETTLING = 0.016
LEAST_SETTLING = USUAL_SETTLING / 2
SETTLING_PROBE = 0.2
#: The trials about such a model borrow the usual settling. Its factor has this rms, which allows for none.
BORROWED_SETTLING_RMS = 0.5


class Wiggles(NamedTuple):
    """A random error of the discriminant: its ``rms`` at the base, and two lengths in R☉."""

    rms: float
    length: float  #: of one wiggle
    fading: float  #: the depth under the base at which the rms has fallen by a factor e


#: What else the discriminant may have wrong under the base.
WIGGLES = (Wiggles(rms=0.04, length=0.01, fading=0.1), Wiggles(rms=0.01, length=0.05, fading=np.inf))
#: Its jump at the base is uncertain too, since mixing may leave any gradient of helium there.
JUMP_RMS = 0.08
JUMP_FADING = 0.02

#: From so far under the base downwards the discriminant is free: it has large wiggles of this rms and length.
DEEP = 0.16
DEEP_RMS = 0.2
DEEP_LENGTH = 0.02
#: Γ₁ has relative errors of this rms and length everywhere.
GAMMA1_RMS = 5e-4
GAMMA1_LENGTH = 0.05
#: The outer layers change over a share of their depth, so their bumps are even in −ln(TOP − r), from r = 0.92
#: to the surface. There ln Γ₁ is free, and from the 16th bump on, at r = 0.98, the buoyancy is too.
TOP = 1.002
OUTER_RANGE = (2.5, 7)
OUTER_LENGTH = 0.1
OUTER_RMS = 0.01
FIRST_SUPERADIABATIC = 15


@dataclass
class MixingTrials:
    """Trial changes of a model's buoyancy, for each base of the convection zone and each mixing under it.

    One trial is ``thermal`` plus a factor times ``composition``. The factor is 1 ± ``settling_rms``.

    Attributes
    ----------
    bases, window, depths
        The radii of the trial bases, the radii at which the changes are given, and the trial depths, in R☉.
    thermal : (base, window)
        The change when the base is moved, and the model's own settled helium is taken out.
    composition : (base, depth, form, window)
        The change when the helium is put back, mixed. A form is a softness, and whether the settled helium
        has followed the base.
    wiggles : (base, any, window)
        Changes that may come on top, each with an amplitude of unit variance.
    response : (2, x, window)
        δc²/c² and δρ/ρ for a unit change at each point of the window.
    free : (2, x, any)
        δc²/c² and δρ/ρ for changes of unit variance elsewhere: of the deep and outermost layers, and of Γ₁.
    depth_prior : (depth,)
        The prior probability of each depth, up to a factor.
    """

    bases: Floats
    window: Floats
    thermal: Floats
    composition: Floats
    wiggles: Floats
    response: Floats
    free: Floats
    depths: Floats
    depth_prior: Floats
    settling_rms: float

    @classmethod
    def of(cls, star: Stratification, log_mu: Floats, base: float, borrows_settling: bool = False) -> Self:
        """Tabulate how a model changes if its convection zone's base moves, and the gas below is mixed.

        ``star`` is the model, ``log_mu`` the log of its mean molecular weight on ``star.x``, and ``base`` its
        own base in R☉. Returns the change of ∫ A d ln r, with A the Ledoux discriminant, on a grid of bases
        and mixing depths, and the matrices that turn such a change into δc²/c² and δρ/ρ.

        With ``borrows_settling``, a typical profile of settled helium is mixed, and not the model's own. That
        is for a model with too little, since the Sun's helium moves the fitted base all the same.
        """
        in_window = (star.x > base + WINDOW[0]) & (star.x < base + WINDOW[1])
        r = star.x[in_window]
        bases = base + SHIFTS

        # Split the model's buoyancy into its two parts.
        settled = (log_mu - np.interp(base + WELL_MIXED, star.x, log_mu))[in_window]
        thermal = (star.buoyancy + log_mu)[in_window]
        put_back = USUAL_SETTLING * _settled_share(r, base) if borrows_settling else settled

        # The window's last point stands for all the convection zone above it.
        shell_mass = star.density * star.x**2 * star.weights
        mass = shell_mass[in_window]
        mass[-1] += shell_mass[star.x > r[-1]].sum()

        thermal_changes = []
        composition_changes = []
        for trial_base in bases:
            # The layer that lies at r in the trial lies at ``source`` in the model.
            source = np.interp(r, [r[0], trial_base, r[-1]], [r[0], base, r[-1]])
            thermal_changes.append(_stretched_buoyancy(thermal, r, source) - thermal + settled)
            forms = [
                -_mixed_log_mu(r, unmixed, mass, trial_base, softness)
                for unmixed in (put_back, np.interp(source, r, put_back))
                for softness in SOFTNESS
            ]
            composition_changes.append(np.stack(forms, axis=1))
        wiggles = [_buoyancy_of(r, _discriminant_errors(r, trial_base)) for trial_base in bases]

        unit_changes = np.array([np.interp(star.x, r, point) for point in np.eye(len(r))]).T
        return cls(
            bases=bases,
            window=r,
            thermal=np.array(thermal_changes),
            composition=np.array(composition_changes),
            wiggles=np.array(wiggles),
            response=np.array(star.response(unit_changes, np.zeros_like(unit_changes))),
            free=np.array(_free_responses(star, base)),
            depths=DEPTHS,
            depth_prior=DEPTH_PRIOR,
            settling_rms=BORROWED_SETTLING_RMS if borrows_settling else SETTLING_RMS,
        )


def ledoux_discriminant(r: Floats, buoyancy: Floats, radii: Floats) -> Floats:
    """The Ledoux discriminant at ``radii``, from its integral over ln r, ``buoyancy``, given at ``r``."""
    return np.asarray(np.gradient(np.interp(radii, r, buoyancy), np.log(radii)))


def guessed_log_mu(star: Stratification, base: float) -> Floats:
    """Guess ln μ, the log of the mean molecular weight, for a model ``star`` that has no composition.

    The result is on ``star.x``, less its value in the convection zone, whose ``base`` is in R☉. Any jump of
    the Ledoux discriminant at the base is put down to settled helium, since the thermal part is 0 there. The
    guess gives simulated Suns a likely gradient of μ, and is too rough to measure anything by.
    """
    near, far = np.interp(base - JUMP_PROBES, star.x, np.gradient(star.buoyancy, star.x))
    jump = max(2 * near - far, 0)
    return jump * SETTLED_DEPTH * _settled_share(star.x, base)


def lacks_settled_helium(model: SolarModel, base: float) -> bool:
    """Whether too little helium has settled under a model's convection zone for mixing to show.

    ``base`` is the radius of the zone's base in R☉. A model without a composition gives False.
    """
    if model.molecular_weight is None:
        return False
    under, above = np.interp([base - SETTLING_PROBE, base + WELL_MIXED], model.x, model.molecular_weight)
    return bool(np.log(under / above) < LEAST_SETTLING)


def _settled_share(r: Floats, base: float) -> Floats:
    """Return a likely shape, at the radii ``r``, for settled helium's part of ln(molecular weight).

    It is 0 above ``base``, the radius of the convection zone's base, and tends exponentially to 1 under it.
    """
    return np.asarray(-np.expm1(np.minimum(r - base, 0) / SETTLED_DEPTH))


def _stretched_buoyancy(buoyancy: Floats, r: Floats, source: Floats) -> Floats:
    """Stretch a model's stratification in radius, so that the layer at source[i] moves to r[i].

    ``buoyancy`` is the integral of the Ledoux discriminant, given at the radii ``r``. Each layer keeps its
    slope as it moves. Returns the stretched integral at ``r``, starting from 0.
    """
    stretch = np.gradient(r, source)
    steps = np.diff(np.interp(source, r, buoyancy)) * (stretch[1:] + stretch[:-1]) / 2
    return np.append(0, np.cumsum(steps))


def _mixed_log_mu(r: Floats, settled: Floats, mass: Floats, base: float, softness: float | None) -> Floats:
    """Mix the gas under the convection zone to each of `DEPTHS`, and return ln μ, shape (depth, r).

    μ is the mean molecular weight. ``settled`` is ln μ before the mixing, and ``mass`` the mass of the shell,
    at each radius ``r``. ``base`` is the radius of the zone's base. The mixed fraction is ½ at the given
    depth. It falls as an erf of width ``softness`` × depth or, with None, as an erfc that starts at the base.
    The helium that the mixing takes from below goes to the convection zone.
    """
    depth = DEPTHS[:, None]
    if softness is None:
        mixed_share = erfc(erfcinv(0.5) * np.maximum(base - r, 0) / np.hypot(depth, SHARPEST))
    else:
        mixed_share = erfc((base - depth - r) / np.hypot(softness * depth, SHARPEST)) / 2

    # However soft the mixing's edge, the convection zone itself is wholly mixed.
    mixed_share += (1 - mixed_share) * (1 - _step_under(r, base)) * (depth > 0)
    mean = mixed_share @ (mass * settled) / (mixed_share @ mass)
    return np.asarray(settled + mixed_share * (mean[:, None] - settled))


def _step_under(r: Floats, edge: float) -> Floats:
    """A step that is 1 under the radius ``edge`` and 0 above it, as sharp as the mesh allows."""
    return np.asarray(erfc((r - edge) / SHARPEST) / 2)


def _gaussian_bumps(r: Floats, centres: Floats, length: float) -> Floats:
    """A Gaussian of this ``length`` at each centre, shape (centres, r): the basis of a random function.

    With centres ``length`` apart, and amplitudes of unit variance, their sum has an rms of about 1.
    """
    return np.exp(-(((r - centres[:, None]) / length) ** 2)) / (np.pi / 2) ** 0.25


def _discriminant_errors(r: Floats, base: float) -> Floats:
    """Basis functions for a model's random error in the Ledoux discriminant, shape (terms, r).

    They lie under ``base``, the radius of the convection zone's base: one is a jump there, and the others are
    Gaussian bumps. Each is scaled for an amplitude of unit variance.
    """
    distance = np.abs(r - base)
    terms = [JUMP_RMS * np.exp(-distance / JUMP_FADING)]
    for rms, length, fading in WIGGLES:
        centres = base + length - np.arange(0, DEEP + 2 * length, length)
        terms.append(rms * _gaussian_bumps(r, centres, length) * np.exp(-distance / fading))
    return np.vstack(terms) * _step_under(r, base)


def _buoyancy_of(r: Floats, discriminant: Floats) -> Floats:
    """Return the cumulative integral over ln r of each row of a Ledoux ``discriminant``, (any, r)."""
    away_from_centre = np.maximum(r, 0.01)  # 1/r must stay finite
    return np.asarray(scipy.integrate.cumulative_trapezoid(discriminant / away_from_centre, r, initial=0))


def _free_responses(star: Stratification, base: float) -> tuple[Floats, Floats]:
    """Basis functions of δc²/c² and δρ/ρ for a model's errors away from the convection zone's base.

    Both have the shape (x, terms) on the radii of the model ``star``, and ``base`` is that base's radius.
    Each term is the response to one bump, with an amplitude of unit variance: in Γ₁, or in the Ledoux
    discriminant of the deep or the outermost layers.
    """
    x = star.x
    deep_centres = np.arange(base - DEEP - DEEP_LENGTH, -DEEP_LENGTH, -DEEP_LENGTH)
    deep = DEEP_RMS * _gaussian_bumps(x, deep_centres, DEEP_LENGTH)

    log_height = -np.log(np.maximum(TOP - x, 1e-4))  # a mesh may reach past TOP
    outer = _gaussian_bumps(log_height, np.arange(*OUTER_RANGE, OUTER_LENGTH), OUTER_LENGTH)

    # Each of the outermost bumps becomes a step of the buoyancy, which moves the adiabat under it.
    outermost = outer[FIRST_SUPERADIABATIC:]
    steps = OUTER_RMS * np.cumsum(outermost, axis=1) / outermost.sum(axis=1, keepdims=True).clip(1)
    buoyancy = np.vstack([_buoyancy_of(x, deep), steps])

    everywhere = GAMMA1_RMS * _gaussian_bumps(x, np.arange(0, 1, GAMMA1_LENGTH), GAMMA1_LENGTH)
    gamma1 = np.vstack([everywhere, OUTER_RMS * outer])

    # A term changes either the buoyancy or Γ₁.
    buoyancy_terms = np.vstack([buoyancy, np.zeros_like(gamma1)])
    gamma1_terms = np.vstack([np.zeros_like(buoyancy), gamma1])
    return star.response(buoyancy_terms.T, gamma1_terms.T)
