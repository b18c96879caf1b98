"""The covariance of z, for several reductions of the same data sets at once."""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.inversion.two_d.scatter import LAGS, Scatter
from mcflow.study.tachocline.problems import Reduction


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
    found, places = (
        Covariances(*np.zeros((3, len(orders), len(orders)))),
        [orders == s for s in range(orders.max() + 1)],
    )
    to_z = [
        [(each.problem, each.marginal.from_moments(s)) for each in reductions if s < len(each.marginal.to_z)]
        for s in range(len(places))
    ]
    for s, place in enumerate(places):
        _add_square(found.prior, place, kernel[place] @ marginal.prior_root(s))
    for index, (data, scale) in enumerate(zip(problem.sets, problem.scales, strict=True)):
        design, maps = data.design(problem.made.response), []  # from the data over their errors to z
        for s, place in enumerate(places[: design.count]):
            matrix = design.matrix(s)
            parts = (
                each @ its.joint.mixing[index][s] @ matrix.T * its.modes[data.rows] for its, each in to_z[s]
            )
            maps.append(np.concatenate(list(parts), dtype=np.float32))
            _add_square(
                found.departures, place, maps[s] @ matrix.astype(np.float32) @ problem.made.variation(s)
            )
        for s, t in combinations_with_replacement(range(len(maps)), 2):
            if scatter is not None and t - s <= LAGS:
                true = scatter.covariance(band[data.rows], t - s)
            elif scatter is None and (s == t or data.correlation is not None):
                true = scale**2 * (np.ones(1) if data.correlation is None else data.correlation[:, s, t])
            else:
                continue
            found.errors[np.ix_(places[s], places[t])] += maps[s] * true.astype(np.float32) @ maps[t].T
            found.errors[np.ix_(places[t], places[s])] = found.errors[np.ix_(places[s], places[t])].T
    return found


def _add_square(total: Floats, place: np.ndarray, root: Floats) -> None:
    total[np.ix_(place, place)] += root @ root.T


def symmetric_root(covariance: Floats) -> Floats:
    """With this root, a small change of the covariance is a small change of the noise."""
    power, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(power, 0)) @ vectors.T)


def leading_root(covariance: Floats, sources: int) -> Floats:
    """A root with at most so many columns."""
    power, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(power, 0)))[:, : -sources - 1 : -1]
