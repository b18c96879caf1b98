"""Writing one cube from several that each hold a part of its cells and realizations.

Each part is carried over to the new blocks as if it grew to the whole. An inversion is taken from the first
part that has computed it. One that no part has computed is a *hole*, and stays blank.
"""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from mcflow.common.arrays import Bools, Results
from mcflow.common.errors import McflowWarning
from mcflow.common.flags import Flag
from mcflow.common.variables import STATUS, Variable
from mcflow.store import atomic
from mcflow.store.blueprint import Blueprint, write_empty_cube
from mcflow.store.chunks import encode
from mcflow.store.cube import Cube
from mcflow.store.growing import carried_over_arrays
from mcflow.store.layout import Block, Layout
from mcflow.store.migration import Attributes
from mcflow.store.names import HAS_HOLES

#: Where parts overlap, their values should agree to this share of a variable's largest. Other CPUs round
#: otherwise, and the solvers stop a little sooner or later.
OVERLAP_TOLERANCE = 1e-2


class Part(NamedTuple):
    """One of the cubes to be merged: what messages call it, its arrays, its layout and its attributes."""

    name: str
    dataset: xr.Dataset
    layout: Layout
    attributes: Attributes


def write_merged_cube(store: Path, blueprint: Blueprint, parts: Sequence[Part]) -> int:
    """Merge the Monte-Carlo stores ``parts`` into a new one, which replaces any at ``store``.

    ``blueprint`` gives the new store's axes, variables and attributes. Where parts overlap, the first one's
    values are kept, with a warning if they disagree. Returns the number of inversions that no part has
    computed.
    """
    layout = blueprint.layout
    holes = layout.inversions
    disputed: dict[str, set[str]] = {}

    with atomic.replacing(store) as folder:
        write_empty_cube(folder, blueprint)
        cube = Cube(folder, layout)
        for block in layout.blocks():
            arrays = _merge_block(parts, layout, block, disputed)
            computed = np.count_nonzero(_is_computed(arrays))
            if computed:
                cube.write(block, {name: encode(array) for name, array in arrays.items()})
                holes -= int(computed)
        if holes:
            atomic.add_attributes(folder, {HAS_HOLES: 1})

    for name, variables in disputed.items():
        warnings.warn(
            f"{name}: where it overlaps a cube before it in the list, it has other values of "
            f"{', '.join(sorted(variables))}. The earlier cube's are kept. Was one of them changed, or made "
            "by another release or on another kind of CPU?",
            McflowWarning,
            stacklevel=2,
        )
    return holes


def _merge_block(
    parts: Sequence[Part], layout: Layout, block: Block, disputed: dict[str, set[str]]
) -> Results:
    """Fill one zarr chunk of a merged store from the stores ``parts``; return its arrays by variable.

    ``layout`` describes the merged store, and ``block`` is the chunk's range of indices by dimension. Each
    inversion comes from the first part that has computed it. If a later part has other values for it, the
    names of those variables are added in place to ``disputed[that part's name]``.
    """
    merged = {variable.name: layout.blank(variable) for variable in layout.variables}
    for part in parts:
        arrays = carried_over_arrays(part.name, part.dataset.variables, part.layout, layout, block)
        if arrays is None:
            continue

        is_filled = _is_computed(merged)
        is_offered = _is_computed(arrays)
        for variable in layout.variables:
            kept = merged[variable.name]
            offered = arrays[variable.name]
            filled_places = _places_of(variable, layout, is_filled)
            offered_places = _places_of(variable, layout, is_offered)

            overlap = offered_places & filled_places
            if _disagree(kept[overlap], offered[overlap]):
                disputed.setdefault(part.name, set()).add(variable.name)
            new_places = offered_places & ~filled_places
            kept[new_places] = offered[new_places]
    return merged


def _is_computed(arrays: Results) -> Bools:
    """Return a mask of the inversions that are computed, from the flags in ``arrays["status"]``.

    ``arrays`` holds one zarr chunk of each of a store's variables, by name.
    """
    return np.asarray(arrays[STATUS.name] != Flag.NOT_YET_COMPUTED.value)


def _places_of(variable: Variable, layout: Layout, inversions: Bools) -> Bools:
    """Reduce the mask ``inversions`` to the dimensions that a stored ``variable`` has.

    The mask has an axis for each dimension that the study varies, in the order of ``layout``. The variable
    may lack some, as Tikhonov's results do not depend on the setting δ. Along those, the result is true if
    any entry is.
    """
    lacked_axes = tuple(axis for axis, dim in enumerate(layout.sizes) if dim in variable.without)
    return np.asarray(inversions.any(axis=lacked_axes))


def _disagree(kept: np.ndarray, offered: np.ndarray) -> bool:
    """Tell whether two stores that are being merged have different values for the same inversions.

    They do if ``offered`` differs anywhere from ``kept`` by over 1% of the largest |kept|, which is more than
    another CPU's rounding explains. Arrays that are not floats never disagree.
    """
    if kept.dtype.kind != "f":
        return False
    largest = np.abs(kept[np.isfinite(kept)]).max(initial=0)
    return not np.allclose(kept, offered, rtol=0, atol=OVERLAP_TOLERANCE * largest, equal_nan=True)


def merge_table(name: str, axes: Sequence[str], parts: Sequence[Part], layout: Layout) -> xr.Variable:
    """Merge a variable that has no realizations, such as a true value, from the stores ``parts``.

    ``name`` is the variable, and ``axes`` are the study's dimensions that it depends on. Returns it on the
    merged store's grid, which ``layout`` describes. Each value is from the first part that has it, and is NaN
    if none does.
    """
    holders = [part for part in parts if name in part.dataset]
    example = holders[0].dataset.variables[name]
    own_sizes = {str(dim): size for dim, size in example.sizes.items() if dim not in layout.sizes}
    variable = Variable(name, dims=tuple(own_sizes), without=tuple(set(layout.sizes) - set(axes)))

    # The whole table is a single block.
    cell_sizes = {dim: size for dim, size in layout.sizes.items() if dim != "realization"}
    whole = Layout(layout.axes, None, (variable,), own_sizes, stored_chunks=cell_sizes)
    (block,) = whole.blocks()

    table = whole.blank(variable)
    for part in holders:
        old = replace(part.layout, variables=(variable,))
        arrays = carried_over_arrays(part.name, part.dataset.variables, old, whole, block)
        assert arrays is not None
        np.copyto(table, arrays[name], where=np.isnan(table))
    return xr.Variable([*whole.dims(variable), *own_sizes], table, example.attrs)
