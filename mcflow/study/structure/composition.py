"""Whether the model's composition has changed since an earlier release wrote a store.

Those stores record no hash of it. They do have the hash of the file's bytes, and the base and the mixing
that were fitted with it.
"""

from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.flags import Flag
from mcflow.store.blueprint import Blueprint
from mcflow.store.migration import Attributes
from mcflow.store.names import FITS
from mcflow.store.opening import open_unchecked
from mcflow.study.provenance import recorded_sources
from mcflow.study.structure.fits import StructureFitPlan

#: The stored variable that shows the composition best: the Δχ² of each depth of mixing.
WITNESS = "mixing_depth_delta_chi2"
#: The same composition gives it again within this, relatively and absolutely, on any CPU.
SAME_FIT = 1e-4


def composition_differences(
    store: Path, stored: Attributes, blueprint: Blueprint, plan: StructureFitPlan
) -> list[str]:
    """Say so if a ``store`` that records no composition was fitted with another than the ``plan``'s.

    ``stored`` are its attributes, and ``blueprint`` is that of the new fits. They agree in all else.
    """
    (before,) = recorded_sources(stored, "model.file")
    (now,) = recorded_sources(blueprint.frame.attrs, "model.file")
    is_recorded = "composition" in (before.details or {})
    is_same_file = before.sha256 is not None and before.sha256 == now.sha256
    if is_recorded or is_same_file or plan.reference.model.digest_is_whole or not (store / FITS).exists():
        return []

    if _fits_are_reproduced(open_unchecked(store / FITS), blueprint, plan):
        return []
    return [f"model.file: the composition of {now.name} is not the one that the stored fits were made with"]


def lacks_mixing(store: Path) -> bool:
    """Whether a store has fits, and they were made without the mixing."""
    return (store / FITS).exists() and WITNESS not in open_unchecked(store / FITS)


def _fits_are_reproduced(fits: xr.Dataset, blueprint: Blueprint, plan: StructureFitPlan) -> bool:
    """Whether the ``plan`` fits the mixing as the stored ``fits`` have it, in the first that is finished."""
    if (WITNESS in fits) != plan.reference.can_fit_mixing:
        return False
    finished = np.flatnonzero(fits.status.values != Flag.NOT_YET_COMPUTED)
    if WITNESS not in fits or not finished.size:
        return True

    first = int(finished[0])
    solve = plan.solver(blueprint.layout, range(1))
    (refitted,) = solve({"data_set": first})[WITNESS]
    return bool(np.allclose(refitted, fits[WITNESS][first], SAME_FIT, SAME_FIT, equal_nan=True))
