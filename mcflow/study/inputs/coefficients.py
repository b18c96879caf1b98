"""The data sets with each odd coefficient by itself, as the work in two dimensions needs them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.inversion.tachocline.background import RADIUS
from mcflow.inversion.two_d.design import Design2D
from mcflow.inversion.two_d.kernels import Kernels2D, Response
from mcflow.study.inputs.records import Epoch, Inputs
from mcflow.sun.mode_set import ODD_COEFFICIENTS
from mcflow.sun.models.model import SolarModel, turning_points
from mcflow.sun.oscillations.kernels import MissingModes, mode_rows, model_kernels, with_horizontal
from mcflow.sun.splittings import Observations, degree_factors
from mcflow.workflow.schema import Workflow

#: A fit of the tachocline needs so many modes that turn under this radius, and have a₃ as well as a₁.
LEAST_DEEP, DEEP = 20, 0.68


@dataclass(frozen=True, eq=False)
class CoefficientSet:
    """One data set. ``rows`` are its modes among those of the whole study.

    ``values`` and ``sigma`` have shape (modes, count), and are 0 where there is no datum. ``correlation``
    has shape (modes, count, count), if the file gives it. ``clipped`` counts the values left out as outliers.
    """

    rows: Ints
    values: Floats
    sigma: Floats
    correlation: Floats | None = None
    clipped: int = 0

    @cached_property
    def design_key(self) -> bytes:
        """The same for sets with the same modes and errors."""
        return hashlib.sha1(self.rows.tobytes() + self.sigma.tobytes()).digest()

    def design(self, response: Response) -> Design2D:
        return Design2D(response, self.rows, self.sigma)

    def first(self, count: int | None) -> Self:
        """With so many coefficients, or all."""
        correlation = None if self.correlation is None else self.correlation[:, :count, :count]
        return replace(
            self, values=self.values[:, :count], sigma=self.sigma[:, :count], correlation=correlation
        )

    def only(self, kept: Bools) -> Self:
        """With the data where ``kept``, which broadcasts to their shape."""
        return replace(self, values=self.values * kept, sigma=self.sigma * kept)


@dataclass(frozen=True)
class Inputs2D:
    """The kernels, and a set for each epoch."""

    kernels: Kernels2D
    sets: list[CoefficientSet]


def load_coefficients(workflow: Workflow, inputs: Inputs) -> Inputs2D:
    """All the odd coefficients of the selected modes."""
    if inputs.sun is None:
        raise McflowError("a problem that is given as arrays has no latitudes, so it has one dimension only")
    model, kernels = inputs.sun
    if kernels.horizontal is None:
        inputs.origin.doubt(
            f"The given kernels have no H, which a3 and higher coefficients need, so it is computed from "
            f"{model.name} instead. If that model is the Sun's, this moves the tachocline's centre and width "
            "by under 0.0001 R☉. Kernels from GYRE or from `mcflow kernels` have their own H."
        )
        kernels = with_horizontal(kernels, model)
    assert kernels.horizontal is not None
    sets = [_set_of(epoch, kernels.l, kernels.n) for epoch in inputs.epochs]
    count = max(ODD_COEFFICIENTS, *((each.splittings.errors.shape[1] + 1) // 2 for each in inputs.epochs))
    both = Kernels2D(kernels.x, kernels.kernel, kernels.horizontal, degree_factors(kernels.l, count))
    if (limit := workflow.observations.clip) is not None and inputs.has_values:
        response, scale = both.on(RADIUS), np.ravel(workflow.noise.scale)[0] or 1
        sets = [_clipped(each, response, limit * scale) for each in sets]
    return Inputs2D(both, sets)


def typical_errors(sets: Sequence[CoefficientSet], modes: int) -> Floats:
    """Those of the mean weight of each of the study's modes and coefficients; infinite if no set has it."""
    weights = np.zeros((modes, max(each.sigma.shape[1] for each in sets)))
    for each in sets:
        weights[each.rows, : each.sigma.shape[1]] += np.where(each.sigma > 0, each.sigma, np.inf) ** -2
    return np.divide(len(sets), weights, out=np.full(weights.shape, np.inf), where=weights > 0) ** 0.5


def require_latitudes(workflow: Workflow, inputs: Inputs) -> None:
    """Refuse what a method in two dimensions cannot take."""
    if workflow.noise.covariance:
        raise McflowError(
            "noise.covariance is that of one splitting a mode; it suits no method in two dimensions"
        )
    for epoch in inputs.epochs:
        if reason := _lacks_latitudes(epoch, epoch.selected, workflow.observations.fitted):
            raise McflowError(f"{epoch.splittings.path}: {reason}, so it suits no method in two dimensions")


def why_no_tachocline(
    model: SolarModel, epoch: Epoch, observed: Observations, count: int | None = None
) -> str | None:
    """What a data set lacks for a fit of the tachocline in two dimensions, if anything."""
    if reason := _lacks_latitudes(epoch, observed, count):
        return reason
    frequency = observed.frequency
    if np.isnan(frequency).any():
        try:
            frequency = model_kernels(model, observed.l, observed.n).frequency
        except MissingModes:
            return None  # another check names these modes
    deep = (turning_points(model, observed.l, frequency) < DEEP) & (_odd(epoch, observed)[1][:, 1] > 0)
    if deep.sum() < LEAST_DEEP:
        return (
            f"too few deep modes: {deep.sum()} of those selected have a3 and turn under r = {DEEP}, and the "
            f"fit needs {LEAST_DEEP}. Such modes have l under about 40"
        )
    return None


def _lacks_latitudes(epoch: Epoch, observed: Observations, count: int | None) -> str | None:
    if epoch.splittings.ready:
        return (
            "it holds one ready splitting a mode, and not the a-coefficients a1, a3, … that tell of latitude"
        )
    if len(observed.l) and not _odd(epoch, observed)[1][:, 1:].any():
        return "it has a1 alone, and a3 at least is needed to tell one latitude from another"
    if count == 1:
        return "observations.coefficients = 1 leaves a1 alone, and a3 at least is needed"
    return None


def _odd(epoch: Epoch, observed: Observations) -> tuple[Floats, Floats]:
    splittings = epoch.extended or epoch.splittings
    rows = mode_rows(splittings.l, splittings.n, observed.l, observed.n)
    return splittings.coefficients[rows, ::2], splittings.errors[rows, ::2]


def _set_of(epoch: Epoch, l: Ints, n: Ints) -> CoefficientSet:
    observed, splittings = epoch.selected, epoch.splittings
    values, sigma = _odd(epoch, observed)
    found = CoefficientSet(mode_rows(l, n, observed.l, observed.n), values, sigma)
    if splittings.covariance is not None:
        covariance = splittings.odd_covariance(sigma.shape[1])[
            mode_rows(splittings.l, splittings.n, observed.l, observed.n)
        ]
        products = sigma[:, :, None] * sigma[:, None, :]
        found = replace(found, correlation=covariance / np.where(products > 0, products, np.inf))
    return found.first(int(np.flatnonzero(sigma.any(axis=0))[-1]) + 1)


def _clipped(data: CoefficientSet, response: Response, limit: float) -> CoefficientSet:
    """The worst go first, since a wild value drags the solution away from its sound neighbours too."""
    count = np.count_nonzero(data.sigma)
    while (misses := np.abs(data.design(response).free_residuals(data.values))).max() > limit:
        data = data.only(misses <= np.maximum(limit, misses.max(axis=0) / 2))
    return replace(data, clipped=int(count - np.count_nonzero(data.sigma)))
