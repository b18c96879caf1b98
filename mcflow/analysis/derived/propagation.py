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
    """Apply ``function`` to the observed profile or map of an ``ensemble``, and to each simulation of it."""
    propagation = _Propagation(ensemble, UserFunction(function, ensemble.observed))
    return propagation.run()


class _Propagation:
    """Takes the simulations of one profile or map through one function.

    A *result* is one number of what the function returns. ``figures`` are Datasets along "result".
    """

    def __init__(self, ensemble: Ensemble, function: UserFunction) -> None:
        """Keep the profile or map with its simulations, ``ensemble``, and the ``function`` to apply."""
        self.ensemble = ensemble
        self.function = function
        self.order = ensemble.independent_order()
        self.value = function(ensemble.observed.values)
        self.true_value = function(ensemble.truth)
        self.cautions: list[str] = []

    def run(self) -> Derived:
        """Compute the error and the bias of every result, and shape them as the function's own value."""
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
        """Apply the function to the ``simulations``, one for each realization, and take their statistics.

        Returns each result's error and bias, their Monte-Carlo errors, and realizations_used.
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
        """Each result's "error" and "bias", from its ``outcome`` in each simulation and its ``true_value``.

        Those are the variables of ``cube``. Outcomes that are NaN are left out.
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
        """Yield the observed profile or map, with a simulation's departure from its truth added in a part.

        ``part`` is a mask of its points. Each row of ``order`` has the realization to take for each epoch.
        """
        for realizations in order:
            departure = self.ensemble.draw(realizations) - self.ensemble.truth
            yield self.ensemble.observed.values + np.where(part, departure, 0)

    def _depends_on(self, part: Bools, error: Floats) -> Bools:
        """Mark the results that move, against their ``error``, with the points in the mask ``part``."""
        has_moved = np.zeros(self.value.size, bool)
        for simulation in self._with_noise_only_in(part, self.order[:PROBES]):
            has_moved |= np.abs(self.function(simulation) - self.value) > ROUNDING * error
        return has_moved

    def _allow_for_shared_draws(self, figures: xr.Dataset) -> None:
        """Raise the bias's Monte-Carlo error in ``figures``, where the function averages over epochs.

        The epochs' simulations may have the same draws of noise. However they are shuffled, the chance
        offset of those draws is then common to all, and does not average out.
        """
        if "epoch" in self.ensemble.observed.dims:
            as_stored = self._figures(map(self.ensemble.draw, self.ensemble.stored_order()))
            figures["bias_mc_error"] = np.fmax(figures.bias_mc_error, as_stored.bias_mc_error)

    def _allow_for_noise_groups(self, figures: xr.Dataset) -> None:
        """Put an upper bound in ``figures`` for the error of results that mix parts simulated separately."""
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
        """Widen the errors in ``figures`` by how far the variants of the analysis move each result."""
        by_choice = self.ensemble.by_choice
        if by_choice is None:
            return
        outcomes = xr.DataArray([self.function(values) for values in by_choice.values])
        widened = np.hypot(figures.error, error_from_choices(outcomes, by_choice.choice_kind.values))
        figures["error_mc_error"] = figures.error_mc_error * figures.error / widened.where(widened > 0, 1)
        figures["error"] = widened

    def _rests_on_failure(self, figures: xr.Dataset) -> Bools:
        """Mark the results that depend on an observed inversion that failed, and caution if there are any.

        ``figures`` has the results' errors.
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
        """Caution of too few simulations, of failed ones, and of those in which the function is not finite.

        ``used`` counts for each result the simulations in which it is finite.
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
