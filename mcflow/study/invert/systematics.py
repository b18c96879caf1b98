"""Replacing REML where systematic errors in the data mislead it, so that ARTUR's profile or map swings."""

import numpy as np

from mcflow.inversion.guide import ROBUST_STRATEGY
from mcflow.inversion.misled_reml import has_suspect_misfit, map_swings, profile_swings
from mcflow.study.invert.context import InversionContext
from mcflow.study.invert.inversion import ObservedInversion, design_inversion
from mcflow.workflow.loading import with_defaults

STRATEGY = "lambda_strategy"
#: Such errors belong to a whole series, so this many epochs, evenly spread, stand for it.
MOST_TESTED_EPOCHS = 4


def replace_misled_reml(inversion: ObservedInversion) -> ObservedInversion:
    """Switch to another way to choose the smoothing λ̄, if systematic errors mislead REML.

    REML (restricted maximum likelihood) then follows those errors, and the rotation swings. If a sample of
    the epochs shows that, it warns, and returns the ``inversion`` set up anew; else it returns it as it is.
    If the user has asked for REML explicitly, it is kept, and the warning only advises the other way.
    """
    context = inversion.plan.context
    epoch_count = len(inversion.inputs.epochs)
    evenly_spread = np.linspace(0, epoch_count - 1, min(epoch_count, MOST_TESTED_EPOCHS))
    tested_epochs = np.unique(evenly_spread.round()).astype(int).tolist()

    # Each row has a method, the test for it, and the strategy that it falls back on.
    for method_name, is_misled, fallback in (
        ("artur2d", _is_map_misled, "lcurve"),
        ("artur", _is_any_profile_misled, ROBUST_STRATEGY),
    ):
        if method_name not in context.methods or "reml" not in context.axis_values[STRATEGY]:
            continue
        for epoch in tested_epochs:
            if is_misled(context, epoch):
                return _warn_and_redesign(inversion, epoch, method_name, fallback)
    return inversion


def _warn_and_redesign(
    inversion: ObservedInversion, epoch: int, method_name: str, fallback: str
) -> ObservedInversion:
    """Warn that systematic errors mislead REML's choice of smoothing, and set the inversion up anew.

    The warning names ``method_name``, and the file with the index ``epoch``. The returned inversion chooses
    the smoothing by the strategy ``fallback``, such as "lcurve", unless the user has set one.
    """
    key = f"inversion.{STRATEGY}"
    workflow = with_defaults(inversion.workflow, {key: fallback})
    is_set_by_user = workflow == inversion.workflow
    outcome = f'Use {key} = "{fallback}".' if is_set_by_user else f'{key} is "{fallback}" instead.'

    file_name = inversion.inputs.epochs[epoch].splittings.path.name
    inversion.inputs.origin.warn(
        f'{file_name} has systematic errors that "reml" follows, so that {method_name}\'s rotation swings. '
        f"{outcome}"
    )
    # Even with the same workflow, the store's attributes must gain the warning.
    return design_inversion(workflow, inversion.inputs, inversion.coefficients)


def _is_any_profile_misled(context: InversionContext, epoch: int) -> bool:
    """Whether REML smooths an epoch's profile Ω(r) so little, at any latitude, that it oscillates.

    REML (restricted maximum likelihood) does that when the data have systematic errors. ``epoch`` indexes the
    data in ``context``.
    """
    cases = context.data_of(epoch).cases
    return any(profile_swings(context.design(case), case.observed.value) for case in cases)


def _is_map_misled(context: InversionContext, epoch: int) -> bool:
    """Whether REML smooths an epoch's map Ω(r, θ) so little that it oscillates about the L-curve's.

    REML (restricted maximum likelihood) does that when the data have systematic errors. Maps are slow to
    make, so data with a good χ² give False at once. ``epoch`` indexes the data in ``context``.
    """
    data = context.data_of(epoch)
    assert data.epoch is not None and data.coefficients is not None

    # Maps are slow to make, so only data with a suspect misfit are tried.
    if not has_suspect_misfit(data.coefficients, context.responses["artur2d"]):
        return False

    settings = {
        setting.name: setting.reference(context.axis_values[setting.name])
        for setting in context.methods["artur2d"].settings
    }
    prepared = context.prepare_2d("artur2d", epoch, data.epoch.settings.fitted, context.slope)

    scale = context.axis_values["scale"][0]
    by_reml = prepared.components(scale, settings | {STRATEGY: "reml"})
    by_lcurve = prepared.components(scale, settings | {STRATEGY: "lcurve"})
    return map_swings(by_reml, by_lcurve)
