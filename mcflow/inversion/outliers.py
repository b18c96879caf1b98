"""Data that no smooth profile explains."""

from collections.abc import Callable

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.design import Design
from mcflow.inversion.lambdas import Scan, Trials

ALL = slice(None)


def residuals(design: Design, values: Floats, profiles: Floats, which: Bools | slice = ALL) -> Floats:
    """(data − prediction) / σ for profiles of shape (..., points), for ``which`` of the data."""
    return (values[which] - profiles @ design.forward.response[design.rows[which]].T) / design.sigma[which]


def smooth_residuals(design: Design, values: Floats) -> Floats:
    """The residuals from Tikhonov's solution at REML's λ̄, which depend on no other setting."""
    problem = design.problem(1)
    y, outside = design.reduce(values)
    data = problem.data(y[None], np.array([outside @ outside]))
    lam = Scan(Trials(problem), data).likeliest[0]
    return residuals(design, values, problem.profile(data, problem.tikhonov(data, lam))[0])


def clip(design: Callable[[Bools], Design], values: Floats, limit: float, scale: float, least: int) -> Bools:
    """Which data are left once all within ``limit`` × ``scale`` σ. ``design`` describes any subset.

    The worst go first, since a wild value drags the solution away from its sound neighbours too.
    """
    kept = np.ones(len(values), bool)
    while (misses := np.abs(smooth_residuals(design(kept), values[kept])) / scale).max() > limit:
        kept[kept] = misses <= max(limit, misses.max() / 2)
        if kept.sum() < least:
            raise McflowError(
                f"observations.clip = {limit:g} leaves too few modes; are the errors too small?"
            )
    return kept
