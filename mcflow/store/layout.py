"""The shape of a cube, and how it is cut into blocks. A block is one task, and one chunk of each variable."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mcflow.common.arrays import PAGE
from mcflow.common.variables import Variable

#: A study is cut into so many blocks, as long as each then holds no more than so many inversions. Small
#: blocks spread the work, and large ones spare the driver and the file system. The second row keeps
#: 10 million inversions under 5,000 files, and the last gives 1,000 cores a block each.
CUTS = ((32, 8192), (256, 40_000), (1024, 524_288))
SMALLEST_BLOCK = 512
#: Blocks with profiles keep to so many inversions and values, for the sake of a worker's memory.
LARGEST_WITH_PROFILES, MOST_VALUES = 40_000, 16_000_000

#: A position on each of some dimensions, and a range of positions on all of them.
Cell = dict[str, int]
Block = dict[str, range]


@dataclass(frozen=True)
class Axis:
    """Something that a study can vary.

    Attributes
    ----------
    is_dimension
        If not, it has one label.
    key
        The workflow's key that sets it. Labels of an axis with a key can be added to a stored cube.
    shares_data
        Whether its cells are solved from the same data sets.
    uncut
        Whether every block spans it, because its cells share most of their work.
    """

    name: str
    labels: list[Any]
    is_dimension: bool = True
    key: str = field(default="", compare=False)
    shares_data: bool = field(default=False, compare=False)
    uncut: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Layout:
    """The axes of a study, and the variables that its blocks fill in.

    Attributes
    ----------
    realizations
        None for observed data, which have no such dimension.
    variables
        `status` is last, and is written last: a block is done once its status is in the store.
    own_sizes
        The lengths of the variables' own dimensions.
    block_size
        About how many inversions a block holds, if not as many as `CUTS` say.
    stored_chunks
        The extent of a block, if a store has fixed it.
    """

    axes: tuple[Axis, ...]
    realizations: int | None
    variables: tuple[Variable, ...] = ()
    own_sizes: Mapping[str, int] = field(default_factory=dict)
    block_size: int | None = None
    stored_chunks: dict[str, int] | None = None

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        return {axis.name: axis.labels for axis in self.axes}

    @cached_property
    def sizes(self) -> dict[str, int]:
        sizes = {axis.name: len(axis.labels) for axis in self.axes if axis.is_dimension}
        return sizes if self.realizations is None else sizes | {"realization": self.realizations}

    @property
    def inversions(self) -> int:
        return math.prod(self.sizes.values())

    @cached_property
    def chunks(self) -> dict[str, int]:
        """A block's extent. It spans any axis that a variable lacks, since blocks cannot share a chunk."""
        if self.stored_chunks is not None:
            return self.stored_chunks
        uncut = {name for each in self.variables for name in each.without}
        uncut |= {axis.name for axis in self.axes if axis.uncut}
        chunks = {name: size for name, size in self.sizes.items() if name in uncut}
        room = self._wanted_block() / math.prod(chunks.values())
        for name, size in reversed(self.sizes.items()):
            if name not in uncut:
                unit = PAGE if name == "realization" else 1
                pieces = max(1, int(size / max(room, 1)))
                chunks[name] = min(size, math.ceil(size / pieces / unit) * unit)
                room = room / size if pieces == 1 else 0
        return {name: chunks[name] for name in self.sizes}

    def _wanted_block(self) -> float:
        if self.block_size is not None:
            return self.block_size
        wanted = max(SMALLEST_BLOCK, *(min(self.inversions / blocks, most) for blocks, most in CUTS))
        own = sum(math.prod(self.own_sizes[dim] for dim in each.dims) for each in self.variables if each.dims)
        return min(wanted, LARGEST_WITH_PROFILES, MOST_VALUES / own) if own else wanted

    @property
    def block_bytes(self) -> int:
        """What the arrays of one block take."""
        return sum(
            np.dtype(each.dtype).itemsize * math.prod(self.shape(each, self.chunks))
            for each in self.variables
        )

    def blocks(self) -> Iterator[Block]:
        """Early realizations first, so that an unfinished cube covers all its cells."""
        names = sorted(self.sizes, key=lambda name: name != "realization")
        starts = (range(0, self.sizes[name], self.chunks[name]) for name in names)
        for corner in itertools.product(*starts):
            first = dict(zip(names, corner, strict=True))
            yield {
                name: range(first[name], min(first[name] + self.chunks[name], size))
                for name, size in self.sizes.items()
            }

    def dims(self, variable: Variable) -> list[str]:
        """The study's dimensions that a variable has. Its own come after them."""
        return [name for name in self.sizes if name not in variable.without]

    def shape(self, variable: Variable, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """A variable's shape, given `sizes` or `chunks`."""
        return (
            *(sizes[name] for name in self.dims(variable)),
            *(self.own_sizes[dim] for dim in variable.dims),
        )

    def blank(self, variable: Variable) -> np.ndarray:
        """A chunk with nothing in it yet."""
        return np.full(self.shape(variable, self.chunks), variable.fill, variable.dtype)

    def value(self, name: str, cell: Cell) -> Any:
        return self.labels[name][cell.get(name, 0)]

    def cells(self, names: Iterable[str], block: Block | None = None) -> Iterator[Cell]:
        """Every combination of positions on those of ``names`` that are dimensions."""
        dims = [name for name in names if name in self.sizes]
        ranges = (block[name] if block else range(self.sizes[name]) for name in dims)
        return (dict(zip(dims, index, strict=True)) for index in itertools.product(*ranges))

    def has_cells_of(self, other: "Layout") -> bool:
        """Whether both have the same cells in the same order, however they are cut into blocks."""
        return self.sizes == other.sizes and all(
            axis.labels == self.labels.get(axis.name) for axis in other.axes if axis.key
        )


def position(cell: Cell, names: Iterable[str]) -> Any:
    """A cell as an index along the axes ``names``, whether they are dimensions or not."""
    return tuple(cell.get(name, 0) for name in names)
