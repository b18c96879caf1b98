"""The kernels of some modes: as a store for `mcflow kernels`, or in memory."""

import logging
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.arrays import Ints
from mcflow.common.errors import McflowError, McflowWarning
from mcflow.store import atomic
from mcflow.store.existing import ELSEWHERE, existing_attributes
from mcflow.study.inputs.model_verdict import report_unusable_frequencies
from mcflow.study.inputs.solar_data import load_solar_data
from mcflow.study.provenance import provenance
from mcflow.study.unused_keys import name_unused_keys
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernel_files import kernels_dataset
from mcflow.sun.oscillations.kernels import (
    Kernels,
    MissingModes,
    available_kernels,
    is_f_or_p_mode,
    model_kernels,
)
from mcflow.workflow.schema import Workflow

log = logging.getLogger("mcflow")


def export_kernels(workflow: Workflow, data: Path, store: Path, overwrite: bool) -> xr.Dataset:
    """Write the rotational kernels of the modes in the file ``data`` to ``store``, and return them.

    The ``workflow`` selects the modes and the solar model. An existing store raises McflowError, unless
    ``overwrite`` is set.
    """
    if existing_attributes(store, "kernels", overwrite) is not None:
        raise McflowError(f"{store}: it exists. {ELSEWHERE}")

    solar = load_solar_data(workflow, [data], min_modes=1)
    dataset = kernels_dataset(solar.kernels)

    # How the splittings were read does not bear on the kernels.
    origin = replace(solar.origin, notes=solar.model_notes)
    for note in solar.model_notes:
        log.info("%s", note)
    report_unusable_frequencies(workflow.model, origin)
    dataset.attrs = provenance("kernels", workflow, origin)
    name_unused_keys(workflow, dataset.attrs, has_data_argument=True)

    with atomic.claim(store):
        atomic.save(dataset, store)
    return dataset


def kernels_of_modes(model: SolarModel, l: Ints, n: Ints, argument: str) -> Kernels:
    """Compute the rotational kernels of the modes (l, n) in a solar ``model``.

    Radial modes are left out, and so, with a warning, are those above the model's acoustic cut-off. A mode
    that no model has is refused, and so is a list that leaves none. ``argument`` is what messages call the
    list.
    """
    is_split = l != 0
    if is_split.any():
        l = l[is_split]
        n = n[is_split]

    try:
        return model_kernels(model, l, n)
    except MissingModes as missing:
        is_impossible = ~is_f_or_p_mode(l, n)
        kernels = None if np.any(is_impossible) else available_kernels(partial(model_kernels, model), l, n)
        if kernels is None:
            raise McflowError(f"{argument}: {missing}") from None
        message = f"{argument}: {len(l) - len(kernels.l):,} of its modes are left out. {missing}"
        warnings.warn(message, McflowWarning, stacklevel=3)
        return kernels
