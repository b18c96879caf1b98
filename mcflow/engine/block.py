"""What a worker does: one block of data sets, through a plan, to named arrays."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from mcflow.common.arrays import PAGE, Results
from mcflow.common.flags import Flag
from mcflow.store.chunks import Chunks, decode, encode
from mcflow.store.layout import Block, Cell, Layout

#: Realizations solved together: enough for the few hard ones among them to share the vector units.
BATCH = 16 * PAGE


class Plan(Protocol):
    """What the driver builds once, and scatters to the workers."""

    def solver(self, layout: Layout, realizations: range) -> Callable[[Cell], Results]:
        """A function from a cell to the results of these realizations.

        It is called only for cells that differ on the axes that share their data, so it may keep what they
        have in common. A variable that it does not return stays blank in that cell.
        """


def compute_block(plan: Plan, layout: Layout, block: Block, stored: Chunks) -> Chunks:
    """The block's chunks. Values in the ``stored`` ones are kept, and only the others are computed."""
    return {name: encode(array) for name, array in compute_arrays(plan, layout, block, stored).items()}


def compute_arrays(plan: Plan, layout: Layout, block: Block, stored: Chunks) -> Results:
    """The same, before they are compressed."""
    found = BlockResults(layout, block, stored)
    sharing = [axis.name for axis in layout.axes if axis.shares_data]
    for data in layout.cells((name for name in layout.labels if name not in sharing), block):
        for batch in found.batches(data):
            solve = plan.solver(layout, batch)
            for cell in (data | each for each in layout.cells(sharing, block)):
                if found.missing(cell, batch).any():
                    found.put(cell, batch, solve(cell))
    return found.arrays


class BlockResults:
    """The arrays of one block, as they fill. Observed data count as one realization."""

    def __init__(self, layout: Layout, block: Block, stored: Chunks) -> None:
        self.layout, self.block = layout, block
        self.arrays = {v.name: decode(layout, v, stored.get(v.name)) for v in layout.variables}

    def _part(self, name: str, dims: list[str], cell: Cell, realizations: range) -> np.ndarray:
        """A view over the dimensions that ``cell`` leaves open, the realizations, and the variable's own."""
        ranges, index = self.block | {"realization": realizations}, []
        for dim in dims:
            start = self.block[dim].start
            index.append(
                cell[dim] - start
                if dim in cell
                else slice(ranges[dim].start - start, ranges[dim].stop - start)
            )
        return self.arrays[name][*index, ... if "realization" in dims else None]

    def missing(self, cell: Cell, realizations: range) -> np.ndarray:
        """What is not yet computed, shape (cells that ``cell`` leaves open, realizations)."""
        status = self._part("status", list(self.layout.sizes), cell, realizations)
        return status.reshape(-1, len(realizations)) == Flag.NOT_YET_COMPUTED.value

    def batches(self, cell: Cell) -> list[range]:
        """The realizations from the page of the first missing one onwards."""
        realizations = self.block.get("realization", range(1))
        missing = self.missing(cell, realizations).any(axis=0)
        first = missing.argmax() // PAGE * PAGE if missing.any() else len(realizations)
        return [realizations[start : start + BATCH] for start in range(first, len(realizations), BATCH)]

    def put(self, cell: Cell, batch: range, results: Results) -> None:
        """Keep the results that are missing. Simulated ones keep seven digits: more would swell the store."""
        lacking = {
            without: self.missing({dim: i for dim, i in cell.items() if dim not in without}, batch).all(
                axis=0
            )
            for without in {variable.without for variable in self.layout.variables}
        }
        for variable in self.layout.variables:
            if variable.name not in results:
                continue
            values = np.asarray(results[variable.name])
            if values.dtype.kind == "f" and not variable.exact and self.layout.realizations is not None:
                values = values.astype(np.float32)
            new = lacking[variable.without].reshape(-1, *[1] * len(variable.dims))
            target = self._part(variable.name, self.layout.dims(variable), cell, batch)
            np.copyto(target, values, where=new, casting="unsafe")
