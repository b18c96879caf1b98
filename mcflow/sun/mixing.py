"""How a model changes if its convection zone ends elsewhere, and the gas under it is mixed.

The Ledoux discriminant has a thermal part, and a part −dlnμ/dlnr from the helium that has settled. Changes
are those of its integral over ln r, on the points of a window about the base.
"""

from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.special import erfc, erfcinv

from mcflow.common.arrays import Floats
from mcflow.sun.oscillations.hydrostatic import Stratification

#: The trial bases, less the model's, and the trial depths.
SHIFTS = np.linspace(-0.03, 0.03, 61)
DEPTHS = np.r_[0, 0.0025, np.linspace(0.005, 0.08, 16), 0.09, 0.1, 0.11, 0.12]
#: The prior is flat in depth.
DEPTH_PRIOR = np.gradient(DEPTHS)
#: The mixed share falls as an erf whose width is one of these shares of the depth. With None it falls from
#: the base itself, as diffusion from the convection zone would leave it.
SOFTNESS = (0.1, 0.4, 0.7, 1.0, None)
#: The window, about the model's base. No edge in it is sharper than the mesh.
WINDOW, SHARPEST = (-0.3, 0.06), 0.001
#: The rms of the factor on how much helium has settled.
SETTLING_DOUBT = 0.2
#: What else the discriminant may have wrong under the base: rms there, length, and depth of fading.
WIGGLES = ((0.04, 0.01, 0.1), (0.01, 0.05, np.inf))
#: Its jump at the base is in doubt too, since mixing may leave any gradient of helium there: rms, and fading.
JUMP = (0.08, 0.02)
#: It is free from so far under the base downwards.
DEEP = 0.16
#: Settled helium fades over about this depth.
SETTLED_DEPTH = 0.04


@dataclass(frozen=True)
class Trials:
    """A trial is ``thermal`` plus about 1 times ``composition``. The last axis of each is the window.

    Attributes
    ----------
    thermal : (base, window)
        With the model's own composition taken out.
    composition : (base, depth, form, window)
        A form is a softness, and whether the settled helium has followed the base.
    wiggles : (base, any, window)
        Changes that may come on top, each with unit variance.
    response : (2, x, window)
        δc²/c² and δρ/ρ for a unit change at each point of the window.
    free : (2, x, any)
        The same for changes of unit variance elsewhere: of the deep and the outermost layers, and of Γ₁.
    """

    bases: Floats
    window: Floats
    thermal: Floats
    composition: Floats
    wiggles: Floats
    response: Floats
    free: Floats

    @classmethod
    def of(cls, star: Stratification, log_mu: Floats, base: float) -> Self:
        """``log_mu`` is ln of the mean molecular weight on the star's radii, and ``base`` its own."""
        inside = (star.x > base + WINDOW[0]) & (star.x < base + WINDOW[1])
        r, bases = star.x[inside], base + SHIFTS
        settled, thermal = (
            (log_mu - np.interp(base + 0.03, star.x, log_mu))[inside],
            (star.buoyancy + log_mu)[inside],
        )
        mass = (star.density * star.x**2 * star.weights)[inside]
        mass[-1] += (star.density * star.x**2 * star.weights)[star.x > r[-1]].sum()
        moved, composition = [], []
        for trial in bases:
            source = np.interp(r, [r[0], trial, r[-1]], [r[0], base, r[-1]])
            stretch = np.gradient(r, source)
            steps = np.diff(np.interp(source, r, thermal)) * (stretch[1:] + stretch[:-1]) / 2
            moved.append(np.append(0, np.cumsum(steps)) - thermal + settled)
            profiles = settled, np.interp(source, r, settled)
            forms = [-_mixed(r, each, mass, trial, soft) for each, soft in product(profiles, SOFTNESS)]
            composition.append(np.stack(forms, axis=1))
        wiggles = [_integral(r, _doubts(r, trial)) for trial in bases]
        points = np.array([np.interp(star.x, r, each) for each in np.eye(len(r))]).T
        response = star.response(points, np.zeros_like(points))
        return cls(bases, r, *map(np.array, (moved, composition, wiggles, response, _free(star, base))))


def guessed_log_mu(star: Stratification, base: float) -> Floats:
    """For a model without composition. The thermal part starts from 0, so any jump at the base is helium's.

    It gives simulated Suns a likely edge, and is too rough to measure anything by.
    """
    near, far = np.interp(base - np.array([0.004, 0.008]), star.x, np.gradient(star.buoyancy, star.x))
    return max(2 * near - far, 0) * SETTLED_DEPTH * -np.expm1(np.minimum(star.x - base, 0) / SETTLED_DEPTH)


def _mixed(r: Floats, settled: Floats, mass: Floats, base: float, softness: float | None) -> Floats:
    """ln μ for each depth, shape (depth, window). What the mixing takes from below goes to the zone above."""
    depth = DEPTHS[:, None]
    if softness is None:
        share = erfc(erfcinv(0.5) * np.maximum(base - r, 0) / np.hypot(depth, SHARPEST))
    else:
        share = erfc((base - depth - r) / np.hypot(softness * depth, SHARPEST)) / 2
    share += (1 - share) * (1 - _under(r, base)) * (depth > 0)
    return np.asarray(settled + share * ((share @ (mass * settled) / (share @ mass))[:, None] - settled))


def _under(r: Floats, edge: float) -> Floats:
    return np.asarray(erfc((r - edge) / SHARPEST) / 2)


def _bumps(r: Floats, centres: Floats, length: float) -> Floats:
    """With centres ``length`` apart and unit variance each, their sum has an rms of about 1."""
    return np.exp(-(((r - centres[:, None]) / length) ** 2)) / (np.pi / 2) ** 0.25


def _wiggles(r: Floats, base: float, rms: float, length: float, fading: float) -> Floats:
    centres = base + length - np.arange(0, DEEP + 2 * length, length)
    return rms * _bumps(r, centres, length) * np.exp(-np.abs(r - base) / fading)


def _doubts(r: Floats, base: float) -> Floats:
    jump = JUMP[0] * np.exp(-np.abs(r - base) / JUMP[1])
    return np.vstack([jump, *(_wiggles(r, base, *each) for each in WIGGLES)]) * _under(r, base)


def _integral(r: Floats, discriminant: Floats) -> Floats:
    return np.asarray(cumulative_trapezoid(discriminant / np.maximum(r, 0.01), r, initial=0))


def _free(star: Stratification, base: float) -> tuple[Floats, Floats]:
    x = star.x
    deep = 0.2 * _bumps(x, np.arange(base - DEEP - 0.02, -0.02, -0.02), 0.02)
    depth = -np.log(np.maximum(1.002 - x, 1e-4))  # the outer layers change over a share of their depth
    outer = _bumps(depth, np.arange(2.5, 7, 0.1), 0.1)
    adiabat = 0.01 * np.cumsum(outer[15:], axis=1) / outer[15:].sum(axis=1, keepdims=True).clip(1)
    buoyancy = np.vstack([_integral(x, deep), adiabat])
    gamma1 = np.vstack([5e-4 * _bumps(x, np.arange(0, 1, 0.05), 0.05), 0.01 * outer])
    return star.response(
        np.vstack([buoyancy, np.zeros_like(gamma1)]).T, np.vstack([np.zeros_like(buoyancy), gamma1]).T
    )
