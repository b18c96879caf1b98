"""Residuals of observed data, and the removal of outliers: data that no smooth profile explains."""

from collections.abc import Callable

import numpy as np

from mcflow.common.arrays import Bools, Floats
from mcflow.common.errors import McflowError
from mcflow.inversion.design import Design
from mcflow.inversion.lambdas import LambdaScan, LambdaTrials

ALL_DATA = slice(None)


def normalised_residuals(
    design: Design, values: Floats, profiles: Floats, which: Bools | slice = ALL_DATA
) -> Floats:
    """Compute (datum − prediction) / σ of the data ``values[which]``, for each of some profiles.

    ``design`` holds the data's modes and their errors σ. ``profiles`` has shape (..., points), and the result
    (..., selected data).
    """
    predictions = profiles @ design.forward.response[design.rows[which]].T
    return (values[which] - predictions) / design.sigma[which]


def smooth_residuals(design: Design, values: Floats) -> Floats:
    """Compute (datum − prediction) / σ of the data ``values``, about a smooth fit with no settings.

    ``design`` holds their modes and errors σ. The fit is Tikhonov's profile, with a penalty on the first
    derivative whose weight maximises the marginal likelihood.
    """
    problem = design.problem(1)
    y, outside = design.reduce(values)
    data = problem.data(y[None], np.array([outside @ outside]))

    lam = LambdaScan(LambdaTrials(problem), data).likeliest.lam
    omega = problem.profile(data, problem.tikhonov(data, lam))[0]
    return normalised_residuals(design, values, omega)


def sigma_clip(
    design_of: Callable[[Bools], Design], values: Floats, limit: float, scale: float, min_count: int
) -> Bools:
    """Drop outliers until all ``values`` lie within ``limit`` σ of a smooth profile's predictions.

    ``design_of(mask)`` gives the modes, errors and matrices of a subset of the data, and ``scale`` multiplies
    those errors. Returns the mask of the data that are kept. It is an error if fewer than ``min_count`` are
    left.
    """
    kept = np.ones(len(values), bool)
    while True:
        deviations = np.abs(smooth_residuals(design_of(kept), values[kept])) / scale
        worst = deviations.max()
        if not worst > limit:
            return kept

        # The worst go first, since a wild value drags the solution away from its sound neighbours too.
        kept[kept] = deviations <= max(limit, worst / 2)
        if kept.sum() < min_count:
            raise McflowError(
                f"observations.clip = {limit:g} leaves too few modes; are the errors too small?"
            )
