"""What a worker does: solve the cells of one block by the study's plan, and gather the results in arrays."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from mcflow.common.arrays import PAGE, Results
from mcflow.common.flags import Flag
from mcflow.store.chunks import Chunks, decode, encode
from mcflow.store.layout import Block, Cell, Layout

#: So many realizations are solved together: enough for the few hard ones to share the CPU's vector units.
BATCH = 16 * PAGE


class Plan(Protocol):
    """All that a worker needs to solve any cell of a study. The driver builds it once, and sends copies."""

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """Make a function that solves these ``realizations`` at one point of the study's grid.

        ``layout`` has the grid's axes. The function takes the point as an index by axis, such as {"width": 2,
        "delta": 0}, and returns arrays by variable name. It is called only for points that have the same data
        sets, so it may cache what they have in common. A variable that it does not return is left as not
        computed at that point.
        """


def compute_block(plan: Plan, layout: Layout, block: Block, stored: Chunks) -> Chunks:
    """Run the inversions of one task, and return a compressed zarr chunk for each variable, by name.

    ``plan`` solves them, ``layout`` has the study's axes and variables, and ``block`` is the task's range of
    indices on each dimension. ``stored`` has its chunks from an earlier run, whose values are kept.
    """
    arrays = compute_arrays(plan, layout, block, stored)
    return {name: encode(array) for name, array in arrays.items()}


def compute_arrays(plan: Plan, layout: Layout, block: Block, stored: Chunks) -> Results:
    """Run the inversions of one task, and return an array of one zarr chunk's shape by variable name.

    ``plan`` solves them, ``layout`` has the study's axes and variables, and ``block`` is the task's range of
    indices on each dimension. ``stored`` has its compressed chunks from an earlier run. Only what they lack
    is computed.
    """
    results = BlockResults(layout, block, stored)

    # Some axes change the data, such as the true width. Others only change how they are solved, such as δ.
    solution_axes = [axis.name for axis in layout.axes if axis.shares_data]
    data_axes = [axis.name for axis in layout.axes if not axis.shares_data]

    for data_cell in layout.cells(data_axes, block):
        for batch in results.batches_to_compute(data_cell):
            solve = plan.solver(layout, batch)
            for solution_cell in layout.cells(solution_axes, block):
                cell = data_cell | solution_cell
                if results.missing(cell, batch).any():
                    results.fill_in(cell, batch, solve(cell))
    return results.arrays


class BlockResults:
    """The arrays of one block while it is being computed. Observed data count as one realization.

    Cells and realizations are given by their indices in the whole cube.
    """

    def __init__(self, layout: Layout, block: Block, stored: Chunks) -> None:
        """Set up an array for each of the variables in ``layout``, to gather one task's results in.

        ``block`` is the task's range of indices on each dimension. The arrays start from ``stored``, the
        compressed chunks of an earlier run by variable name, and are otherwise marked as not computed.
        """
        self.layout = layout
        self.block = block
        self.arrays = {
            variable.name: decode(layout, variable, stored.get(variable.name))
            for variable in layout.variables
        }

    def missing(self, cell: Cell, realizations: range) -> np.ndarray:
        """Mark which of this task's inversions are not yet computed, shape (grid points, realizations).

        ``cell`` fixes an index on some or all of the study's axes, such as {"width": 2}. There is a row for
        each of the task's grid points that agrees with it.
        """
        status = self._view("status", list(self.layout.sizes), cell, realizations)
        return status.reshape(-1, len(realizations)) == Flag.NOT_YET_COMPUTED.value

    def batches_to_compute(self, cell: Cell) -> list[range]:
        """Split this task's realizations into ranges of up to BATCH, each to be solved at once.

        ``cell`` fixes an index on some of the study's axes, such as {"width": 2}. Leading realizations that
        are computed there already are skipped, in multiples of PAGE. If all are computed, the list is empty.
        """
        realizations = self.block.get("realization", range(1))
        is_missing = self.missing(cell, realizations).any(axis=0)
        if not is_missing.any():
            return []

        # A batch starts on a multiple of PAGE, so that each realization keeps its place in its page.
        first = is_missing.argmax() // PAGE * PAGE
        return [realizations[start : start + BATCH] for start in range(first, len(realizations), BATCH)]

    def fill_in(self, cell: Cell, batch: range, results: Results) -> None:
        """Copy new ``results``, by variable name, into the task's arrays. Computed values are kept.

        The results are for the realizations ``batch``, at the grid point whose index on each axis is in
        ``cell``.
        """
        # A variable that lacks some axes has one value for all the cells along them. That value is new only
        # if none of those cells is computed yet.
        is_new = {}
        for lacked_axes in {variable.without for variable in self.layout.variables}:
            wider_cell = {dim: index for dim, index in cell.items() if dim not in lacked_axes}
            is_new[lacked_axes] = self.missing(wider_cell, batch).all(axis=0)

        is_simulated = self.layout.realizations is not None
        for variable in self.layout.variables:
            if variable.name not in results:
                continue

            # Simulated results keep seven digits: more would only swell the store.
            values = np.asarray(results[variable.name])
            if is_simulated and values.dtype.kind == "f" and not variable.exact:
                values = values.astype(np.float32)

            mask = is_new[variable.without].reshape(-1, *[1] * len(variable.dims))
            target = self._view(variable.name, self.layout.dims(variable), cell, batch)
            np.copyto(target, values, where=mask, casting="unsafe")

    def _view(self, name: str, dims: list[str], cell: Cell, realizations: range) -> np.ndarray:
        """A writable view of this task's array ``name``, at some ``realizations`` and grid indices.

        ``dims`` are the array's dimensions that the study varies, and ``cell`` fixes an index on some of
        them, such as {"width": 2}. Indices count in the whole study. The view's shape is (the dimensions left
        free..., realizations, those of one result, such as radius...).
        """
        extents = self.block | {"realization": realizations}

        index: list[Any] = []
        for dim in dims:
            offset = self.block[dim].start
            if dim in cell:
                index.append(cell[dim] - offset)
            else:
                index.append(slice(extents[dim].start - offset, extents[dim].stop - offset))

        # Observed data get an axis for their one realization.
        index.append(Ellipsis if "realization" in dims else np.newaxis)
        return self.arrays[name][tuple(index)]
