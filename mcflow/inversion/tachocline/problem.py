"""The steps from some epochs' data to the problem that a layer is fitted to.

There is no mathematics here but that of `mcflow.inversion.two_d.joint` and of `marginal`. Their matrices
depend on the modes and errors, and not on the data's values. So data sets with the same modes and errors, as
simulated ones have, share them.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.memo import Memo
from mcflow.inversion.tachocline.background import DEPARTURE_SHARE, flow_root
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal, fitter_input
from mcflow.inversion.tachocline.systematic import ResponseWithSystematics, extend_root
from mcflow.inversion.two_d.coefficient_set import CoefficientSet
from mcflow.inversion.two_d.joint import JointData, JointDesign, JointEpoch
from mcflow.inversion.two_d.series import Member, MemberDesign, Series

#: So many of each kind of matrix are kept. One answer, with all the choices that are tried for it, needs
#: about half of the joint designs and of the marginals.
KEPT_EPOCHS = 4
KEPT_JOINT_DESIGNS = 8
KEPT_MARGINALS = 24


class LayerProblem(NamedTuple):
    """The data of one or more epochs, ready for the fit of a layer.

    Attributes
    ----------
    joint
        The epochs, joined into one data set.
    marginal
        The reduction of that data set to z, which integrates out the background and the systematic error.
    fitter
        What fits a layer to z.
    data : (1, components + 1)
        z, as the batch of one that the fitter takes.
    """

    joint: JointData
    marginal: Marginal
    fitter: TachoclineFitter
    data: Floats

    @property
    def z(self) -> Floats:
        """The reduced data, in units of their noise, shape (components,)."""
        return self.data[0, :-1]


class LayerProblemBuilder:
    """Prepares the fit of a layer to any epochs of one series, and keeps the matrices that can be used again.

    ``typical_sigma`` has the series' typical errors in nHz, shape (modes, coefficients). ``systematic`` is
    the rms of the systematic error in nHz, which sets how much of it differs between the epochs.
    """

    def __init__(self, response: ResponseWithSystematics, typical_sigma: Floats, systematic: float) -> None:
        self.response = response
        departure_root = partial(_departure_root, systematic=systematic, unknown_count=response.unknown_count)
        self._series = Series(response, typical_sigma, departure_root)

        self._members = Memo(KEPT_EPOCHS)
        self._member_designs = Memo(KEPT_EPOCHS)
        self._joint_designs = Memo(KEPT_JOINT_DESIGNS)
        self._marginals = Memo(KEPT_MARGINALS)

    def member(self, data: CoefficientSet) -> Member:
        """Return an epoch's modes and errors as a member of the series, which has its normal matrices."""
        return self._members(data.design_key, lambda: Member(self._series, data.rows, data.sigma))

    def member_design(self, member: Member) -> MemberDesign:
        """Return the least-squares problem of one epoch by itself, in which any rotation is allowed."""
        return self._member_designs(member, lambda: MemberDesign(member))

    def join(self, epochs: Sequence[JointEpoch], count: int, kept_modes: Bools | None = None) -> JointData:
        """Join the first ``count`` odd coefficients of some epochs into one data set.

        ``kept_modes`` is a mask over all the series' modes. None keeps them all.
        """
        is_kept = np.ones(len(self.response.kernel), bool) if kept_modes is None else kept_modes
        designs_and_scales = tuple((epoch.data.design_key, epoch.error_scale) for epoch in epochs)
        key = (designs_and_scales, count, is_kept.tobytes())

        design = self._joint_designs(key, lambda: _joint_design(epochs, count, kept_modes))
        return JointData(epochs, design, is_kept)

    def marginalise(
        self, joint: JointData, roughness: float, systematic: float, count: int | None = None
    ) -> LayerProblem:
        """Integrate the background and the systematic error out of joined epochs, leaving the layer to fit.

        ``roughness`` and ``systematic`` are the sizes of their priors, in nHz. Only the first ``count`` odd
        coefficients are used, or all for None.
        """

        def prepare_matrices() -> tuple[Marginal, TachoclineFitter]:
            """Make the reduction to z and the fitter of z, neither of which depends on the data's values."""
            marginal = Marginal(joint.design, roughness, count=count, systematic=systematic)
            return marginal, TachoclineFitter(marginal.kernel)

        marginal, fitter = self._marginals((joint.design, roughness, systematic, count), prepare_matrices)
        return LayerProblem(joint, marginal, fitter, fitter_input(marginal.z(joint.moments)))


def _joint_design(epochs: Sequence[JointEpoch], count: int, kept_modes: Bools | None) -> JointDesign:
    """Make the matrices that join some epochs' first ``count`` coefficients, of the kept modes or of all."""
    members = [epoch.member for epoch in epochs]
    if kept_modes is not None:
        # Epochs that share a member share its subset too, so that its matrices are computed once.
        subsets = {member: member.with_modes(kept_modes[member.rows]) for member in set(members)}
        members = [subsets[member] for member in members]
    return JointDesign(members, [epoch.error_scale for epoch in epochs], count)


def _departure_root(s: int, systematic: float, unknown_count: int) -> Floats:
    """Return a root of the covariance of one epoch's departure from the common unknowns of a_{2s+1}.

    An epoch has zonal flows of its own, and a share of the systematic error, whose rms is ``systematic`` nHz.
    """
    return extend_root(flow_root(s), DEPARTURE_SHARE * systematic, unknown_count)
