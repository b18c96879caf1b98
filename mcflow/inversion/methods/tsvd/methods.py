"""MTSVD and PP-TSVD behind the interface of a method. `truncation` states the constraints that both meet."""

from typing import Any, ClassVar, NamedTuple, get_args

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints, Results
from mcflow.common.flags import Flag, status_from_flags
from mcflow.inversion.erf_fit.results import CHI2, FIT_VARIABLES, fit_results, is_significant, is_unstable
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setup
from mcflow.inversion.methods.tsvd.truncation import (
    TRUNCATION,
    TRUNCATION_VALUE,
    Constraints,
    Criterion,
    TruncatedData,
)
from mcflow.inversion.reproducible import product

#: A profile of steps needs more constraints than a smooth one. So PP-TSVD tries MTSVD's k plus each of these.
EXTRA_CONSTRAINTS = (0, 2, 4, 6)


class TruncatedSolution(NamedTuple):
    """A batch's truncated data, its profiles ``omega`` (batch, points), and whether the solver converged."""

    data: TruncatedData
    omega: Floats
    converged: Bools


class Mtsvd(Method):
    """Modified TSVD: of the profiles that fit the first k singular vectors, that of least ∫ (dΩ/dr)² dr.

    Shibahashi & Sekii; Hansen, Sekii & Shibahashi (1992).
    """

    settings = (TRUNCATION,)
    variables = (*FIT_VARIABLES, TRUNCATION_VALUE, CHI2)
    fallback: ClassVar[Choice] = {"truncation": "reml"}

    def __init__(self, setup: Setup) -> None:
        """Prepare the truncated singular value decomposition for the modes and errors in ``setup``.

        Raises McflowError if a setting asks for more singular values than there are.
        """
        self.fitter = setup.fitter
        self.constraints = Constraints(setup.design, setup.fitter)
        for truncation in setup.values["truncation"]:
            self.constraints.check_truncation(truncation)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        """Invert a batch of data sets by a truncated SVD, and fit an erf to each profile.

        ``choice["truncation"]`` is the number of singular values to keep, or the name of a rule for it.
        Returns a dict of arrays with a row for each data set: the profile "omega", erf parameters such as
        "width_fit", the number kept "truncation_value", "chi2" and the "status" flags.
        """
        data, omega, converged = self._invert(batch, choice["truncation"])
        fit = self.fitter(omega)
        jump_error = self.constraints.jump_error(data, fit, batch.scale)

        results = fit_results(omega, fit)
        results["status"] |= status_from_flags(
            (Flag.NOT_CONVERGED, ~converged),
            (Flag.JUMP_UNDETERMINED, ~is_significant(fit, jump_error)),
        )
        return results | {"truncation_value": data.k, "chi2": self.constraints.chi2(batch, omega)}

    def _invert(self, batch: Batch, truncation: int | str) -> TruncatedSolution:
        """Find each data set's smoothest profile that fits it exactly in the first k singular vectors.

        ``truncation`` is k, or the rule that chooses it: "gcv", "lcurve", or "reml" for the profile nearest
        to Tikhonov's. Returns the data along those vectors with each k, the profiles (batch, points), and
        whether each converged.
        """
        return self._meet_constraints(self.constraints.truncate(batch, truncation))

    def _meet_constraints(self, data: TruncatedData) -> TruncatedSolution:
        """Find each data set's smoothest profile that fits it exactly in the singular vectors it keeps.

        Returns ``data``, the profiles (batch, points), and flags of convergence. Those are all true, since no
        iteration is needed.
        """
        omega = self.constraints.smoothest_profiles(data)
        return TruncatedSolution(data, omega, converged=np.ones(len(omega), bool))

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Flag an observed data set's profile as unstable if it strays far from Tikhonov's.

        Real data have systematic errors, which keeping too many singular values magnifies. ``solved`` holds
        the results for the settings in ``choice``. Returns only their "status", with that flag added. The
        rule "reml" is never flagged, since it takes the profile nearest to Tikhonov's already.
        """
        # The criterion "reml" has already taken the k that comes nearest to Tikhonov's profile.
        needs_check = choice["truncation"] != "reml"
        tikhonov = observed.batch.scale * self.constraints.tikhonov_profiles(observed.batch)
        unstable = is_unstable(solved["omega"], tikhonov, self.fitter.inside) & needs_check
        return {"status": solved["status"] | status_from_flags((Flag.PROFILE_UNSTABLE, unstable))}

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        """List the other rules for how many singular values to keep, as pairs ("truncation", rule).

        They are those that an analyst might as well have taken in place of the one in ``choice``.
        """
        return [("truncation", name) for name in get_args(Criterion) if name != choice["truncation"]]


class Pptsvd(Mtsvd):
    """Piecewise-polynomial TSVD: of the profiles that fit the first k singular vectors, that of least Σ |ΔΩ|.

    It has k − 1 steps at most, and is flat between them. GCV and the L-curve choose the k that they choose
    for `Mtsvd`. Hansen & Mosegaard (1996).
    """

    def _invert(self, batch: Batch, truncation: int | str) -> TruncatedSolution:
        """Find each data set's profile of least total variation that fits its first k singular vectors.

        ``truncation`` is k, or the rule that chooses it. The rule "reml" tries the k of the smooth method
        (MTSVD) and a few larger ones, and keeps the profile nearest to Tikhonov's. Returns the truncated
        data, the profiles (batch, points), and whether each converged.
        """
        if truncation != "reml":
            return super()._invert(batch, truncation)

        # Solve for every trial k. These arrays start with the axes (trials, batch).
        constraints = self.constraints
        mtsvd_k = constraints.truncate(batch, truncation).k
        trial_k: Ints = np.minimum(np.add.outer(EXTRA_CONSTRAINTS, mtsvd_k), constraints.rank)
        trials = [self._meet_constraints(constraints.truncate(batch, k)) for k in trial_k]
        omega = np.array([trial.omega for trial in trials])
        converged = np.array([trial.converged for trial in trials])

        # Pick each data set's best trial.
        tikhonov = batch.scale * constraints.tikhonov_profiles(batch)
        distance = np.square(omega - tikhonov).sum(axis=2)
        best = (distance.argmin(axis=0), np.arange(len(mtsvd_k)))
        return TruncatedSolution(constraints.truncate(batch, trial_k[best]), omega[best], converged[best])

    def _meet_constraints(self, data: TruncatedData) -> TruncatedSolution:
        """Find each data set's profile of least total variation that fits the singular vectors it keeps.

        Returns ``data``, the profiles (batch, points), and whether the simplex method reached each optimum.
        """
        # Imported here, since it loads numba, which a driver does not need.
        from mcflow.inversion.methods.tsvd.simplex import least_variation

        # The unknowns are the differences ΔΩ = √Δr u. The first of the k constraints has fixed the level.
        constraints = self.constraints
        matrix = constraints.directions / constraints.root_spacing
        differences, _, converged = least_variation(matrix, data.gamma, data.k - 1)

        omega = product(differences / constraints.root_spacing, constraints.integral) + data.level
        return TruncatedSolution(data, omega, converged)
