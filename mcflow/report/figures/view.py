"""The part of a store that one figure shows, and the words that say which part that is."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.intervals import calibration_of
from mcflow.analysis.reference import reference_index, used_by
from mcflow.analysis.selection import text
from mcflow.analysis.summary import read_samples, summarize
from mcflow.common.errors import McflowError
from mcflow.common.flags import Flag, flag_name
from mcflow.report.tables.text import method_name
from mcflow.store.opening import CALIBRATION, KINDS, Store, name_of, nested, opened, reading

#: More realizations than this change nothing that the eye can see.
MOST_REALIZATIONS = 10_000
#: Bands are drawn from at most this many profiles.
MOST_PROFILES = 2000

_NAMES = {"delta": "δ", "lambda_strategy": "λ strategy", "width": "true width", "scale": "noise scale"}
#: The workflow's section for a dimension, and values to suggest for it.
_SCANS = {
    "delta": ("inversion", "[30,50,100,200,500]"),
    "width": ("truth", "[0,0.02,0.04,0.06,0.08]"),
    "latitude": ("observations", "[0,15,30,45,60]"),
}


class NotDrawable(McflowError):
    """A store lacks what a figure needs. ``advice`` says how to get it, if a user is likely to want to."""

    def __init__(self, dataset: xr.Dataset, reason: str, advice: str = "") -> None:
        super().__init__(f"{name_of(dataset)}: {'; '.join(filter(None, [reason, advice]))}")
        self.reason, self.advice = reason, advice


@dataclass(frozen=True)
class View:
    """A store cut down to what is drawn. ``notes`` say what was left out."""

    data: xr.Dataset
    notes: tuple[str, ...] = ()

    @classmethod
    def of(
        cls, store: Store, *kinds: str, keep: Mapping[str, int] | None = None, about: str = "status"
    ) -> Self:
        """The store at its reference setting, but for so many labels of each dimension in ``keep``.

        It must hold the variable ``about``, and only cuts along that variable's dimensions are noted.
        """
        data, keep, notes = opened(store), keep or {}, []
        if (kind := data.attrs.get("kind", "")) not in kinds:
            wanted = " or ".join(KINDS[each] for each in kinds)
            raise NotDrawable(data, f"this figure needs {wanted}, not {KINDS.get(kind, 'a plain dataset')}")
        if about not in data:
            raise NotDrawable(data, f"this figure needs {about}, which it does not hold")
        noted = data[about].dims
        for dim, size in data.status.sizes.items():
            name = _NAMES.get(str(dim), str(dim))
            if dim == "realization":
                if size > (most := keep.get("realization", MOST_REALIZATIONS)):
                    data = data.isel(realization=slice(most))
                    notes += [f"first {most:,} realizations"] * (dim in noted)
            elif dim in keep:
                data = data.isel(
                    {dim: spaced(data[dim].values, keep[str(dim)], reference_index(data, str(dim)))}
                )
                if data.sizes[dim] < size:
                    notes.append(f"{data.sizes[dim]} of {size} values of {name}")
            else:
                data = data.isel({dim: reference_index(data, str(dim))})
                notes += [f"{name} = {text(data[dim].values)}"] * (size > 1 and dim in used_by(data, noted))
        view = cls(data, tuple(notes))._with_doubts(about)
        if "method" in data.coords and data[about].dtype.kind == "f":
            view.need(about)
        return view

    @classmethod
    def simulated(cls, store: Store, keep: Mapping[str, int]) -> Self:
        """The same, of a cube or of an inversion's calibration."""
        view = cls.of(store, "cube", "inversion", keep=keep)
        if not view.is_cube:
            if nested(view.data, CALIBRATION) is None:
                advice = "run `mcflow invert` without `--no-calibrate`, and keep its store"
                raise NotDrawable(view.data, "it has no stored calibration", advice)
            cube = cls.of(calibration_of(view.data), "cube", keep=keep)
            view = cls(cube.data, view.notes + cube.notes)
        if "width" not in view.data.coords:
            raise NotDrawable(view.data, "it has no true width")
        return view

    def _with_doubts(self, about: str) -> Self:
        status = self["status"]
        if not self.is_cube:
            flags = Flag(int(np.bitwise_and.reduce(status, axis=None))) & SERIOUS
            doubts = [f"flagged {flag_name(flag)}" for flag in flags]
        elif "realization" in self.data[about].dims:
            undone = (status & Flag.NOT_YET_COMPUTED.value) != 0
            if undone.all():
                raise NotDrawable(self.data, "none of what this figure shows is computed yet")
            doubts = ["unfinished"] if undone.any() else []
        else:
            doubts = []
        return replace(self, notes=(*self.notes, *doubts))

    def __getitem__(self, name: str) -> np.ndarray:
        with reading(name_of(self.data)):
            return self.data[name].values

    def __contains__(self, name: str) -> bool:
        return name in self.data.variables

    @property
    def is_cube(self) -> bool:
        return bool(self.data.attrs["kind"] == "cube")

    @property
    def method(self) -> str:
        """What a legend calls the method."""
        return method_name(self.data)

    def has(self, name: str) -> bool:
        """Whether the method that is shown gives this variable."""
        return name in self and bool(np.isfinite(self[name]).any())

    def need(self, name: str) -> None:
        if not self.has(name):
            raise NotDrawable(self.data, f"this figure needs {name}, which {self.method} does not give")

    @property
    def fit(self) -> dict[str, Any]:
        """The erf fit's ``slope`` and ``window``."""
        return dict(json.loads(self.data.attrs["workflow"])["fit"])

    def flagged(self, flags: Flag) -> np.ndarray:
        return np.asarray((self["status"] & flags.value) != 0)

    def count(self, dim: str) -> int:
        return self.data.sizes.get(dim, 1)

    def each(self, dim: str) -> Iterator[Self]:
        """The view at each label of a dimension, or as it is if it has none such."""
        for index in range(self.count(dim)):
            yield replace(self, data=self.data.isel({dim: index}, missing_dims="ignore"))

    def need_several(self, dim: str) -> None:
        if self.count(dim) > 1:
            return
        advice = ""
        if dim in _SCANS and dim in self:
            section, example = _SCANS[dim]
            asked = json.loads(self.data.attrs["workflow"])[section][dim]
            rerun = f"run it with `--set '{section}.{dim}={example}'` and a new `--out`"
            advice = "select more of the store" if np.size(asked) > 1 else rerun
        raise NotDrawable(self.data, f"it has one {_NAMES.get(dim, dim)}, and several are needed", advice)

    def samples(self, name: str) -> np.ndarray:
        """The realizations of one cell that are computed, along the first axis."""
        dims = ["realization", *(dim for dim in self.data[name].dims if dim != "realization")]
        with reading(name_of(self.data)):
            values, status = read_samples(self.data, name, dims)
        return values[(status.reshape(len(status), -1)[:, 0] & Flag.NOT_YET_COMPUTED.value) == 0]

    def summary(self, parameter: str) -> xr.Dataset:
        return summarize(self.data, parameter)


def spaced(labels: np.ndarray, most: int, including: int | None = None) -> np.ndarray:
    """The places of at most so many labels, evenly spread. Numbers and dates come rising."""
    order = np.argsort(labels) if labels.dtype.kind in "iufM" else np.arange(len(labels))
    ranks = np.linspace(0, len(labels) - 1, min(most, len(labels))).round().astype(int)
    if including is not None:
        rank = order.tolist().index(including)
        ranks[np.abs(ranks - rank).argmin()] = rank
    return order[ranks]
