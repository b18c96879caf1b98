"""Finds in a store the fitted widths, and the simulations at several true widths that calibrate them."""

import numpy as np
import xarray as xr

from mcflow.analysis.selection import require_cube, text
from mcflow.analysis.significance import counts_reached
from mcflow.common.errors import McflowError
from mcflow.store.names import CALIBRATION, FITS, JOINT, JOINT_CALIBRATION, KINDS
from mcflow.store.opening import name_of, open_inner_cube


def calibration_of(dataset: xr.Dataset) -> xr.Dataset:
    """Find the simulations, at several true widths, that give intervals on a store's fitted widths.

    For the results of `mcflow invert` or `mcflow tachocline`, they are the Monte-Carlo cube inside the store,
    cut down to the epochs and settings that ``dataset`` has. A cube of several true widths is returned as it
    is. Raises McflowError if there are no such simulations.
    """
    kind = dataset.attrs.get("kind")
    if kind not in ("inversion", "tachocline"):
        require_cube(dataset)
        if dataset.sizes.get("width", 1) < 2:
            raise McflowError(
                f"{name_of(dataset)}: an interval needs two true widths or more, and it has one"
            )
        return dataset

    cube = simulations_used(dataset, CALIBRATION)
    if cube is None:
        raise McflowError(f"{name_of(dataset)}: {KINDS[kind]} with no stored calibration")
    if kind == "inversion":
        return cube.sel({dim: dataset[dim].values for dim in cube.width_fit.dims if dim in dataset.coords})

    # A tachocline's store has likelihoods, unless it is of format 2.
    fits = open_inner_cube(dataset, FITS) if "delta_chi2" in cube else None
    if fits is not None:
        cube = with_likelihood(cube, fits)
    if "joint_status" in dataset:
        return cube.sel(data_set=_data_set_labels(dataset))
    return cube.isel(data_set=0, drop=True)


def joint_calibration_of(results: xr.Dataset) -> xr.Dataset | None:
    """Find the simulations of a tachocline's joint fit alone, which were added to reach a precision.

    They have the form that `calibration_of` gives, with one label along "data_set". Returns None if the
    ``results`` do not rest on any.
    """
    if JOINT_CALIBRATION not in counts_reached(results):
        return None
    cube = simulations_used(results, JOINT_CALIBRATION)
    fits = open_inner_cube(results, FITS)
    if cube is None or fits is None:
        return None
    return with_likelihood(cube, fits.sel(data_set=[JOINT]))


def simulations_used(results: xr.Dataset, folder: str) -> xr.Dataset | None:
    """Open the simulations in one ``folder`` of the store of ``results``, or return None if there are none.

    Only the realizations that the results rest on are given. A run with a finer precision may have left more.
    """
    cube = open_inner_cube(results, folder)
    if cube is None or folder not in counts_reached(results):
        return cube
    return cube.isel(realization=slice(counts_reached(results)[folder]))


def with_likelihood(calibration: xr.Dataset, fits: xr.Dataset) -> xr.Dataset:
    """Copy the observed likelihood of the tachocline's width into the simulations that calibrate it.

    ``fits`` are the fits to the observed data. Returns ``calibration`` with their fitted width as
    observed_width, and their Δχ² at each trial width as observed_delta_chi2. `interval` then judges those
    widths by their likelihood ratio.
    """
    return calibration.assign_coords(trial_width=fits.trial_width.values).assign(
        observed_width=fits.width_fit.variable, observed_delta_chi2=fits.width_delta_chi2.variable
    )


def fitted_widths(observed: xr.Dataset) -> xr.DataArray:
    """Return the widths of the tachocline that were fitted to the ``observed`` data, in R☉.

    For `mcflow tachocline` with several epochs they lie along "data_set": the joint fit, each epoch, and then
    each group of epochs. Raises McflowError for a Monte-Carlo study, which has no observed data.
    """
    if observed.attrs.get("kind") == "cube":
        raise McflowError(
            f"{name_of(observed)}: a cube has no observed width of its own; give the fitted one"
        )
    if "joint_status" not in observed:
        return observed.width_fit
    widths = np.r_[
        observed.joint_width_fit.values,
        np.ravel(observed.width_fit),
        np.ravel(observed.get("group_width_fit", [])),
    ]
    return xr.DataArray(widths, coords={"data_set": _data_set_labels(observed)})


def _data_set_labels(tachocline: xr.Dataset) -> list[str]:
    """List the labels of all the fits in a result of `mcflow tachocline` with several epochs.

    The joint fit comes first, then each epoch, and then any groups of consecutive epochs. The store's
    simulations have these labels along "data_set".
    """
    epochs = [text(epoch) for epoch in np.ravel(tachocline.epoch)]
    groups = np.ravel(tachocline.get("group", []))
    return [JOINT, *epochs, *groups]
