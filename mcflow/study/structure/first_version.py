"""Stores whose fits are of the first version, which records no ``fit_version``.

Its kernels left out the inertia of the atmosphere above the model, and its trials of the base had only the
model's own helium. Such fits are kept, and are calibrated as they were made.
"""

from dataclasses import replace

import xarray as xr

from mcflow.study.structure.inputs import StructureInputs
from mcflow.study.structure.problem import ReferenceModel
from mcflow.workflow.schema import Workflow

#: The version that a new cube of fits records.
FIT_VERSION = 2
#: A model that ends under this r/R leaves about 1% or more of a mode's inertia in the atmosphere above it.
LOW_TOP = 1.0003


def is_first_version(fits: xr.Dataset) -> bool:
    """Whether an early release made these structure ``fits``, which then lack ``fit_version``.

    That release's kernels left out the inertia of the atmosphere above the solar model.
    """
    return "fit_version" not in fits.attrs


def first_reference(workflow: Workflow, inputs: StructureInputs) -> ReferenceModel:
    """Return the solar model, kernels and grid as an early release made them, to resume its results.

    Its kernels left out the inertia of the atmosphere above the model. Its fit of the convection zone's base
    used only the model's own helium, even if none had settled.
    """
    from mcflow.sun.oscillations.solver import Oscillations  # slow to import, and seldom needed

    kernels = inputs.kernels
    _, inertia = Oscillations(inputs.model).frequencies_and_inertias(
        kernels.l, kernels.n, with_atmosphere=False
    )
    factor = (kernels.inertia / inertia)[:, None]
    kernels = replace(
        kernels, inertia=inertia, sound_speed=kernels.sound_speed * factor, density=kernels.density * factor
    )
    return replace(ReferenceModel.of(workflow, replace(inputs, kernels=kernels)), borrows_settling=False)


def first_version_errs(results: xr.Dataset, reference: ReferenceModel) -> bool:
    """Whether an early release's structure ``results`` may be far off, given their solar model.

    That is so if the model, ``reference``, was too far from the data for one linear inversion, has almost no
    atmosphere, or has no settled helium under its convection zone.
    """
    lacks_atmosphere = reference.model.x[-1] < LOW_TOP
    return bool(results.model_corrections.any() or lacks_atmosphere or reference.borrows_settling)
