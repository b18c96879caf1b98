"""The inversion of a batch of data sets from end to end: λ̄ → Tikhonov → ARTUR → erf fit → flags.

Tikhonov's profile is fitted too, and its width is corrected by the paper's *local deconvolution*. The
inversion blurs a sharp step at the fitted centre into an erf of some width, its ``resolution``, and

    deconvolved width = √(fitted width² − resolution²),        or 0, flagged, where that is not real.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints, Results
from mcflow.common.flags import Flag, status_from_flags
from mcflow.inversion.erf_fit.fitter import ErfFit, ErfFitter
from mcflow.inversion.erf_fit.results import fit_results, is_significant, is_unstable
from mcflow.inversion.lambdas import LambdaScan, LambdaStrategy
from mcflow.inversion.methods.artur.objective import Minimum
from mcflow.inversion.methods.artur.solvers import SolverName, minimise
from mcflow.inversion.reproducible import product, squared_norms
from mcflow.inversion.tikhonov import RotatedData, TikhonovProblem


@dataclass(frozen=True)
class TikhonovStage:
    """A batch with its λ̄ chosen and Tikhonov's solution fitted: the work that all penalties and δ share."""

    data: RotatedData
    lam: Floats  #: (batch,)
    gains: Floats  #: (batch, rank), Tikhonov's gains at that λ̄
    status: NDArray[np.uint16]  #: (batch,), the flags raised so far
    results: Results  #: the variables whose names begin with "tikhonov_"


class ProfileInverter:
    """Inverts batches of data sets of one problem: `solve_tikhonov`, then `minimise`, then `fit_and_flag`."""

    def __init__(
        self,
        problem: TikhonovProblem,
        fitter: ErfFitter,
        positions: Floats,
        steps_at: Callable[[Ints], Floats],
        single: bool = False,
    ) -> None:
        """Prepare to invert data with Tikhonov's matrices in ``problem``, and fit erfs with ``fitter``.

        The inversion's blur is measured on test profiles that step from 0 to 1 at the evenly spaced radii
        ``positions``. ``steps_at(indices)`` gives the data of some of them, divided by the errors and
        projected on an orthonormal basis, one to a row. All are tabulated now, unless only a ``single`` data
        set will be inverted.
        """
        self.problem = problem
        self.fitter = fitter
        self.positions = positions
        self._steps_at = steps_at
        self._step_table: RotatedData | None = None
        if not single:
            self._step_table = self._tabulated_steps(np.arange(len(positions)))

        # For the jump's error: the profile, inside the fit's window, that each unit of noise would leave.
        # The unpenalised amplitudes are correlated, and a QR factorisation gives independent ones.
        self._penalised_shapes = np.ascontiguousarray(
            problem.basis_profiles[: -problem.order, fitter.inside].T
        )
        noise_root = np.linalg.qr(problem.y_to_unpenalised, mode="r")
        unpenalised_shapes = noise_root @ problem.unpenalised_profiles
        self._unpenalised_shapes = np.ascontiguousarray(unpenalised_shapes[:, fitter.inside].T)

    def solve_tikhonov(self, scan: LambdaScan, strategy: LambdaStrategy) -> TikhonovStage:
        """Invert a batch of data sets by Tikhonov's method, fit erfs, and deblur their widths.

        ``scan`` holds the batch, and ``strategy`` is the rule that chooses each data set's smoothing weight.
        The width that the inversion gives a sharp step is subtracted from the fitted one in quadrature.
        Returns what ARTUR starts from: the data, the weights, the status flags, and the profiles and fits by
        names like "tikhonov_width_fit".
        """
        chosen = strategy.choose(scan)
        gains = self.problem.gains(chosen.lam)
        omega = self.problem.tikhonov_profile(scan.data, gains)
        fit = self.fitter(omega)

        # Invert a sharp step at the fitted centre in the same way, to see how much of the width is blur.
        blurred_step = self.problem.tikhonov_profile(self._interpolated_steps(fit.r_c), gains)
        resolution = self.fitter(blurred_step).width
        deconvolved_squared = fit.width**2 - resolution**2

        status = status_from_flags(
            (Flag.LAMBDA_COLLAPSED, chosen.collapsed),
            (Flag.LAMBDA_AT_BOUND, chosen.at_bound),
            (Flag.DECONVOLUTION_NOT_REAL, deconvolved_squared < 0),
            (Flag.TIKHONOV_FIT_AT_BOUND, fit.at_bound),
        )
        fitted = fit_results(omega, fit)
        results = {f"tikhonov_{name}": values for name, values in fitted.items() if name != "status"}
        results["tikhonov_resolution"] = resolution
        results["tikhonov_width_deconvolved"] = np.sqrt(np.maximum(deconvolved_squared, 0))
        return TikhonovStage(scan.data, chosen.lam, gains, status, results)

    def minimise(self, stage: TikhonovStage, delta: float, penalty: str, solver: SolverName) -> Minimum:
        """Go on from a batch's linear (Tikhonov) profiles, in ``stage``, to edge-preserving ones.

        They minimise χ² plus the named ``penalty``, which keeps edges where the derivative exceeds ``delta``.
        ``solver`` is "fast" for Newton's method, or "artur" for the iteration of Corbard et al. (1999).
        Returns, for each data set, the profile's derivative times √Δr, the number of iterations, and whether
        it converged.
        """
        return minimise(self.problem, stage.data, stage.lam, delta, penalty, solver)

    def fit_and_flag(self, stage: TikhonovStage, minimum: Minimum) -> Results:
        """Integrate ARTUR's solutions into profiles, fit an erf to each, and flag the doubtful ones.

        ``minimum`` holds each profile's derivative times √Δr, its number of iterations and whether it
        converged. ``stage`` holds the batch's data, and the Tikhonov solution from which the solver started.
        Returns a dict with a row for each data set: the profile "omega", the erf's parameters and misfit, the
        smoothing weight "lambda_value", "chi2", "iterations" and the "status" flags.
        """
        omega = self.problem.profile(stage.data, minimum.u)
        fit = self.fitter(omega)

        jump_is_significant = is_significant(fit, self._jump_error(fit, stage.gains))
        status = status_from_flags(
            (Flag.NOT_CONVERGED, ~minimum.converged),
            (Flag.PROFILE_UNSTABLE, is_unstable(omega, stage.results["tikhonov_omega"], self.fitter.inside)),
            (Flag.JUMP_UNDETERMINED, ~jump_is_significant),
        )
        results = fit_results(omega, fit)
        return results | {
            "lambda_value": stage.lam,
            "chi2": self.problem.chi2(stage.data, minimum.u),
            "iterations": minimum.steps,
            "status": stage.status | status | results["status"],
        }

    def _tabulated_steps(self, indices: Ints) -> RotatedData:
        """Return the noise-free data of profiles that step from 0 to 1 at ``self.positions[indices]``.

        They are a batch, in the basis of the inversion's singular vectors.
        """
        if self._step_table is not None:
            return self._step_table[indices]
        return self.problem.data(self._steps_at(indices), np.zeros(len(indices)))

    def _interpolated_steps(self, r: Floats) -> RotatedData:
        """Return the noise-free data of profiles that step from 0 to 1, one at each of the radii r.

        They are interpolated linearly in a table of such steps, and are a batch in the basis of the
        inversion's singular vectors.
        """
        fractional_index = np.interp(r, self.positions, np.arange(len(self.positions)))
        left = np.minimum(fractional_index.astype(int), len(self.positions) - 2)
        fraction = (fractional_index - left)[:, None]

        below = self._tabulated_steps(left)
        above = self._tabulated_steps(left + 1)
        return RotatedData(
            below.beta + fraction * (above.beta - below.beta),
            below.unpenalised + fraction * (above.unpenalised - below.unpenalised),
            below.rest,
        )

    def _jump_error(self, fit: ErfFit, gains: Floats) -> Floats:
        """Propagate the data's noise to the jump in rate of each erf ``fit``, shape (batch,).

        The erf's centre and width are held, and the profile is taken to be Tikhonov's. ``gains`` (batch,
        rank) are its damped inverse singular values, S / (S² + λ̄²).
        """
        penalised = product(fit.jump_weights, self._penalised_shapes) * gains
        unpenalised = product(fit.jump_weights, self._unpenalised_shapes)
        return np.sqrt(squared_norms(penalised) + squared_norms(unpenalised))
