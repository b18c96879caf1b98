"""The reasons to doubt an inversion for the structure, in words."""

from collections.abc import Iterator
from typing import NamedTuple

import xarray as xr

from mcflow.analysis.selection import text
from mcflow.common.flags import ADVICE, Flag, flag_name
from mcflow.study.structure.first_version import first_version_errs
from mcflow.study.structure.inputs import FAR_FROM_MODEL, MISLABELLED, NOT_IN_MODEL
from mcflow.study.structure.problem import BASE_RANGE, ReferenceModel

#: A reduced χ² over the first or under the second is more than the stated errors of real tables explain.
POOR_FIT = 3.0
TOO_GOOD = 0.1
#: More outliers than this share of the modes suggest that modes are mislabelled.
MANY_OUTLIERS = 0.01
#: A caution names no more than so many epochs.
MOST_NAMED = 3
#: The reasons to leave a mode out that get a caution, each with its words there.
SUSPICIOUS_REASONS = {NOT_IN_MODEL: NOT_IN_MODEL, FAR_FROM_MODEL: f"over {MISLABELLED:.1%} from the model"}


class FitCheck(NamedTuple):
    """One thing that may be wrong with a fit, whether it ``applies`` to each epoch, and what to do."""

    problem: str
    applies: xr.DataArray
    advice: str


def cautions(results: xr.Dataset, reference: ReferenceModel, is_first_version: bool) -> list[str]:
    """List in words each reason to doubt the ``results`` of an inversion for the Sun's structure.

    Those on ``reference``, the solar model, come first, and then those on the fits. ``is_first_version`` says
    that an early release made the stored fits, with kernels that left out the atmosphere's inertia.
    """
    messages = list(_model_cautions(reference, is_first_version))
    if is_first_version and first_version_errs(results, reference):
        messages.append(
            "An earlier release made these fits. With a model like this one, its density, base and mixing "
            "could be several errors off. --overwrite fits the data anew."
        )
    for check in _fit_checks(results):
        if check.applies.any():
            messages.append(f"{check.problem}{_in_epochs(check.applies)}: {check.advice}.")
    return messages


def _model_cautions(reference: ReferenceModel, is_first_version: bool) -> Iterator[str]:
    """Yield a message for each thing that the solar model ``reference`` cannot be used for.

    The built-in Sun cannot be compared with real frequencies. Other models may not allow a fit of the
    convection zone's base, or of the depth of mixing under it. ``is_first_version`` says that an early
    release made the fits. It fitted that depth even without settled helium, so that message is then left out.
    """
    model = reference.model
    if model.builtin:
        yield (
            "The built-in Sun is no reference for real frequencies: it is a polytrope that was fitted to "
            "them, so the differences from it say nothing of the Sun's physics. Give a solar model with "
            "--model."
        )
    if model.molecular_weight is None:
        yield (
            "The base of the convection zone and the mixing need the model's composition, and this one "
            "has none. FGONG files have it, and so do MESA profiles with the column h1 or mu."
        )
    elif not reference.can_fit_mixing:
        yield (
            f"The base and the mixing are not fitted: the convection zone of {model.name} does not end "
            f"between {BASE_RANGE[0]} and {BASE_RANGE[1]}."
        )
    elif reference.borrows_settling and not is_first_version:
        yield (
            f"There is no mixing depth: {model.name} has little or no settled helium under its convection "
            "zone, and so nothing to mix. The base is fitted with the Sun's helium unknown, and its error "
            "allows for that. A model with diffusion gives both."
        )


def _fit_checks(results: xr.Dataset) -> Iterator[FitCheck]:
    """Yield (possible problem, mask of the epochs that have it, advice) for a structure inversion.

    The checks of ``results`` cover the status flags, χ², the outliers, the modes that the model lacks, and
    variants of the analysis that leave too few modes.
    """
    for flag in Flag:
        yield FitCheck(f"Flagged {flag_name(flag)}", (results.status & flag.value) > 0, ADVICE[flag])
    yield FitCheck(
        "A poor fit",
        results.reduced_chi2 > POOR_FIT,
        f"the reduced χ² is over {POOR_FIT:g}, and the errors are scaled to match; look at the residuals",
    )
    yield FitCheck(
        "Too good a fit",
        results.reduced_chi2 < TOO_GOOD,
        f"the reduced χ² is under {TOO_GOOD:g}; check that the errors have the unit of the frequencies",
    )
    yield FitCheck(
        "Outliers",
        results.outlier.sum("mode") > MANY_OUTLIERS * results.modes_used,
        f"over {MANY_OUTLIERS:.0%} of the modes are clipped; check their l and n",
    )

    reasons = results.reason.values if "reason" in results.dims else ()
    for reason in reasons:
        if reason in SUSPICIOUS_REASONS:
            yield FitCheck(
                f"Modes are left out as {SUSPICIOUS_REASONS[reason]}",
                results.modes_left_out.sel(reason=reason) > 0,
                "check their l and n",
            )

    is_unfitted = results.sound_speed_difference_by_choice.isnull().all("radius")
    for index, label in enumerate(results.choice.values):
        yield FitCheck(
            f'The choice "{label}" leaves too few modes',
            is_unfitted.isel(choice=index),
            "it is not fitted, and the errors lack its part",
        )


def _in_epochs(applies: xr.DataArray) -> str:
    """Name the epochs where ``applies`` is true, for a message: " in a, b, c and 2 more".

    Returns "" if ``applies`` has no dimension "epoch".
    """
    if "epoch" not in applies.dims:
        return ""
    names = [text(epoch) for epoch in applies.epoch.values[applies.values]]
    words = f" in {', '.join(names[:MOST_NAMED])}"
    if len(names) > MOST_NAMED:
        words += f" and {len(names) - MOST_NAMED} more"
    return words
