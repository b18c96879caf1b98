"""The covariance of z, for several reductions of the same data sets at once."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.two_d.scatter import LAGS, Scatter
from mcflow.study.tachocline.problems import Problem, Reduction


class Covariances(NamedTuple):
    """Those of all the reductions' z in a row: from the errors, the epochs' departures, and the prior."""

    errors: Floats
    departures: Floats
    prior: Floats


def covariances(reductions: Sequence[Reduction], scatter: Scatter | None, band: Ints) -> Covariances:
    """The first reduction's prior is the true one. ``scatter`` stands in for the stated errors."""
    problem, marginal = reductions[0][:2]
    orders = np.concatenate([each.marginal.kernel.orders for each in reductions])
    kernel = np.concatenate([each.marginal.kernel.matrix for each in reductions])
    # Many choices leave some of z as it is. Each distinct component is worked out once.
    to_z: list[list[tuple[Problem, Floats]]] = [[] for _ in range(orders.max() + 1)]
    places: list[list[int]] = [[] for _ in to_z]
    known: dict[tuple[Problem, int, bytes], int] = {}
    same: list[int] = []
    for each in reductions:
        for s in range(len(each.marginal.to_z)):
            rows = each.marginal.from_moments(s)
            first = known.setdefault((each.problem, s, rows.tobytes()), len(same))
            if first == len(same):
                to_z[s].append((each.problem, rows))
                places[s] += range(first, first + len(rows))
            same += range(first, first + len(rows))

    errors, departures = defaultdict[Any, Any](float), defaultdict[Any, Any](float)
    for index, (data, member, scale) in enumerate(
        zip(problem.sets, problem.members, problem.scales, strict=True)
    ):
        maps = []  # from the data over their errors to z
        for s, parts in enumerate(to_z[: member.count]):
            matrix, frame = member.rough(s), problem.made.series[s]
            maps.append(np.concatenate([_of_data(*each, index, s, matrix) for each in parts]))
            root = maps[s] @ matrix * np.sqrt(frame.variance)
            departures[s, s] += root @ root.T
        for s, t in combinations_with_replacement(range(len(maps)), 2):
            if scatter is not None and t - s <= LAGS:
                true = scatter.covariance(band[data.rows], t - s)
            elif scatter is None and (s == t or data.correlation is not None):
                true = scale**2 * (np.ones(1) if data.correlation is None else data.correlation[:, s, t])
            else:
                continue
            errors[s, t] += (maps[s] @ (maps[t] * true.astype(np.float32)).T).astype(float)
    roots = [kernel[place] @ marginal.prior_root(s) for s, place in enumerate(places)]
    prior = {(s, s): root @ root.T for s, root in enumerate(roots)}

    def whole(blocks: dict[tuple[int, int], Floats]) -> Floats:
        found = np.zeros((len(same), len(same)))
        for (s, t), block in blocks.items():
            found[np.ix_(places[s], places[t])], found[np.ix_(places[t], places[s])] = block, block.T
        return found[np.ix_(same, same)]

    return Covariances(whole(errors), whole(departures), whole(prior))


def _of_data(problem: Problem, to_z: Floats, index: int, s: int, matrix: NDArray) -> NDArray:
    found = (to_z @ problem.joint.mixing[index][s]).astype(np.float32) @ matrix.T
    found *= problem.modes[problem.sets[index].rows]
    return found


def symmetric_root(covariance: Floats) -> Floats:
    """With this root, a small change of the covariance is a small change of the noise."""
    power, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(power, 0)) @ vectors.T)


def leading_root(covariance: Floats, sources: int) -> Floats:
    """A root with at most so many columns."""
    power, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(power, 0)))[:, : -sources - 1 : -1]
