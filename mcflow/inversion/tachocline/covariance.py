"""The true covariance of the reduced data z, from which a calibration draws its noise.

A fit takes the noise of z to be white. It is not if the data's errors are correlated, or differ from those
that the fit assumes. Moreover, the same epochs are reduced in several ways, one for each of the analyst's
choices, and those z share their noise. So the covariance is that of all their z, end to end.

In the symbols of `mcflow.inversion.two_d.joint` and of `marginal`, the part of z for one coefficient is

    z_s = Σ_e F_es d_es / σ_es,   F_es = Z_s M_es R_esᵀ        Z_s is ``moments_to_z``

for the epochs e. Its covariance with z_t has three independent parts:

    errors     = Σ_e F_es V_est F_etᵀ                    V_est: each mode's true covariance of d_s/σ and d_t/σ
    departures = Σ_e (F_es R_es) D_s (F_es R_es)ᵀ        if s = t, and otherwise 0
    prior      = (K_s L_s) (K_s L_s)ᵀ                    if s = t, and otherwise 0

The first two are sums over the epochs, and a long series is summed in parts. Each epoch's terms need the Z_s
of the joint fit, which `SharedComponents` holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.inversion.signs import settled_root
from mcflow.inversion.tachocline.problem import LayerProblem
from mcflow.inversion.two_d.joint import JointData, JointEpoch
from mcflow.inversion.two_d.scatter import LAGS, Scatter
from mcflow.inversion.two_d.sums import Sums

#: The blocks of a symmetric matrix, by the pair of coefficients (s, t) with s ≤ t. A missing block is 0.
Blocks = dict[tuple[int, int], Floats]


@dataclass(frozen=True)
class EpochCovariances(Sums):
    """The two parts of the covariance of reduced data z that are sums over epochs.

    Attributes
    ----------
    errors
        The part from the data's random errors.
    departures
        The part from the epochs' departures from their common rotation.
    """

    errors: Blocks
    departures: Blocks


def epoch_covariances(
    epoch: JointEpoch, components: "SharedComponents", scatter: Scatter | None, mode_band: Ints
) -> EpochCovariances:
    """Compute what one ``epoch`` adds to the covariance of the data of several variants of a tachocline fit.

    Each variant reduces all the epochs' splittings to a few dozen numbers, and ``components`` says how.
    ``scatter``, if given, holds errors measured in bands of degree, which replace the epoch's own;
    ``mode_band`` is the index of each mode's band. Returns the terms from its random errors, and from its own
    flows and systematic error.
    """
    series = epoch.member.series
    selections = [epoch.with_modes(kept_modes) for kept_modes in components.selections]

    # F_es for each coefficient, and what the epoch's departure adds through it.
    data_to_z = []
    departures: Blocks = {}
    for s in range(min(epoch.member.count, components.coefficient_count)):
        from_data, from_rotation = components.maps_to_z(selections, s, epoch.member.matrix_float32(s))
        data_to_z.append(from_data)
        root = from_rotation * np.sqrt(series.coordinates(s).departure_variance)
        departures[s, s] = root @ root.T

    # What its random errors add.
    errors: Blocks = {}
    for s, t in combinations_with_replacement(range(len(data_to_z)), 2):
        mode_covariance = _error_covariance(epoch, s, t, scatter, mode_band)
        if mode_covariance is not None:
            block = data_to_z[s] @ (data_to_z[t] * mode_covariance.astype(np.float32)).T
            errors[s, t] = block.astype(float)
    return EpochCovariances(errors, departures)


def prior_covariance(problems: Sequence[LayerProblem], components: "SharedComponents") -> Blocks:
    """Compute what the smooth rotation and systematic error add to the covariance of a tachocline's data.

    Each of the ``problems`` is a variant of the fit, and reduces the same splittings to a few dozen numbers.
    ``components`` says which of those are distinct. Returns their covariance in blocks, by pairs of splitting
    coefficients, under the first problem's prior.
    """
    kernel = np.concatenate([problem.marginal.kernel.matrix for problem in problems])
    prior: Blocks = {}
    for s, positions in enumerate(components.positions):
        root = kernel[positions] @ problems[0].marginal.prior_root(s)
        prior[s, s] = root @ root.T
    return prior


def _error_covariance(
    epoch: JointEpoch, s: int, t: int, scatter: Scatter | None, mode_band: Ints
) -> Floats | None:
    """Return the covariance of each mode's errors in the splittings a_{2s+1} and a_{2t+1}, s ≤ t.

    It is for one ``epoch``, in units of its stated errors, with shape (modes,); or None if it is 0.
    ``scatter``, if given, has it as measured in bands of degree, and ``mode_band`` is the index of each
    mode's band. Otherwise it is the epoch's ``error_scale``² times the correlation in its file, or times the
    identity.
    """
    if scatter is not None:
        lag = t - s
        return scatter.covariance(mode_band[epoch.data.rows], lag) if lag <= LAGS else None
    if epoch.data.correlation is not None:
        return epoch.error_scale**2 * epoch.data.correlation[:, s, t]
    if s == t:
        return np.full(len(epoch.data.rows), epoch.error_scale**2)
    return None


class SharedComponents:
    """The components of several problems' z, end to end, with those that repeat counted once.

    Many of the analyst's choices leave some coefficients' part of z as it is, and a choice of shape leaves
    all of it. The covariance is computed for the distinct components, and then copied to the repeats.

    Attributes
    ----------
    sizes
        The number of components of each problem.
    selections
        The distinct masks of the modes that the problems use. None stands for all the modes.
    positions
        For each coefficient, where its distinct components stand among all the components.
    first_position
        For each component, where it first appears.
    """

    def __init__(self, problems: Sequence[LayerProblem]) -> None:
        """Find the data that several variants of a tachocline fit share, to compute their noise once.

        Each of the ``problems`` reduces the same epochs' splittings to a few dozen numbers, a few from each
        splitting coefficient. Two problems share a coefficient's numbers if they get them from the same data
        by the same matrix. With all the vectors end to end, ``first_position`` gets the index at which each
        number first appears, and ``positions[s]`` those of the distinct numbers from a_{2s+1}.
        """
        orders = np.concatenate([problem.marginal.kernel.orders for problem in problems])
        joints = list(dict.fromkeys(problem.joint for problem in problems))
        self.sizes = [len(problem.z) for problem in problems]
        self.selections: list[Bools | None] = [joint.kept_modes for joint in joints]
        self.coefficient_count = int(orders.max()) + 1
        self.positions: list[list[int]] = [[] for _ in range(self.coefficient_count)]
        self.first_position: list[int] = []
        # For each coefficient, the distinct pairs of a selection's index and the matrix Z_s that reduces it.
        self._reductions: list[list[tuple[int, Floats]]] = [[] for _ in range(self.coefficient_count)]

        positions_by_key: dict[tuple[JointData, int, bytes], range] = {}
        for problem in problems:
            for s in range(len(problem.marginal.to_z)):
                moments_to_z = problem.marginal.moments_to_z(s)
                key = (problem.joint, s, moments_to_z.tobytes())
                if key not in positions_by_key:
                    start = len(self.first_position)
                    positions_by_key[key] = range(start, start + len(moments_to_z))
                    self.positions[s].extend(positions_by_key[key])
                    self._reductions[s].append((joints.index(problem.joint), moments_to_z))
                self.first_position.extend(positions_by_key[key])

    def maps_to_z(
        self, epoch_selections: Sequence[JointEpoch], s: int, matrix: NDArray[np.float32]
    ) -> tuple[NDArray[np.float32], Floats]:
        """Return the matrices that take one epoch's a_{2s+1} / σ, and its rotation, to the reduced data.

        The reduced data are the few dozen weighted sums of all epochs' splittings that a tachocline is fitted
        to. Each variant of the fit has its own. Both matrices have a row for each distinct sum that uses this
        coefficient. The first has a column for each mode, and the second for each of the rotation's ``rank``
        components. ``epoch_selections`` is the epoch with each of the masks of modes in `selections`, and
        ``matrix`` (modes, rank) takes a rotation to its a_{2s+1} / σ.
        """
        maps = []
        from_rotation = []
        is_used = []
        for selection, moments_to_z in self._reductions[s]:
            epoch = epoch_selections[selection]
            maps.append(epoch.weighted(s, moments_to_z.T, transposed=True).T)  # Z M
            from_rotation.append(maps[-1] @ epoch.member.gram(s))  # F R = Z M G
            has_datum = epoch.data.sigma[:, s] > 0
            is_used.append(np.broadcast_to(has_datum, (len(moments_to_z), len(has_datum))))

        # One large product is quicker than one for each variant.
        to_z = np.concatenate(maps, dtype=np.float32) @ matrix.T
        to_z *= np.concatenate(is_used)
        return to_z, np.concatenate(from_rotation)

    def expand(self, blocks: Blocks) -> Floats:
        """Assemble the covariance matrix of several tachocline fits' data vectors, put end to end.

        The vectors have many elements in common, and ``blocks`` has each only once. ``blocks[s, t]``, s ≤ t,
        is the covariance between the elements made from the splitting coefficient a_{2s+1} and those made
        from a_{2t+1}. A missing block is 0. In the result, a shared element's row and column are repeated
        wherever it appears.
        """
        size = len(self.first_position)
        covariance = np.zeros((size, size))
        for (s, t), block in blocks.items():
            covariance[np.ix_(self.positions[s], self.positions[t])] = block
            covariance[np.ix_(self.positions[t], self.positions[s])] = block.T
        return covariance[np.ix_(self.first_position, self.first_position)]


class NoiseRoots(NamedTuple):
    """Matrices that turn unit noise into the noise of reduced data z.

    Attributes
    ----------
    total : (components, components)
        For all that makes z differ from a layer's prediction, with the background and the systematic error.
    between_epochs : (components, components)
        For what differs from one epoch to the next: the random errors, and the departures.
    by_problem
        For each problem, its rows (components, sources) of one root of the total covariance of all their z.
    """

    total: Floats
    between_epochs: Floats
    by_problem: list[Floats]


def noise_roots(
    components: SharedComponents, epochs: EpochCovariances, prior: Blocks, is_alone: bool, sources: int | None
) -> NoiseRoots:
    """Find square roots L of the covariance L Lᵀ of a tachocline fit's data, to simulate their noise.

    Each variant of the fit reduces the same splittings to a few dozen numbers, which ``components`` lists.
    ``epochs`` has their covariance from the errors and the flows of all the epochs, and ``prior`` that from
    the smooth rotation and systematic error that those share. ``is_alone`` says that there is one epoch.

    Returns ``total``, the L of the first variant, and ``between_epochs``, that of the part of its noise that
    changes from epoch to epoch. ``by_problem`` has an L for each variant, with at most ``sources`` columns.
    Applied to the same unit noise, they give the variants their correlated noise. It is empty if ``sources``
    is None.
    """
    errors = components.expand(epochs.errors)
    departures = components.expand(epochs.departures)
    total = errors + components.expand(prior)
    if not is_alone:  # The departure of a lone epoch is part of its background.
        total = total + departures
    between_epochs = errors + departures

    sizes = components.sizes
    by_problem = []
    if sources is not None:
        by_problem = np.split(_leading_root(total, sources), np.cumsum(sizes)[:-1])

    first = np.s_[: sizes[0], : sizes[0]]
    return NoiseRoots(_symmetric_root(total[first]), _symmetric_root(between_epochs[first]), by_problem)


def _symmetric_root(covariance: Floats) -> Floats:
    """Return the symmetric square root of a covariance matrix.

    With this root, a small change of the covariance is a small change of the noise that a seed gives.
    """
    variances, axes = np.linalg.eigh(covariance)
    rms = np.sqrt(np.maximum(variances, 0))
    return np.asarray((axes * rms) @ axes.T)


def _leading_root(covariance: Floats, columns: int) -> Floats:
    """Return L with L Lᵀ ≈ ``covariance``, from at most so many of its largest principal components."""
    variances, axes = np.linalg.eigh(covariance)
    rms = np.sqrt(np.maximum(variances, 0))
    largest_first = np.asarray(axes * rms)[:, ::-1]

    # Many variances are equal, because the choices share most of their noise. So more than signs is open.
    return settled_root(largest_first[:, :columns])
