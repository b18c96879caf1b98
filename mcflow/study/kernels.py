"""`mcflow kernels`: the kernels of a file's modes, as a store."""

from dataclasses import replace
from pathlib import Path

import xarray as xr

from mcflow.common.errors import McflowError
from mcflow.store import atomic
from mcflow.store.existing import ELSEWHERE, existing_attributes
from mcflow.study.inputs.solar_data import load_solar_data
from mcflow.study.provenance import provenance
from mcflow.sun.oscillations.kernel_files import kernels_dataset
from mcflow.workflow.schema import Workflow


def export_kernels(workflow: Workflow, data: Path, store: Path, overwrite: bool) -> xr.Dataset:
    """Write the kernels of the modes that the workflow selects from the file ``data``, and return them."""
    if existing_attributes(store, "kernels", overwrite) is not None:
        raise McflowError(f"{store}: it exists. {ELSEWHERE}")

    solar = load_solar_data(workflow, [data], min_modes=1)
    dataset = kernels_dataset(solar.kernels)
    dataset.attrs = provenance("kernels", workflow, replace(solar.origin, notes=[]))

    with atomic.claim(store):
        atomic.save(dataset, store)
    return dataset
