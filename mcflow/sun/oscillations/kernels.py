"""The kernels of the modes that a study asks for: of the rotation, and of the structure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.mode_numbers import mode_rows as mode_rows  # OLD NAME
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations import cache

MAX_DEGREE = 2000
MAX_ORDER = 100
MAX_CACHED_MODES = 6000


class MissingModes(McflowError):
    """Some modes have no kernel. `indices` are their positions in the request."""

    def __init__(self, message: str, indices: Ints | Sequence[int] = ()) -> None:
        super().__init__(message)
        self.indices: Ints = np.asarray(indices, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Kernels:
    """How each mode averages the rotation: its splitting is ∫ kernel(x) Ω(x) dx.

    Attributes
    ----------
    l, n
        Degree and radial order, shape (mode,).
    x
        r/R, strictly rising from 0. An atmosphere takes it past 1.
    kernel
        Shape (mode, x), per unit x, with β included.
    beta
        The kernels' integrals by the trapezoid rule, shape (mode,).
    frequency
        The model's frequencies in µHz, shape (mode,).
    horizontal
        H, shape (mode, x): the part of the mode's inertia that sets a₃, a₅, … apart from a₁. Not every
        source of kernels has it.
    """

    l: Ints
    n: Ints
    x: Floats
    kernel: Floats
    beta: Floats
    frequency: Floats
    horizontal: Floats | None = None

    @classmethod
    def of(
        cls,
        l: ArrayLike,
        n: ArrayLike,
        x: Floats,
        kernel: Floats,
        frequency: Floats,
        horizontal: Floats | None = None,
    ) -> "Kernels":
        """Kernels with β worked out from them."""
        half_steps = np.diff(x) / 2
        weights = np.append(half_steps, 0) + np.append(0, half_steps)
        # Row by row and without BLAS, so that no mode's β depends on its neighbours or on threads.
        beta = np.array([(row * weights).sum() for row in kernel])
        return cls(
            np.array(l, dtype=np.int64), np.array(n, dtype=np.int64), x, kernel, beta, frequency, horizontal
        )

    def select(self, l: ArrayLike, n: ArrayLike) -> "Kernels":
        """These modes, in this order. Raises `MissingModes` if any is not here."""
        l, n = _request(l, n)
        rows = mode_rows(self.l, self.n, l, n)
        _refuse("the given kernels", l, n, {"not among them": rows < 0})
        horizontal = None if self.horizontal is None else self.horizontal[rows]
        return Kernels(
            self.l[rows],
            self.n[rows],
            self.x,
            self.kernel[rows],
            self.beta[rows],
            self.frequency[rows],
            horizontal,
        )


@dataclass(frozen=True, eq=False)
class StructureKernels:
    """δν/ν = ∫ sound_speed δc²/c² dx + ∫ density δρ/ρ dx + F(ν)/inertia, for changes that keep the mass.

    The kernels have the shape (mode, x), and are integrated by the trapezoid rule. The inertia is
    ∫ ρr²|ξ|² dr over M|ξ|² at r = R. The rest is as in `Kernels`.
    """

    l: Ints
    n: Ints
    x: Floats
    frequency: Floats
    inertia: Floats
    sound_speed: Floats
    density: Floats


K = TypeVar("K", Kernels, StructureKernels)


def model_kernels(model: SolarModel, l: ArrayLike, n: ArrayLike) -> Kernels:
    """The kernels of a model's f and p modes, in the order asked, from the user's cache where it has them.

    Raises MissingModes naming all the modes that the model does not have, before any is computed.
    """
    l, n = _request(l, n)
    table, rows = _cached(model, l, n, rotation=True)
    kernel, horizontal = np.split(table[:, 3:], 2, axis=1)
    return Kernels.of(l, n, kernel[0].copy(), kernel[rows], table[rows, 2], horizontal[rows])


def structure_kernels(model: SolarModel, l: ArrayLike, n: ArrayLike) -> StructureKernels:
    """The same for the structure, where radial modes count too."""
    l, n = _request(l, n)
    table, rows = _cached(model, l, n, rotation=False)
    sound_speed, density = np.split(table[:, 4:], 2, axis=1)
    return StructureKernels(
        l, n, sound_speed[0].copy(), table[rows, 2], table[rows, 3], sound_speed[rows], density[rows]
    )


def _cached(model: SolarModel, l: Ints, n: Ints, rotation: bool) -> tuple[Floats, Ints]:
    """The cache's table, once it has these modes, and their rows in it."""
    path = cache.cache_file(model.digest, "kernels" if rotation else "structure")
    table = cache.load(path)
    new = np.ones(l.size, bool) if table is None else mode_rows(table[:, 0], table[:, 1], l, n) < 0
    if table is None or new.any():
        computed = _compute(model, l, n, new, rotation)
        if table is not None:
            wanted = mode_rows(l, n, table[1:, 0], table[1:, 1]) >= 0
            room = len(table) + len(computed) <= MAX_CACHED_MODES
            computed = np.concatenate([computed, table[1:][wanted | room]])
        table = computed
        cache.save(path, table)
    return table, mode_rows(table[:, 0], table[:, 1], l, n)


def available(kernels_of: Callable[[Ints, Ints], K], l: Ints, n: Ints) -> K | None:
    """Those of these modes that there are kernels for, if any."""
    while len(l):
        try:
            return kernels_of(l, n)
        except MissingModes as error:
            l, n = np.delete(l, error.indices), np.delete(n, error.indices)
    return None


def with_horizontal(kernels: Kernels, model: SolarModel) -> Kernels:
    """Given kernels, with the model's own H for the same modes; 0 for a mode that the model does not have."""
    horizontal = np.zeros(kernels.kernel.shape)
    if own := available(partial(model_kernels, model), kernels.l, kernels.n):
        assert own.horizontal is not None
        rows = mode_rows(kernels.l, kernels.n, own.l, own.n)
        horizontal[rows] = [np.interp(kernels.x, own.x, row, right=0) for row in own.horizontal]
    return replace(kernels, horizontal=horizontal)


def _compute(model: SolarModel, l: Ints, n: Ints, new: Bools, rotation: bool) -> Floats:
    """A table in the cache's layout of the `new` modes, each once."""
    # The solver brings in numba, which a warm cache never needs.
    from mcflow.sun.oscillations.solver import Oscillations

    causes = {
        "radial modes are not split by rotation": (l == 0) & rotation,
        f"l must lie between {int(rotation)} and {MAX_DEGREE}": (l < 0) | (l > MAX_DEGREE),
        "g modes (n < 0) are not computed": n < 0,
        "l = 1 has no f mode": (l == 1) & (n == 0),
        "radial modes begin at n = 1": (l == 0) & (n == 0),
    }
    solver = Oscillations(model)
    asked = new & ~np.any(list(causes.values()), axis=0)
    highest = np.full(MAX_DEGREE + 1, MAX_ORDER)
    for degree in np.unique(l[asked]).tolist():
        highest[degree] = min(solver.highest_order(degree), MAX_ORDER)
    causes[f"above the acoustic cut-off, {solver.cutoff:.0f} µHz"] = n > highest[l.clip(0, MAX_DEGREE)]
    _refuse(model.name, l, n, causes)

    degrees, orders = np.unique([l[new], n[new]], axis=1)
    columns = solver.modes(degrees, orders) if rotation else solver.structure(degrees, orders)
    failed = np.isnan(columns[0])
    lost = mode_rows(degrees[failed], orders[failed], l, n) >= 0
    _refuse(model.name, l, n, {"the oscillation equations have no trapped solution": lost})
    x = solver.x if rotation else solver.x[::2]
    return np.vstack([np.r_[[np.nan] * len(columns), x, x], np.column_stack([degrees, orders, *columns])])


def _request(l: ArrayLike, n: ArrayLike) -> tuple[Ints, Ints]:
    degrees, orders = np.ravel(l), np.ravel(n)
    if degrees.size != orders.size:
        raise McflowError(f"{degrees.size} degrees do not pair with {orders.size} orders.")
    both = np.array([degrees, orders], dtype=float).clip(-1e15, 1e15)
    if not np.array_equal(both, both.round()):
        raise McflowError("A mode's l and n must be whole numbers.")
    return both[0].astype(np.int64), both[1].astype(np.int64)


def _refuse(source: str, l: Ints, n: Ints, causes: dict[str, Bools]) -> None:
    """Raise `MissingModes` if any cause applies to any mode, naming the first few."""
    indices = np.flatnonzero(np.any(list(causes.values()), axis=0))
    if not indices.size:
        return
    named = [
        f"l = {l[index]}, n = {n[index]} ({next(cause for cause, hit in causes.items() if hit[index])})"
        for index in indices[:3]
    ]
    if indices.size > len(named):
        named.append(f"and {indices.size - len(named)} more")
    raise MissingModes(f"{source}: no kernel for {'; '.join(named)}.", indices)
