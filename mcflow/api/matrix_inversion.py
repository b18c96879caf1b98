"""`mcflow.artur`: the paper's method for a user's own matrix. This module checks and labels the arrays."""

import math
import warnings
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse

from mcflow.common.arrays import Floats, Results
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.common.flags import Flag, flag_name
from mcflow.common.validation import validate
from mcflow.common.variables import STATUS, Units, Variable
from mcflow.inversion.methods import Artur
from mcflow.inversion.methods.interface import Choice
from mcflow.workflow.schema import InversionSettings

#: What can be done about each flag that `artur` raises.
_ADVICE = {
    Flag.NOT_CONVERGED: "the solver stopped before it converged; try a larger delta",
    Flag.LAMBDA_COLLAPSED: 'λ̄ is so small that the profile follows the noise; try lambda_strategy="reml"',
    Flag.LAMBDA_AT_BOUND: (
        'the strategy found no λ̄ inside its range; try lambda_strategy="discrepancy", or a number'
    ),
    Flag.PROFILE_UNSTABLE: "the profile swings with the noise; use a larger delta or a convex penalty",
}


def artur(
    matrix: ArrayLike,
    data: ArrayLike,
    sigma: ArrayLike,
    x: ArrayLike,
    *,
    delta: float,
    lambda_strategy: str | float = "reml",
    penalty: str = "charbonnier",
    derivative: int = 1,
    solver: str = "fast",
    units: str = "1",
    x_units: str = "1",
) -> xr.Dataset:
    """Invert data = matrix · profile + noise for a profile that keeps its edges, in this process.

    It minimises χ² + λ̄² δ² ∫ φ(Ω′ / δ) dx over the profile Ω (Corbard et al. 1999, eq. 8). Any units will
    do. A doubtful result is flagged in the variable ``status``, with a `McflowWarning`.

    Parameters
    ----------
    matrix
        Shape (size, points). It multiplies the profile's values at ``x``, so it includes any weights of
        integration. There may be fewer data than points.
    data
        Shape (size,), or (data sets, size) for a batch.
    sigma
        The standard errors of the data, which are independent: one number, shape (size,), or the shape of
        ``data``.
    x
        Shape (points,), rising, and evenly spaced or not.
    delta
        δ, the size of the derivative above which an edge is kept, in the profile's units over those of x.
        A good start is a third of the steepest derivative of ``tikhonov_omega``, which does not depend on it.
    lambda_strategy
        How λ̄ is chosen for each data set: "reml", "gcv", "lcurve", "discrepancy", one of them scaled, such
        as "gcv*2", or a number.
    penalty, solver
        φ, and how the minimum is found, as the workflow's keys of these names.
    derivative
        1 keeps the profile's steps. 2 penalises the second derivative, and keeps its corners.
    units, x_units
        The names of the units of the profile and of x. They only label the result.

    Returns
    -------
    xarray.Dataset
        The profile ``omega`` and Tikhonov's smooth one, ``tikhonov_omega``, over ``x``; and ``lambda_value``,
        ``chi2``, ``iterations`` and ``status``. For a batch, each has the dimension ``data_set`` first.

    Examples
    --------
    >>> import numpy as np
    >>> import mcflow
    >>> x = np.linspace(0, 50, 101)
    >>> blur = np.exp(-(((x - x[:, None]) / 3) ** 2))
    >>> noise = np.random.default_rng(1).normal(0, 0.05, 101)
    >>> result = mcflow.artur(blur, blur @ np.where(x < 20.2, 1, 3) + noise, 0.05, x, delta=0.3)
    >>> result.omega.sel(x=[19, 21.5]).values.round(1)
    array([1., 3.])
    """
    choice = _checked_choice(delta, lambda_strategy, penalty, derivative, solver)
    order = choice["derivative"]
    grid = _checked_grid(x, order)
    response = _checked_matrix(matrix, len(grid), order)
    values = _checked_data(data, len(response))
    errors = _checked_errors(sigma, values.shape)

    results = _invert_batch(response, np.atleast_2d(values), errors, grid, choice)
    _warn_of_flags(results["status"])

    dataset = _labelled(results, grid, order, Units(str(units), str(x_units))).assign_attrs(choice)
    return dataset if values.ndim == 2 else dataset.isel(data_set=0)


def _invert_batch(matrix: Floats, data: Floats, sigma: Floats, x: Floats, choice: Choice) -> Results:
    """Invert each row of ``data`` = matrix · profile + noise by ARTUR, which preserves edges.

    ``matrix`` is (size, points), for the profile at the points ``x``, and ``data`` is (data sets, size). The
    errors ``sigma`` have one row for all the data sets, or a row for each. ``choice`` has ARTUR's settings by
    name, such as "delta". Returns arrays by name, such as "omega" and "chi2", with the data sets first.
    """
    if (sigma == sigma[0]).all():
        return Artur.invert_matrix(matrix, data, sigma[0], x, choice)

    # Other errors make another problem, which has to be factorised anew.
    by_data_set = [
        Artur.invert_matrix(matrix, values[None], errors, x, choice)
        for values, errors in zip(data, sigma, strict=True)
    ]
    return {name: np.concatenate([results[name] for results in by_data_set]) for name in by_data_set[0]}


def _checked_choice(delta: Any, lambda_strategy: Any, penalty: Any, derivative: Any, solver: Any) -> Choice:
    """Check the user's arguments of these names to `mcflow.artur`, and return them as {name: value}.

    Each must be a single value that a workflow would accept, or McflowError is raised.
    """
    is_number = isinstance(delta, Real) and not isinstance(delta, bool)
    if not is_number or not 0 < float(delta) < math.inf:
        raise McflowError(f"delta = {delta!r}: should be one number above 0")

    given = {
        "lambda_strategy": lambda_strategy,
        "penalty": penalty,
        "derivative": derivative,
        "solver": solver,
    }
    for name, value in given.items():
        if isinstance(value, np.generic):
            given[name] = value.item()
        elif not isinstance(value, str | Real):
            raise McflowError(f"{name} = {value!r}: should be one value")

    settings = validate(InversionSettings, given, "mcflow.artur")
    return {"delta": float(delta)} | {name: getattr(settings, name) for name in given}


def _checked_grid(x: ArrayLike, order: int) -> Floats:
    """Return the grid ``x`` as floats, checked to rise and to allow a derivative of this ``order``."""
    grid = _finite_array("x", x)
    if grid.ndim != 1 or len(grid) <= order:
        raise McflowError(f"x has shape {grid.shape}; it should be one row of {order + 1} points or more")

    falls = np.flatnonzero(np.diff(grid) <= 0)
    if len(falls):
        index = falls[0] + 1
        raise McflowError(f"x must rise, but x[{index}] = {grid[index]:g} follows {grid[index - 1]:g}")
    return grid


def _checked_matrix(matrix: ArrayLike, points: int, order: int) -> Floats:
    """Return the user's ``matrix`` as dense floats, (data, ``points``), or raise McflowError.

    It must be finite, not all 0, and have more rows than ``order``, that of the penalised derivative.
    """
    dense = _finite_array("matrix", sparse.coo_array(matrix).toarray() if sparse.issparse(matrix) else matrix)
    if dense.ndim != 2 or dense.shape[1] != points:
        raise McflowError(
            f"matrix has shape {dense.shape}; it should have a row for each datum, and a column for each of "
            f"the {points} points of x"
        )
    if len(dense) <= order:
        raise McflowError(f"matrix has shape {dense.shape}; an inversion needs {order + 1} data or more")
    if not dense.any():
        raise McflowError("matrix is 0 throughout, so the data say nothing of the profile")
    return dense


def _checked_data(data: ArrayLike, size: int) -> Floats:
    """Return ``data`` as finite floats, shape (size,) or (data sets, size), or raise McflowError."""
    values = _finite_array("data", data)
    if values.ndim not in (1, 2) or values.shape[-1] != size or values.size == 0:
        raise McflowError(
            f"data has shape {values.shape}; with the {size} rows of matrix it should be ({size},), or "
            f"(data sets, {size}) for a batch"
        )
    return values


def _checked_errors(sigma: ArrayLike, data_shape: tuple[int, ...]) -> Floats:
    """Check that the user's standard errors ``sigma`` are positive, and suit data of ``data_shape``.

    Returns them with the shape (1, size), or (data sets, size) if each data set has its own.
    """
    errors = _finite_array("sigma", sigma)
    size = data_shape[-1]
    if errors.shape not in ((), (size,), data_shape):
        raise McflowError(
            f"sigma has shape {errors.shape}; it should be one number, or a standard error for each of the "
            f"{size} data"
        )
    if (errors <= 0).any():
        raise McflowError(f"sigma{_first_place(errors <= 0)} is not above 0, as an error must be")
    return np.atleast_2d(errors * np.ones(size))


def _finite_array(argument: str, value: Any) -> Floats:
    """Return a user's ``value`` as floats. Raises McflowError if any is masked, or not real and finite.

    ``argument`` is its name, for the message.
    """
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (ValueError, TypeError):
        raise McflowError(f"{argument} is not an array of real numbers") from None

    if np.ma.is_masked(value):
        raise McflowError(f"{argument}{_first_place(np.ma.getmaskarray(value))} is masked; leave it out")
    if not np.isfinite(array).all():
        raise McflowError(f"{argument}{_first_place(~np.isfinite(array))} is not finite")
    return array


def _first_place(mask: np.ndarray) -> str:
    """The index of a mask's first true element, such as "[3, 0]"; nothing for a single value."""
    return str(np.argwhere(mask)[0].tolist()) if mask.ndim else ""


def _warn_of_flags(status: np.ndarray) -> None:
    """Warn once for each flag, such as not_converged, in ``status``: a bit mask per data set."""
    for flag, advice in _ADVICE.items():
        count = np.count_nonzero(status & flag.value)
        if count:
            subject = (
                "the inversion is" if len(status) == 1 else f"{count:,} of {len(status):,} data sets are"
            )
            warnings.warn(f"{subject} flagged {flag_name(flag)}: {advice}", McflowWarning, stacklevel=4)


def _labelled(results: Results, x: Floats, order: int, units: Units) -> xr.Dataset:
    """Turn ARTUR's ``results``, arrays by name, into a Dataset over data_set and the grid ``x``.

    ``units`` has those of the profile and of x. ``order``, that of the penalised derivative, sets the units
    of the smoothing weight.
    """
    lambda_units = f"{units.radius}^{order - 0.5}/{units.profile}"
    variables = (
        Variable("omega", "profile inferred by ARTUR's edge-preserving regularization", "{f}", ("x",)),
        Variable("tikhonov_omega", "profile inferred by Tikhonov's linear regularization", "{f}", ("x",)),
        Variable("lambda_value", "regularization parameter, the paper's lambda-bar"),
        Variable("chi2", "sum of the squared residuals of the data, in units of their errors"),
        Variable("iterations", "number of steps of the solver, with Tikhonov's solution as the first"),
        STATUS,
    )
    arrays = {
        variable.name: (("data_set", *variable.dims), results[variable.name], variable.attributes(units))
        for variable in variables
    }
    points = Variable("x", "point at which the profile is given", "{r}")
    dataset = xr.Dataset(arrays, {"x": ("x", x, points.attributes(units))})
    if units != Units("1", "1"):
        dataset.lambda_value.attrs["units"] = lambda_units
    return dataset
