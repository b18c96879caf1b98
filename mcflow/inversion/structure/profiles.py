"""The sound speed and the density, one at a time, by any inversion method in one dimension.

For one function u, the other is integrated out of the reduced data by a whitening W, from `least_squares`.
With the QR factors W responses[function] = basis triangle,

    y = data @ to_y = triangle u + unit noise,        to_y = W basis

That is the problem which every method solves, here in the stretched radius. The unit noise stands both for
the errors of the frequencies and for the leak from the other function.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.flags import FAILED, Flag
from mcflow.inversion.design import Design, Forward
from mcflow.inversion.erf_fit.fitter import ErfFitter
from mcflow.inversion.methods.interface import Batch, Choice, Method, Setup
from mcflow.inversion.structure.grid import UNIT, trapezoid_weights
from mcflow.inversion.structure.least_squares import whitening_for
from mcflow.inversion.structure.linear import LinearStructureFit
from mcflow.inversion.structure.peak import Peak, fit_peak, is_clear_peak, to_peak_radii
from mcflow.inversion.structure.reduction import DENSITY, SOUND_SPEED, FrequencyReduction
from mcflow.inversion.structure.seismic_radius import rescaling_changes

#: Between these radii the methods look for their own step, and judge whether a profile is stable.
WINDOW = (0.4, 0.8)
#: The method's flags that count. Its λ̄ may lie on a bound, since a difference may well be a straight line.
INHERITED_FLAGS = FAILED & ~Flag.LAMBDA_AT_BOUND
#: A method's profile is unstable if it leaves the least-squares one by so many of that one's errors, and by
#: so many times its whole range on top.
UNSTABLE_ERRORS = 3
UNSTABLE_RANGES = 2
#: The logarithms of an unstable profile are cut off here, so that their exponentials stay finite.
LARGEST_LOG = 10


class FunctionInversion:
    """An inversion method, prepared for the sound speed or the density with the other one integrated out.

    Parameters
    ----------
    function
        SOUND_SPEED or DENSITY.
    weights : (2,)
        The weights of the smoothness priors. Only the other function's is used.
    values
        All the values that each setting of the ``method`` will take.

    Attributes
    ----------
    to_y : (reduced data, rank)
        Takes the reduced data to the method's data y.
    triangle : (rank, points)
        Takes a profile in `UNIT` to its y without noise.
    """

    def __init__(
        self,
        reduction: FrequencyReduction,
        function: int,
        weights: Floats,
        method: type[Method],
        values: Mapping[str, list[Any]],
    ) -> None:
        """Prepare a 1-D inversion ``method`` for the sound speed or the density, with the other as noise.

        ``function``, SOUND_SPEED or DENSITY, is the one to invert for. ``reduction`` holds the modes' kernels
        and errors. ``weights`` (2,) are those of the two smoothness priors, of which only the other's is
        used. ``values`` lists all the values that each setting of the method will take.
        """
        grid = reduction.grid
        whitener = whitening_for(reduction, function, weights)
        basis, self.triangle = np.linalg.qr(whitener @ reduction.responses[function])
        self.to_y = whitener @ basis

        # The methods integrate over the stretched radius, so the kernels take its Jacobian.
        jacobian = grid.weights / trapezoid_weights(grid.stretched)
        kernels = whitener @ reduction.kernels[function] * jacobian
        low, high = np.interp(WINDOW, grid.x, grid.stretched).tolist()

        # The data that the reduction left out count in the choice of λ̄. They share one last kernel of zeros.
        forward = Forward(grid.stretched, np.pad(kernels, ((0, 1), (0, 0))), grid.knots, (low, high))
        rows = np.minimum(np.arange(reduction.size), len(kernels))
        padded_basis = np.pad(basis, ((0, len(rows) - len(basis)), (0, 0)))

        self.design = Design(forward, rows, np.ones(len(rows)), factors=(padded_basis, self.triangle))
        self.method = method(Setup(self.design, ErfFitter(grid.knots, (low, high), "none"), values))

    def solve(self, y: Floats, choice: Choice) -> Results:
        """Invert a batch of data sets for δc²/c² or δρ/ρ, whichever this object was prepared for.

        Each row of ``y`` is one data set's frequency differences, reduced to unit noise by ``self.to_y``.
        ``choice`` maps each of the inversion method's settings to its value. Returns the method's arrays by
        name. The profiles, in units of 10⁻⁴, are under "omega", the name that the methods use for rotation.
        """
        # The errors are already scaled, so the χ² of what lies outside y is given its expected value.
        noise = self.design.noise
        outside_chi2 = np.full(len(y), float(noise.size - noise.rank))
        return self.method.solve(Batch(y, outside_chi2), choice)

    def gain(self, y: Floats, choice: Choice) -> Floats:
        """Return the derivative (points, data) of the inverted δc²/c² or δρ/ρ by the frequency data.

        Those data are the modes' δν/ν, reduced to unit noise and no surface term. The derivative is taken at
        the data set for which data @ ``self.to_y`` is ``y``. ``choice`` maps each of the inversion method's
        settings to its value. It is a central difference at a fixed smoothing weight, with steps as large as
        the noise. For a linear method it is exact, and the same for any ``y``.
        """
        if "lambda_strategy" in choice:
            chosen_lambda = self.solve(y[None], choice)["lambda_value"][0]
            choice = {**choice, "lambda_strategy": str(chosen_lambda)}
        steps = np.eye(len(y))
        above = self.solve(y + steps, choice)["omega"]
        below = self.solve(y - steps, choice)["omega"]
        return np.asarray((self.to_y @ (above - below)).T / 2)


class InvertedProfiles(NamedTuple):
    """What a method makes of one set of frequencies. The differences are Sun less model, over the model."""

    sound_speed: Floats  #: δc²/c² at the grid's points
    density: Floats  #: δρ/ρ at the grid's points
    peak: Peak  #: the Gaussian fitted to δc²/c², as a batch of one
    flags: int  #: the reasons for doubt


class MethodInversion:
    """An inversion method, prepared for both functions with the modes, errors and priors of a linear ``fit``.

    ``values`` lists the values of each setting of the ``method``. The first of each is used.
    """

    def __init__(
        self, fit: LinearStructureFit, method: type[Method], values: Mapping[str, list[Any]]
    ) -> None:
        """Prepare a 1-D inversion ``method`` for the sound speed, and again for the density.

        The modes, errors and smoothness priors are those of the least-squares ``fit``. ``values`` lists the
        values of each of the method's settings, and the first of each is used.
        """
        self.fit = fit
        self.choice: Choice = {name: listed[0] for name, listed in values.items()}
        self.functions = [
            FunctionInversion(fit.reduction, function, fit.weights, method, values)
            for function in (SOUND_SPEED, DENSITY)
        ]
        self.to_peak_radii = to_peak_radii(fit.grid)

    def observed_y(self, function: int) -> Floats:
        """Return the observed frequency data, reduced for the inversion of one profile: shape (rank,).

        ``function`` is SOUND_SPEED or DENSITY. The other is integrated out, and the result has unit noise.
        """
        return self.fit.data @ self.functions[function].to_y

    def invert(self, function: int, y: Floats) -> Floats:
        """Invert a batch for δc²/c² or δρ/ρ, as ``function`` is SOUND_SPEED or DENSITY.

        ``y`` (batch, rank) holds frequency data, reduced as by `observed_y`. Returns the profiles (batch,
        points), in units of 10⁻⁴.
        """
        return self.functions[function].solve(y, self.choice)["omega"]

    def observed_profiles(self, shift: float = 0.0) -> InvertedProfiles:
        """Invert the observed frequencies for δc²/c² and δρ/ρ, and fit a Gaussian to the peak in δc²/c².

        Returns the two profiles, the peak and the status flags. With a ``shift``, the solar model is first
        rescaled to the radius that raises each of its ln ν by so much. The differences are still those from
        the model as it was given.
        """
        fit = self.fit.with_model_shifted(shift) if shift else self.fit
        solved = [each.solve((fit.data @ each.to_y)[None], self.choice) for each in self.functions]
        profiles = np.concatenate([result["omega"] for result in solved])

        # The methods find differences of logarithms.
        logs = np.clip(UNIT * profiles, -LARGEST_LOG, LARGEST_LOG)
        logs[DENSITY] -= fit.grid.log_mass_change(logs[DENSITY])  # they hold the mass only to first order
        sound_speed, density = np.expm1(logs + rescaling_changes(shift))
        at_peak_radii = sound_speed @ self.to_peak_radii / UNIT
        peak = fit_peak(at_peak_radii[None])

        flags = int(solved[SOUND_SPEED]["status"][0] | solved[DENSITY]["status"][0]) & INHERITED_FLAGS.value
        if _is_unstable(profiles, fit):
            flags |= Flag.PROFILE_UNSTABLE
        covariance_root = fit.smooth.covariance_roots[SOUND_SPEED] @ self.to_peak_radii
        if not is_clear_peak(peak, at_peak_radii, covariance_root):
            flags |= Flag.NO_CLEAR_PEAK
        return InvertedProfiles(sound_speed, density, peak, flags)

    def averaging_kernels(self, function: int) -> tuple[Floats, Floats]:
        """Return the averaging kernels and the cross-term kernels of the inverted δc²/c² or δρ/ρ.

        ``function`` is SOUND_SPEED or DENSITY. They are the weights with which its true profile, and the
        other one's, enter each inverted point. Both have shape (points, fine mesh).
        """
        gain = self.functions[function].gain(self.observed_y(function), self.choice)
        kernels = self.fit.reduction.kernels
        return gain @ kernels[function], gain @ kernels[1 - function]


def _is_unstable(profiles: Floats, fit: LinearStructureFit) -> bool:
    """Tell whether the interior's inverted δc²/c² or δρ/ρ swings far from the least-squares ``fit``.

    ``profiles`` (2, points) holds the two, in units of 10⁻⁴.
    """
    smooth = fit.smooth
    interior = fit.grid.is_interior
    departure = np.abs(profiles - smooth.profiles) - UNSTABLE_ERRORS * smooth.errors
    whole_range = np.ptp(smooth.profiles[:, interior], axis=1)
    return bool((departure[:, interior].max(axis=1) > UNSTABLE_RANGES * whole_range).any())
