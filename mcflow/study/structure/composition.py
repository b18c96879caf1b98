"""Whether the model's composition has changed since an earlier release wrote a store.

Those stores record no hash of it. They do have the hash of the file's bytes, and the base and the mixing
that were fitted with it.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from mcflow.common.flags import Flag
from mcflow.store.migration import Attributes
from mcflow.store.names import FITS
from mcflow.store.opening import open_unchecked
from mcflow.study.provenance import recorded_sources
from mcflow.study.structure.fits import StructureFitPlan
from mcflow.study.structure.problem import ReferenceModel
from mcflow.study.structure.simulations import FittedFrequencies

#: The stored variable that shows the composition best: the Δχ² of each depth of mixing.
WITNESS = "mixing_depth_delta_chi2"
#: The same composition gives it again within this, relatively and absolutely, on any CPU.
SAME_FIT = 1e-4


def composition_differences(
    store: Path,
    stored: Attributes,
    new: Attributes,
    plan: StructureFitPlan,
    reference_of: Callable[[xr.Dataset], ReferenceModel],
) -> list[str]:
    """Return a list of one message if an old ``store`` was fitted with another chemical composition.

    Early releases recorded no hash of the solar model's composition, so one stored fit is repeated to tell.
    The list is empty if it agrees, or if the hashes settle the question.

    ``stored`` are the store's attributes, and ``new`` those of this request; they agree in all else. ``plan``
    has the present data and model. ``reference_of(fits)`` gives that model with kernels as the release that
    made the fits computed them.
    """
    (before,) = recorded_sources(stored, "model.file")
    (now,) = recorded_sources(new, "model.file")
    is_recorded = "composition" in (before.details or {})
    is_same_file = before.sha256 is not None and before.sha256 == now.sha256
    if is_recorded or is_same_file or plan.reference.model.digest_is_whole or not (store / FITS).exists():
        return []

    fits = open_unchecked(store / FITS)
    if _fits_are_reproduced(fits, plan, reference_of(fits)):
        return []
    return [f"model.file: the composition of {now.name} is not the one that the stored fits were made with"]


def lacks_mixing(store: Path) -> bool:
    """Whether a store has fits of the structure, but none of the mixing under the convection zone."""
    return (store / FITS).exists() and WITNESS not in open_unchecked(store / FITS)


def _fits_are_reproduced(fits: xr.Dataset, plan: StructureFitPlan, reference: ReferenceModel) -> bool:
    """Whether the model ``reference`` reproduces a stored fit of mixing under the convection zone.

    The first finished one of ``fits`` is repeated, with the errors and settings in ``plan``, and its Δχ² at
    each trial depth is compared. It is true if there is nothing to compare, and false if only one of the old
    and new models allows that fit.
    """
    if (WITNESS in fits) != plan.reference.can_fit_mixing:
        return False
    finished = np.flatnonzero(fits.status.values != Flag.NOT_YET_COMPUTED)
    if WITNESS not in fits or not finished.size:
        return True

    first = int(finished[0])
    fitted = FittedFrequencies.of(fits, first, plan.data_sets[first].sigma)
    (refitted,) = fitted.problem(reference, plan.choices[0]).base_fit.estimates().delta_chi2
    return bool(np.allclose(refitted, fits[WITNESS][first], SAME_FIT, SAME_FIT, equal_nan=True))
