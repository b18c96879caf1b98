"""The error and the bias of a function f of a profile or map, from f of each of its simulations.

Each kind of store keeps the definition of its own errors, so that f(x) = x gives those again:

    bias  = the median of f(simulated) − f(truth)
    error = half the central 68.3% range of f(simulated)                    for `invert`
    error² = `covering_error`² of f(simulated) − f(truth) + `error_from_choices`²   for `structure`

If f combines parts whose correlation was not simulated, the error is the sum of those that each part gives by
itself. No correlation could make it larger.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.derived.ensemble import Ensemble
from mcflow.analysis.derived.scratch import ScratchArray
from mcflow.analysis.derived.user_function import UserFunction
from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import covering_error
from mcflow.analysis.selection import label, slabs
from mcflow.analysis.significance import realizations_needed
from mcflow.analysis.statistics import Samples
from mcflow.analysis.structure.calibration import SIGMAS, error_from_choices
from mcflow.common.arrays import Bools, Floats, Ints

#: So many simulations are tried, to see which parts of a profile or map a result depends on.
PROBES = 16
#: A part that moves a result by less than this share of its error moves it only by rounding.
ROUNDING = 1e-6

#: The variables that are returned, with their meanings.
MEANINGS = {
    "value": "the function of the observed profile or map",
    "error": "standard error of the value, from the simulations",
    "bias": "median of the function in the simulations, less the function of their truth",
    "error_mc_error": "Monte-Carlo error of the standard error",
    "bias_mc_error": "Monte-Carlo error of the bias",
    "realizations_used": "number of simulations in which the function is finite",
}


class Derived(NamedTuple):
    """The variables of `MEANINGS` for a function of a profile or map, and sentences on what is doubtful."""

    dataset: xr.Dataset
    cautions: list[str]


def propagate(ensemble: Ensemble, function: Callable[[xr.DataArray], Any]) -> Derived:
    """Compute the value, error and bias of a ``function`` of an observed profile or map.

    ``ensemble`` holds that profile or map with its simulations, and the function is applied to each. Returns
    a Dataset of value, error, bias, the last two's Monte-Carlo errors and realizations_used, and a list of
    warnings.
    """
    propagation = _Propagation(ensemble, UserFunction(function, ensemble.observed))
    return propagation.run()


class _Propagation:
    """Takes the simulations of one profile or map through one function.

    A *result* is one number of what the function returns. ``figures`` are Datasets along "result".
    """

    def __init__(self, ensemble: Ensemble, function: UserFunction) -> None:
        """Prepare to find the errors of the user's ``function`` of an observed profile or map.

        ``ensemble`` holds that profile or map with its simulations. The function is evaluated here for it,
        and for the simulations' truth.
        """
        self.ensemble = ensemble
        self.function = function
        self.order = ensemble.independent_order()
        self.value = function(ensemble.observed.values)
        self.true_value = function(ensemble.truth)
        self.cautions: list[str] = []

    def run(self) -> Derived:
        """Compute the error and bias of the user's function of a profile or map, from the simulations.

        Returns a Dataset and a list of warnings. The Dataset has value, error, bias, the last two's
        Monte-Carlo errors and realizations_used, each shaped as the function's output.
        """
        figures = self._figures(map(self.ensemble.draw, self.order))
        self._check_counts(figures.realizations_used.values)

        self._allow_for_shared_draws(figures)
        self._allow_for_noise_groups(figures)
        self._allow_for_choices(figures)
        has_error = np.isfinite(self.value) & ~self._rests_on_failure(figures)

        value = self.function.value
        dataset = xr.Dataset({"value": value})
        for name in list(MEANINGS)[1:]:
            figure = figures[name].values
            if name != "realizations_used":
                figure = np.where(has_error, figure, np.nan)
            dataset[name] = (value.dims, figure.reshape(value.shape))
        for name, meaning in MEANINGS.items():
            dataset[name].attrs = {"long_name": meaning}  # the function may have changed the units
        return Derived(dataset, self.cautions)

    def _figures(self, simulations: Iterator[Floats]) -> xr.Dataset:
        """Apply the user's function to simulated profiles or maps, and take statistics of its outputs.

        ``simulations`` yields one for each realization. Returns error, bias, their Monte-Carlo errors and
        realizations_used, along "result", which runs over the function's flattened output.
        """
        count = len(self.order)
        outcomes = ScratchArray((count, self.value.size))
        for realization, simulation in enumerate(simulations):
            outcomes[realization] = self.function(simulation)

        parts = []
        for slab in slabs({"result": self.value.size}, count):
            cube = xr.Dataset(
                {
                    "outcome": (("result", "realization"), outcomes[:, slab["result"]].T),
                    "true_value": ("result", self.true_value[slab["result"]]),
                }
            )
            figures = with_mc_errors(self._error_and_bias, cube)
            parts.append(figures.assign(realizations_used=cube.outcome.count("realization")))
        return xr.concat(parts, "result")

    def _error_and_bias(self, cube: xr.Dataset) -> xr.Dataset:
        """Compute the "error" and "bias" of each output of the user's function of a profile or map.

        ``cube.outcome`` has the outputs for each simulation, of which NaN is left out, and
        ``cube.true_value`` those for their truth. The bias is the median less the truth. The error is half
        the central 68.3% range, or `covering_error` about the truth if the results include variants of the
        analysis.
        """
        outcome = cube.outcome.transpose(..., "realization")
        probabilities = np.array([(1 - LEVELS[0]) / 2, 0.5, (1 + LEVELS[0]) / 2])
        quantiles = Samples(outcome.values).quantile(probabilities)
        low, median, high = (xr.DataArray(q, dims=outcome.dims[:-1]) for q in np.moveaxis(quantiles, -1, 0))

        error = (high - low) / 2
        if self.ensemble.by_choice is not None:
            error = covering_error(outcome - cube.true_value, SIGMAS[1], skipna=bool(outcome.isnull().any()))
        has_scatter = outcome.count("realization") > 1
        return xr.Dataset({"error": error.where(has_scatter), "bias": median - cube.true_value})

    def _with_noise_only_in(self, part: Bools, order: Ints) -> Iterator[Floats]:
        """Yield copies of the observed profile or map, with simulated errors added in the mask ``part``.

        The errors are a simulation less its truth. There is a copy for each row of ``order`` (copies,
        epochs), which says which realization to take for each epoch.
        """
        for realizations in order:
            departure = self.ensemble.draw(realizations) - self.ensemble.truth
            yield self.ensemble.observed.values + np.where(part, departure, 0)

    def _depends_on(self, part: Bools, error: Floats) -> Bools:
        """Mark the outputs of the user's function that depend on some points of the profile or map.

        ``part`` is a mask of those points. An output counts if simulated noise there moves it by over 10⁻⁶ of
        its standard ``error``. That and the result have an entry for each output.
        """
        has_moved = np.zeros(self.value.size, bool)
        for simulation in self._with_noise_only_in(part, self.order[:PROBES]):
            has_moved |= np.abs(self.function(simulation) - self.value) > ROUNDING * error
        return has_moved

    def _allow_for_shared_draws(self, figures: xr.Dataset) -> None:
        """Raise ``figures.bias_mc_error``, in place, if it is greater with the epochs' noise left shared.

        ``figures`` has the bias of the user's function, from simulations whose order was shuffled in each
        epoch. But the epochs may have the same draws of noise, whose chance offset no mean over epochs
        removes. So the Monte-Carlo error of the bias is found again in the stored order, and the greater of
        the two is kept.
        """
        if "epoch" in self.ensemble.observed.dims:
            as_stored = self._figures(map(self.ensemble.draw, self.ensemble.stored_order()))
            figures["bias_mc_error"] = np.fmax(figures.bias_mc_error, as_stored.bias_mc_error)

    def _allow_for_noise_groups(self, figures: xr.Dataset) -> None:
        """Bound the errors where the user's function combines latitudes or methods simulated separately.

        Their correlation is unknown, so such an output's error becomes the sum of those that each gives by
        itself. ``figures`` has error and error_mc_error for each output, and is changed in place. A warning
        is recorded.
        """
        groups = self.ensemble.noise_group
        parts = [groups == group for group in np.unique(groups)]
        if len(parts) == 1:
            return
        depends = np.array([self._depends_on(part, figures.error.values) for part in parts])
        is_mixed = depends.sum(axis=0) > 1
        if not is_mixed.any():
            return

        by_part = [
            self._figures(self._with_noise_only_in(part, self.order))
            for part, results in zip(parts, depends, strict=True)
            if results[is_mixed].any()
        ]
        for name in ("error", "error_mc_error"):
            figures[name] = figures[name].where(~is_mixed, sum(part[name] for part in by_part))
        self.cautions.append(
            "the function combines latitudes, or methods, that were simulated separately, so their "
            "correlation is not known. The error is an upper bound. A map, as from --workflow map, has the "
            "correlations between its latitudes."
        )

    def _allow_for_choices(self, figures: xr.Dataset) -> None:
        """Add to the errors of the user's function, in quadrature, those from varying the analysis.

        ``figures`` has error and error_mc_error for each of the function's outputs, and is changed in place.
        Nothing is done if no variants of the analysis are stored.
        """
        by_choice = self.ensemble.by_choice
        if by_choice is None:
            return
        outcomes = xr.DataArray([self.function(values) for values in by_choice.values])
        widened = np.hypot(figures.error, error_from_choices(outcomes, by_choice.choice_kind.values))
        figures["error_mc_error"] = figures.error_mc_error * figures.error / widened.where(widened > 0, 1)
        figures["error"] = widened

    def _rests_on_failure(self, figures: xr.Dataset) -> Bools:
        """Mark the outputs of the user's function that depend on an observed inversion that failed.

        ``figures.error`` has each output's standard error, by which a dependence is told from rounding. A
        warning is recorded if any output is marked.
        """
        has_failed = self.ensemble.has_failed
        if not has_failed.any():
            return np.zeros(self.value.size, bool)

        part = has_failed.variable.set_dims(self.ensemble.observed.sizes).values
        is_affected = self._depends_on(part, figures.error.values)
        if is_affected.any():
            first = has_failed[tuple(np.argwhere(has_failed.values)[0])]
            place = f", such as the one at {label(first, has_failed.dims)}" if has_failed.dims else ""
            self.cautions.append(
                f"the function uses an inversion that failed{place}; `status` says why. What depends on it "
                "gets no error and no bias."
            )
        return is_affected

    def _check_counts(self, used: Ints) -> None:
        """Add warnings to ``self.cautions`` if simulations are too few, failed, or give no finite value.

        ``used`` counts, for each output of the user's function of a profile or map, the simulations in which
        that output is finite.
        """
        count = len(self.order)
        needed = realizations_needed(LEVELS[0])
        if count < needed:
            self.cautions.append(f"it has {count} realizations, and an error needs {needed} to be trusted.")
        if self.ensemble.failed_share:
            self.cautions.append(
                f"{self.ensemble.failed_share:.2%} of the simulated inversions are flagged as failed. They "
                "are kept, as in the store's own errors."
            )

        is_finite = np.isfinite(self.value)
        fewest = used[is_finite].min(initial=count)
        if not is_finite.any():
            self.cautions.append("the function is not finite anywhere for the observed data.")
        elif fewest < count:
            fault = f" ({self.function.first_fault})" if self.function.first_fault else ""
            self.cautions.append(
                f"the function has no finite result in up to {count - fewest} of {count} simulations{fault}. "
                "They are left out, so the error may be too small; see realizations_used."
            )
        elif np.isnan(self.true_value[is_finite]).any():
            self.cautions.append("the function is not finite for the simulated truth, so a bias is missing.")
