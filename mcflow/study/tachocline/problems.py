"""One epoch, or several together, as a problem for the fit of the tachocline."""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.memo import Memo
from mcflow.inversion.tachocline.background import RADIUS, variation_root
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal
from mcflow.inversion.tachocline.systematic import ErringResponse, with_patterns
from mcflow.inversion.two_d.joint import JointDesign
from mcflow.inversion.two_d.series import Member, MemberDesign, Series
from mcflow.study.inputs.coefficients import CoefficientSet


class Factorisations:
    """Data sets with the same modes and errors, as simulated ones have, share these."""

    def __init__(self, response: ErringResponse, sigma: Floats, systematic: float) -> None:
        """``sigma`` has the typical errors of all the modes."""
        self.response, self.unknowns = response, len(RADIUS) + response.patterns.shape[1]
        self.series = Series(response, sigma, partial(_variation, systematic, self.unknowns))
        self.members, self.designs, self.joints, self.marginals = Memo(4), Memo(4), Memo(8), Memo(24)

    def member(self, data: CoefficientSet) -> Member:
        return self.members(data.design_key, lambda: Member(self.series, data.rows, data.sigma))

    def design(self, member: Member) -> MemberDesign:
        return self.designs(member, lambda: MemberDesign(member))


def _variation(systematic: float, unknowns: int, s: int) -> Floats:
    """A root of how an epoch departs from the others: in its flows, and by half the systematic error."""
    return with_patterns(variation_root(s), systematic / 2, unknowns)


class Problem:
    """The first ``count`` coefficients of data sets that share a tachocline, each with its errors scaled.

    ``members`` stand for them in the series. ``modes`` says which of the study's are kept, if not all are.
    """

    def __init__(
        self,
        sets: Sequence[CoefficientSet],
        members: Sequence[Member],
        scales: Sequence[float],
        made: Factorisations,
        count: int,
        modes: Bools | None = None,
    ) -> None:
        self.modes = np.ones(len(made.response.kernel), bool) if modes is None else modes
        self.sets, self.members, self.scales, self.made = sets, members, scales, made

        def join() -> JointDesign:
            only = cache(lambda each: each if modes is None else each.only(modes[each.rows]))
            return JointDesign(list(map(only, members)), scales, count)

        keys = (each.design_key for each in sets)
        self.joint = made.joints((*keys, *scales, count, self.modes.tobytes()), join)
        kept = [each.first(count).only(self.modes[each.rows, None]) for each in sets]
        self.moments = self.joint.moments([each.design(made.response).moments(each.values) for each in kept])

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
            if len(self.sets) > 1:
                pulls = design.moments(design.residuals(data.values, own) * design.sigma)
                own = own + [self._departure(s, each, pulls[s]) for s, each in enumerate(mixing)]
            weighted[data.rows, : design.count] += design.residuals(data.values, own) * design.weights
            weight[data.rows, : design.count] += design.weights**2
        error = np.where(weight > 0, weight, np.nan) ** -0.5
        return weighted * error, error

    def _departure(self, s: int, mixing: Floats, pull: Floats) -> Floats:
        frame = self.made.series[s]
        return frame.variance * (mixing @ (frame.to_y @ pull)) @ frame.to_y


class Reduction(NamedTuple):
    """A problem with its nuisances marginalised, and the fitter's ``data`` as a batch of one."""

    problem: Problem
    marginal: Marginal
    fitter: TachoclineFitter
    data: Floats
