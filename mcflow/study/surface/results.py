"""From the cubes inside a store of the shear to the results at its top, and the reasons to doubt them."""

from collections.abc import Mapping

import xarray as xr

from mcflow.analysis.flags import raised_flags
from mcflow.analysis.mc_error import Verdict, is_p_under
from mcflow.analysis.settling import count_for_precision, count_for_verdicts
from mcflow.analysis.significance import CHANGE_SIGNIFICANCE
from mcflow.analysis.surface.calibration import shear_errors
from mcflow.analysis.surface.changes import shear_change_tests
from mcflow.common.flags import ADVICE, FAILED, Flag, flag_name
from mcflow.inversion.surface.allowed_suns import OUTER_SHELLS, RESOLVED_SCATTER
from mcflow.store.names import BAND, CONSTANCY
from mcflow.study.surface import variables
from mcflow.study.tachocline.epochs import trend_indices

#: Above this reduced χ² the stated errors are too small by a half, which is more than any sound file shows.
POOR_CHI2 = 2.25
#: Past this latitude, in degrees, the error of the shear is as large as the shear, even in a year of data.
HIGHEST_LATITUDE = 70


def assemble_results(frame: xr.Dataset, fits: xr.Dataset, cubes: Mapping[str, xr.Dataset]) -> xr.Dataset:
    """Build the Dataset of the near-surface shear that the user sees, from the epochs' ``fits``.

    ``cubes`` are the finished simulations by folder, or empty. With them come the errors, and the tests for a
    change between epochs. ``frame`` supplies the coordinates and attributes.
    """
    results = fits.drop_vars([variables.COMPONENTS.name, "data_set"]).drop_encoding()

    # The answers are those of the first choice, which is the workflow's.
    for answer in variables.MEASURED:
        results[answer.name] = results[f"{answer.name}_by_choice"].isel(choice=0).drop_attrs()
    if cubes:
        results = results.merge(shear_errors(results, frame.choice_kind.values, cubes[BAND]).drop_attrs())
    if CONSTANCY in cubes:
        results = results.merge(_test_for_changes(frame, results, cubes[CONSTANCY]).drop_attrs())

    # Several data sets are epochs, and a single one needs no dimension.
    results = results.rename(data_set="epoch") if "epoch" in frame.dims else results.squeeze("data_set")
    return frame.merge(results).drop_attrs(deep=False).assign_attrs(frame.attrs)


def _test_for_changes(frame: xr.Dataset, results: xr.Dataset, unchanging: xr.Dataset) -> xr.Dataset:
    """Test whether the shear in ``results`` changes between epochs: at random, with time or activity.

    ``frame`` has the epochs' dates and their index of activity, and ``unchanging`` the simulations of a Sun
    that does not change. Epochs whose inversion failed are left out. Returns the trends and p-values for each
    radial shell and latitude, as shear_NAME, and any_change_p for all of those together.
    """
    is_used = (results.status.compute() & FAILED.value) == 0
    simulated = unchanging.shear.drop_vars("data_set").compute()
    return shear_change_tests(results.shear.compute(), simulated, is_used, trend_indices(frame))


def counts_to_settle(results: xr.Dataset, counts: Mapping[str, int], precision: float) -> dict[str, int]:
    """Return the total of realizations that each set of simulations should reach next, by folder.

    ``counts`` are the present totals, which gave ``results``. The error bar on the shear layer's depth needs
    a Monte-Carlo error within ``precision``, in R☉. More are wanted too if another seed could reverse a test
    for a change between epochs.
    """
    wanted = {BAND: count_for_precision(counts[BAND], results.shear_depth_error_mc_error, precision)}
    if CONSTANCY in counts:
        tests = zip(results.any_change_p.values, results.any_change_p_mc_error.values, strict=True)
        is_open = [is_p_under(p, mc_error, CHANGE_SIGNIFICANCE) is Verdict.OPEN for p, mc_error in tests]
        wanted[CONSTANCY] = count_for_verdicts(counts[CONSTANCY], is_open)
    return wanted


def list_cautions(results: xr.Dataset) -> list[str]:
    """List the reasons to doubt the shear in ``results``, or to give none, as sentences."""
    status = results.status.compute()
    cautions = [
        f"{_where((status & flag.value) > 0)}the map is flagged {flag_name(flag)}: {ADVICE[flag]}."
        for flag in raised_flags(status) & FAILED
    ]

    is_unseen = (status & Flag.SHEAR_UNRESOLVED.value) > 0
    if is_unseen.any():
        outer_shells = results.shell_scatter.isel(shell=slice(-OUTER_SHELLS, None))
        cautions.append(
            f"{_where(is_unseen)}the modes cannot see the layer under the surface, so there is no shear. "
            f"Above {float(outer_shells.shell_bottom[0]):g} R☉ they leave it open by "
            f"{float(outer_shells.where(is_unseen).min()):.3f} or more, and it takes {RESOLVED_SCATTER} to "
            "resolve a shell. Use data with higher degrees, such as all of HMI's or MDI's."
        )

    is_unresolved = ~results.shell_resolved.compute() & ~is_unseen
    for shell in is_unresolved.transpose("shell", ...):
        if shell.any():
            cautions.append(
                f"{_where(shell)}the modes do not resolve the shell from {float(shell.shell_bottom):g} to "
                f"{float(shell.shell_top):g} R☉. So it has no shear, and the layer has no depth."
            )

    if abs(results.latitude).max() > HIGHEST_LATITUDE and not is_unseen.all():
        cautions.append(
            f"past {HIGHEST_LATITUDE}° the modes say little, so the shear there comes from the smoothing."
        )

    is_poor_fit = results.reduced_chi2.compute() > POOR_CHI2
    if is_poor_fit.any():
        cautions.append(
            f"{_where(is_poor_fit)}no rotation fits the data: the reduced χ² reaches "
            f"{float(results.reduced_chi2.max()):.3g}. The errors are scaled up to match, which is right "
            "only if all are too small alike. observations.clip = 4 leaves out outliers."
        )
    return [caution[0].upper() + caution[1:] for caution in cautions]


def _where(is_concerned: xr.DataArray) -> str:
    """Begin a sentence with the count of epochs in a mask, as in "in 2 of the 41 epochs, ".

    Returns "" if there is only one epoch.
    """
    if is_concerned.size == 1:
        return ""
    return f"in {int(is_concerned.sum())} of the {is_concerned.size} epochs, "
