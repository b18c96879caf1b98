"""The inversion of a batch from end to end.

`MapInverter.start` chooses the weights and finds Tikhonov's solution, which all penalties and δ share.
`MapInverter.finish` goes on to the minimum for one penalty and δ, fits an erf at each latitude, and raises
the flags.

The matrices are those for the design's errors. A batch's errors are ``scale`` times as large, so its y and
its weights are multiplied by ``scale`` on the way in, and the weights and χ² are converted on the way out.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mcflow.common.arrays import Floats, Results
from mcflow.common.flags import Flag, status_from_flags
from mcflow.common.memo import Memo
from mcflow.inversion.erf_fit.fitter import ErfFit, ErfFitter
from mcflow.inversion.erf_fit.results import fit_results, is_significant, is_unstable
from mcflow.inversion.lambdas import LambdaStrategy
from mcflow.inversion.methods.artur2d.problem import Problem2D
from mcflow.inversion.methods.artur2d.resolution import errors_and_kernels
from mcflow.inversion.methods.artur2d.solver import MapSolution, MapSolver
from mcflow.inversion.methods.artur2d.variables import rotation_maps
from mcflow.inversion.methods.artur2d.weights import PenaltyWeights, WeightChooser
from mcflow.inversion.methods.interface import Batch, Choice
from mcflow.inversion.penalties import PENALTIES
from mcflow.inversion.reproducible import is_unbatched, map_in_chunks, product
from mcflow.inversion.two_d.angular import psi

#: Data rows whose singular value is under this share of the weights move Tikhonov's solution by under
#: 0.001 nHz.
SOLUTION_CUTOFF = 1e-5
#: Those under this share move its errors and its averaging kernels by under a thousandth.
ERROR_CUTOFF = 1e-2

#: So many data sets take their steps together. Each keeps a preconditioner, and all should fit in cache.
SOLVED_TOGETHER = 8


@dataclass(frozen=True, eq=False)
class TikhonovMaps:
    """A batch with its weights chosen, and Tikhonov's solution to it: what all penalties and δ start from.

    The batch caches this, so this must not refer to the batch. Such a loop would keep the matrices of many
    epochs in memory, until Python happened to look for it.

    Attributes
    ----------
    scale
        The batch's errors over the design's.
    rest : (batch,)
        The part of χ² that no rotation removes.
    beta : (batch, rows), unpenalised : (batch, order)
        The data in units of the design's errors, as `Problem2D.split_data` gives them.
    has_fixed_weights
        Whether both weights were given as numbers, and so are the same for every data set.
    x : (batch, points, count)
        Tikhonov's rotations, without their unpenalised part.
    profiles : (latitudes, batch, points)
        Their complete rates along each of the study's latitudes.
    fits
        The erf fits to those profiles, one for each latitude.
    """

    scale: float
    rest: Floats
    beta: Floats
    unpenalised: Floats
    weights: PenaltyWeights
    has_fixed_weights: bool
    x: Floats
    profiles: Floats
    fits: list[ErfFit]


class MapInverter:
    """Inverts batches of data sets that have the same modes and errors, for rotation in radius and latitude.

    Parameters
    ----------
    triangles
        For each odd coefficient, the matrix (rank, points) from Ω_s to its reduced data.
    size
        The number of data before they were reduced.
    radius
        The grid.
    order
        The order of the penalised derivatives, 1 or 2.
    fitter
        Fits the erf to a profile on that grid.
    mu
        The sines of the study's latitudes, along which profiles are taken and fitted.
    """

    def __init__(
        self,
        triangles: Sequence[Floats],
        size: int,
        radius: Floats,
        order: int,
        fitter: ErfFitter,
        mu: Floats,
    ) -> None:
        """Prepare to invert data sets that share their modes and errors, in radius and latitude.

        ``triangles`` has a forward matrix for each odd splitting coefficient. It takes the matching term of
        the rotation's expansion in latitude, on the grid ``radius``, to the reduced data: the few numbers of
        unit noise that sum up that coefficient's measurements. ``size`` is the number of measurements in all.

        ``order`` (1 or 2) is that of the penalised derivatives. ``fitter`` fits an erf to the radial profile
        at each sine of latitude in ``mu``.
        """
        self.triangles = triangles
        self.radius = radius
        self.fitter = fitter
        self.mu = mu
        self.problem = Problem2D(triangles, size, radius, order)
        self.solver = MapSolver(self.problem)
        self.psi_of_profiles = psi(len(triangles), mu)
        self._tikhonov_matrices = Memo(2)

    @cached_property
    def chooser(self) -> WeightChooser:
        """The object that chooses each data set's smoothing weights in radius and in latitude.

        It is made on first use, since fixed weights need none.
        """
        # Formal errors are wanted for the points in the fit's window, at one latitude after another.
        window = np.eye(len(self.radius))[self.fitter.inside]
        sampling = np.concatenate([np.kron(window, psi_values) for psi_values in self.psi_of_profiles.T])
        return WeightChooser(self.problem, sampling)

    def start(self, batch: Batch, choice: Choice) -> TikhonovMaps:
        """Find a batch's linear (Tikhonov) rotations, from which the edge-preserving solvers start.

        ``choice`` gives the rules for the smoothing weights in radius and latitude, "lambda_strategy" and
        "latitude_strategy". The result also holds the weights and the erf fits. It is cached in the batch,
        for other settings with the same rules.
        """
        radial = choice["lambda_strategy"]
        latitudinal = choice["latitude_strategy"]
        return batch.once(
            (self, radial, latitudinal),
            lambda: self._solve_tikhonov(
                batch, LambdaStrategy.parse(radial), LambdaStrategy.parse(latitudinal)
            ),
        )

    def _solve_tikhonov(
        self, batch: Batch, radial: LambdaStrategy, latitudinal: LambdaStrategy
    ) -> TikhonovMaps:
        """Find a batch's linear (Tikhonov) rotations, and fit an erf to their profile at each latitude.

        ``radial`` and ``latitudinal`` are the rules that choose each data set's smoothing weights in radius
        and in latitude. The result also holds those weights, and the data as the solvers take them.
        """
        scale = batch.scale
        y = batch.y * scale
        beta, unpenalised = batch.once((self, "data"), lambda: self.problem.split_data(y))

        has_fixed_weights = not (radial.criterion or latitudinal.criterion)
        if has_fixed_weights:
            weights = PenaltyWeights.fixed(radial.factor * scale, latitudinal.factor * scale, len(y))
        else:
            scans = batch.once(
                (self, "scans"), lambda: self.chooser.scans(beta / scale, batch.rest, batch.exact)
            )
            weights = self.chooser.choose(scans, radial, latitudinal, scale)

        # With fixed weights one matrix serves every data set. It does not pay for a single observed one.
        if has_fixed_weights and not is_unbatched():
            matrix = self._tikhonov_matrix(weights, SOLUTION_CUTOFF)
            x = product(y, matrix.reshape(len(matrix), -1)).reshape(len(y), *matrix.shape[1:])
            self.problem.penalties.remove_unpenalised(x)
        else:
            x = self.solver.tikhonov(beta, weights.pairs)

        profiles = self._profiles(self.problem.add_unpenalised(x, unpenalised))
        fits = [self.fitter(omega) for omega in profiles]
        return TikhonovMaps(
            scale, batch.rest, beta, unpenalised, weights, has_fixed_weights, x, profiles, fits
        )

    def finish(self, start: TikhonovMaps, choice: Choice) -> tuple[Results, Floats]:
        """Go from a batch's linear (Tikhonov) rotations ``start`` to edge-preserving ones, and fit erfs.

        ``choice`` gives the settings "penalty", "solver" and "delta", the derivative above which edges are
        kept. Returns a pair. First comes a dict of the radial profiles, erf parameters, smoothing weights, χ²
        and status flags, each (batch, latitudes, …). Then come the rotations, as the coefficients of their
        expansion in latitude at each radius: (batch, radii, terms).
        """
        solution = self._minimise(start, choice)
        x = self.problem.add_unpenalised(solution.x, start.unpenalised)

        scale = start.scale
        same_at_all_latitudes = {
            "lambda_value": start.weights.lam / scale,
            "lambda_latitude": start.weights.lam_theta / scale,
            "chi2": self.problem.misfit(solution.x, start.beta) / scale**2 + start.rest,
            "iterations": solution.steps,
        }

        by_latitude = []
        for index, omega in enumerate(self._profiles(x)):
            tikhonov = {
                "tikhonov_omega": start.profiles[index],
                "tikhonov_width_fit": start.fits[index].width,
            }
            by_latitude.append(
                self._fit_and_flag(start, solution, omega, index) | same_at_all_latitudes | tikhonov
            )

        results = {name: np.stack([one[name] for one in by_latitude], axis=1) for name in by_latitude[0]}
        return results, x

    def _minimise(self, start: TikhonovMaps, choice: Choice) -> MapSolution:
        """Minimise χ² plus the smoothing penalties, from a batch's linear (Tikhonov) rotations ``start``.

        ``choice`` gives the settings "penalty", "solver" and "delta", the derivative above which edges are
        kept. Returns the rotations (batch, radii, terms of the expansion in latitude), the numbers of
        iterations, and whether each converged. The rotations lack what no penalty sees, such as a uniform
        rate.
        """
        if choice["penalty"] == "tikhonov":
            batch_size = len(start.x)
            return MapSolution(start.x, np.ones(batch_size, np.int64), np.ones(batch_size, bool))

        # Newton's method needs a convex penalty.
        penalty = PENALTIES[choice["penalty"]]
        arrays = [start.beta, start.weights.pairs, start.x]
        if choice["solver"] == "fast" and penalty.decay is not None:
            solve = partial(self.solver.newton, delta=choice["delta"], penalty=penalty)
        else:
            solve = partial(self.solver.artur, delta=choice["delta"], penalty=penalty)
            arrays.append(start.unpenalised)
        return MapSolution(*map_in_chunks(SOLVED_TOGETHER, solve, *arrays))

    def _fit_and_flag(self, start: TikhonovMaps, solution: MapSolution, omega: Floats, index: int) -> Results:
        """Fit an erf to a batch's radial profiles at one latitude, and flag the doubtful ones.

        ``omega`` (batch, points) are the profiles at the study's latitude number ``index``. ``solution``
        tells whether their solver converged. ``start`` is the linear (Tikhonov) solution, which gives the
        smoothing weights' flags and a smooth profile to compare with. Returns "omega", the fitted parameters
        and the "status" flags, by name.
        """
        tikhonov_fit = start.fits[index]
        is_tikhonov = solution.x is start.x
        fit = tikhonov_fit if is_tikhonov else self.fitter(omega)
        jump_error = start.scale * self._jump_error(start, fit, index)

        results = fit_results(omega, fit)
        results["status"] |= status_from_flags(
            (Flag.NOT_CONVERGED, ~solution.converged),
            (Flag.LAMBDA_COLLAPSED, start.weights.collapsed),
            (Flag.LAMBDA_AT_BOUND, start.weights.at_bound),
            (Flag.PROFILE_UNSTABLE, is_unstable(omega, start.profiles[index], self.fitter.inside)),
            (Flag.JUMP_UNDETERMINED, ~is_significant(fit, jump_error)),
            (Flag.TIKHONOV_FIT_AT_BOUND, tikhonov_fit.at_bound),
        )
        return results

    def _jump_error(self, start: TikhonovMaps, fit: ErfFit, index: int) -> Floats:
        """Compute the formal error of the jump in rate across each erf ``fit``, shape (batch,), in nHz.

        The fits are to radial profiles at the study's latitude number ``index``. Their centres and widths are
        held, and the noise is propagated through the linear (Tikhonov) inversion that gave ``start``. It is
        that of the stated errors: the caller applies any common factor on them.
        """
        if start.has_fixed_weights:
            matrix = self._tikhonov_matrix(start.weights, ERROR_CUTOFF)
            y_to_window = matrix[:, self.fitter.inside] @ self.psi_of_profiles[:, index]
            return np.linalg.norm(product(fit.jump_weights, y_to_window.T), axis=1)

        window_size = fit.jump_weights.shape[1]
        samples = slice(index * window_size, (index + 1) * window_size)
        return self.chooser.formal_error(start.weights, fit.jump_weights, samples)

    def diagnose(self, start: TikhonovMaps) -> Results:
        """Compute one data set's linear (Tikhonov) rotation map, with its errors and resolution.

        ``start`` holds that solution, for a batch of one. Returns a dict: "tikhonov_omega_map", its formal
        errors "tikhonov_sigma_map", those of the radial profiles "tikhonov_sigma", "averaging_kernel_map",
        and the mask "constrained" of where the data determine the map.
        """
        x = self.problem.add_unpenalised(start.x, start.unpenalised)
        matrix = self._tikhonov_matrix(start.weights, ERROR_CUTOFF)
        resolution = errors_and_kernels(matrix, self.triangles, self.radius, self.mu, start.scale)
        return {"tikhonov_omega_map": rotation_maps(x)} | resolution

    def _tikhonov_matrix(self, weights: PenaltyWeights, cutoff: float) -> Floats:
        """Return the matrix that takes the data to the linear (Tikhonov) rotation; cached.

        Its shape is (reduced data, radii, terms of the expansion in latitude). The reduced data are the few
        numbers of unit noise that sum up a data set. The smoothing ``weights`` in radius and latitude are
        those of the batch's first data set. Combinations of the data whose singular value is under ``cutoff``
        times the smaller weight are left out.
        """
        lam = float(weights.lam[0])
        lam_theta = float(weights.lam_theta[0])
        return self._tikhonov_matrices(
            (lam, lam_theta, cutoff), lambda: self.problem.tikhonov_matrix(lam, lam_theta, cutoff)
        )

    def _profiles(self, x: Floats) -> Floats:
        """Evaluate rotations along the study's latitudes, as radial profiles (latitudes, batch, points).

        x (batch, points, terms) holds the terms of their expansion in latitude at each radius.
        """
        # Each latitude is summed by itself, so that its last digit does not depend on which others there are.
        return np.array([(x * psi_values).sum(axis=2) for psi_values in self.psi_of_profiles.T])
