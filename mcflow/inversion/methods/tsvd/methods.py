"""The two truncated methods."""

from typing import Any, ClassVar, get_args

import numpy as np

from mcflow.common.arrays import Floats, Ints, Results
from mcflow.common.flags import Flag, flags
from mcflow.inversion.erf_fit.results import CHI2, FIT_VARIABLES, fit_results, is_significant, is_unstable
from mcflow.inversion.methods.interface import Batch, Choice, Method, Observed, Setup
from mcflow.inversion.methods.tsvd.truncation import KEPT, TRUNCATION, Constraints, Criterion, Truncated
from mcflow.inversion.reproducible import product

#: Steps need more constraints than a smooth profile does. PP-TSVD tries so many more.
MORE = (0, 2, 4, 6)


class Mtsvd(Method):
    """Of the profiles that meet the constraints, the one with the least ∫ (dΩ/dr)² dr.

    Shibahashi & Sekii; Hansen, Sekii & Shibahashi (1992).
    """

    settings = (TRUNCATION,)
    variables = (*FIT_VARIABLES, KEPT, CHI2)
    fallback: ClassVar[Choice] = {"truncation": "reml"}

    def __init__(self, setup: Setup) -> None:
        self.fitter, self.constraints = setup.fitter, Constraints(setup.design, setup.fitter)
        for truncation in setup.values["truncation"]:
            self.constraints.check(truncation)

    def solve(self, batch: Batch, choice: Choice) -> Results:
        found, omega, converged = self._truncated(batch, choice["truncation"])
        fit = self.fitter(omega)
        results = fit_results(omega, fit)
        significant = is_significant(fit, self.constraints.jump_error(found, fit, batch.scale))
        results["status"] |= flags((Flag.NOT_CONVERGED, ~converged), (Flag.JUMP_UNDETERMINED, ~significant))
        return results | {"truncation_value": found.kept, "chi2": self.constraints.chi2(batch, omega)}

    def _truncated(self, batch: Batch, truncation: int | Ints | str) -> tuple[Truncated, Floats, np.ndarray]:
        found = self.constraints.truncate(batch, truncation)
        return found, *self._profiles(found)

    def _profiles(self, found: Truncated) -> tuple[Floats, np.ndarray]:
        """And whether each is the solution."""
        return self.constraints.smoothest(found), np.ones(len(found.kept), bool)

    def diagnose(self, observed: Observed, choice: Choice, solved: Results) -> Results:
        """Real data have misfits that too large a k magnifies. The default's k is the best already."""
        smooth = observed.batch.scale * self.constraints.guide(observed.batch)
        unstable = is_unstable(solved["omega"], smooth, self.fitter) & (choice["truncation"] != "reml")
        return {"status": solved["status"] | flags((Flag.PROFILE_UNSTABLE, unstable))}

    @classmethod
    def alternatives(cls, choice: Choice) -> list[tuple[str, Any]]:
        return [("truncation", each) for each in get_args(Criterion) if each != choice["truncation"]]


class Pptsvd(Mtsvd):
    """Of those profiles, the one with the least Σ |ΔΩ|. It has k − 1 steps at most, and is flat between them.

    Hansen & Mosegaard (1996). GCV and the L-curve choose the k that `Mtsvd` takes.
    """

    def _truncated(self, batch: Batch, truncation: int | Ints | str) -> tuple[Truncated, Floats, np.ndarray]:
        if not isinstance(truncation, str) or truncation != "reml":
            return super()._truncated(batch, truncation)
        constraints = self.constraints
        kept = np.minimum(np.add.outer(MORE, constraints.truncate(batch, truncation).kept), constraints.rank)
        tried = (self._profiles(constraints.truncate(batch, each)) for each in kept)
        omega, converged = map(np.array, zip(*tried, strict=True))
        distance = np.square(omega - batch.scale * constraints.guide(batch)).sum(axis=2)
        best = distance.argmin(axis=0), np.arange(kept.shape[1])
        return constraints.truncate(batch, kept[best]), omega[best], converged[best]

    def _profiles(self, found: Truncated) -> tuple[Floats, np.ndarray]:
        from mcflow.inversion.methods.tsvd.simplex import (
            least_variation,  # numba, which a driver does not need
        )

        constraints = self.constraints
        changes, _, optimal = least_variation(
            constraints.directions / constraints.root_spacing, found.gamma, found.kept - 1
        )
        return product(changes / constraints.root_spacing, constraints.integral) + found.level, optimal
