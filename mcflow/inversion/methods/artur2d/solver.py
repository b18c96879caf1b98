"""Minimising χ² plus the two penalties for a batch of data sets, by a series of linear systems.

Each step replaces the radial penalty by a parabola in the radial derivative D, at every radius and latitude,
and `step` finds the minimum of the quadratic problem that results. With t = D / δ, and the penalty's weight
b(t) = φ′(t) / 2t, the parabola has

    slope = b(t) D,      curvature = 1                         for Tikhonov's solution, where b = 1
                         curvature = b(t)                      for ARTUR's half-quadratic steps
                         curvature = b(t) (1 − flux (1/b)′)    for the primal–dual Newton method

The flux is an unknown of its own, which tends to t b(t), as in one dimension; see `artur.newton`.

The rotations here lack their unpenalised part, and the data and weights are for the design's errors.
"""

from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.methods.artur.half_quadratic import STOPPING_CHANGE
from mcflow.inversion.methods.artur.newton import INITIAL_FLUX_SHARE
from mcflow.inversion.methods.artur2d.flux import advance_flux
from mcflow.inversion.methods.artur2d.operators import pack_problem
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.methods.artur2d.step import Stepper, exact_step
from mcflow.inversion.penalties import Penalty
from mcflow.inversion.two_d.angular import psi, sine

#: The last Newton step moves no point of the map by more than this, in nHz. The error left is far smaller.
LAST_STEP = 0.02
#: A Newton step under this size may prove to be the last, so its linear system is solved more closely.
SMALL_STEP = 3 * LAST_STEP
#: A problem that needs more Newton steps than this converges less sharply, so its last must be smaller.
EASY_STEPS = 14
HARD_LAST_STEP = LAST_STEP / 10
#: Such a problem, and any with a δ under this, must also prove to be within so many nHz of the minimum.
EASY_DELTA = 50.0
GREATEST_DISTANCE = 0.003

MOST_NEWTON_STEPS = 100
MOST_ARTUR_STEPS = 2000

#: The factor by which the residual of each linear system must shrink, for each kind of step.
TIKHONOV_ACCURACY = 1e-4
NEWTON_ACCURACY = 0.1
ARTUR_ACCURACY = 1e-3


class MapSolution(NamedTuple):
    """The minimum that a solver found for each data set of a batch.

    Attributes
    ----------
    x : (batch, points, count)
        The rotation, without its unpenalised part.
    steps : (batch,)
        The number of steps, with Tikhonov's solution as the first.
    converged : (batch,)
        Whether the rule for stopping was met before the steps ran out.
    """

    x: Floats
    steps: Ints
    converged: Bools


class MapSolver:
    """The three minimisers for one problem: Tikhonov's, Newton's and ARTUR's.

    Each takes the data ``beta`` (batch, rows) of `Problem2D.split_data`, and ``weights`` (batch, 2), which
    are λ̄ and λ_θ.
    """

    def __init__(self, problem: Problem2D) -> None:
        """Prepare to minimise χ² plus the penalties of ``problem``: lay it out for compiled code."""
        self.problem = problem
        self.penalties = problem.penalties
        self.packed = pack_problem(problem)

        # The size of a step is judged at these latitudes, which are enough to resolve every component.
        count = self.penalties.count
        self._psi_of_map = psi(count, sine(np.linspace(0, 90, 2 * count + 1)))

    def tikhonov(self, beta: Floats, weights: Floats) -> Floats:
        """Minimise χ² plus quadratic penalties, for each data set's rotation in radius and latitude.

        ``beta`` (batch, rows) has the data, one for each singular vector, from `Problem2D.split_data`.
        ``weights`` (batch, 2) has the smoothing weights in radius and in latitude.

        Returns the terms of the expansion in latitude, shape (batch, points, terms). They omit the part that
        is not penalised: a uniform rate and, for second derivatives, a line in radius.
        `Problem2D.add_unpenalised` adds it.
        """
        rotations = np.zeros((len(beta), self.penalties.points, self.penalties.count))
        for k, x in enumerate(rotations):
            stepper = Stepper(self.packed, beta[k], weights[k], TIKHONOV_ACCURACY)
            for _ in range(2):  # the second step mends the rounding of the first
                slope = self.penalties.radial_derivative(x[None])[0]
                x += stepper.step(x, slope, curvature=np.ones_like(slope))
        return rotations

    def newton(
        self, beta: Floats, weights: Floats, tikhonov_x: Floats, *, delta: float, penalty: Penalty
    ) -> MapSolution:
        """Find rotation maps that minimise χ² plus a convex edge-preserving penalty, by Newton's method.

        It is the primal–dual form, and starts at the linear solutions ``tikhonov_x`` (batch, radii, terms of
        the expansion in latitude). ``beta`` (batch, singular vectors) has the data along the forward matrix's
        singular vectors, and ``weights`` (batch, 2) the smoothing weights in radius and latitude. ``delta``
        is the radial derivative above which edges are kept. Returns the rotations, shaped as ``tikhonov_x``,
        the numbers of iterations, and whether each converged.
        """
        assert penalty.decay is not None
        steppers = self._make_steppers(beta, weights, NEWTON_ACCURACY, SMALL_STEP)
        x = tikhonov_x.copy()
        steps = np.ones(len(x), np.int64)

        # Only the data sets that have not converged are active, and only they have a row in t and the flux.
        active = np.arange(len(x))
        t = self.penalties.radial_derivative(x) / delta
        flux = INITIAL_FLUX_SHARE * t * penalty.weight(t)

        for steps_taken in range(1, MOST_NEWTON_STEPS):
            # Solve the linear system for the change in the rotation.
            b = penalty.weight(t)
            curvature = b * (1 - flux * penalty.decay(t, b))
            change = _take_steps(steppers, active, x, delta * b * t, curvature)

            # Move the flux towards its linearised value at the new t, and then move t and the rotation.
            t_change = self.penalties.radial_derivative(change) / delta
            flux_change = b * t + curvature * t_change - flux
            flux = advance_flux(flux, flux_change, penalty.bound)
            t += t_change
            x[active] += change
            steps[active] += 1

            # Retire the data sets whose maps hardly moved. One that holds a NaN never converges.
            tolerance = LAST_STEP if steps_taken < EASY_STEPS else HARD_LAST_STEP
            converged = np.abs(self._sample_map(change)).max(axis=1) <= tolerance
            if steps_taken >= EASY_STEPS or delta < EASY_DELTA:
                for row in np.flatnonzero(converged):
                    k = active[row]
                    distance = self._distance_to_minimum(beta[k], weights[k], x[k], delta, penalty)
                    converged[row] = distance <= GREATEST_DISTANCE
            active = active[~converged]
            t = t[~converged]
            flux = flux[~converged]
            if not len(active):
                break
        return MapSolution(x, steps, converged=~np.isin(np.arange(len(x)), active))

    def _distance_to_minimum(
        self, beta: Floats, weights: Floats, x: Floats, delta: float, penalty: Penalty
    ) -> float:
        """Estimate how far a rotation x is from the minimum of χ² plus the penalties, in nHz.

        x (radii, terms) is expanded in latitude. ``beta`` has its data along the forward matrix's singular
        vectors, and ``weights`` its smoothing weights in radius and latitude. The radial ``penalty`` keeps
        edges where the derivative exceeds ``delta``.

        Returns the largest change that an exact Newton step would make to the map. The solver's own step can
        be small far from the minimum: its lagging dual variable overstates the curvature, and an old
        preconditioner hides the residual where the curvature has fallen.
        """
        assert penalty.decay is not None
        t = self.penalties.radial_derivative(x[None])[0] / delta
        b = penalty.weight(t)
        curvature = b * (1 - t * b * penalty.decay(t, b))
        change = exact_step(self.packed, beta, weights, x, delta * b * t, curvature)
        return float(np.abs(self._sample_map(change[None])).max())

    def artur(
        self,
        beta: Floats,
        weights: Floats,
        tikhonov_x: Floats,
        unpenalised: Floats,
        *,
        delta: float,
        penalty: Penalty,
    ) -> MapSolution:
        """Find edge-preserving rotation maps by the iteration of Corbard et al. (1999).

        They minimise χ² plus the ``penalty``, which keeps edges where the radial derivative exceeds
        ``delta``. ``beta`` (batch, singular vectors) has the data along the forward matrix's singular
        vectors, and ``weights`` (batch, 2) the smoothing weights in radius and latitude.

        It starts at the linear solutions ``tikhonov_x`` (batch, radii, terms of the expansion in latitude),
        and stops when a step is a tiny share of the starting map's norm. That norm includes ``unpenalised``,
        the fitted amplitudes of what no penalty sees, such as a uniform rate. Returns the rotations without
        that part, the numbers of iterations, and whether each converged.
        """
        steppers = self._make_steppers(beta, weights, ARTUR_ACCURACY)
        x = tikhonov_x.copy()
        steps = np.ones(len(x), np.int64)
        map_norm = np.linalg.norm(self._sample_map(x, unpenalised), axis=1)

        active = np.arange(len(x))  # the data sets that have not converged
        for _ in range(1, MOST_ARTUR_STEPS):
            derivative = self.penalties.radial_derivative(x[active])
            b = penalty.weight(derivative / delta)
            change = _take_steps(steppers, active, x, b * derivative, b)
            x[active] += change
            steps[active] += 1

            converged = np.linalg.norm(self._sample_map(change), axis=1) <= STOPPING_CHANGE * map_norm[active]
            active = active[~converged]
            if not len(active):
                break
        return MapSolution(x, steps, converged=~np.isin(np.arange(len(x)), active))

    def _make_steppers(
        self, beta: Floats, weights: Floats, accuracy: float, small_step: float = 0
    ) -> list[Stepper]:
        """Make a conjugate-gradient solver for each data set, to find each iteration's change of its map.

        ``beta`` (batch, singular vectors) has the data along the forward matrix's singular vectors, and
        ``weights`` (batch, 2) the smoothing weights in radius and latitude. Each linear system's residual
        must shrink by the factor ``accuracy``, or by its square if the change is under ``small_step`` nHz.
        """
        return [Stepper(self.packed, beta[k], weights[k], accuracy, small_step) for k in range(len(beta))]

    def _sample_map(self, x: Floats, unpenalised: Floats | None = None) -> Floats:
        """Evaluate rotations at all radii and at evenly spaced latitudes: (batch, radii × latitudes).

        x (batch, radii, terms) holds their expansions in latitude, less what no penalty sees, such as a
        uniform rate. That part is added first, from ``unpenalised`` (batch, 1 or 2), its amplitudes when it
        alone is fitted to the data. Leave those out if x is a change of the rotation, since the data do not
        change.
        """
        if unpenalised is None:
            unpenalised = np.zeros((len(x), self.penalties.order))
        complete = self.problem.add_unpenalised(x, unpenalised)
        return (complete @ self._psi_of_map).reshape(len(x), -1)


def _take_steps(steppers: list[Stepper], active: Ints, x: Floats, slope: Floats, curvature: Floats) -> Floats:
    """Compute the solver's next change of the rotation, for each data set numbered in ``active``.

    ``steppers`` solve each data set's linear system. They and the rotations ``x`` (batch, points, terms in
    latitude) are for the whole batch. ``slope`` and ``curvature``, half the radial penalty's first and second
    derivatives, have a row for each active data set only. Returns shape (len(active), points, terms).
    """
    return np.array([steppers[k].step(x[k], slope[row], curvature[row]) for row, k in enumerate(active)])
