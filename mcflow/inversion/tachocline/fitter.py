"""The global least-squares fit of a layer to a batch of reduced data sets.

For each data set z (see `marginal`) it minimises, over the parameters θ and the jump's terms J (see
`shapes`),

    χ² = |z − Σ_m J_m column_m(θ)|² + Σ_m (J_m / JUMP_PRIOR_m)² + (p − bulge / σ_bulge)²

Here column_m(θ) is the z of a layer whose jump has the m-th term alone, of 1 nHz (see `response`), and p is
the mean of the bulge's prior in units of its σ_bulge.

χ² can have several minima. So z is first compared with a `bank` of layers, and the compiled `search` then
refines the best of those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.flags import Flag, status_from_flags
from mcflow.inversion.tachocline.bank import (
    BANK_LAYERS,
    HIGHEST_CENTRE,
    LOWEST_CENTRE,
    Bank,
    NoisyData,
    SharedNoise,
    widths_to_scan,
)
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.response import LayerResponse
from mcflow.inversion.tachocline.search.multistart import find_best_layers
from mcflow.inversion.tachocline.search.records import LayerConstraints
from mcflow.inversion.tachocline.shapes import (
    BULGE,
    CENTRE_0,
    CENTRE_60,
    PARAMETER_COUNT,
    WIDTH_0,
    WIDTH_PARAMETERS,
    Layers,
    Shape,
)
from mcflow.inversion.tachocline.steps import LAST_WIDTH_INDEX, Step, index_of_width

#: A batch of reduced data sets: an array with a row for each, or one exact row and a batch of noise.
FitterData = Floats | NoisyData

#: The bound on the bulge, in R☉.
LARGEST_BULGE = 0.05

#: A width that varies also starts from these widths at 0° and at 60°: narrow at one, and wide at the other.
UNEQUAL_WIDTHS = np.array([[0.01, 0.17], [0.17, 0.01]])
#: When the rms of the widths at 0° and at 60° is held, they are tried in these ratios to it.
WIDTH_RATIOS = np.sqrt(np.linspace([0, 2], [2, 0], 9))

#: A layer is significant if it lowers χ² by this much. That is 5 σ, as for the other methods.
SIGNIFICANT_GAIN = 25.0


@dataclass(frozen=True)
class TachoclineFit:
    """The layers that fit a batch of data sets best. Each array has shape (batch,).

    Attributes
    ----------
    chi2
        The least χ² of the reduced data, with the priors' terms.
    gain
        How much lower that is than the χ² with no layer at all.
    converged
        Whether the search reached a minimum.
    """

    layers: Layers
    chi2: Floats
    gain: Floats
    converged: Bools

    @property
    def status(self) -> np.ndarray:
        """Each fit's reasons for doubt, as a sum of `Flag` bits. A clean fit has 0."""
        centres = self.layers.theta[:, [CENTRE_0, CENTRE_60]]
        width_indices = self.layers.theta[:, WIDTH_PARAMETERS]
        centre_at_bound = (centres <= LOWEST_CENTRE) | (centres >= HIGHEST_CENTRE)
        width_at_bound = width_indices >= LAST_WIDTH_INDEX
        return status_from_flags(
            (Flag.NOT_CONVERGED, ~self.converged),
            (Flag.FIT_AT_BOUND, (centre_at_bound | width_at_bound).any(axis=1)),
            (Flag.WIDTH_UNRESOLVED, (width_indices <= 0).any(axis=1)),
            (Flag.JUMP_UNDETERMINED, ~(self.gain > SIGNIFICANT_GAIN)),
        )


class TachoclineFitter:
    """Fits layers to reduced data sets that share one ``kernel``.

    Its data have shape (batch, components + 1): z, and then the mean of the bulge's prior in units of its σ.
    That mean is 0 for observed data. A calibration gives it noise, which stands for drawing the true bulge.
    """

    def __init__(self, kernel: StepKernel) -> None:
        """Prepare to fit model tachoclines. The tables that this needs are made on first use.

        ``kernel`` is the linear map from a tachocline's rotation to the reduced data that will be fitted.
        """
        self.kernel = kernel
        self._responses: dict[Step, LayerResponse] = {}

    @cached_property
    def bank(self) -> Bank:
        """The object that scores a grid of model tachoclines against data, to choose where a fit starts."""
        return Bank(self.response("erf"))

    def response(self, step: Step) -> LayerResponse:
        """Return the table that predicts a model tachocline's reduced data. It is made on first use.

        ``step`` is the form of the tachocline's rise with radius, "erf" or "logistic".
        """
        if step not in self._responses:
            self._responses[step] = LayerResponse(self.kernel, step)
        return self._responses[step]

    def exact_data(self, layers: Layers, shape: Shape) -> Floats:
        """Return the noise-free data of model tachoclines ``layers``, as the fitter takes them.

        Each row has one tachocline's reduced splittings, and then its bulge: the extra shift of its central
        radius at latitude 45°, over the prior σ that the model family ``shape`` gives it. The fit reads that
        last entry as the prior's mean, so the prior is centred on the true bulge.
        """
        bulge_sigma = shape.bulge if shape.bulge > 0 else np.inf
        prior_mean = layers.theta[:, BULGE] / bulge_sigma
        return np.column_stack([self.response(layers.step)(layers), prior_mean])

    def __call__(self, data: FitterData, shape: Shape, width: float | None = None) -> TachoclineFit:
        """Fit the best model tachocline of the family ``shape`` to each data set, by least squares.

        Each row of ``data`` has the reduced splittings, and then a prior's mean over its σ (0 for observed
        data). That prior is on the bulge, an extra shift of the central radius at latitude 45°. If a
        ``width`` in R☉ is given, it is held fixed; if the family has widths at 0° and at 60°, their rms is.
        Returns each tachocline's centre, width and jump, with its χ² and whether it converged.

        Simulations are quicker to fit if they come from `simulated_data`, which keeps their noise apart.
        """
        if not isinstance(data, NoisyData):
            data = NoisyData(np.zeros((1, data.shape[1])), SharedNoise(data), np.float64)

        if width is None:
            return self._search(data, shape, held_widths=None)
        if shape.one_width:
            return self._search(data, shape, held_widths=np.full(2, width))
        return _best_of([self._search(data, shape, width * ratios) for ratios in WIDTH_RATIOS])

    def _search(self, data: NoisyData, shape: Shape, held_widths: Floats | None) -> TachoclineFit:
        """Find each data set's tachocline of least χ², by refining the best of a grid of starting models.

        Each row of ``data`` has the reduced splittings, and then the prior mean, over its σ, of the bulge: an
        extra shift of the central radius at latitude 45°. ``shape`` is the family of models. ``held_widths``
        fixes the widths at 0° and at 60°, in R☉; None leaves them free. Returns the tachoclines, with their
        χ² and whether each converged.
        """
        constraints = _constraints(shape, held_widths)
        guesses = self._guesses(data, shape, held_widths)
        rows = np.ascontiguousarray(data.exact + data.noise.values)

        # Compare z with the bank, in single precision.
        widths = widths_to_scan(held_widths)
        exact_projections = data.exact[0, :-1].astype(np.float32) @ self.bank.matrix(widths)
        noise_projections = data.noise.projections(self.bank, widths)
        starts = BANK_LAYERS[widths.start : widths.stop]

        table = self.response(shape.step).table(data.precision)
        theta, jump, chi2, converged = find_best_layers(
            table, constraints, rows, exact_projections, noise_projections, starts, guesses
        )
        gain = np.square(rows[:, :-1]).sum(axis=1) - chi2
        return TachoclineFit(Layers(shape.step, theta, jump), chi2, gain, converged)

    def _guesses(self, data: NoisyData, shape: Shape, held_widths: Floats | None) -> Floats:
        """Return extra starting points for the tachocline's fit to each row of reduced ``data``.

        The shape is (batch, starts, 5). The five are the central radius at 0° and at 60°, the bulge (an extra
        shift of it at 45°), and `index_of_width` of the width at 0° and at 60°. There are no starts unless
        the model family ``shape`` frees what the usual ones lack: the bulge, or unequal widths that
        ``held_widths`` does not fix. Then there are three: the best fit with one width and a restrained
        bulge, and that fit with the freed feature at either extreme.
        """
        has_two_free_widths = not shape.one_width and held_widths is None
        has_free_bulge = np.isinf(shape.bulge)
        if not (has_two_free_widths or has_free_bulge):
            return np.empty((len(data.noise.values), 0, PARAMETER_COUNT))

        plain_theta = self._search(data, Shape(shape.step), held_widths).layers.theta
        guesses = np.stack([plain_theta, plain_theta, plain_theta], axis=1)
        if shape.one_width:
            guesses[:, 1:, BULGE] = (-LARGEST_BULGE, LARGEST_BULGE)
        else:
            guesses[:, 1:, WIDTH_PARAMETERS] = index_of_width(UNEQUAL_WIDTHS)
        return guesses


def _constraints(shape: Shape, held_widths: Floats | None) -> LayerConstraints:
    """Return the bounds on the five parameters of a tachocline's centre and width, for a fit.

    In order, they are its central radius at 0° and at 60° and its bulge (an extra shift of that radius at
    45°), in R☉, and `index_of_width` of its width at 0° and at 60°. The result also holds 1/σ of the bulge's
    prior, and whether one width serves all latitudes. ``shape``, the family of models, decides both.
    ``held_widths`` fixes the two widths, in R☉; None leaves them free.
    """
    if held_widths is None:
        narrowest = np.zeros(2)
        widest = np.full(2, float(LAST_WIDTH_INDEX))
        free_widths = 1 if shape.one_width else 2
    else:
        narrowest = widest = index_of_width(held_widths)
        free_widths = 0

    has_bulge = shape.bulge > 0
    largest_bulge = LARGEST_BULGE if has_bulge else 0.0
    return LayerConstraints(
        lower=np.array([LOWEST_CENTRE, LOWEST_CENTRE, -largest_bulge, *narrowest]),
        upper=np.array([HIGHEST_CENTRE, HIGHEST_CENTRE, largest_bulge, *widest]),
        bulge_weight=1 / shape.bulge if has_bulge else 0.0,
        one_width=shape.one_width,
        free_count=WIDTH_0 + free_widths,  # the centre's three parameters come before the widths
    )


def _best_of(fits: list[TachoclineFit]) -> TachoclineFit:
    """Merge several fits of the same batch, keeping for each data set the one with the least χ²."""
    chi2 = np.array([fit.chi2 for fit in fits])
    best = (chi2.argmin(axis=0), np.arange(chi2.shape[1]))

    theta = np.array([fit.layers.theta for fit in fits])[best]
    jump = np.array([fit.layers.jump for fit in fits])[best]
    gain = np.array([fit.gain for fit in fits])[best]
    converged = np.array([fit.converged for fit in fits])[best]
    return TachoclineFit(Layers(fits[0].layers.step, theta, jump), chi2[best], gain, converged)
