"""Systematic errors that REML takes for the Sun's own structure, so that ARTUR's profile or map swings."""

import numpy as np

from mcflow.inversion.guide import STEADY, SWING, guide
from mcflow.inversion.lambdas import Scan, Trials
from mcflow.study.invert.data_set import Context
from mcflow.study.invert.inversion import Inversion, design_inversion
from mcflow.workflow.loading import with_defaults

KEY = "lambda_strategy"
#: Only maps whose χ² in a₁, a₃ and a₅ is above this are tried. HMI's have about 1.2.
SUSPECT = 1.4
#: Such errors belong to a whole series, so a few epochs, evenly spread, stand for it.
MOST_EPOCHS = 4


def with_sound_strategy(inversion: Inversion) -> Inversion:
    """With another strategy in place of REML if that fails and the user has not asked for it."""
    workflow, epochs, context = inversion.workflow, inversion.inputs.epochs, inversion.plan.context
    tried = np.unique(np.linspace(0, len(epochs) - 1, min(len(epochs), MOST_EPOCHS)).round()).astype(int)
    for method, swings, strategy in (("artur2d", _map_swings, "lcurve"), ("artur", _profile_swings, STEADY)):
        if method not in workflow.methods or "reml" not in context.values[KEY]:
            continue
        if (epoch := next((each for each in tried.tolist() if swings(context, each)), None)) is None:
            continue
        changed, key = with_defaults(workflow, {f"inversion.{KEY}": strategy}), f"inversion.{KEY}"
        inversion.inputs.origin.warn(
            f'{epochs[epoch].splittings.path.name} has systematic errors that "reml" follows, so that '
            f"{method}'s rotation swings. "
            + (f'Use {key} = "{strategy}".' if changed == workflow else f'{key} is "{strategy}" instead.')
        )
        return design_inversion(changed, inversion.inputs, inversion.coefficients)
    return inversion


def _profile_swings(context: Context, epoch: int) -> bool:
    """At any latitude."""
    for key in (key for key in context.inputs.cases if key[0] == epoch):
        design = context.design(key)
        problem, (y, outside) = design.problem(1), design.reduce(context.inputs.cases[key].observed.value)
        scan = Scan(Trials(problem), problem.data(y[None], np.array([outside @ outside])))
        if guide(problem, scan)[1].any():
            return True
    return False


def _map_swings(context: Context, epoch: int) -> bool:
    """Whether REML moves the equator's profile by over twice the range of the L-curve's."""
    lowest = context.coefficients[epoch].first(3)
    misses = lowest.design(context.responses["artur2d"]).free_residuals(lowest.values)
    if np.mean(misses[lowest.sigma > 0] ** 2) < SUSPECT:
        return False
    settings = context.methods["artur2d"].settings
    choice = {each.name: each.reference(context.values[each.name]) for each in settings}
    prepared = context.in_2d("artur2d", epoch, context.inputs.epochs[epoch].settings.fitted, context.slope)
    likeliest, smooth = (
        prepared.components(context.values["scale"][0], choice | {KEY: strategy}).sum(axis=0)
        for strategy in ("reml", "lcurve")
    )
    return bool(np.abs(likeliest - smooth).max() > SWING * np.ptp(smooth))
