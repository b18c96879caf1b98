"""The errors of the shear: those of the simulations, widened by the analyst's choices.

    error² = spread² + choice_error²

The spread is the standard error on simulated rough Suns, so it holds the noise and the blur. The choice error
is that of `analysis.structure.calibration`. But a choice that leaves out modes moves the shear by its own
noise too, which is no error of the answer. So a shift counts only by as much as it passes its rms by chance.
"""

from functools import partial

import numpy as np
import xarray as xr

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import covering_error
from mcflow.analysis.structure.calibration import SIGMAS, error_from_choices

#: These get Monte-Carlo errors. The map's and the profile's are many, and alike in proportion.
HEADLINE = ("shear_miss", "shear_depth_miss")
OTHERS = ("shear_profile_miss", "omega_map_miss")


def shear_errors(fits: xr.Dataset, kinds: np.ndarray, band: xr.Dataset) -> xr.Dataset:
    """Compute each data set's errors of the near-surface shear, its profile and depth, and the map.

    ``band`` has NAME_miss, the inverted less the true values of simulated Suns. ``fits`` has NAME_by_choice,
    the observed result under each variant of the analysis, and ``kinds`` says what each variant changes, such
    as "modes". Returns NAME_spread, the standard error in the simulations, and NAME_error, which adds that
    from the variants. The data sets are read one at a time.
    """
    errors = []
    for index in range(fits.sizes["data_set"]):
        errors_from = partial(_errors_of_data_set, fits.isel(data_set=index), kinds)
        misses = band.isel(data_set=index, drop=True)
        headline = with_mc_errors(errors_from, misses[list(HEADLINE)].load())
        errors.append(headline.merge(errors_from(misses[list(OTHERS)].load())))
    return xr.concat(errors, "data_set").assign_coords(level=list(LEVELS))


def _errors_of_data_set(fit: xr.Dataset, kinds: np.ndarray, misses: xr.Dataset) -> xr.Dataset:
    """Compute the standard errors of one data set's near-surface shear and related results.

    ``misses`` has NAME_miss, the inverted less the true values in simulations, which give NAME_spread.
    NAME_error adds the error from varying the analysis. ``fit`` has the observed result under each variant,
    NAME_by_choice, and ``kinds`` says what each changes. Both errors are NaN where there is no observed
    value.
    """
    errors = {}
    for miss_name, miss in misses.items():
        name = str(miss_name).removesuffix("_miss")
        by_choice = fit[f"{name}_by_choice"].compute()
        value = by_choice.variable.isel(choice=0)
        beyond_chance = (abs(by_choice - value) - fit.get(f"{name}_chance_by_choice", 0)).clip(min=0)
        choice_error = value.copy(data=error_from_choices(beyond_chance, kinds))

        spread = covering_error(miss, SIGMAS[1], skipna=False).variable.where(value.notnull())
        errors[f"{name}_spread"] = spread
        errors[f"{name}_error"] = (spread**2 + choice_error**2) ** 0.5
    return xr.Dataset(errors)
