"""What a study of the rotation has read, in the form that is kept and sent to the workers.

An *epoch* is one data set, usually one file. A *case* is one epoch at one latitude, with the odd coefficients
of each mode summed into one splitting. `Inputs` holds all the cases, and the kernels that they share.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.variables import Units
from mcflow.inversion.design import Design, Forward
from mcflow.study.inputs.origin import Origin
from mcflow.sun.mode_numbers import mode_rows
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations.kernels import Kernels
from mcflow.sun.splittings import CombinedSplittings, Splittings, coefficient_weights, combine
from mcflow.workflow import schema as keys

SOLAR_UNITS = Units("nHz", "R_sun")

#: Why a mode is left out if the model's atmosphere does not trap it.
ABOVE_CUTOFF = "above the model's acoustic cut-off"

#: A case's position in the list of epochs, and in the list of latitudes.
CaseKey = tuple[int, int]


class Modes(NamedTuple):
    """Every mode that any data set of a study uses. Each field has shape (modes,).

    ``frequency`` is the model's, in µHz. ``turning_point`` is the lower turning radius, in R☉.
    """

    l: Ints
    n: Ints
    frequency: Floats
    turning_point: Floats


@dataclass
class Epoch:
    """One data set of splittings, with the settings that select its modes and sum its coefficients.

    Attributes
    ----------
    label
        Its date, if the names of all the files give one, and otherwise its file's name.
    kernel_modes
        The l and n of the kernels that the user supplied, if any. Other modes are left out.
    splittings_2d
        What methods in two dimensions take instead of ``splittings``, if they get more coefficients.
    common_modes
        The l and n of the modes that every epoch has, if only those are to be used.
    untrapped_modes
        The l and n of the modes above the model's acoustic cut-off, if there are any. They are left out.
    """

    label: str
    splittings: Splittings
    settings: keys.ObservationSettings
    kernel_modes: tuple[Ints, Ints] | None = None
    splittings_2d: Splittings | None = None
    common_modes: tuple[Ints, Ints] | None = None
    untrapped_modes: tuple[Ints, Ints] | None = None

    @cached_property
    def selected(self) -> CombinedSplittings:
        """The modes of this data set that lie in the workflow's limits, each with a₁ and its error.

        A sum of more coefficients may have fewer modes, since some lack a₃ or a₅.
        """
        return self.sum_coefficients(latitude=0.0, count=1)

    @cached_property
    def summed(self) -> list[CombinedSplittings]:
        """Each mode's odd a-coefficients summed into one splitting, at each of the workflow's latitudes.

        These are the data of an inversion in radius alone.
        """
        count = self.settings.summed
        sums = [
            self.selected if (latitude, count) == (0, 1) else self.sum_coefficients(latitude, count)
            for latitude in keys.listed(self.settings.latitude)
        ]
        # The modes are the same at every latitude, so one list of them serves all.
        return [replace(sums[0], value=summed.value, sigma=summed.sigma) for summed in sums]

    def sum_coefficients(self, latitude: float, count: int) -> CombinedSplittings:
        """Sum each selected mode's first ``count`` odd coefficients into one splitting at a latitude (°)."""
        observed = combine(
            self.splittings,
            latitude=latitude,
            coefficients=count,
            **self.settings.model_dump(include={"finite_degree", "l_min", "l_max", "nu_min", "nu_max"}),
        )
        if self.kernel_modes is not None:
            has_no_kernel = mode_rows(*self.kernel_modes, observed.l, observed.n) < 0
            observed = drop_modes(observed, has_no_kernel, "no kernel in model.kernels")
        if self.untrapped_modes is not None:
            is_untrapped = mode_rows(*self.untrapped_modes, observed.l, observed.n) >= 0
            observed = drop_modes(observed, is_untrapped, ABOVE_CUTOFF)
        if self.common_modes is not None:
            is_not_common = mode_rows(*self.common_modes, observed.l, observed.n) < 0
            observed = drop_modes(observed, is_not_common, "not in every epoch")
        return observed

    def sum_weights(self, observed: CombinedSplittings, latitude: float, count: int) -> Floats:
        """The weights by which a₁, a₃, … sum to the splitting at ``latitude``, in degrees.

        The shape is (modes, count), for the modes of ``observed``. A coefficient that is not in the sum has
        weight 0. If the file gives one splitting per mode in place of coefficients, that is taken to be the
        sectoral one, in which every weight is 1.
        """
        if self.splittings.ready:
            return np.ones((len(observed.l), count))

        rows = mode_rows(self.splittings.l, self.splittings.n, observed.l, observed.n)
        is_in_sum = self.splittings.errors[rows, : 2 * self.settings.summed : 2] > 0
        terms = is_in_sum.shape[1]
        in_sum = is_in_sum * coefficient_weights(observed.l, terms, latitude, self.settings.finite_degree)
        return np.pad(in_sum, ((0, 0), (0, count - terms)))


def drop_modes(observed: CombinedSplittings, dropped: Bools, reason: str) -> CombinedSplittings:
    """Remove the modes where ``dropped`` is true, and count them in ``left_out`` under ``reason``."""
    if not dropped.any():
        return observed
    per_mode = ("l", "n", "frequency", "line", "value", "sigma")
    kept = {name: getattr(observed, name)[~dropped] for name in per_mode}
    return replace(observed, left_out=observed.left_out | {reason: int(dropped.sum())}, **kept)


@dataclass(frozen=True, eq=False)
class Case:
    """One epoch at one latitude: the data of one inversion in one dimension.

    Attributes
    ----------
    rows : (modes,)
        Where its modes stand among those of the whole study.
    covariance : (modes, modes) or None
        Of the data's errors, if they are not independent.
    decorrelate
        Whether the inversion uses that covariance. If not, it weights the data by their errors alone.
    """

    observed: CombinedSplittings
    rows: Ints
    covariance: Floats | None = None
    decorrelate: bool = True

    @property
    def sigma(self) -> Floats:
        """The standard error of each datum, shape (modes,), from the covariance if there is one."""
        return self.observed.sigma if self.covariance is None else np.sqrt(np.diag(self.covariance))

    def design(self, forward: Forward) -> Design:
        """Return the QR factorisation of this data set's kernels, each divided by its datum's error.

        ``forward`` has the kernels of all the study's modes. The result is too large to keep for hundreds of
        data sets, so it is made anew at each call.
        """
        return Design(forward, self.rows, self.sigma, self.covariance, self.decorrelate)

    def drop_modes(self, dropped: Bools, reason: str) -> Self:
        """Return these data without the modes where ``dropped`` is true, counted under ``reason``."""
        kept = ~dropped
        covariance = None if self.covariance is None else self.covariance[np.ix_(kept, kept)]
        observed = drop_modes(self.observed, dropped, reason)
        return replace(self, observed=observed, rows=self.rows[kept], covariance=covariance)


class ModelAndKernels(NamedTuple):
    """The solar model as it was given, and the rotation kernels of all of a study's modes.

    With ``model.seismic`` the kernels are those of the corrected model.
    """

    model: SolarModel
    kernels: Kernels


@dataclass
class Inputs:
    """Everything that a study of the rotation has read.

    A linear problem that the user gives as arrays has one case, and no ``epochs``, ``modes`` or ``sun``.

    Attributes
    ----------
    forward
        The kernels of all the study's modes, on the grid of the inversion.
    has_values
        Whether the data have values. A simulation needs only their modes and errors.
    sun
        The model and its kernels as they were read. Workers get neither.
    odd_count
        How many of a₁, a₃, … all the epochs have. Their tables may be cut shorter later, to save memory.
    """

    forward: Forward
    origin: Origin
    cases: dict[CaseKey, Case] = field(default_factory=dict)
    epochs: list[Epoch] = field(default_factory=list)
    modes: Modes | None = None
    units: Units = SOLAR_UNITS
    has_values: bool = True
    sun: ModelAndKernels | None = None
    odd_count: int = 0

    def design(self, key: CaseKey = (0, 0)) -> Design:
        """Return the QR factorisation of one data set's kernels, each divided by its datum's error.

        ``key`` is the data set's (epoch, latitude) index.
        """
        return self.cases[key].design(self.forward)

    def without_data(self) -> Self:
        """Return a small copy of these inputs, to send to workers.

        It has no data sets and no solar model, and the kernels only as a matrix on the inversion's grid.
        """
        return replace(self, forward=self.forward.without_kernels(), cases={}, epochs=[], sun=None)

    def on_all_modes(self, case: Case, values: np.ndarray) -> np.ndarray:
        """Place values for the modes of one data set, ``case``, among all the modes of the study.

        The last axis of ``values`` is over the modes. Modes that the data set lacks get NaN, or false if the
        values are boolean.
        """
        shape = (*values.shape[:-1], len(self.forward.response))
        spread = np.zeros(shape, bool) if values.dtype == bool else np.full(shape, np.nan)
        spread[..., case.rows] = values
        return spread
