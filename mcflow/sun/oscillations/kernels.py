"""The kernels of the modes that a study asks for: of the rotation Ω, and of the structure.

With x = r/R, and for each mode:

    splitting = ∫ K(x) Ω(x) dx,      β = ∫ K dx
    δν/ν = ∫ K_c² δc²/c² dx + ∫ K_ρ δρ/ρ dx + F(ν)/inertia

δ is the Sun's value minus the model's, and F is the unknown effect of the surface. `kernel_formulas.py` gives
K, K_c² and K_ρ. Computed kernels are cached, in one table for the rotation and one for the structure:

    rotation     l  n  frequency  K(x)…  H(x)…
    structure    l  n  frequency  inertia  K_c²(x)…  K_ρ(x)…

A table's first row is no mode. It has NaN in place of the single numbers, and the radii x for both functions.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mcflow.common.arrays import Bools, Floats, Ints
from mcflow.common.errors import McflowError
from mcflow.sun.mode_numbers import mode_rows, union_of_modes
from mcflow.sun.models.model import SolarModel
from mcflow.sun.oscillations import cache
from mcflow.sun.quadrature import trapezoid_weights

MAX_DEGREE = 2000
MAX_ORDER = 100
#: A cache file that would pass this many modes keeps only those last asked for.
MAX_CACHED_MODES = 6000

# The first columns of the cached tables. Only the structure's has the inertia.
_L, _N, _FREQUENCY, _INERTIA = range(4)
#: A larger l or n is cut to this, which a float and an integer both hold exactly.
_LARGEST_MODE_NUMBER = 1e15
#: A message names so many of the missing modes.
_NAMED_MODES = 3


class MissingModes(McflowError):
    """Some modes have no kernel. `indices` are their positions in the list that was asked for."""

    def __init__(self, message: str, indices: Ints | Sequence[int] = ()) -> None:
        """Make the error for modes without a kernel, at the positions ``indices`` among those asked for."""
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
    def from_arrays(
        cls,
        l: ArrayLike,
        n: ArrayLike,
        x: Floats,
        kernel: Floats,
        frequency: Floats,
        horizontal: Floats | None = None,
    ) -> "Kernels":
        """Make the rotational kernels of the modes (l, n), and compute β, each kernel's integral over x.

        `x` is r/R, `kernel` has the shape (mode, x), and `frequency` is in µHz. `horizontal` (mode, x) is the
        term of the horizontal displacement, which the kernels of a₃, a₅, … need.
        """
        weights = trapezoid_weights(x)
        # Row by row and without BLAS, so that no mode's β depends on its neighbours or on threads.
        beta = np.array([(row * weights).sum() for row in kernel])
        return cls(
            np.array(l, dtype=np.int64), np.array(n, dtype=np.int64), x, kernel, beta, frequency, horizontal
        )

    def select(self, l: ArrayLike, n: ArrayLike) -> "Kernels":
        """The kernels of the modes (l, n), in that order. Raises `MissingModes` if any is not here."""
        l, n = _as_mode_numbers(l, n)
        rows = mode_rows(self.l, self.n, l, n)
        _refuse_missing_modes("the given kernels", l, n, {"not among them": rows < 0})
        return Kernels(
            l=self.l[rows],
            n=self.n[rows],
            x=self.x,
            kernel=self.kernel[rows],
            beta=self.beta[rows],
            frequency=self.frequency[rows],
            horizontal=None if self.horizontal is None else self.horizontal[rows],
        )


@dataclass(frozen=True, eq=False)
class StructureKernels:
    """How each mode's frequency responds to small changes of the structure that keep the mass.

    δν/ν = ∫ sound_speed δc²/c² dx + ∫ density δρ/ρ dx + F(ν)/inertia, where F is the surface's effect.

    Attributes
    ----------
    l, n, frequency
        Degree, radial order and the model's frequency in µHz, shape (mode,).
    x
        r/R, strictly rising from 0.
    inertia
        ∫ ρr²|ξ|² dr over M|ξ|² at r = R, where ξ is the displacement, shape (mode,).
    sound_speed, density
        The kernels, shape (mode, x), to be integrated by the trapezoid rule.
    """

    l: Ints
    n: Ints
    x: Floats
    frequency: Floats
    inertia: Floats
    sound_speed: Floats
    density: Floats


AnyKernels = TypeVar("AnyKernels", Kernels, StructureKernels)


def model_kernels(model: SolarModel, l: ArrayLike, n: ArrayLike) -> Kernels:
    """The rotational kernels of a model's f and p modes (l, n), in that order, from the cache if possible.

    Raises `MissingModes` for all the modes that the model does not have, before any is computed.
    """
    l, n = _as_mode_numbers(l, n)
    table, rows = _cached_table_with(model, l, n, for_rotation=True)
    kernel, horizontal = np.split(table[:, _FREQUENCY + 1 :], 2, axis=1)
    x = kernel[0].copy()
    return Kernels.from_arrays(l, n, x, kernel[rows], table[rows, _FREQUENCY], horizontal[rows])


def structure_kernels(model: SolarModel, l: ArrayLike, n: ArrayLike) -> StructureKernels:
    """The kernels of c² and ρ of a model's modes (l, n), in that order, from the cache if possible.

    Radial modes are allowed. Raises `MissingModes` for all the modes that the model does not have.
    """
    l, n = _as_mode_numbers(l, n)
    table, rows = _cached_table_with(model, l, n, for_rotation=False)
    sound_speed, density = np.split(table[:, _INERTIA + 1 :], 2, axis=1)
    return StructureKernels(
        l=l,
        n=n,
        x=sound_speed[0].copy(),
        frequency=table[rows, _FREQUENCY],
        inertia=table[rows, _INERTIA],
        sound_speed=sound_speed[rows],
        density=density[rows],
    )


def available_kernels(kernels_of: Callable[[Ints, Ints], AnyKernels], l: Ints, n: Ints) -> AnyKernels | None:
    """Call `kernels_of(l, n)`, leaving out the modes that it has no kernels for; None if it has none."""
    while len(l):
        try:
            return kernels_of(l, n)
        except MissingModes as error:
            l = np.delete(l, error.indices)
            n = np.delete(n, error.indices)
    return None


def is_f_or_p_mode(l: Ints, n: Ints) -> Bools:
    """Return a mask of the (l, n) that name an f or p mode, radial ones included.

    If a solar model lacks such a mode, it is because the mode lies above the model's acoustic cut-off.
    """
    return np.asarray(~np.any(list(_reasons_for_no_mode(l, n, for_rotation=False).values()), axis=0))


def with_horizontal(kernels: Kernels, model: SolarModel) -> Kernels:
    """Copy rotational `kernels` that came from a file, and add their term `horizontal` from a model.

    That term, ρr²ξh² over the mode's inertia, sets the kernels of a₃, a₅, … apart from that of a₁. It is 0
    for a mode that the model does not have.
    """
    horizontal = np.zeros(kernels.kernel.shape)
    computed = available_kernels(partial(model_kernels, model), kernels.l, kernels.n)
    if computed is not None:
        assert computed.horizontal is not None
        rows = mode_rows(kernels.l, kernels.n, computed.l, computed.n)
        horizontal[rows] = [np.interp(kernels.x, computed.x, row, right=0) for row in computed.horizontal]
    return replace(kernels, horizontal=horizontal)


def _cached_table_with(model: SolarModel, l: Ints, n: Ints, for_rotation: bool) -> tuple[Floats, Ints]:
    """Load a model's cached table of kernels, computing and saving any of the modes (l, n) it lacks.

    They are rotational kernels if `for_rotation`, and else those of c² and ρ. Returns the table, which has a
    row of radii and then a row per mode, and the index of each wanted mode's row.
    """
    path = cache.cache_file(model.oscillation_digest, "kernels" if for_rotation else "structure")
    old_table = cache.load(path)
    if old_table is None:
        table = _compute_table(model, l, n, np.ones(l.size, bool), for_rotation)
    else:
        rows = mode_rows(old_table[:, _L], old_table[:, _N], l, n)
        is_new = rows < 0
        if not is_new.any():
            return old_table, rows
        table = _compute_table(model, l, n, is_new, for_rotation)

        old_modes = old_table[1:]
        if len(old_table) + len(table) > MAX_CACHED_MODES:
            is_asked_for = mode_rows(l, n, old_modes[:, _L], old_modes[:, _N]) >= 0
            old_modes = old_modes[is_asked_for]
        table = np.concatenate([table, old_modes])

    cache.save(path, table)
    return table, mode_rows(table[:, _L], table[:, _N], l, n)


def _compute_table(model: SolarModel, l: Ints, n: Ints, is_new: Bools, for_rotation: bool) -> Floats:
    """Solve the modes (l, n) that `is_new` marks, and return their kernels as a table for the cache.

    Each row but the first is a mode: a few numbers, and then two functions of radius end to end. With
    `for_rotation` they are l, n and the frequency in µHz, and then the rotational kernel and its part from
    the horizontal motion. Without, they are l, n, frequency and inertia, and then the kernels of c² and ρ.
    The first row has NaN over the numbers, and the radii over each function. Raises `MissingModes` for modes
    that do not exist.
    """
    # The solver brings in numba, which a warm cache never needs.
    from mcflow.sun.oscillations.solver import Oscillations

    solver = Oscillations(model)

    # Refuse what cannot be solved, before any time is spent.
    reasons = _reasons_for_no_mode(l, n, for_rotation)
    may_exist = is_new & ~np.any(list(reasons.values()), axis=0)
    highest_order_by_degree = np.full(MAX_DEGREE + 1, MAX_ORDER)
    for degree in np.unique(l[may_exist]).tolist():
        highest_order_by_degree[degree] = min(solver.highest_order(degree), MAX_ORDER)
    is_above_cutoff = n > highest_order_by_degree[l.clip(0, MAX_DEGREE)]
    reasons[f"above the acoustic cut-off, {solver.cutoff:.0f} µHz"] = is_above_cutoff
    _refuse_missing_modes(model.name, l, n, reasons)

    # Solve each new mode once.
    new_l, new_n = union_of_modes([(l[is_new], n[is_new])])
    if for_rotation:
        x = solver.rotation_x
        frequency, *functions = solver.rotation_kernels(new_l, new_n)
        single_numbers = [new_l, new_n, frequency]
    else:
        x = solver.structure_x
        frequency, inertia, *functions = solver.structure_kernels(new_l, new_n)
        single_numbers = [new_l, new_n, frequency, inertia]

    has_failed = np.isnan(frequency)
    is_unsolved = mode_rows(new_l[has_failed], new_n[has_failed], l, n) >= 0
    _refuse_missing_modes(
        model.name, l, n, {"the oscillation equations have no trapped solution": is_unsolved}
    )

    row_of_radii = np.concatenate([np.full(len(single_numbers), np.nan), x, x])
    return np.vstack([row_of_radii, np.column_stack([*single_numbers, *functions])])


def _reasons_for_no_mode(l: Ints, n: Ints, for_rotation: bool) -> dict[str, Bools]:
    """Find the modes (l, n) that have no kernel in any solar model, such as g modes.

    Returns {reason as text: mask over the modes}. With ``for_rotation``, radial modes are among them.
    """
    reasons = {}
    if for_rotation:
        reasons["radial modes are not split by rotation"] = l == 0
    lowest_degree = 1 if for_rotation else 0
    reasons[f"l must lie between {lowest_degree} and {MAX_DEGREE}"] = (l < 0) | (l > MAX_DEGREE)
    reasons["g modes (n < 0) are not computed"] = n < 0
    reasons["l = 1 has no f mode"] = (l == 1) & (n == 0)
    reasons["radial modes begin at n = 1"] = (l == 0) & (n == 0)
    return reasons


def _as_mode_numbers(l: ArrayLike, n: ArrayLike) -> tuple[Ints, Ints]:
    """Degrees and orders as flat arrays of integers. They must be whole numbers, and equally many."""
    degrees = np.ravel(l)
    orders = np.ravel(n)
    if degrees.size != orders.size:
        raise McflowError(f"{degrees.size} degrees do not pair with {orders.size} orders.")

    numbers = np.array([degrees, orders], dtype=float).clip(-_LARGEST_MODE_NUMBER, _LARGEST_MODE_NUMBER)
    if not np.array_equal(numbers, numbers.round()):
        raise McflowError("A mode's l and n must be whole numbers.")
    return numbers[0].astype(np.int64), numbers[1].astype(np.int64)


def _refuse_missing_modes(source: str, l: Ints, n: Ints, reasons: dict[str, Bools]) -> None:
    """Raise `MissingModes` if any of the `reasons`, each a mask over the modes (l, n), applies to any mode.

    The message names the `source` of the kernels, and the first few modes, each with its first reason.
    """
    indices = np.flatnonzero(np.any(list(reasons.values()), axis=0))
    if not indices.size:
        return

    listed = []
    for index in indices[:_NAMED_MODES]:
        first_reason = next(reason for reason, applies in reasons.items() if applies[index])
        listed.append(f"l = {l[index]}, n = {n[index]} ({first_reason})")
    if indices.size > _NAMED_MODES:
        listed.append(f"and {indices.size - _NAMED_MODES} more")
    raise MissingModes(f"{source}: no kernel for {'; '.join(listed)}.", indices)
