"""The part of a store that one figure shows, and the notes that say which part that is.

A store has more dimensions than a figure has room for. Of those that a figure does not draw, it shows one
label, the reference (see `mcflow.analysis.reference`).
"""

import json
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.reference import reference_index, relevant_dimensions
from mcflow.analysis.selection import text
from mcflow.analysis.stored_calibration import calibration_of
from mcflow.analysis.summary import read_samples, summarize
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag, flag_name
from mcflow.inversion.erf import Slope
from mcflow.report.cells import spaced_indices
from mcflow.report.formatting import method_name
from mcflow.store.names import CALIBRATION, KINDS
from mcflow.store.opening import Store, as_dataset, explaining_damage, name_of, open_inner_cube

#: More realizations than this change nothing that the eye can see.
MAX_REALIZATIONS = 10_000
#: Bands are drawn from at most this many profiles.
MAX_PROFILES = 2000
#: As a count of labels to keep, this is more than any store has.
ALL_LABELS = 10_000

#: What a note calls a dimension, where that is not its name.
_DIM_NAMES = {"delta": "δ", "lambda_strategy": "λ strategy", "width": "true width", "scale": "noise scale"}
#: For a dimension that a figure needs several labels of: its section of the workflow, and values to suggest.
_SUGGESTED_SCANS = {
    "delta": ("inversion", "[30,50,100,200,500]"),
    "width": ("truth", "[0,0.02,0.04,0.06,0.08]"),
    "latitude": ("observations", "[0,15,30,45,60]"),
}


class NotDrawable(McflowError):
    """A store lacks what a figure needs. ``advice`` says how to get it, if a user is likely to want to."""

    def __init__(self, dataset: xr.Dataset, reason: str, advice: str = "") -> None:
        """Make the error's message from the store's name, the ``reason`` and any ``advice``."""
        explanation = f"{reason}; {advice}" if advice else reason
        super().__init__(f"{name_of(dataset)}: {explanation}")
        self.reason = reason
        self.advice = advice


@dataclass(frozen=True)
class StoreView:
    """A store cut down to what one figure draws.

    The ``notes``, such as "δ = 100" or "unfinished", are printed in grey over the figure.
    """

    data: xr.Dataset
    notes: tuple[str, ...] = ()

    @classmethod
    def select(
        cls, store: Store, *kinds: str, keep: Mapping[str, int] | None = None, variable: str = "status"
    ) -> Self:
        """Open a store, and cut it down to what one figure draws.

        ``keep`` gives the most values to keep of each dimension that the figure draws. Any other, such as δ
        or epoch, is fixed at its default value to show. Realizations are always kept, up to a limit.
        ``variable`` is the main one that is drawn, and only cuts along its dimensions are noted over the
        figure. Raises NotDrawable if the store lacks it, or is not of one of the ``kinds``, such as "cube" or
        "inversion".
        """
        data = as_dataset(store)
        _check_store(data, kinds, variable)
        keep = keep or {}
        variable_dims = data[variable].dims

        notes = []
        for dim in map(str, data.status.dims):
            data, note = _cut_dimension(data, dim, keep.get(dim), variable_dims)
            if note:
                notes.append(note)

        view = cls(data, tuple(notes))
        view = view.with_notes(*view._status_notes(variable))
        if "method" in data.coords and data[variable].dtype.kind == "f":
            view.require(variable)  # it is NaN for a method that does not give it
        return view

    @classmethod
    def select_simulations(cls, store: Store, keep: Mapping[str, int]) -> Self:
        """Select for drawing a store's simulations at several true widths.

        They are a Monte-Carlo cube itself, or those inside an observed inversion that calibrate its errors.
        ``keep`` gives the most values to keep of each dimension that the figure draws. Raises NotDrawable if
        there are no such simulations.
        """
        view = cls.select(store, "cube", "inversion", keep=keep)
        if not view.is_cube:
            if open_inner_cube(view.data, CALIBRATION) is None:
                advice = "run `mcflow invert` without `--no-calibrate`, and keep its store"
                raise NotDrawable(view.data, "it has no stored calibration", advice)
            calibration = cls.select(calibration_of(view.data), "cube", keep=keep)
            view = cls(calibration.data, view.notes + calibration.notes)
        if "width" not in view.data.coords:
            raise NotDrawable(view.data, "it has no true width")
        return view

    def _status_notes(self, variable: str) -> list[str]:
        """List warnings for a figure's title, such as "flagged not_converged" or "unfinished".

        Observed results get one for each serious flag that they all share. If ``variable``, the one drawn,
        has Monte-Carlo realizations, the warning is "unfinished" while some are not computed, and NotDrawable
        is raised if none is.
        """
        status = self["status"]
        if not self.is_cube:
            shared_flags = Flag(int(np.bitwise_and.reduce(status, axis=None)))
            return [f"flagged {flag_name(flag)}" for flag in shared_flags & SERIOUS]
        if "realization" not in self.data[variable].dims:
            return []

        is_pending = (status & Flag.NOT_YET_COMPUTED.value) != 0
        if is_pending.all():
            raise NotDrawable(self.data, "none of what this figure shows is computed yet")
        return ["unfinished"] if is_pending.any() else []

    def with_notes(self, *notes: str) -> Self:
        """Copy this selection of results, with more ``notes``, such as "δ = 100", for the figure's title."""
        return replace(self, notes=(*self.notes, *notes))

    def __getitem__(self, name: str) -> np.ndarray:
        """Read a variable or a coordinate of the view, as a numpy array."""
        with explaining_damage(name_of(self.data)):
            return self.data[name].values

    def __contains__(self, name: str) -> bool:
        """Whether the view has a variable or a coordinate of this name."""
        return name in self.data.variables

    @property
    def is_cube(self) -> bool:
        """Whether the view is of simulations (a cube), and not of observed data."""
        return bool(self.data.attrs["kind"] == "cube")

    @property
    def is_solar(self) -> bool:
        """Whether the results come from the Sun's modes, and not from a user's own matrix and data."""
        return "l" in self

    @property
    def method(self) -> str:
        """What a legend calls the inversion method that is shown, such as "ARTUR"."""
        return method_name(self.data)

    @property
    def fit_window(self) -> tuple[float, float]:
        """The lowest and highest radius between which the erf is fitted to the inverted profile."""
        low, high = json.loads(self.data.attrs["workflow"])["fit"]["window"]
        return low, high

    @property
    def fit_slope(self) -> Slope:
        """Where the erf fit has a linear slope: "none", "above" the step, or "everywhere"."""
        return json.loads(self.data.attrs["workflow"])["fit"]["slope"]

    def has_values(self, name: str) -> bool:
        """Whether the view has the variable ``name``, and not just the NaN of a method that lacks it."""
        return name in self and bool(np.isfinite(self[name]).any())

    def require(self, name: str) -> None:
        """Raise NotDrawable unless the results to be drawn have a finite value of the variable ``name``."""
        if not self.has_values(name):
            raise NotDrawable(self.data, f"this figure needs {name}, which {self.method} does not give")

    def require_several(self, dim: str) -> None:
        """Raise NotDrawable unless the results selected for the figure have several values along ``dim``."""
        if self.size(dim) > 1:
            return

        advice = ""
        if dim in _SUGGESTED_SCANS and dim in self:
            section, suggestion = _SUGGESTED_SCANS[dim]
            values_in_workflow = json.loads(self.data.attrs["workflow"])[section][dim]
            if np.size(values_in_workflow) > 1:
                advice = "select more of the store"
            else:
                advice = f"run it into a new store, with the key `{section}.{dim}={suggestion}`"
        raise NotDrawable(self.data, f"it has one {_DIM_NAMES.get(dim, dim)}, and several are needed", advice)

    def flagged(self, flags: Flag) -> np.ndarray:
        """Return a mask over the selected inversions: True where any of the warning ``flags`` is set."""
        return np.asarray((self["status"] & flags.value) != 0)

    def size(self, dim: str) -> int:
        """The length of the dimension ``dim`` in the results selected for the figure; 1 if they lack it."""
        return self.data.sizes.get(dim, 1)

    def along(self, dim: str) -> Iterator[Self]:
        """Yield the selected results at each index of ``dim`` in turn, or once if there is no such dim."""
        for index in range(self.size(dim)):
            yield replace(self, data=self.data.isel({dim: index}, missing_dims="ignore"))

    def samples(self, name: str) -> np.ndarray:
        """Read the Monte-Carlo realizations of a variable that are computed, shape (realizations, ...).

        The selection must have just one true profile, and one setting of the inversion.
        """
        other_dims = [dim for dim in self.data[name].dims if dim != "realization"]
        with explaining_damage(name_of(self.data)):
            values, status = read_samples(self.data, name, ["realization", *other_dims])

        # The status comes repeated along the other dimensions.
        status = status.reshape(len(status), -1)[:, 0]
        return values[(status & Flag.NOT_YET_COMPUTED.value) == 0]

    def summary(self, parameter: str) -> xr.Dataset:
        """Compute the mean, bias, central 68.3% range and so on of a ``parameter`` such as "width".

        They are taken over the realizations that are selected for the figure.
        """
        return summarize(self.data, parameter)


def _check_store(data: xr.Dataset, kinds: Sequence[str], variable: str) -> None:
    """Raise NotDrawable unless a store is of one of the ``kinds``, such as "cube", and holds ``variable``."""
    kind = data.attrs.get("kind", "")
    if kind not in kinds:
        needed = " or ".join(KINDS[needed_kind] for needed_kind in kinds)
        raise NotDrawable(data, f"this figure needs {needed}, not {KINDS.get(kind, 'a plain dataset')}")
    if variable not in data:
        raise NotDrawable(data, f"this figure needs {variable}, which it does not hold")


def _cut_dimension(
    data: xr.Dataset, dim: str, max_count: int | None, variable_dims: Sequence[Hashable]
) -> tuple[xr.Dataset, str | None]:
    """Thin the dimension ``dim`` of a store to ``max_count`` evenly spread values, for a figure.

    If that is None, only its default value to show is kept. Realizations are cut to the first few instead.
    Returns the cut store, and a note for the figure's title, such as "δ = 100". The note is None if the cut
    hides nothing of the variable that is drawn, whose dimensions are ``variable_dims``.
    """
    size = data.sizes[dim]
    name = _DIM_NAMES.get(dim, dim)
    note = None

    if dim == "realization":
        max_count = max_count or MAX_REALIZATIONS
        if size > max_count:
            data = data.isel(realization=slice(max_count))
            if dim in variable_dims:
                note = f"first {max_count:,} realizations"
    elif max_count is not None:
        indices = spaced_indices(data[dim].values, max_count, including=reference_index(data, dim))
        data = data.isel({dim: indices})
        if len(indices) < size:
            note = f"{len(indices)} of {size} values of {name}"
    else:
        data = data.isel({dim: reference_index(data, dim)})
        if size > 1 and dim in relevant_dimensions(data, variable_dims):
            note = f"{name} = {text(data[dim].values)}"
    return data, note
