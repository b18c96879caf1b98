"""The shape of a cube, and how it is cut into blocks.

    axis          something that a study can vary, such as the true width. Its values are its labels.
    cell          one choice of a label on each axis
    realization   one draw of the noise. A cube holds one inversion for each cell and realization.
    block         a box of cells and realizations. It is one dask task, and one chunk of each variable.

The *study's dimensions* are those of the axes, and then `realization`. A variable may have *its own
dimensions* after them, such as `radius`. Blocks never cut those.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mcflow.common.arrays import PAGE
from mcflow.common.variables import Variable


class BlockRule(NamedTuple):
    """Cut a study into ``blocks`` blocks, or into more if one would hold over ``most_inversions``."""

    blocks: int
    most_inversions: int


#: The rule that gives the largest block applies. Small blocks spread the work, and large ones spare the
#: driver and the file system.
CUTS = (
    BlockRule(32, 8192),
    BlockRule(256, 40_000),  # keeps 10 million inversions under 5,000 files
    BlockRule(1024, 524_288),  # gives 1,000 cores a block each
)
#: The rules never ask for a block of fewer inversions.
SMALLEST_BLOCK = 512
#: For the sake of a worker's memory, a block with profiles keeps to so many inversions and so many values.
MOST_INVERSIONS_WITH_PROFILES = 40_000
MOST_PROFILE_VALUES = 16_000_000

#: An index on each of some of the study's dimensions, such as {"width": 2, "delta": 0}.
Cell = dict[str, int]
#: A range of indices on each of the study's dimensions.
Block = dict[str, range]


@dataclass(frozen=True)
class Axis:
    """Something that a study can vary, such as the true width, with the values that it takes.

    Attributes
    ----------
    labels
        The values.
    is_dimension
        Whether the cube has a dimension for it. If not, it has one label.
    key
        The workflow's key that sets it. Only an axis with a key can gain labels in a stored cube.
    shares_data
        Whether the cells along it are all solved from the same data sets.
    uncut
        Whether every block spans the whole axis, because its cells share most of their work.
    """

    name: str
    labels: list[Any]
    is_dimension: bool = True
    key: str = field(default="", compare=False)
    shares_data: bool = field(default=False, compare=False)
    uncut: bool = field(default=False, compare=False)


@dataclass(frozen=True)
class Layout:
    """The axes of a study, the variables that its blocks fill in, and how it is cut into blocks.

    Attributes
    ----------
    realizations
        How many each cell has. None for observed data, which have no such dimension.
    variables
        `status` is last, and is written last: a block is done once its status is in the store.
    own_sizes
        The lengths of the variables' own dimensions, such as `radius`.
    block_size
        About how many inversions a block should hold. None leaves that to `CUTS`.
    stored_chunks
        A block's length on each of the study's dimensions, if an existing store has fixed it.
    """

    axes: tuple[Axis, ...]
    realizations: int | None
    variables: tuple[Variable, ...] = ()
    own_sizes: Mapping[str, int] = field(default_factory=dict)
    block_size: int | None = None
    stored_chunks: dict[str, int] | None = None

    @cached_property
    def labels(self) -> dict[str, list[Any]]:
        """The list of values of each quantity that the study can vary, such as the true width, by name.

        Those that have one value, and no dimension in the store, are included.
        """
        return {axis.name: axis.labels for axis in self.axes}

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The length of each dimension that the study varies, such as delta, by name.

        They are in the store's order, with `realization` last. Those of a single result, such as radius, are
        left out.
        """
        sizes = {axis.name: len(axis.labels) for axis in self.axes if axis.is_dimension}
        if self.realizations is not None:
            sizes["realization"] = self.realizations
        return sizes

    @property
    def inversions(self) -> int:
        """The number of inversions in the whole study: the product of all its dimensions' lengths."""
        return math.prod(self.sizes.values())

    @cached_property
    def chunks(self) -> dict[str, int]:
        """The length of a zarr chunk along each dimension that the study varies, by name.

        One such box of indices, a block, is also what one dask task computes.
        """
        if self.stored_chunks is not None:
            return self.stored_chunks

        # A block spans the uncut axes, and any axis that a variable lacks, since blocks cannot share a chunk.
        spanned = {axis.name for axis in self.axes if axis.uncut}
        for variable in self.variables:
            spanned.update(variable.without)
        lengths = {dim: size for dim, size in self.sizes.items() if dim in spanned}

        # Take the other dimensions whole, from the last backwards, while the block may still grow by that
        # factor. The first that does not fit is cut into equal pieces, and all before it into single cells.
        growth_left = self._target_block_size() / math.prod(lengths.values())
        for dim, size in reversed(self.sizes.items()):
            if dim in spanned:
                continue
            pieces = max(1, int(size / max(growth_left, 1)))
            multiple = PAGE if dim == "realization" else 1
            lengths[dim] = min(size, math.ceil(size / pieces / multiple) * multiple)
            growth_left = growth_left / size if pieces == 1 else 0

        return {dim: lengths[dim] for dim in self.sizes}

    def _target_block_size(self) -> float:
        """About how many inversions one dask task should compute, given the study's size and memory."""
        if self.block_size is not None:
            return self.block_size

        by_rule = [min(self.inversions / rule.blocks, rule.most_inversions) for rule in CUTS]
        target = max(SMALLEST_BLOCK, *by_rule)

        profiles = [variable for variable in self.variables if variable.dims]
        values_per_inversion = sum(math.prod(self._own_shape(variable)) for variable in profiles)
        if not values_per_inversion:
            return target
        return min(target, MOST_INVERSIONS_WITH_PROFILES, MOST_PROFILE_VALUES / values_per_inversion)

    @property
    def block_bytes(self) -> int:
        """The memory, in bytes, of one task's results: one uncompressed zarr chunk of every variable."""
        return sum(
            np.dtype(variable.dtype).itemsize * math.prod(self.shape(variable, self.chunks))
            for variable in self.variables
        )

    def blocks(self) -> Iterator[Block]:
        """Cut the study into dask tasks, and yield each one's range of indices by dimension.

        Early realizations come first, so that an unfinished study has some for every setting and true
        profile.
        """
        slowest_first = sorted(self.sizes, key=lambda dim: dim != "realization")
        starts = [range(0, self.sizes[dim], self.chunks[dim]) for dim in slowest_first]

        for corner in itertools.product(*starts):
            start = dict(zip(slowest_first, corner, strict=True))
            block = {}
            for dim, size in self.sizes.items():
                stop = min(start[dim] + self.chunks[dim], size)
                block[dim] = range(start[dim], stop)
            yield block

    def dims(self, variable: Variable) -> list[str]:
        """The dimensions that the study varies, such as delta and realization, which ``variable`` has.

        Those of a single inversion's result, such as radius, are not included.
        """
        return [dim for dim in self.sizes if dim not in variable.without]

    def shape(self, variable: Variable, sizes: Mapping[str, int]) -> tuple[int, ...]:
        """The shape of a variable, given the ``sizes`` of the dimensions that the study varies.

        Pass ``self.sizes`` for the whole array, or ``self.chunks`` for one zarr chunk. The dimensions of a
        single inversion's result, such as radius, come last.
        """
        study_shape = tuple(sizes[dim] for dim in self.dims(variable))
        return study_shape + self._own_shape(variable)

    def _own_shape(self, variable: Variable) -> tuple[int, ...]:
        """The shape of a variable for one inversion: () for a number, (radii,) for a profile."""
        return tuple(self.own_sizes[dim] for dim in variable.dims)

    def blank(self, variable: Variable) -> np.ndarray:
        """A new array for one zarr chunk of a variable, filled with the value that means "not computed"."""
        return np.full(self.shape(variable, self.chunks), variable.fill, variable.dtype)

    def value(self, name: str, cell: Cell) -> Any:
        """Look up the value of the axis ``name``, such as δ, at one point of the study's grid.

        ``cell`` gives the point as an index by axis, such as {"width": 2, "delta": 0}. If it lacks this axis,
        the first value is returned.
        """
        return self.labels[name][cell.get(name, 0)]

    def cells(self, names: Iterable[str], block: Block | None = None) -> Iterator[Cell]:
        """Iterate over every combination of indices on the axes ``names``, as {"width": 2, "delta": 0}.

        ``block`` limits each index to a range, and None takes them all. Names that are not dimensions are
        left out.
        """
        dims = [name for name in names if name in self.sizes]
        ranges = [block[dim] if block else range(self.sizes[dim]) for dim in dims]
        return (dict(zip(dims, index, strict=True)) for index in itertools.product(*ranges))

    def has_cells_of(self, other: "Layout") -> bool:
        """Tell whether this study and ``other`` cover the same grid of settings and realizations.

        Their dimensions must have the same lengths. An axis that comes from a user's setting must also have
        the same values, in the same order. The chunk lengths may differ.
        """
        if self.sizes != other.sizes:
            return False
        return all(axis.labels == self.labels.get(axis.name) for axis in other.axes if axis.key)


def position(cell: Cell, names: Iterable[str]) -> Any:
    """Turn indices by axis, such as {"width": 2}, into a tuple in the order of ``names``.

    An axis that ``cell`` lacks gets the index 0.
    """
    return tuple(cell.get(name, 0) for name in names)
