"""Whether the tachocline changes from epoch to epoch, judged against simulations in which it does not."""

import xarray as xr

from mcflow.analysis.tachocline.calibration import chance_of

#: A change of so many errors has a two-sided chance under 5% four times in five.
DETECTABLE = 1.96 + 0.84


def changes(
    observed: xr.DataArray, simulated: xr.DataArray, used: xr.DataArray, against: xr.DataArray
) -> xr.Dataset:
    """χ² about the best constant over the ``used`` epochs, and the best straight line ``against`` each index.

    A line's change is that over the whole range of its index.
    """
    variance, expected = simulated.var("realization"), simulated.mean("realization")
    weight = (used / variance.where(variance > 0)).fillna(0)
    epochs = (weight > 0).sum("data_set")

    def centred(values: xr.DataArray) -> xr.DataArray:
        return values - (weight * values).sum("data_set", skipna=False) / weight.sum("data_set")

    index, reach = centred(against), against.where(used).max("data_set") - against.where(used).min("data_set")
    to_change = weight * index / (weight * index**2).sum("data_set").where(reach > 0) * reach
    (chi2, change), (by_chance, drift) = (
        (
            (weight * centred(each) ** 2).sum("data_set").where(epochs > 1),
            (to_change * each).sum("data_set", skipna=False),
        )
        for each in (observed - expected, simulated - expected)
    )
    error = drift.std("realization", skipna=False)
    found = {
        "constancy_chi2": chi2,
        "constancy_epochs": epochs,
        "constancy_p": chance_of(chi2, by_chance).where(chi2.notnull()),
        "change": change,
        "change_error": error,
        "change_p": chance_of(abs(change) / error, abs(drift) / error).where(change.notnull()),
        "change_detectable": DETECTABLE * error,
    }
    return xr.Dataset(found).transpose("tested", ...)
