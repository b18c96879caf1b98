"""The plans for the two cubes that calibrate the shear.

- `BandPlan` inverts rough Suns that each epoch allows. Inverted less true is the error of noise and blur.
- `UnchangingSunPlan` gives every epoch the same rough Sun, to test the observed series for a change.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcflow.common.arrays import Floats, Results
from mcflow.inversion.methods.interface import Choice
from mcflow.inversion.noise import Noise
from mcflow.inversion.reproducible import unbatched
from mcflow.inversion.surface.shear import measure_shear
from mcflow.inversion.two_d.angular import psi, sine
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.store.layout import Cell, Layout
from mcflow.study.surface.problem import SurfaceProblem, SurfaceSetup, with_fixed_weights

#: The independent streams of noise: for an epoch's rough Sun and its data, and for an unchanging Sun and its.
SUN_STREAM = 0
DATA_STREAM = 1
UNCHANGING_SUN_STREAM = 2
UNCHANGING_DATA_STREAM = 3


class FittedEpoch(NamedTuple):
    """One epoch's odd coefficients, the settings that its map ended on, and that map.

    ``components`` (coefficients, points) are the terms of the map's expansion in latitude, in nHz.
    """

    data: CoefficientSet
    settings: Choice
    components: Floats


def fitted_epochs(fits: xr.Dataset, setup: SurfaceSetup, sets: Sequence[CoefficientSet]) -> list[FittedEpoch]:
    """List each epoch's data, inversion settings and inverted rotation, to base simulations on.

    ``sets`` has the epochs' odd a-coefficients, and ``fits`` their stored rotations and smoothing weights.
    The settings are those of ``setup``, with the weights fixed at the stored values.
    """
    weights = zip(fits.lambda_value.values, fits.lambda_latitude.values, strict=True)
    settings = [with_fixed_weights(setup.settings, *pair) for pair in weights]
    return [FittedEpoch(*fields) for fields in zip(sets, settings, fits.components.values, strict=True)]


@dataclass(frozen=True)
class EpochSimulations(ABC):
    """What a worker needs to simulate data with the modes and errors of each of the fitted ``epochs``."""

    seed: int
    setup: SurfaceSetup
    epochs: Sequence[FittedEpoch]

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Return the function that a worker calls with {"data_set": index} to simulate that epoch.

        It returns arrays by their stored names, with a row for each of the ``realizations``. ``layout`` is
        not needed.
        """
        return lambda cell: self.simulate(cell["data_set"], realizations)

    @abstractmethod
    def simulate(self, index: int, realizations: range) -> Results:
        """Simulate and invert data with the modes and errors of the epoch at ``index``.

        Returns arrays by name, such as the near-surface shear and the status, with a row for each of the
        ``realizations``.
        """


@dataclass(frozen=True)
class BandPlan(EpochSimulations):
    """What a worker needs to simulate and invert rough Suns like each of the ``epochs``.

    ``map_latitudes`` are those of a stored map, in degrees.
    """

    map_latitudes: Floats

    def simulate(self, index: int, realizations: range) -> Results:
        """Draw rotations that the data of epoch number ``index`` allow, and invert noisy data of each.

        Returns "status", and the inverted less the true values as NAME_miss: for the near-surface shear in
        shells, its radial profile, the layer's depth and the rotation map. Each has a row for each of the
        ``realizations``.
        """
        epoch = self.epochs[index]
        problem = SurfaceProblem(self.setup, epoch.data)
        suns = _draw_suns(problem, epoch.components, self.seed, realizations, index, SUN_STREAM)
        y = problem.allowed_suns.reduced_data(suns)
        noise = _unit_noise(y.shape[1], self.seed, realizations, index, DATA_STREAM)

        inverted, solved = problem.invert(problem.with_noise(y, noise), epoch.settings)
        true = measure_shear(_rates(suns, self.setup.latitudes), problem.radius)
        return {
            "shear_miss": inverted.in_shells - true.in_shells,
            "shear_profile_miss": inverted.profile - true.profile,
            "shear_depth_miss": inverted.depth - true.depth,
            "omega_map_miss": solved["omega_map"] - _rates(suns, self.map_latitudes),
            "status": solved["status"],
        }


@dataclass(frozen=True)
class UnchangingSunPlan(EpochSimulations):
    """What a worker needs to observe Suns that do not change, with the modes and errors of the ``epochs``.

    Each realization has one rough Sun that the epochs' mean, ``mean_data``, allows. Epochs blur it a little
    differently, since they differ in their modes, and that must not pass for a change.
    """

    mean_data: CoefficientSet

    def simulate(self, index: int, realizations: range) -> Results:
        """Simulate and invert the epoch at ``index``, for true rotations that are the same in all epochs.

        Each of the ``realizations`` has its own rotation, which the epochs' mean data allow. Returns
        "status", and "shear", the near-surface dlnΩ/dlnr, of shape (realizations, radial shells, latitudes).
        """
        of_mean = SurfaceProblem(self.setup, self.mean_data)
        with unbatched():
            mean_map = of_mean.method.components(of_mean.observed, self.epochs[0].settings)
        suns = _draw_suns(of_mean, mean_map, self.seed, realizations, UNCHANGING_SUN_STREAM)

        epoch = self.epochs[index]
        problem = SurfaceProblem(self.setup, epoch.data)
        y = problem.allowed_suns.reduced_data(suns)
        noise = _unit_noise(y.shape[1], self.seed, realizations, index, UNCHANGING_DATA_STREAM)
        inverted, solved = problem.invert(problem.with_noise(y, noise), epoch.settings)
        return {"shear": inverted.in_shells, "status": solved["status"]}


def _draw_suns(
    problem: SurfaceProblem, inverted: Floats, seed: int, realizations: range, *stream: int
) -> Floats:
    """Draw rotations Ω(r, θ) that the observed data in ``problem`` allow, as truths for simulations.

    Each is ``inverted``, the rotation inverted from those data, plus a random, unsmoothed departure. All are
    expansions in latitude, in nHz: ``inverted`` is (terms, radii), and the result (realizations, terms,
    radii). ``seed`` and the integers ``stream`` pick the random numbers.
    """
    allowed = problem.allowed_suns
    observed_y = [problem.observed.y[0, part] for part in problem.design.parts]
    noise = _unit_noise(allowed.roots[:, 0].size, seed, realizations, *stream)
    return allowed.draw(inverted, observed_y, noise)


def _unit_noise(size: int, seed: int, realizations: range, *stream: int) -> Floats:
    """Unit Gaussian noise of shape (realizations, size), independent for each ``seed`` and ``stream``."""
    noise, _ = Noise(size, size).draw(seed, realizations, *stream)
    return noise


def _rates(components: Floats, latitudes: Sequence[float] | Floats) -> Floats:
    """The rates (..., latitudes, points) at ``latitudes``, in degrees, of rotations expanded in latitude.

    ``components`` (..., terms, points) are the terms of that expansion.
    """
    return np.asarray(psi(components.shape[-2], sine(latitudes)).T @ components)
