"""Systematic errors that REML takes for the Sun's own structure, so that `artur2d`'s map swings."""

import numpy as np

from mcflow.study.invert.inversion import Inversion, design_inversion
from mcflow.workflow.loading import with_defaults

METHOD, KEY = "artur2d", "lambda_strategy"
#: Only data whose χ² in a₁, a₃ and a₅ is above this are tried. HMI's have about 1.2.
SUSPECT = 1.4


def with_sound_strategy(inversion: Inversion) -> Inversion:
    """With the L-curve in place of REML if that fails and the user has not asked for it."""
    workflow, origin = inversion.workflow, inversion.inputs.origin
    if METHOD not in workflow.methods or (epoch := _first_to_swing(inversion)) is None:
        return inversion
    changed = with_defaults(workflow, {f"inversion.{KEY}": "lcurve"})
    origin.doubt(
        f'{inversion.inputs.epochs[epoch].splittings.path.name} has systematic errors that "reml" follows, '
        f"so that {METHOD}'s map swings. "
        + (
            f'Use inversion.{KEY} = "lcurve".'
            if changed == workflow
            else f'inversion.{KEY} is "lcurve" instead.'
        )
    )
    return design_inversion(changed, inversion.inputs, inversion.coefficients)


def _first_to_swing(inversion: Inversion) -> int | None:
    """An epoch in which REML moves the equator's profile by over twice the range of the L-curve's."""
    workflow, context, scale = inversion.workflow, inversion.plan.context, inversion.plan.reference.scale
    if "reml" not in context.values[KEY]:
        return None
    choice = {
        each.name: each.reference(context.values[each.name]) for each in context.methods[METHOD].settings
    }
    for epoch, data in enumerate(context.coefficients):
        lowest = data.first(3)
        misses = lowest.design(context.responses[METHOD]).free_residuals(lowest.values)
        if np.mean(misses[lowest.sigma > 0] ** 2) < SUSPECT:
            continue
        prepared = context.in_2d(METHOD, epoch, workflow.observations.fitted, context.slope)
        likeliest, smooth = (
            prepared.components(scale, choice | {KEY: strategy}).sum(axis=0)
            for strategy in ("reml", "lcurve")
        )
        if np.abs(likeliest - smooth).max() > 2 * np.ptp(smooth):
            return epoch
    return None
