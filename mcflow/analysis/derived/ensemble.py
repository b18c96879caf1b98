"""A calibrated profile or map with its simulations, as a store of `invert` or `structure` holds them.

The stored simulations do not have every correlation of real data:

- Those of `invert` give all epochs the same draws of noise, while real epochs are independent. So each
  epoch's realizations are put in a random order of its own.
- A method in one dimension simulates each latitude by itself, while real latitudes share the noise of the
  a-coefficients. A *noise group* is a part of the results that was simulated together. The correlation
  between two groups is not known.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from mcflow.analysis.derived.scratch import ScratchArray
from mcflow.analysis.flags import FAILED
from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag
from mcflow.store.opening import name_of

#: The variables that have simulations, for each kind of store. The first that a store has is its default.
SIMULATED = {
    "inversion": ("omega_map", "omega"),
    "structure": ("sound_speed_difference", "density_difference", "sound_speed", "density"),
    "surface": ("omega_map",),
}
#: The dimensions of one profile or map. They are kept even if they have one label.
PROFILE_DIMS = ("map_latitude", "radius")


@dataclass(frozen=True, eq=False)
class Ensemble:
    """An observed profile or map, perhaps for many epochs and settings, with its simulations.

    Attributes
    ----------
    observed
        The stored result, in memory, with any epochs first. The other arrays end in its shape.
    truth
        The profile or map that the simulations start from.
    simulated : (realizations, epochs, ...)
        What the simulations inferred. It has the axis of epochs even for one.
    noise_group
        An integer for each point. It is the same for those that were simulated together.
    has_failed
        Whether the observed inversion that each point belongs to has failed.
    failed_share
        The share of the simulated inversions that have failed.
    by_choice : (choices, ...) or None
        The observed result under each variant of the analysis, if the store's errors allow for those.
    """

    observed: xr.DataArray
    truth: Floats
    simulated: ScratchArray
    noise_group: Ints
    has_failed: xr.DataArray
    failed_share: float
    by_choice: xr.DataArray | None

    def independent_order(self) -> Ints:
        """Return indices (realizations, epochs) that shuffle each epoch's simulations separately.

        The stored simulations may give all epochs the same noise. A row of these indices picks one for each
        epoch, so that the epochs are independent, as real ones are.
        """
        return np.random.default_rng(0).permuted(self.stored_order(), axis=0)

    def stored_order(self) -> Ints:
        """Return indices (realizations, epochs) whose row i picks simulation i of every epoch."""
        realizations, epochs, *_ = self.simulated.shape
        return np.tile(np.arange(realizations)[:, None], epochs)

    def draw(self, realizations: Ints) -> Floats:
        """Read one simulated profile or map for each epoch, in the shape of the observed ones.

        ``realizations`` (epochs,) says which simulation to take for each.
        """
        return self.simulated[realizations, np.arange(len(realizations))].reshape(self.observed.shape)


def read_ensemble(
    whole: xr.Dataset, band: xr.Dataset, wanted: xr.DataArray, methods_in_2d: Collection[str]
) -> Ensemble:
    """Load an observed profile or map with its simulations, their truth, and which inversions failed.

    ``wanted`` is the profile or map: any selection from a variable of the results ``whole``. ``band`` holds
    the simulated inversions of those results. ``methods_in_2d`` names the inversion methods that solve for
    all latitudes at once. Raises McflowError if ``wanted`` does not have the stored values.
    """
    name = str(wanted.name)
    labels = _labels_of_part(whole, wanted)
    results = whole.sel(labels)
    observed = results[name].compute()
    if not np.array_equal(observed, wanted.squeeze(_lone_dims(wanted)).transpose(*observed.dims), True):
        raise McflowError(
            f"{name_of(whole)}: the {name} that was given is not the one in this store, so the simulations "
            "are not of it. Open the store again, and make any change inside the function."
        )

    keeps_misses = name not in band
    if keeps_misses:
        band = _with_labels_of(band, whole)
    band = band.sel({dim: label for dim, label in labels.items() if dim in band.dims})
    band = _finished_realizations(band)

    if keeps_misses:
        simulated, by_choice = _read_misses(results, band, observed)
        truth = observed
    else:
        simulated = _to_scratch(band[name], observed)
        by_choice = None
        truth = band[f"{name}_true"]

    has_failed = (results.status & (FAILED | Flag.MODEL_FAR).value) > 0
    return Ensemble(
        observed=observed,
        truth=_shaped_as(truth, observed),
        simulated=simulated,
        noise_group=_shaped_as(_noise_groups(results, observed, methods_in_2d), observed),
        has_failed=has_failed.any(set(has_failed.dims) - set(observed.dims)),
        failed_share=float(((band.status & FAILED.value) > 0).mean()),
        by_choice=by_choice,
    )


def _lone_dims(wanted: xr.DataArray) -> list[Hashable]:
    """List the dimensions of ``wanted`` that have length 1, other than radius and map_latitude."""
    return [dim for dim, size in wanted.sizes.items() if size == 1 and dim not in PROFILE_DIMS]


def _labels_of_part(whole: xr.Dataset, wanted: xr.DataArray) -> dict[Hashable, Any]:
    """Find the labels, by dimension, that select ``wanted`` from its variable in the store ``whole``.

    A dimension with one label gets that label by itself, so that selecting drops the dimension.
    """
    wanted = wanted.squeeze(_lone_dims(wanted))
    labels = {}
    for dim in whole[wanted.name].dims:
        if dim in wanted.coords and wanted[dim].size and wanted[dim].isin(whole[dim]).all():
            labels[dim] = wanted[dim].values
        elif whole.sizes[dim] == 1:
            labels[dim] = whole[dim].values[0]
        else:
            raise McflowError(
                f"{name_of(whole)}: the part that was given has none, or not only, of the store's labels of "
                f"{dim}. Select with sel or isel, without drop=True, and interpolate inside the function."
            )
    return labels


def _with_labels_of(band: xr.Dataset, results: xr.Dataset) -> xr.Dataset:
    """Return the simulations ``band`` with the coordinates of the observed ``results``.

    Their dimension "data_set" becomes "epoch", or is dropped if the results have no epochs.
    """
    band = band.drop_vars("data_set")
    band = band.rename(data_set="epoch") if "epoch" in results.dims else band.squeeze("data_set")
    return band.assign_coords({dim: results[dim].values for dim in band.dims if dim in results.indexes})


def _finished_realizations(band: xr.Dataset) -> xr.Dataset:
    """Return the simulations ``band`` with only the realizations that are computed in full.

    A run that adds more may have stopped. Raises McflowError if none is finished.
    """
    is_missing = (band.status & Flag.NOT_YET_COMPUTED.value) > 0
    is_finished = ~is_missing.any(set(is_missing.dims) - {"realization"}).values
    if not is_finished.any():
        raise McflowError(f"{name_of(band)}: no simulation is finished. Repeat the command that made it.")
    return band if is_finished.all() else band.isel(realization=is_finished)


def _shaped_as(array: xr.DataArray, observed: xr.DataArray) -> np.ndarray:
    """The values of ``array``, repeated along the dimensions of ``observed`` that it lacks."""
    return array.variable.set_dims(observed.sizes).values


def _to_scratch(simulated: xr.DataArray, observed: xr.DataArray) -> ScratchArray:
    """Copy the ``simulated`` versions of ``observed`` to a temporary file, reading an epoch at a time.

    The shape is (realizations, epochs, the other dimensions of ``observed``).
    """
    other_sizes = {dim: size for dim, size in observed.sizes.items() if dim != "epoch"}
    epochs = observed.sizes.get("epoch", 1)
    scratch = ScratchArray((simulated.sizes["realization"], epochs, *other_sizes.values()))
    for epoch in range(epochs):
        of_epoch = simulated.variable.isel(epoch=epoch, missing_dims="ignore").load()
        scratch[:, epoch] = of_epoch.transpose("realization", *other_sizes).values
    return scratch


def _read_misses(
    results: xr.Dataset, band: xr.Dataset, observed: xr.DataArray
) -> tuple[ScratchArray, xr.DataArray]:
    """Read the simulated errors of an ``observed`` profile or map NAME, and add them to it.

    ``band`` holds them as NAME_miss, the inferred less the true values. Returns those sums in a temporary
    file, shape (realizations, epochs, ...). Also returns, from NAME_by_choice in ``results``, the observed
    profile or map when one setting at a time is changed, along "choice".
    """
    function = str(observed.name).removesuffix("_difference")
    inverted = f"{function}_difference" if f"{function}_difference" in results else function

    # The Sun's own structure is linear in its small difference from the model's, and so are their errors.
    slope = (results[f"{observed.name}_error"] / results[f"{inverted}_error"]).fillna(1).variable
    choice_shifts = results[f"{inverted}_by_choice"] - results[inverted].variable
    by_choice = choice_shifts * slope + observed.variable

    scratch = _to_scratch(band[f"{function}_miss"], observed)
    for realization in range(scratch.shape[0]):
        scratch[realization] = observed.values + slope.values * scratch[realization]
    return scratch, by_choice.transpose("choice", *observed.dims)


def _noise_groups(
    results: xr.Dataset, observed: xr.DataArray, methods_in_2d: Collection[str]
) -> xr.DataArray:
    """Label the parts of an ``observed`` profile or map, alike where they were simulated together.

    Returns integers over its latitudes and the inversion methods of ``results``. Each method that solves for
    all latitudes at once, as named in ``methods_in_2d``, has one label. The other methods share their noise,
    and have a label for each latitude.
    """
    latitude_number = xr.DataArray(0)
    if "latitude" in observed.dims:
        latitude_number = xr.DataArray(np.arange(observed.sizes["latitude"]), dims="latitude")
    if "method" not in results.coords:
        return latitude_number

    method = results.method.variable
    method_number = method.copy(data=np.arange(method.size).reshape(method.shape))
    return latitude_number.where(~results.method.isin(list(methods_in_2d)), -1 - method_number)
