"""One epoch, or several together, as a problem for the fit of the tachocline."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.memo import Memo
from mcflow.inversion.tachocline.background import RADIUS, variation_root
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.systematic import ErringResponse, with_patterns
from mcflow.inversion.two_d.design import Design2D, factorise_quickly
from mcflow.inversion.two_d.joint import JointDesign
from mcflow.study.inputs.coefficients import CoefficientSet


class Factorisations:
    """Data sets with the same modes and errors, as simulated ones have, share these."""

    def __init__(self, response: ErringResponse, systematic: float) -> None:
        self.response, self.systematic = response, systematic
        self.designs, self.joints, self.marginals = Memo(4), Memo(8), Memo(24)

    def design(self, data: CoefficientSet) -> Design2D:
        return self.designs(
            data.design_key, lambda: Design2D(self.response, data.rows, data.sigma, factorise_quickly)
        )

    def variation(self, s: int) -> Floats:
        """A root of how an epoch departs from the others: in its flows, and by half the systematic error."""
        return _variation(s, self.systematic / 2, len(RADIUS) + self.response.patterns.shape[1])


@lru_cache(maxsize=100)
def _variation(s: int, systematic: float, unknowns: int) -> Floats:
    return with_patterns(variation_root(s), systematic, unknowns)


class Problem:
    """The first ``count`` coefficients of data sets that share a tachocline, each with its errors scaled.

    ``modes`` says which of the study's are kept, if not all are.
    """

    def __init__(
        self,
        sets: Sequence[CoefficientSet],
        scales: Sequence[float],
        made: Factorisations,
        count: int,
        modes: Bools | None = None,
    ) -> None:
        self.modes = np.ones(len(made.response.kernel), bool) if modes is None else modes
        self.sets, self.scales, self.made = sets, scales, made
        kept = [each.first(count).only(self.modes[each.rows, None]) for each in sets]
        designs = zip(map(made.design, kept), scales, strict=True)
        self.joint = made.joints(
            (*(each.design_key for each in kept), *scales),
            lambda: JointDesign(designs, self.variation, count),
        )
        self.moments = self.joint.moments([each.design(made.response).moments(each.values) for each in kept])

    def variation(self, s: int) -> Floats:
        """One data set alone departs from nothing."""
        return self.made.variation(s)[:, : None if len(self.sets) > 1 else 0]

    def reduced(self, roughness: float, systematic: float, count: int | None = None) -> "Reduction":
        def make() -> tuple[Marginal, TachoclineFitter]:
            marginal = Marginal(self.joint, roughness, 1.0, count, systematic)
            return marginal, TachoclineFitter(marginal.kernel)

        marginal, fitter = self.made.marginals((self.joint, roughness, systematic, count), make)
        return Reduction(self, marginal, fitter, np.append(marginal.z(self.moments), 0)[None])

    def residuals(self, components: Floats) -> tuple[Floats, Floats]:
        """The weighted mean of what these unknowns, and each data set's likeliest departure, leave.

        It is in units of its stated error, which comes second. Both are NaN where there is no datum.
        """
        weighted, weight = np.zeros((2, len(self.modes), self.joint.count))
        for data, mixing in zip(self.sets, self.joint.mixing, strict=True):
            design, own = data.design(self.made.response), components[: len(mixing)]
            pulls = design.moments(design.residuals(data.values, own) * design.sigma)
            departure = [
                self.variation(s) @ (each @ pulls[s] @ self.variation(s)) for s, each in enumerate(mixing)
            ]
            weighted[data.rows, : design.count] += (
                design.residuals(data.values, own + departure) * design.weights
            )
            weight[data.rows, : design.count] += design.weights**2
        error = np.where(weight > 0, weight, np.nan) ** -0.5
        return weighted * error, error


class Reduction(NamedTuple):
    """A problem with its nuisances marginalised, and the fitter's ``data`` as a batch of one."""

    problem: Problem
    marginal: Marginal
    fitter: TachoclineFitter
    data: Floats
