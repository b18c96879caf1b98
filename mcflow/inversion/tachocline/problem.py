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
        """The few dozen numbers, of unit noise, that the splittings are reduced to for the fit.

        The smooth rotation beside the tachocline, and the systematic error, are integrated out of them.
        """
        return self.data[0, :-1]


class LayerProblemBuilder:
    """Prepares the fit of a layer to any epochs of one series, and keeps the matrices that can be used again.

    ``typical_sigma`` has the series' typical errors in nHz, shape (modes, coefficients). ``systematic`` is
    the rms of the systematic error in nHz, which sets how much of it differs between the epochs.
    """

    def __init__(self, response: ResponseWithSystematics, typical_sigma: Floats, systematic: float) -> None:
        """Hold what the tachocline fits to a series of epochs share, and make caches for their matrices.

        ``response`` holds the matrices from a rotation and a systematic error to the splitting coefficients.
        ``typical_sigma`` (modes, coefficients) has the epochs' typical errors in nHz. ``systematic`` is the
        rms in nHz of the systematic error that all epochs share. Each epoch has one of its own too, in
        proportion to that.
        """
        self.response = response
        departure_root = partial(_departure_root, systematic=systematic, unknown_count=response.unknown_count)
        self._series = Series(response, typical_sigma, departure_root)

        self._members = Memo(KEPT_EPOCHS)
        self._member_designs = Memo(KEPT_EPOCHS)
        self._joint_designs = Memo(KEPT_JOINT_DESIGNS)
        self._marginals = Memo(KEPT_MARGINALS)

    def member(self, data: CoefficientSet) -> Member:
        """Return the object that holds one epoch's modes and errors, and computes its normal matrices.

        It is cached, so epochs whose ``data`` have the same modes and errors share one.
        """
        return self._members(data.design_key, lambda: Member(self._series, data.rows, data.sigma))

    def member_design(self, member: Member) -> MemberDesign:
        """Return the least-squares problem of one epoch by itself, in which any rotation is allowed.

        ``member`` holds the epoch's modes and errors. The result is cached.
        """
        return self._member_designs(member, lambda: MemberDesign(member))

    def join(self, epochs: Sequence[JointEpoch], count: int, kept_modes: Bools | None = None) -> JointData:
        """Combine some epochs into one set of normal equations for the rotation that they share.

        There is one system for each of the first ``count`` odd splitting coefficients. ``kept_modes`` is a
        mask over all the modes that any epoch may have, and None keeps them all. The matrices are cached for
        epochs of the same modes and errors.
        """
        is_kept = np.ones(len(self.response.kernel), bool) if kept_modes is None else kept_modes
        designs_and_scales = tuple((epoch.data.design_key, epoch.error_scale) for epoch in epochs)
        key = (designs_and_scales, count, is_kept.tobytes())

        design = self._joint_designs(key, lambda: _joint_design(epochs, count, kept_modes))
        return JointData(epochs, design, is_kept)

    def marginalise(
        self, joint: JointData, roughness: float, systematic: float, count: int | None = None
    ) -> LayerProblem:
        """Reduce some epochs' combined data, ``joint``, to the few dozen numbers that show a tachocline.

        The rest of the rotation and the systematic error are integrated out. ``roughness`` is the prior rms
        of the rotation's wiggles in the convection zone, and ``systematic`` that of the error, in nHz. Only
        the first ``count`` odd splitting coefficients are used, or all for None. Returns ``joint``, the
        reducing matrices, a fitter of model tachoclines, and the reduced data.
        """

        def prepare_matrices() -> tuple[Marginal, TachoclineFitter]:
            """Build the two objects of a tachocline's fit that do not depend on the data's values, to cache.

            The `Marginal` reduces the splittings, with the smooth rotation and the systematic error
            integrated out. The `TachoclineFitter` fits a model tachocline to what is left.
            """
            marginal = Marginal(joint.design, roughness, count=count, systematic=systematic)
            return marginal, TachoclineFitter(marginal.kernel)

        marginal, fitter = self._marginals((joint.design, roughness, systematic, count), prepare_matrices)
        return LayerProblem(joint, marginal, fitter, fitter_input(marginal.z(joint.moments)))


def _joint_design(epochs: Sequence[JointEpoch], count: int, kept_modes: Bools | None) -> JointDesign:
    """Return the factorised normal matrices for a fit of one rotation to all these ``epochs``.

    There is one for each of the first ``count`` odd splitting coefficients. ``kept_modes`` marks the modes to
    use, among all that any epoch may have. None keeps them all.
    """
    members = [epoch.member for epoch in epochs]
    if kept_modes is not None:
        # Epochs that share a member share its subset too, so that its matrices are computed once.
        subsets = {member: member.with_modes(kept_modes[member.rows]) for member in set(members)}
        members = [subsets[member] for member in members]
    return JointDesign(members, [epoch.error_scale for epoch in epochs], count)


def _departure_root(s: int, systematic: float, unknown_count: int) -> Floats:
    """Return L, where L Lᵀ is the covariance of how one epoch differs from what all the epochs share.

    An epoch has zonal flows of its own, and a systematic error of its own, whose rms is `DEPARTURE_SHARE`
    times the common one's, ``systematic`` nHz. L is for the splitting coefficient a_{2s+1}. Its
    ``unknown_count`` rows are the grid's radii, and then the systematic error's amplitudes.
    """
    return extend_root(flow_root(s), DEPARTURE_SHARE * systematic, unknown_count)
