"""The errors of a fitted tachocline, and its tests, from the cubes that simulate it."""

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.calibration import width_intervals
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.intervals import with_likelihood

#: A Gaussian holds the second of LEVELS within this many σ.
SIGMAS = 1.96
#: What a choice may move. However sure, a move is too slight to count under this share of the error.
MOVED, SLIGHT = ("width", "r_c"), 0.1


def tachocline_errors(fits: xr.Dataset, calibration: xr.Dataset, terms: xr.Dataset) -> xr.Dataset:
    """Intervals on the width, errors of the rest, and how well the layer fits.

    Each variable of ``terms`` says how one quantity follows from the parameters in the simulated variable
    that its attribute ``of`` names.
    """
    found, nearest = width_intervals(with_likelihood(calibration, fits), fits)
    near = calibration.isel(width=nearest).reset_coords(drop=True)
    sound = (fits.status & SERIOUS.value) == 0
    for name, term in terms.items():
        misses = abs(xr.dot(near[term.attrs["of"]], term, dim="term")).quantile(LEVELS, "realization")
        # About the truth, so that any bias counts; and wide enough for 1.96 errors to hold 95% too.
        found[f"{name}_error"] = (
            (misses / xr.DataArray([1, SIGMAS], dims="quantile")).max("quantile").where(sound)
        )
    found["fit_p"] = chance_of(fits.layer_chi2, near.layer_chi2)
    return xr.Dataset(found)


def chance_of(observed: xr.DataArray, simulated: xr.DataArray) -> xr.DataArray:
    """How often chance gives so much. The observed value counts as one more sample, so this is never 0."""
    as_large = (simulated >= observed.astype(np.float32) - 1e-3).sum("realization")
    return (as_large + 1) / (simulated.sizes["realization"] + 1)


def judged_choices(observed: xr.Dataset, simulated: xr.Dataset) -> xr.Dataset:
    """The chance of each choice's move and of each misfit, with the number of them allowed for.

    Each gets a score, which is about so many σ. Its chance is that of the greatest score of its kind in a
    simulation (Westfall & Young 1993).
    """

    def moves(fits: xr.Dataset, name: str) -> xr.DataArray:
        values, flagged = fits[f"{name}_by_choice"], fits.status_by_choice & SERIOUS.value
        values = values ** (2 if name == "width" else 1)  # the data change with the square of the width
        return (values - values[{"choice": 0}].variable).where(flagged == 0, 0)

    def scores(fits: xr.Dataset, name: str) -> xr.DataArray:
        # Fits that both end on zero width do not move, and say nothing of how far the others do.
        squares = moves(simulated, name) ** 2
        usual = squares.sum("realization") / (squares > 0).sum("realization").clip(min=1)
        scatter = (simulated[f"{name}_by_choice"][{"choice": 0}] ** (2 if name == "width" else 1)).var(
            "realization"
        )
        found = abs(moves(fits, name)) / (usual + SLIGHT**2 * scatter + 1e-300) ** 0.5
        return found.max("latitude") if "latitude" in found.dims else found

    def misfits(fits: xr.Dataset) -> xr.DataArray:
        chi2, usual = fits.layer_chi2_by_choice, simulated.layer_chi2_by_choice[{"choice": 0}] ** (1 / 3)
        own = (chi2[{"choice": 0}].variable ** (1 / 3) - float(usual.mean())) / (float(usual.std()) or 1)
        gains = (chi2[{"choice": 0}].variable - chi2.variable).clip(0) ** 0.5
        labels = observed.choice
        return xr.where(
            labels == labels[0].item(), own, xr.DataArray(gains).where(labels.str.startswith("shape"))
        )

    greatest = xr.concat([scores(simulated, name).max("choice") for name in MOVED], "name").max("name")
    found = {f"{name}_move_p": chance_of(scores(observed, name), greatest) for name in MOVED}
    chance = chance_of(misfits(observed), misfits(simulated).max("choice"))
    return xr.Dataset(found | {"misfit_p": chance.where(misfits(observed).notnull())})
