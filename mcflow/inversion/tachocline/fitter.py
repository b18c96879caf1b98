"""The global least-squares fit of a step to a batch of z."""

from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.flags import Flag, flags
from mcflow.common.memo import Memo
from mcflow.inversion.reproducible import product
from mcflow.inversion.simd.algebra import in_lanes
from mcflow.inversion.simd.lanes import LANES
from mcflow.inversion.tachocline import search
from mcflow.inversion.tachocline.background import FITTED_JUMPS, RADIUS
from mcflow.inversion.tachocline.marginal import StepKernel
from mcflow.inversion.tachocline.shapes import Shape, Tachoclines, centre_terms, width_terms
from mcflow.inversion.tachocline.steps import CENTRES, WIDTH_NODES, Step, place_of, step_table
from mcflow.inversion.two_d.angular import projection, psi

#: The bounds on the centre at the equator and at 60°, and on the bulge.
LOWEST, HIGHEST, LARGEST_BULGE = 0.6, 0.8, 0.05
#: The σ of the prior on each term of the jump, in nHz. It matters only if the data say nothing of a term.
JUMP_PRIOR = np.array([300.0, 300.0, 30.0])
#: The bank has so many centres at each of the two latitudes, and these widths.
BANK_CENTRES, BANK_WIDTHS = 13, np.array([0.01, 0.035, 0.06, 0.1, 0.17, 0.3])
#: With their rms held, the two widths are tried in these ratios to it.
WIDTH_SHARES = np.sqrt(np.linspace([0, 2], [2, 0], 9))
#: A step is significant if it lowers χ² by this much. That is 5 σ, as for the other methods.
SIGNIFICANT = 25.0


@dataclass(frozen=True)
class TachoclineFit:
    """``chi2`` is that of z, with the priors. ``gain`` is what the step takes off it."""

    layers: Tachoclines
    chi2: Floats
    gain: Floats
    converged: Bools

    @property
    def status(self) -> np.ndarray:
        centres, widths = self.layers.theta[:, :2], self.layers.theta[:, 3:]
        outermost = (centres <= LOWEST) | (centres >= HIGHEST) | (widths >= WIDTH_NODES - 1)
        return flags(
            (Flag.NOT_CONVERGED, ~self.converged),
            (Flag.FIT_AT_BOUND, outermost.any(axis=1)),
            (Flag.WIDTH_UNRESOLVED, (widths <= 0).any(axis=1)),
            (Flag.JUMP_UNDETERMINED, ~(self.gain > SIGNIFICANT)),
        )


class StepResponse:
    """The z of any layer with one kind of step."""

    def __init__(self, kernel: StepKernel, step: Step) -> None:
        self.size, count = len(kernel.orders), int(kernel.orders.max(initial=0)) + 1
        mu, to_components = projection(count, count // 2 + 6)
        table = step_table(step)
        self.model = search.Model(
            in_lanes(table.reshape(-1, len(RADIUS)) @ kernel.matrix[:, : len(RADIUS)].T),
            float(CENTRES[0]),
            float(CENTRES[1] - CENTRES[0]),
            table.shape[0],
            table.shape[1],
            -(-self.size // LANES),
            in_lanes(to_components[kernel.orders].T),
            np.concatenate([psi(FITTED_JUMPS, mu), centre_terms(mu), width_terms(mu)]),
            JUMP_PRIOR**-2,
        )

    def columns(self, theta: Floats) -> Floats:
        """The z of each term of the jump, shape (batch, 3, size)."""
        return search.columns(self.model, np.ascontiguousarray(theta))[..., : self.size]

    def __call__(self, layers: Tachoclines) -> Floats:
        """Shape (batch, size)."""
        return (self.columns(layers.theta) * layers.jump[..., None]).sum(axis=1)


class TachoclineFitter:
    """Fits data of shape (batch, size + 1): z, and then the centre of the bulge's prior in units of its σ.

    That centre is 0 for real data. A calibration gives it noise, which stands for drawing the true bulge.
    """

    def __init__(self, kernel: StepKernel) -> None:
        self.kernel = kernel
        self._responses: dict[Step, StepResponse] = {}
        self._banks = Memo(len(BANK_WIDTHS) + 1)
        centres = np.linspace(LOWEST, HIGHEST, BANK_CENTRES)
        width, equator, high = np.meshgrid(place_of(BANK_WIDTHS), centres, centres, indexing="ij")
        self.nodes = np.stack([equator, high, 0 * width, width, width], axis=-1)

    def response(self, step: Step) -> StepResponse:
        if step not in self._responses:
            self._responses[step] = StepResponse(self.kernel, step)
        return self._responses[step]

    @cached_property
    def _columns(self) -> np.ndarray:
        """For each node, columns on which the squares of z add up to what its best jump takes off χ²."""
        columns = self.response("erf").columns(self.nodes.reshape(-1, search.PARAMETERS))
        lower = np.linalg.cholesky(columns @ columns.transpose(0, 2, 1) + np.diag(JUMP_PRIOR**-2))
        return (np.linalg.inv(lower) @ columns).reshape(len(self.nodes), -1, *columns.shape[1:])

    def _bank(self, first: int, stop: int) -> np.ndarray:
        """Those of some of the widths, as one matrix."""
        columns = np.concatenate(self._columns[first:stop]).T.astype(np.float32, order="C")
        return in_lanes(columns).reshape(len(columns), -1)

    def exact(self, layers: Tachoclines, shape: Shape) -> Floats:
        """The data that layers give without noise, with the bulge's prior centred on their own."""
        prior = layers.theta[:, search.BULGE] / (shape.bulge or np.inf)
        return np.column_stack([self.response(layers.step)(layers), prior])

    def __call__(self, data: Floats, shape: Shape, width: float | None = None) -> TachoclineFit:
        """The best layer of a shape, or the best with this ``width``. Of two widths, that is the rms."""
        if width is None or shape.one_width:
            return self._search(data, shape, None if width is None else np.full(2, width))
        fits = [self._search(data, shape, width * shares) for shares in WIDTH_SHARES]
        best = np.argmin([each.chi2 for each in fits], axis=0), np.arange(len(data))
        theta, jump, *others = (
            np.array([attrgetter(name)(each) for each in fits])[best]
            for name in ("layers.theta", "layers.jump", "chi2", "gain", "converged")
        )
        return TachoclineFit(Tachoclines(shape.step, theta, jump), *others)

    def _search(self, data: Floats, shape: Shape, widths: Floats | None) -> TachoclineFit:
        """With the widths at 0° and at 60° held, if they are given."""
        reach = LARGEST_BULGE * (shape.bulge > 0)
        narrowest, widest = (
            np.array([[0, 0], [WIDTH_NODES - 1.0] * 2]) if widths is None else [place_of(widths)] * 2
        )
        freedom = search.Freedom(
            np.array([LOWEST, LOWEST, -reach, *narrowest]),
            np.array([HIGHEST, HIGHEST, reach, *widest]),
            1 / shape.bulge if shape.bulge else 0.0,
            shape.one_width,
        )
        nearest = int(np.abs(self.nodes[:, 0, 0, search.WIDTH] - narrowest.mean()).argmin())
        layers = (0, len(BANK_WIDTHS)) if widths is None else (nearest, nearest + 1)
        guesses = self._guesses(data, shape, widths)
        data = np.ascontiguousarray(data)
        match = product(data[:, :-1].astype(np.float32), self._banks(layers, lambda: self._bank(*layers)))
        model = self.response(shape.step).model
        theta, jump, chi2, converged = search.search(
            model, freedom, data, match, self.nodes[slice(*layers)], guesses
        )
        return TachoclineFit(
            Tachoclines(shape.step, theta, jump), chi2, np.square(data[:, :-1]).sum(axis=1) - chi2, converged
        )

    def _guesses(self, data: Floats, shape: Shape, widths: Floats | None) -> Floats:
        """The bank has no bulge and one width. So a freer shape also starts around the plain one's best."""
        if (shape.one_width or widths is not None) and np.isfinite(shape.bulge):
            return np.empty((len(data), 0, search.PARAMETERS))
        guesses = np.repeat(self._search(data, Shape(shape.step), widths).layers.theta[:, None], 3, axis=1)
        if shape.one_width:
            guesses[:, 1:, search.BULGE] = (-LARGEST_BULGE, LARGEST_BULGE)
        else:
            guesses[:, 1:, search.WIDTH :] = place_of(BANK_WIDTHS[[[0, -2], [-2, 0]]])
        return guesses
