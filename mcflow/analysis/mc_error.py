"""The Monte-Carlo error of any figure that comes from simulations, and the verdicts that it leaves open.

A limit, an error or a p-value that rests on n realizations would come out a little differently with another
seed. To learn by how much, the realizations are split at random into four quarters, and the figure is
computed from each quarter alone. A quarter has twice the noise of the whole, so

    Monte-Carlo error² = the variance among the four quarters / 4

That variance is averaged over eight such splits. Nothing is assumed of how the figure is computed.

A verdict is *open* if the Monte-Carlo noise could turn it:

    that a figure is under a threshold    if the two are within three Monte-Carlo errors
    that an interval has a bound          if any quarter disagrees; the 32 reach about three errors too
"""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import Enum

import numpy as np
import xarray as xr

#: The Monte-Carlo error of the variable NAME is NAME_mc_error. If NAME is an end of an interval, NAME_is_open
#: says whether it is open that there is such a bound.
MC_ERROR = "_mc_error"
IS_OPEN = "_is_open"
#: The meaning of each, where {} stands for that of NAME.
MEANINGS = {
    MC_ERROR: "Monte-Carlo error of: {}",
    IS_OPEN: "whether another seed could turn the verdict that there is a bound, for: {}",
}

#: The dimension along which the quarters of the realizations lie.
SUBSAMPLE = "subsample"
QUARTERS = 4
SPLITS = 8
#: With fewer realizations a quarter has no scatter of its own, and the Monte-Carlo errors are NaN.
FEWEST_REALIZATIONS = 2 * QUARTERS
#: Each split is a copy of the simulations. As many are made at once as fit in so many bytes.
BYTES_AT_ONCE = 2**26

#: A verdict is open if a figure is within so many Monte-Carlo errors of its threshold.
REACH = 3

#: A function from one or more sets of simulations, each along "realization", to figures by name.
Calibrate = Callable[..., xr.Dataset]


class Verdict(Enum):
    """The answer to a question about a calibrated figure. It is OPEN if another seed could change it."""

    YES = "yes"
    NO = "no"
    OPEN = "open"


def is_under(value: float, mc_error: float, threshold: float) -> Verdict:
    """Judge whether a ``value``, which has this Monte-Carlo error, is under a ``threshold``.

    Returns OPEN if the two are within three such errors, and else YES or NO. An unknown error, NaN, never
    gives OPEN.
    """
    if abs(value - threshold) < REACH * mc_error:
        return Verdict.OPEN
    return Verdict.YES if value < threshold else Verdict.NO


def is_p_under(p_value: float, mc_error: float, threshold: float) -> Verdict:
    """Judge whether a ``p_value``, which has this Monte-Carlo error, is under a ``threshold``.

    Returns OPEN if the two are within three errors, and else YES or NO. A p-value is a count, whose error
    grows as its root. So the roots are compared: their error is the same at the p-value and at the threshold.
    """
    root = np.sqrt(p_value)
    error_of_root = mc_error / (2 * root) if root > 0 else 0
    return is_under(root, error_of_root, np.sqrt(threshold))


def settled_digits(value: float, mc_error: float | xr.DataArray, most: int) -> int:
    """How many significant digits of a ``value`` its Monte-Carlo error leaves: from 1 to ``most``.

    A digit counts if one unit in its place is at least that error. An error of NaN takes none away.
    """
    mc_error = float(mc_error)
    if not (math.isfinite(value) and value != 0 and mc_error > 0):
        return most
    if math.isinf(mc_error):
        return 1
    digits = math.floor(math.log10(abs(value))) - math.ceil(math.log10(mc_error)) + 1
    return min(max(digits, 1), most)


def mc_error_of(results: xr.Dataset, name: str) -> xr.DataArray:
    """The Monte-Carlo error of the variable ``name`` in ``results``. It is NaN in a store that has none."""
    if name + MC_ERROR in results:
        return results[name + MC_ERROR]
    return xr.full_like(results[name], np.nan, float)


def with_mc_errors(
    calibrate: Calibrate,
    *cubes: xr.Dataset,
    ends: Mapping[str, float] | None = None,
    without: Sequence[str] = (),
) -> xr.Dataset:
    """Compute the statistics ``calibrate(*cubes)``, each with its Monte-Carlo error NAME_mc_error.

    The errors come from the scatter of the statistics among random quarters of the realizations.

    Parameters
    ----------
    calibrate
        Turns simulations into a Dataset of statistics. It is also called with one more dimension,
        "subsample", which it must carry through. `one_at_a_time` adapts any other function.
    cubes
        The simulations, each with the dimension "realization".
    ends
        The statistics that are ends of intervals, each with the value that means "no bound": 0 or infinity.
        Each also gets NAME_is_open, which is true if another seed could give or take away the bound. The
        end then takes that cautious value. An end without a bound has a Monte-Carlo error of 0.
    without
        The statistics that need no Monte-Carlo error.
    """
    figures = calibrate(*cubes)
    names = [str(name) for name in figures if name not in without]
    in_quarters = _figures_in_quarters(calibrate, cubes, names)

    additions = {}
    for name in names:
        figure = figures[name].variable
        quarters = in_quarters.get(name)
        if quarters is None:  # there are too few realizations
            quarters = xr.Variable(SUBSAMPLE, np.full(QUARTERS, np.nan))
        quarters = quarters.set_dims({SUBSAMPLE: quarters.sizes[SUBSAMPLE], **figure.sizes}).values
        error = _error_from_quarters(quarters)

        if ends and name in ends:
            is_open = _is_bound_open(figure.values, quarters, no_bound=ends[name])
            figure = figure.copy(data=np.where(is_open, ends[name], figure.values))
            error = np.where(figure.values == ends[name], 0, error)
            additions[name] = figure
            additions[name + IS_OPEN] = xr.Variable(figure.dims, is_open, _attributes(figure, IS_OPEN))
        error = np.where(figure.isnull(), np.nan, error)
        additions[name + MC_ERROR] = xr.Variable(figure.dims, error, _attributes(figure, MC_ERROR))
    return figures.assign(additions)


def widened(results: xr.Dataset, name: str, extra: float | xr.DataArray) -> xr.Dataset:
    """Return ``results`` with ``extra`` added in quadrature to the standard error ``name``.

    Its Monte-Carlo error NAME_mc_error, if there is one, is multiplied by the old standard error over the
    new, since no seed changes ``extra``.
    """
    simulated = results[name]
    total = simulated.copy(data=(simulated**2 + extra**2) ** 0.5)
    results = results.assign({name: total})
    if name + MC_ERROR not in results:
        return results

    mc_error = results[name + MC_ERROR]
    simulated_share = simulated / total.where(total != 0, 1)
    return results.assign({name + MC_ERROR: mc_error.copy(data=mc_error * simulated_share)})


def _attributes(figure: xr.Variable, suffix: str) -> dict[str, str]:
    """Return the long_name and units for the variable NAME + ``suffix``, from those of NAME.

    ``figure`` is the variable NAME, and ``suffix`` is "_mc_error" or "_is_open". The dict is empty if
    ``figure`` has no long_name.
    """
    if "long_name" not in figure.attrs:
        return {}
    units = figure.attrs["units"] if suffix == MC_ERROR else "1"
    return {"long_name": MEANINGS[suffix].format(figure.attrs["long_name"]), "units": units}


def one_at_a_time(calibrate: Calibrate) -> Calibrate:
    """Wrap ``calibrate``, a function from simulations to their statistics, to loop over "subsample".

    `with_mc_errors` adds that dimension, for subsets of the realizations. The function that is returned calls
    ``calibrate`` once for each subset, and joins the results along it.
    """

    def calibrate_each(*cubes: xr.Dataset) -> xr.Dataset:
        """Apply the wrapped function to the simulations ``cubes``, and return its statistics of them.

        If they have the dimension "subsample", it is called for each entry, and the results are joined along
        that.
        """
        if SUBSAMPLE not in cubes[0].dims:
            return calibrate(*cubes)
        figures = [
            calibrate(*(cube.isel({SUBSAMPLE: index}) for cube in cubes))
            for index in range(cubes[0].sizes[SUBSAMPLE])
        ]
        return xr.concat(figures, SUBSAMPLE, data_vars="all", coords="minimal", compat="override")

    return calibrate_each


def _figures_in_quarters(
    calibrate: Calibrate, cubes: Sequence[xr.Dataset], names: Sequence[str]
) -> dict[str, xr.Variable]:
    """Compute statistics from random quarters of the realizations, to find their Monte-Carlo errors.

    ``calibrate`` takes the simulations ``cubes`` to a Dataset, and the variables ``names`` of that are
    returned. Each has the dimension "subsample", with the four quarters of one random split after those of
    another. The dict is empty if there are too few realizations.
    """
    if min(cube.sizes["realization"] for cube in cubes) < FEWEST_REALIZATIONS:
        return {}
    splits_at_once = max(1, BYTES_AT_ONCE // max(sum(cube.nbytes for cube in cubes), 1))

    parts: dict[str, list[xr.Variable]] = {name: [] for name in names}
    for first in range(0, SPLITS, splits_at_once):
        splits = range(first, min(first + splits_at_once, SPLITS))
        figures = calibrate(*(_quarters_of(cube, splits) for cube in cubes))
        for name in names:
            figure = figures[name].variable
            parts[name].append(figure.set_dims({SUBSAMPLE: QUARTERS * len(splits), **figure.sizes}))
    return {name: xr.Variable.concat(variables, SUBSAMPLE) for name, variables in parts.items()}


def _quarters_of(cube: xr.Dataset, splits: range) -> xr.Dataset:
    """Split the realizations of ``cube`` at random into quarters, once for each number in ``splits``.

    The quarters lie along a new dimension, "subsample". A split depends only on its number and on the count
    of realizations, so cubes that share their noise keep it shared.
    """
    count = cube.sizes["realization"]
    length = count // QUARTERS
    orders = [np.random.default_rng(split).permutation(count)[: QUARTERS * length] for split in splits]
    indices = xr.Variable((SUBSAMPLE, "realization"), np.reshape(orders, (-1, length)))
    return cube.drop_vars("realization", errors="ignore").compute().isel(realization=indices)


def _error_from_quarters(quarters: np.ndarray) -> np.ndarray:
    """Estimate a statistic's Monte-Carlo error from its values in quarters of the realizations.

    ``quarters`` (4 × splits, ...) has the four values of one random split after those of another. The error,
    shape (...), is half their standard deviation within a split. It is 0 where they are all equal, and
    infinite where only some are infinite.
    """
    by_split = quarters.reshape(-1, QUARTERS, *quarters.shape[1:]).astype(float)
    with np.errstate(invalid="ignore"):
        variance = by_split.var(axis=1, ddof=1).mean(axis=0)
    variance = np.where(np.isinf(quarters).any(axis=0), np.inf, variance)
    variance = np.where((quarters == quarters[0]).all(axis=0), 0, variance)
    return np.asarray(np.sqrt(variance / QUARTERS))


def _is_bound_open(end: np.ndarray, quarters: np.ndarray, no_bound: float) -> np.ndarray:
    """Mark where the quarters of the simulations disagree with the whole on whether an interval is bounded.

    ``end`` (...) is one end of the intervals, and ``quarters`` (subsample, ...) is that end from each
    quarter. The value ``no_bound`` means that there is no bound.
    """
    disagrees = (quarters == no_bound) != (end == no_bound)
    return np.asarray((disagrees & ~np.isnan(quarters)).any(axis=0))
