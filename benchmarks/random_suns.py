"""Random hydrostatic Suns about a model, with a known base of the convection zone and mixing under it.

None of their shapes is one that `mcflow structure` assumes. The method was developed on `SEEN`, and
`UNSEEN` were kept for the test.
"""

from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import solve_banded
from scipy.special import expit

from mcflow.common.arrays import Floats
from mcflow.sun.models.model import SolarModel, convection_base
from mcflow.sun.oscillations.hydrostatic import Stratification, perturbed_model
from mcflow.sun.oscillations.kernels import StructureKernels
from mcflow.sun.oscillations.solver import Oscillations

#: The share that is mixed with the convection zone, so many mixing depths under its base.
#: For a diffusion it is the coefficient instead, and no mixing depth is defined.
SEEN = {
    "ramp": lambda s: np.clip(1 - s / 2, 0, 1),
    "exponential": lambda s: 0.5**s,
    "cosine": lambda s: np.cos(np.pi / 4 * np.minimum(s, 2)) ** 2,
    "power law": lambda s: 1 / (1 + s**4),
    "two layers": lambda s: np.interp(s, [0.5, 0.7, 1.3, 1.6], [1, 0.6, 0.4, 0]),
    "step and tail": lambda s: np.where(s < 1, 1 - s**3 / 3, np.exp(1 - s) / 3),
    "diffusion, Gaussian": lambda s: np.exp(-(s**2)),
}
UNSEEN = {
    "parabola": lambda s: np.clip(1 - (1 - 0.5**0.5) * s, 0, 1) ** 2,
    "logistic": lambda s: expit(6 * (1 - s)),
    "Lorentzian squared": lambda s: (1 + (2**0.5 - 1) * s**2) ** -2,
    "layer and ramp": lambda s: np.interp(s, [0.6, 1, 2.2], [1, 0.5, 0]),
    "diffusion, exponential": lambda s: np.exp(-2 * s),
}


def random_sun(
    model: SolarModel, kernels: StructureKernels, name: str, random: np.random.Generator
) -> tuple[Floats, Floats, float, float]:
    """Its frequencies for the modes of ``kernels``, its δc²/c² on their mesh, its base and mixing depth."""
    x, old = kernels.x, convection_base(model)
    log_mu = np.interp(x, model.x, np.log(model.molecular_weight))
    star = Stratification(model, x)
    base, depth = random.uniform(0.706, 0.721), random.uniform(0.005, 0.06)
    mass = star.density * x**2 * star.weights

    # The radiative zone is stretched to the new base, where its gradient sets in more or less steeply.
    source = np.where(x < base, x - (base - old) * (x / base) ** random.uniform(3, 12), np.maximum(x, old))
    source = np.where(x < base, source, np.interp(x, [base, 0.8, 2], [old, 0.8, 2]))
    thermal = np.gradient(star.buoyancy + log_mu, x)
    onset = 1 + random.uniform(-0.3, 0.3) * np.exp(-np.abs(base - x) / random.uniform(0.01, 0.05))
    change = cumulative_trapezoid(
        (np.interp(source, x, thermal) * onset - thermal) * (x < 0.78), x, initial=0
    )

    settled = np.interp(source if random.random() < 0.5 else x, x, log_mu)
    settled += random.uniform(-0.2, 0.2) * (np.minimum(settled, np.interp(0.6, x, settled)) - settled[-1])
    shape = (SEEN | UNSEEN)[name]
    if name.startswith("diffusion"):
        mixed, depth = _diffused(x, settled, mass, base, depth, shape), np.nan
    else:
        share = shape(np.maximum(base - x, 0) / depth) * np.clip(10 * (x - 0.4), 0, 1)
        mixed = settled + share * (np.average(settled, weights=share * mass) - settled)
    change -= mixed - log_mu
    for _ in range(3):
        change += random.normal(0, 0.003) * np.tanh(
            (x - random.uniform(0.1, 0.5)) / random.uniform(0.06, 0.1)
        )
    change += random.normal(0, 0.003) * np.tanh((x - 0.9995) / 0.0003)  # another adiabat
    gamma1 = random.normal(0, 0.002) * np.exp(-(((x - 0.98) / 0.008) ** 2))
    gamma1 += random.normal(0, 3e-4) * np.sin(random.uniform(3, 10) * x + random.uniform(0, 6))

    sound_speed, density = (each[:, 0] for each in star.response(change[:, None], gamma1[:, None]))
    nu = Oscillations(perturbed_model(model, x, sound_speed, density)).frequencies(kernels.l, kernels.n)
    # The surface effect of Ball & Gizon (2014), a few µHz at 3,000 µHz.
    typical = kernels.inertia[np.argmin(np.abs(kernels.frequency - 3000) + 10 * kernels.l)]
    effect = random.uniform(2, 5) * (nu / 3000) ** 3 + random.normal(0, 0.3) * 3000 / nu
    nu -= effect * typical / kernels.inertia
    return nu, np.expm1(sound_speed), base, depth


def _diffused(x: Floats, values: Floats, mass: Floats, base: float, length: float, shape: Callable) -> Floats:
    """One implicit step of a diffusion that has this shape under the base."""
    middles = (x[1:] + x[:-1]) / 2
    strength = length**2 * np.where(middles > base, 1e4, shape(np.abs(base - middles) / length))
    flow = strength * (mass[1:] + mass[:-1]) / 2 / np.diff(x) ** 2
    bands = [np.append(0, -flow), mass + np.append(0, flow) + np.append(flow, 0) + 1e-30, np.append(-flow, 0)]
    inside = x < 0.9
    bands[1][inside.sum() - 1] -= flow[inside.sum() - 1]
    found = solve_banded((1, 1), np.array(bands)[:, inside], (mass * values)[inside])
    return np.append(found, np.full((~inside).sum(), found[-1]))
