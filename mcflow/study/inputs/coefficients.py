"""The data sets with each odd coefficient kept separate, as the work in two dimensions needs them."""

from dataclasses import dataclass

import numpy as np

from mcflow.common.arrays import Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.two_d.coefficient_set import CoefficientSet, clip_coefficients
from mcflow.inversion.two_d.kernels import Kernels2D
from mcflow.study.inputs.records import Epoch, Inputs
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.mode_set import ODD_COEFFICIENTS
from mcflow.sun.models.model import SolarModel, turning_points
from mcflow.sun.oscillations.kernels import MissingModes, model_kernels, with_horizontal
from mcflow.sun.splittings import degree_factors
from mcflow.workflow.schema import Workflow, listed

#: A mode is deep if it turns under this radius, in R☉, and so passes right through the tachocline.
DEEP_RADIUS = 0.68
#: A fit of the tachocline needs so many deep modes that have a₃ as well as a₁.
MIN_DEEP_MODES = 20


@dataclass(frozen=True)
class Inputs2D:
    """The kernels in two dimensions of all a study's modes, and the odd coefficients of each epoch."""

    kernels: Kernels2D
    sets: list[CoefficientSet]


def load_coefficients(workflow: Workflow, inputs: Inputs, *, keep: int | None = None) -> Inputs2D:
    """Gather each epoch's a₁, a₃, … separately, with their kernels, for fits in radius and latitude.

    ``inputs`` has the files that were read. Only the selected modes count, and outliers are left out if the
    workflow sets ``observations.clip``. With ``keep``, each epoch in ``inputs`` keeps only so many odd
    coefficients once it is gathered, so that a long series is never held twice.
    """
    kernels = _kernels_in_2d(inputs)
    assert inputs.modes is not None
    sets = []
    for epoch in inputs.epochs:
        sets.append(_coefficient_set(epoch, inputs.modes.l, inputs.modes.n))
        if keep is not None:
            epoch.splittings = epoch.splittings.up_to(keep)

    limit = workflow.observations.clip
    if limit is not None and inputs.has_values:
        response = kernels.on_grid(RADIUS)
        for index, data in enumerate(sets):
            sets[index] = clip_coefficients(data, response, limit * clipping_scale(workflow))
    return Inputs2D(kernels, sets)


def clipping_scale(workflow: Workflow) -> float:
    """The factor on the data's stated errors when outliers are judged.

    It is the first value of the workflow's ``noise.scale``, or 1 if that is 0.
    """
    return listed(workflow.noise.scale)[0] or 1


def require_latitudes(workflow: Workflow, inputs: Inputs) -> None:
    """Raise an error if the data or the settings do not allow an inversion in radius and latitude."""
    if workflow.noise.covariance:
        raise McflowError(
            "noise.covariance describes one splitting per mode; it suits no method in two dimensions"
        )
    for epoch in inputs.epochs:
        reason = _why_no_latitudes(epoch, workflow.observations.fitted)
        if reason:
            raise McflowError(f"{epoch.splittings.path}: {reason}, so it suits no method in two dimensions")


def why_no_tachocline(model: SolarModel, epoch: Epoch, count: int | None = None) -> str | None:
    """The reason why the tachocline cannot be fitted to an epoch in two dimensions, or None if it can.

    ``count`` is how many odd coefficients the fit would use, or None for all.
    """
    reason = _why_no_latitudes(epoch, count)
    if reason:
        return reason

    # Turning points need frequencies. If the file lacks any, the model's serve.
    selected = epoch.selected
    frequency = selected.frequency
    if np.isnan(frequency).any():
        try:
            frequency = model_kernels(model, selected.l, selected.n).frequency
        except MissingModes:
            return None  # another check names these modes

    _, sigma = _odd_coefficients(epoch)
    has_a3 = sigma[:, 1] > 0
    is_deep = turning_points(model, selected.l, frequency) < DEEP_RADIUS
    deep_count = np.count_nonzero(is_deep & has_a3)
    if deep_count < MIN_DEEP_MODES:
        return (
            f"too few deep modes: {deep_count} of those selected have a3 and turn under r = {DEEP_RADIUS}, "
            f"and the fit needs {MIN_DEEP_MODES}. Such modes have l under about 40"
        )
    return None


def _why_no_latitudes(epoch: Epoch, count: int | None) -> str | None:
    """Say why an epoch's data cannot resolve the rotation in latitude, or return None if they can.

    That takes a₃ as well as a₁. ``count`` is how many odd coefficients would be used, or None for all.
    """
    if epoch.splittings.ready:
        return (
            "it holds one ready splitting a mode, and not the a-coefficients a1, a3, … that resolve latitude"
        )
    _, sigma = _odd_coefficients(epoch)
    if len(sigma) and not sigma[:, 1:].any():
        return "it has a1 alone, and a3 at least is needed to tell one latitude from another"
    if count == 1:
        return "observations.coefficients = 1 leaves a1 alone, and a3 at least is needed"
    return None


def _kernels_in_2d(inputs: Inputs) -> Kernels2D:
    """Return the kernels that map a rotation Ω(r, θ) to the odd a-coefficients of a study's modes.

    They are the rotational kernel K, and the horizontal kernel H that a₃ and higher need, for as many
    coefficients as any epoch may have. If the user's kernels lack H, it is computed from the model, with a
    warning. Raises McflowError for a problem that is given as arrays.
    """
    if inputs.sun is None:
        raise McflowError("a problem that is given as arrays has no latitudes, so it has one dimension only")
    model, kernels = inputs.sun

    if kernels.horizontal is None:
        inputs.origin.warn(
            f"The given kernels have no H, which a3 and higher coefficients need, so it is computed from "
            f"{model.name} instead. If that model is the Sun's, this moves the tachocline's centre and width "
            "by under 0.0001 R☉. Kernels from GYRE or from `mcflow kernels` have their own H."
        )
        kernels = with_horizontal(kernels, model)
    assert kernels.horizontal is not None

    count = max(ODD_COEFFICIENTS, *(odd_column_count(epoch) for epoch in inputs.epochs))
    return Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, degree_factors(kernels.l, count))


def odd_column_count(epoch: Epoch) -> int:
    """How many odd coefficients an epoch's table has room for, whether or not they are determined."""
    splittings = epoch.splittings_2d or epoch.splittings
    return (splittings.errors.shape[1] + 1) // 2


def _odd_coefficients(epoch: Epoch) -> tuple[Floats, Floats]:
    """The values and the errors of a₁, a₃, … for an epoch's selected modes: each (modes, count), in nHz."""
    splittings = epoch.splittings_2d or epoch.splittings
    rows = mode_rows(splittings.l, splittings.n, epoch.selected.l, epoch.selected.n)
    return splittings.coefficients[rows, ::2], splittings.errors[rows, ::2]


def _coefficient_set(epoch: Epoch, study_l: Ints, study_n: Ints) -> CoefficientSet:
    """Collect an epoch's a₁, a₃, …, with their errors and any correlations, for its selected modes.

    They go up to the last coefficient that any mode has. ``study_l`` and ``study_n`` list the modes of all
    the epochs, and the result records the row of each of its own modes in that list.
    """
    selected = epoch.selected
    splittings = epoch.splittings
    values, sigma = _odd_coefficients(epoch)

    correlation = None
    if splittings.covariance is not None:
        rows_in_file = mode_rows(splittings.l, splittings.n, selected.l, selected.n)
        covariance = splittings.odd_covariance(sigma.shape[1])[rows_in_file]
        sigma_products = sigma[:, :, None] * sigma[:, None, :]
        correlation = covariance / np.where(sigma_products > 0, sigma_products, np.inf)

    rows_in_study = mode_rows(study_l, study_n, selected.l, selected.n)
    last_determined = int(np.flatnonzero(sigma.any(axis=0))[-1])
    return CoefficientSet(rows_in_study, values, sigma, correlation).first(last_determined + 1)
