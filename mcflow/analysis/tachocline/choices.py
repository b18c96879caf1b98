"""Whether another analysis choice shifts the tachocline, or fits it better, by more than chance would.

The observed data and each simulation are fitted under every choice. The first choice is the workflow's, and a
shift is another choice's result less the first's. Each test has a score, which is about so many σ:

    of a shift:         |shift| / √(its mean square in the simulations + (SLIGHT × the result's error)²)
    of the fit:         the standard score of (χ²)^⅓ among the simulations, which is nearly Gaussian
    of another shape:   √(the fall in χ² that it brings)

A score's p-value is the share of the simulations whose greatest score, of all shifts or of all misfits,
is as large. That corrects for the number of tests (Westfall & Young 1993).
"""

from functools import partial

import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.mc_error import with_mc_errors
from mcflow.analysis.monte_carlo import monte_carlo_p_value

#: The results whose shifts are tested.
TESTED = ("width", "r_c")
#: However significant, a shift is too slight to count under this share of the result's error.
SLIGHT = 0.1


def choice_p_values(observed: xr.Dataset, simulated: xr.Dataset) -> xr.Dataset:
    """Test whether varying the analysis shifts the tachocline, or fits it better, beyond chance.

    ``observed`` and ``simulated`` hold the fits under each variant, along "choice", with the unchanged
    analysis first. Returns p-values along "choice", corrected for the number of variants. width_move_p and
    r_c_move_p test the shift in the width and in the centre. misfit_p tests the χ² of the unchanged analysis,
    and the fall in χ² for a variant with another model of the tachocline. It is NaN for other variants.
    Each has its NAME_mc_error.
    """
    return with_mc_errors(partial(_p_values, observed), simulated)


def _p_values(observed: xr.Dataset, simulated: xr.Dataset) -> xr.Dataset:
    """Compute p-values for how far each variant of the analysis shifts a tachocline, or improves χ².

    The ``observed`` and the ``simulated`` fits hold each variant's results, as NAME_by_choice. Returns
    width_move_p and r_c_move_p for the shifts of the width and the centre, and misfit_p for χ². They lie
    along "choice", and are corrected for the number of variants.
    """
    greatest_by_result = [_shift_scores(simulated, name, simulated).max("choice") for name in TESTED]
    greatest_shift = xr.concat(greatest_by_result, "name").max("name")
    p_values = {
        f"{name}_move_p": monte_carlo_p_value(_shift_scores(observed, name, simulated), greatest_shift)
        for name in TESTED
    }

    misfit = _misfit_scores(observed, simulated, observed.choice)
    greatest_misfit = _misfit_scores(simulated, simulated, observed.choice).max("choice")
    p_values["misfit_p"] = monte_carlo_p_value(misfit, greatest_misfit).where(misfit.notnull())
    return xr.Dataset(p_values).drop_attrs()


def _compared_values(fits: xr.Dataset, name: str) -> xr.DataArray:
    """Read the fitted ``name``, "width" or "r_c", under each variant of the analysis (a choice).

    A width is squared, because the data change with its square.
    """
    values = fits[f"{name}_by_choice"]
    return values**2 if name == "width" else values


def _shifts(fits: xr.Dataset, name: str) -> xr.DataArray:
    """How far each variant of the analysis shifts the fitted ``name``, "width" or "r_c".

    It is the value under each variant (a choice) less that under the first, which changes nothing. A width's
    shift is that of its square. It is 0 for a fit that failed or found no significant jump.
    """
    values = _compared_values(fits, name)
    is_determined = (fits.status_by_choice & SERIOUS.value) == 0
    return (values - values.isel(choice=0).variable).where(is_determined, 0)


def _shift_scores(fits: xr.Dataset, name: str, simulated: xr.Dataset) -> xr.DataArray:
    """Score, in σ, how far each variant of the analysis shifts the fitted ``name``: "width" or "r_c".

    ``fits`` has the results of the variants along "choice", with the unchanged analysis first. Each shift
    from that is divided by its rms in the ``simulated`` fits that shift at all, with a small fraction
    (SLIGHT) of the result's own error added in quadrature. A result at several latitudes gets the greatest of
    their scores.
    """
    # Fits that both end on zero width do not shift, and say nothing of how far the others do.
    squares = _shifts(simulated, name) ** 2
    mean_square = squares.sum("realization") / (squares > 0).sum("realization").clip(min=1)
    variance = _compared_values(simulated, name).isel(choice=0).var("realization")

    scores = abs(_shifts(fits, name)) / (mean_square + SLIGHT**2 * variance + 1e-300) ** 0.5
    return scores.max("latitude") if "latitude" in scores.dims else scores


def _misfit_scores(fits: xr.Dataset, simulated: xr.Dataset, choices: xr.DataArray) -> xr.DataArray:
    """Score in σ, for each variant of the analysis, the evidence that the usual model fits badly.

    ``fits`` holds the χ² of the tachocline's fit under each variant, and ``choices`` their names. The first
    is the unchanged analysis, and is scored by how high its χ² lies among the ``simulated`` ones. A variant
    with another model of the tachocline, such as a logistic step, gets the root of the fall in χ² that it
    brings. The others get NaN.
    """
    chi2 = fits.layer_chi2_by_choice
    first_chi2 = chi2.isel(choice=0).variable

    simulated_roots = simulated.layer_chi2_by_choice.isel(choice=0, drop=True) ** (1 / 3)
    scatter = simulated_roots.std("realization")
    scatter = scatter.where(scatter > 0, 1)  # one realization has none
    of_first = (first_chi2 ** (1 / 3) - simulated_roots.mean("realization").variable) / scatter.variable

    root_of_fall = xr.DataArray((first_chi2 - chi2.variable).clip(0) ** 0.5)
    of_shapes = root_of_fall.where(choices.str.startswith("shape"))
    return xr.where(choices == choices[0].item(), of_first, of_shapes)
