"""Whether the tachocline's parameters are the same at every epoch of an inversion, within their errors.

For the jump and the centre, with each epoch's fitted value and the error that noise gives it,

    χ² = Σ (value − weighted mean)² / error²

Fitted widths are far from Gaussian. So each becomes a normal score z(w) = Φ⁻¹(its rank among the fits
simulated at the true width w), where Φ is the Gaussian's distribution function, and χ² = min over w of Σ z².
The p-value is that of a χ² distribution with one degree of freedom less than there are epochs.

A small p-value changes by a large factor where χ² changes by little. So its Monte-Carlo error follows from
that of χ², and a verdict is judged open by χ² itself.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy.special import chdtrc, chdtri, ndtri

from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.mc_error import MC_ERROR, Verdict, is_under, mc_error_of
from mcflow.analysis.significance import CHANGE_SIGNIFICANCE, count_change_tests


def constancy_tests(inversion: xr.Dataset, calibration: xr.Dataset) -> xr.Dataset:
    """Test the tachocline's jump, centre and width for a change between epochs of an ``inversion``.

    ``calibration`` holds fits simulated at several true widths. Returns, with the three parameters along
    "tested", constancy_chi2 about the best constant, and constancy_epochs, the number of epochs used. An
    epoch whose inversion failed is left out. One with no significant jump counts only for the jump.
    """
    status = inversion.status.variable
    succeeded = (status & FAILED.value) == 0
    is_determined = (status & SERIOUS.value) == 0
    used_in_test = {"jump": succeeded, "r_c": is_determined, "width": is_determined}
    chi2_of_test = {
        "jump": _chi2_about_mean(inversion, "jump", succeeded),
        "r_c": _chi2_about_mean(inversion, "r_c", is_determined),
        "width": _chi2_of_widths(inversion, calibration, is_determined),
    }

    # Stack the three tests along a last dimension. A test needs two epochs.
    chi2 = xr.Variable.concat(list(chi2_of_test.values()), "tested").transpose(..., "tested")
    epochs = xr.Variable.concat([used.sum("epoch") for used in used_in_test.values()], "tested")
    epochs = epochs.transpose(..., "tested")
    tests = {"constancy_chi2": chi2.where(epochs > 1), "constancy_epochs": epochs}
    return xr.Dataset(tests, coords={"tested": np.array(list(chi2_of_test), dtype=object)})


def constancy_p_values(tests: xr.Dataset) -> dict[str, xr.DataArray]:
    """Compute the p-values for the hypothesis that the tachocline is the same at all epochs.

    ``tests`` has constancy_chi2, its Monte-Carlo error, and the number of epochs used. Returns constancy_p,
    from the χ² distribution, and constancy_p_mc_error by name.
    """
    chi2 = tests.constancy_chi2
    chi2_error = mc_error_of(tests, "constancy_chi2")
    p_value = partial(xr.apply_ufunc, chdtrc, _degrees_of_freedom(tests))
    p_range = p_value((chi2 - chi2_error).clip(min=0)) - p_value(chi2 + chi2_error)
    return {"constancy_p": p_value(chi2), f"constancy_p{MC_ERROR}": p_range / 2}


def has_changed(series: xr.Dataset) -> Verdict:
    """Judge whether the tachocline changes over the epochs, from constancy_chi2 in ``series``.

    Returns YES if any test is significant at 5%, with Bonferroni's correction for their number. Otherwise it
    is OPEN if another seed could change that, and else NO.
    """
    threshold = CHANGE_SIGNIFICANCE / max(count_change_tests(series), 1)
    critical = chdtri(_degrees_of_freedom(series).values.ravel(), threshold)
    chi2 = series.constancy_chi2.values.ravel()
    chi2_errors = mc_error_of(series, "constancy_chi2").values.ravel()

    verdicts = set(map(is_under, critical, chi2_errors, chi2))
    if Verdict.YES in verdicts:
        return Verdict.YES
    return Verdict.OPEN if Verdict.OPEN in verdicts else Verdict.NO


def _degrees_of_freedom(tests: xr.Dataset) -> xr.DataArray:
    """The degrees of freedom of each of the ``tests`` for constancy: one less than the epochs it uses."""
    return (tests.constancy_epochs - 1).clip(min=1)


def error_from_noise(inversion: xr.Dataset, name: str) -> xr.DataArray:
    """Return the error that noise alone gives the fitted parameter ``name`` of an ``inversion``.

    That part is independent between epochs. It is the variable NAME_spread if there is one, and else
    NAME_error.
    """
    return inversion.get(f"{name}_spread", inversion[f"{name}_error"])


def _chi2_about_mean(inversion: xr.Dataset, name: str, used: xr.Variable) -> xr.Variable:
    """Compute χ² of an ``inversion``'s fitted ``name``, such as "r_c", about its mean over epochs.

    Only the epochs in the mask ``used`` count, each weighted by its error from noise. The result has the
    inversion's other dimensions.
    """
    value = inversion[f"{name}_fit"].variable
    error = error_from_noise(inversion, name).variable
    weight = used / error.where(error > 0) ** 2
    mean = (weight * value).sum("epoch") / weight.sum("epoch")
    return (weight * (value - mean) ** 2).sum("epoch")


def _chi2_of_widths(inversion: xr.Dataset, calibration: xr.Dataset, used: xr.Variable) -> xr.Variable:
    """χ² of an ``inversion``'s fitted widths about the one true width that suits all epochs best.

    Fitted widths are far from Gaussian. So each is replaced by the Gaussian quantile of its rank among the
    fits that ``calibration`` simulates at a true width. The sum of their squares, over the epochs in the mask
    ``used``, is minimised over that width.
    """
    simulated = calibration.width_fit.sortby("width").variable.load()
    observed = inversion.width_fit.variable.astype(np.float32)  # as the simulated ones were rounded

    # A tie counts half.
    under = (simulated < observed).sum("realization")
    not_over = (simulated <= observed).sum("realization")
    rank = (under + not_over + 1) / 2
    score = rank.copy(data=ndtri(rank.values / (simulated.sizes["realization"] + 1))) * used

    # Between two simulated widths the scores are linear, so the least χ² there has a closed form.
    start = score.isel(width=slice(-1))
    change = score.isel(width=slice(1, None)) - start
    best_share = (-(start * change).sum("epoch") / ((change**2).sum("epoch") + 1e-300)).clip(0, 1)
    return ((start + best_share * change) ** 2).sum("epoch").min("width")
