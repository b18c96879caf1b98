"""The global least-squares fit of a layer to a batch of reduced data sets.

For each data set z (see `marginal`) it minimises, over the parameters θ and the jump's terms J (see
`shapes`),

    χ² = |z − Σ_m J_m column_m(θ)|² + Σ_m (J_m / JUMP_PRIOR_m)² + (p − bulge / σ_bulge)²

Here column_m(θ) is the z of a layer whose jump has the m-th term alone, of 1 nHz, and p is the mean of the
bulge's prior in units of its σ_bulge.

χ² can have several minima. So z is first compared with a bank of layers, which is a grid in the width and in
the centres at 0° and 60°. The compiled `search` then refines the bank's best layers.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.flags import Flag, status_from_flags
from mcflow.common.memo import Memo
from mcflow.inversion.reproducible import product
from mcflow.inversion.simd.algebra import aligned_copy
from mcflow.inversion.simd.lanes import LANES
from mcflow.inversion.tachocline.background import FITTED_JUMPS, RADIUS
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.search.lookup import jump_columns
from mcflow.inversion.tachocline.search.multistart import find_best_layers
from mcflow.inversion.tachocline.search.records import LayerConstraints, LayerTable
from mcflow.inversion.tachocline.shapes import (
    BULGE,
    CENTRE_0,
    CENTRE_60,
    PARAMETER_COUNT,
    WIDTH_0,
    WIDTH_PARAMETERS,
    Layers,
    Shape,
    centre_terms,
    width_terms,
)
from mcflow.inversion.tachocline.steps import CENTRES, LAST_WIDTH_INDEX, Step, index_of_width, step_table
from mcflow.inversion.two_d.angular import projection, psi

#: The bounds, in R☉, on the centre at the equator and at 60°, and on the bulge.
LOWEST_CENTRE = 0.6
HIGHEST_CENTRE = 0.8
LARGEST_BULGE = 0.05
#: The σ of the prior on each term of the jump, in nHz. It matters only if the data say nothing of a term.
JUMP_PRIOR = np.array([300.0, 300.0, 30.0])

#: The bank has so many centres at each of the two latitudes, and these widths.
BANK_CENTRES = 13
BANK_WIDTHS = np.array([0.01, 0.035, 0.06, 0.1, 0.17, 0.3])
#: A width that varies also starts from these widths at 0° and at 60°: narrow at one, and wide at the other.
UNEQUAL_WIDTHS = np.array([[0.01, 0.17], [0.17, 0.01]])
#: When the rms of the widths at 0° and at 60° is held, they are tried in these ratios to it.
WIDTH_RATIOS = np.sqrt(np.linspace([0, 2], [2, 0], 9))

#: A layer is expanded in latitude with one Gauss node for every two coefficients, and so many more for its
#: own change with latitude.
EXTRA_LATITUDES = 6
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


class LayerResponse:
    """A table that predicts the reduced data z of any layer with one form of step."""

    def __init__(self, kernel: StepKernel, step: Step) -> None:
        """Tabulate the data that a 1 nHz step in rotation gives, as a spline in its centre and width.

        Any model tachocline's data can then be interpolated. They are the reduced data: the few dozen numbers
        that sum up the splittings. ``kernel`` is the linear map from a rotation to them, and ``step`` the
        form of the rise, "erf" or "logistic".
        """
        self.component_count = len(kernel.orders)
        coefficient_count = int(kernel.orders.max(initial=0)) + 1
        mu, to_components = projection(coefficient_count, coefficient_count // 2 + EXTRA_LATITUDES)

        # The kernel is linear, so it takes the spline of the steps to the spline of their z.
        steps = step_table(step)
        z_of_steps = steps.reshape(-1, len(RADIUS)) @ kernel.matrix[:, : len(RADIUS)].T

        self.table = LayerTable(
            coefficients=aligned_copy(z_of_steps),
            first_centre=float(CENTRES[0]),
            centre_spacing=float(CENTRES[1] - CENTRES[0]),
            centre_splines=steps.shape[0],
            width_splines=steps.shape[1],
            rows=(self.component_count + LANES - 1) // LANES,
            latitude_weights=aligned_copy(to_components[kernel.orders].T),
            terms=np.concatenate([psi(FITTED_JUMPS, mu), centre_terms(mu), width_terms(mu)]),
            jump_precision=JUMP_PRIOR**-2,
        )

    def columns(self, theta: Floats) -> Floats:
        """Predict model tachoclines' reduced splittings, for 1 nHz in each term of their jump in rate.

        The jump is a sum of three functions of latitude. Each row of ``theta`` (batch, 5) is one model: its
        central radius at 0° and at 60°, an extra shift of that at 45°, and `index_of_width` of its width at
        0° and at 60°. Returns shape (batch, 3, data), in units of the noise.
        """
        padded = jump_columns(self.table, np.ascontiguousarray(theta))
        return padded[..., : self.component_count]

    def __call__(self, layers: Layers) -> Floats:
        """Predict the noise-free data of a batch of model tachoclines, ``layers``: shape (batch, data).

        They are the few dozen numbers that the splittings are reduced to for the fit, in units of their
        noise, with the rest of the rotation integrated out.
        """
        return (self.columns(layers.theta) * layers.jump[..., None]).sum(axis=1)


class TachoclineFitter:
    """Fits layers to reduced data sets that share one ``kernel``.

    Its data have shape (batch, components + 1): z, and then the mean of the bulge's prior in units of its σ.
    That mean is 0 for observed data. A calibration gives it noise, which stands for drawing the true bulge.

    Attributes
    ----------
    bank : (widths, centres at 0°, centres at 60°, 5)
        The parameters θ of the layers that a search can start from.
    """

    def __init__(self, kernel: StepKernel) -> None:
        """Prepare to fit model tachoclines, and lay out the grid of centres and widths to start from.

        ``kernel`` is the linear map from a tachocline's rotation to the reduced data that will be fitted.
        """
        self.kernel = kernel
        self._responses: dict[Step, LayerResponse] = {}
        self._bank_matrices = Memo(len(BANK_WIDTHS) + 1)  # one for each width, and one for all

        centres = np.linspace(LOWEST_CENTRE, HIGHEST_CENTRE, BANK_CENTRES)
        width, centre_0, centre_60 = np.meshgrid(index_of_width(BANK_WIDTHS), centres, centres, indexing="ij")
        bulge = np.zeros_like(width)
        self.bank = np.stack([centre_0, centre_60, bulge, width, width], axis=-1)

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

    def __call__(self, data: Floats, shape: Shape, width: float | None = None) -> TachoclineFit:
        """Fit the best model tachocline of the family ``shape`` to each data set, by least squares.

        Each row of ``data`` has the reduced splittings, and then a prior's mean over its σ (0 for observed
        data). That prior is on the bulge, an extra shift of the central radius at latitude 45°. If a
        ``width`` in R☉ is given, it is held fixed; if the family has widths at 0° and at 60°, their rms is.
        Returns each tachocline's centre, width and jump, with its χ² and whether it converged.
        """
        if width is None:
            return self._search(data, shape, held_widths=None)
        if shape.one_width:
            return self._search(data, shape, held_widths=np.full(2, width))
        return _best_of([self._search(data, shape, width * ratios) for ratios in WIDTH_RATIOS])

    def _search(self, data: Floats, shape: Shape, held_widths: Floats | None) -> TachoclineFit:
        """Find each data set's tachocline of least χ², by refining the best of a grid of starting models.

        Each row of ``data`` has the reduced splittings, and then the prior mean, over its σ, of the bulge: an
        extra shift of the central radius at latitude 45°. ``shape`` is the family of models. ``held_widths``
        fixes the widths at 0° and at 60°, in R☉; None leaves them free. Returns the tachoclines, with their
        χ² and whether each converged.
        """
        constraints = _constraints(shape, held_widths)
        guesses = self._guesses(data, shape, held_widths)
        data = np.ascontiguousarray(data)
        z = data[:, :-1]

        # Compare z with the bank, in single precision.
        first, stop = self._bank_widths_to_scan(held_widths)
        bank_matrix = self._bank_matrices((first, stop), lambda: self._bank_matrix(first, stop))
        projections = product(z.astype(np.float32), bank_matrix)

        table = self.response(shape.step).table
        theta, jump, chi2, converged = find_best_layers(
            table, constraints, data, projections, self.bank[first:stop], guesses
        )
        gain = np.square(z).sum(axis=1) - chi2
        return TachoclineFit(Layers(shape.step, theta, jump), chi2, gain, converged)

    def _guesses(self, data: Floats, shape: Shape, held_widths: Floats | None) -> Floats:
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
            return np.empty((len(data), 0, PARAMETER_COUNT))

        plain_theta = self._search(data, Shape(shape.step), held_widths).layers.theta
        guesses = np.stack([plain_theta, plain_theta, plain_theta], axis=1)
        if shape.one_width:
            guesses[:, 1:, BULGE] = (-LARGEST_BULGE, LARGEST_BULGE)
        else:
            guesses[:, 1:, WIDTH_PARAMETERS] = index_of_width(UNEQUAL_WIDTHS)
        return guesses

    def _bank_widths_to_scan(self, held_widths: Floats | None) -> tuple[int, int]:
        """Return (start, stop), the slice of the starting widths `BANK_WIDTHS` that a search should try.

        It is all of them, or only the nearest if the fit's widths at 0° and 60° are fixed at ``held_widths``
        (R☉).
        """
        if held_widths is None:
            return 0, len(BANK_WIDTHS)
        bank_indices = self.bank[:, 0, 0, WIDTH_0]
        nearest = int(np.abs(bank_indices - index_of_width(held_widths).mean()).argmin())
        return nearest, nearest + 1

    @cached_property
    def _bank_directions(self) -> np.ndarray:
        """For each model tachocline that a fit may start from, three vectors that give its χ² quickly.

        The squares of their dot products with a data set's reduced splittings add up to the fall in χ² from
        no tachocline to that one, with its best jump in rate. The models form a grid, so the shape is
        (widths, pairs of centres at 0° and 60°, 3, data).
        """
        columns = self.response("erf").columns(self.bank.reshape(-1, PARAMETER_COUNT))
        normal_matrices = columns @ columns.transpose(0, 2, 1) + np.diag(JUMP_PRIOR**-2)
        directions = np.linalg.inv(np.linalg.cholesky(normal_matrices)) @ columns
        return directions.reshape(len(self.bank), -1, *columns.shape[1:])

    def _bank_matrix(self, first: int, stop: int) -> np.ndarray:
        """Return the matrix that rates a grid of starting models for the tachocline's fit, all at once.

        It covers the models whose widths are BANK_WIDTHS[first:stop]. Multiplying a data set's reduced
        splittings by it gives three numbers for each model. Their squares add up to the fall in χ² from no
        tachocline to that one. The shape is (data, 3 × models), in single precision, with the models padded
        to whole SIMD registers.
        """
        directions = np.concatenate(self._bank_directions[first:stop]).T.astype(np.float32, order="C")
        return aligned_copy(directions).reshape(len(directions), -1)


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
    else:
        narrowest = widest = index_of_width(held_widths)

    has_bulge = shape.bulge > 0
    largest_bulge = LARGEST_BULGE if has_bulge else 0.0
    return LayerConstraints(
        lower=np.array([LOWEST_CENTRE, LOWEST_CENTRE, -largest_bulge, *narrowest]),
        upper=np.array([HIGHEST_CENTRE, HIGHEST_CENTRE, largest_bulge, *widest]),
        bulge_weight=1 / shape.bulge if has_bulge else 0.0,
        one_width=shape.one_width,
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
