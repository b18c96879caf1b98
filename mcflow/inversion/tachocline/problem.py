"""The steps from some epochs' data to the problem that a layer is fitted to.

There is no mathematics here but that of `mcflow.inversion.two_d.joint` and of `marginal`.
"""

from functools import partial
from typing import NamedTuple

from mcflow.common.arrays import Floats
from mcflow.common.memo import Memo
from mcflow.inversion.tachocline.background import DEPARTURE_SHARE, flow_root
from mcflow.inversion.tachocline.fitter import TachoclineFitter
from mcflow.inversion.tachocline.marginal import Marginal, fitter_input
from mcflow.inversion.tachocline.systematic import ResponseWithSystematics, extend_root
from mcflow.inversion.two_d.joint import JointData, most_informative_equations
from mcflow.inversion.two_d.series import Series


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


def marginalise(
    joint: JointData, roughness: float, systematic: float, count: int | None = None
) -> LayerProblem:
    """Reduce some epochs' combined data, ``joint``, to the few dozen numbers that show a tachocline.

    The rest of the rotation and the systematic error are integrated out. ``roughness`` is the prior rms of
    the rotation's wiggles in the convection zone, and ``systematic`` that of the error, in nHz. Only the
    first ``count`` odd splitting coefficients are used, or all for None. Returns ``joint``, the reducing
    matrices, a fitter of model tachoclines, and the reduced data.
    """
    marginal = Marginal(joint, roughness, count=count, systematic=systematic)
    z = marginal.z(joint.moments)
    return LayerProblem(joint, marginal, TachoclineFitter(marginal.kernel), fitter_input(z))


class LayerSeries(Series):
    """A series of epochs to which a layer is fitted. Each has its own zonal flows and systematic error."""

    response: ResponseWithSystematics

    def __init__(self, response: ResponseWithSystematics, typical_sigma: Floats, systematic: float) -> None:
        """Hold what the tachocline fits to a series of epochs share.

        ``response`` holds the matrices from a rotation and a systematic error to the splitting coefficients.
        ``typical_sigma`` (modes, coefficients) has the epochs' typical errors in nHz. ``systematic`` is the
        rms in nHz of the systematic error that all epochs share. Each epoch has one of its own too, in
        proportion to that.
        """
        departure_root = partial(_departure_root, systematic=systematic, unknown_count=response.unknown_count)
        super().__init__(response, typical_sigma, departure_root)
        self.systematic = systematic
        self._useful_counts = Memo(1)

    def useful_count(self, epoch_count: int, roughness: float) -> int:
        """Return at most how many odd coefficients can show a tachocline in the whole series; cached.

        ``epoch_count`` is the number of epochs in the series. ``roughness`` is the prior rms in nHz of the
        rotation's wiggles in the convection zone, which hide the tachocline.
        """

        def count_at_best() -> int:
            """Count the coefficients that would show a tachocline if every epoch had the typical errors."""
            at_best = JointData(self, most_informative_equations(self, epoch_count))
            return len(Marginal(at_best, roughness, systematic=self.systematic).to_z)

        return self._useful_counts((epoch_count, roughness), count_at_best)


def _departure_root(s: int, systematic: float, unknown_count: int) -> Floats:
    """Return L, where L Lᵀ is the covariance of how one epoch differs from what all the epochs share.

    An epoch has zonal flows of its own, and a systematic error of its own, whose rms is `DEPARTURE_SHARE`
    times the common one's, ``systematic`` nHz. L is for the splitting coefficient a_{2s+1}. Its
    ``unknown_count`` rows are the grid's radii, and then the systematic error's amplitudes.
    """
    return extend_root(flow_root(s), DEPARTURE_SHARE * systematic, unknown_count)
