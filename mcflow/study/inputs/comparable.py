"""Cutting down epochs that will be compared to the data that they have in common.

An inversion blurs the Sun in a way that depends on its modes and coefficients. A difference in those between
two epochs would look like a change of the Sun.
"""

from dataclasses import replace

import numpy as np

from mcflow.common.arrays import Bools, Ints
from mcflow.study.inputs.data_sets import MIN_MODES, all_selected_modes
from mcflow.study.inputs.origin import Origin
from mcflow.study.inputs.records import Epoch
from mcflow.sun.mode_numbers import mode_rows
from mcflow.workflow.schema import Workflow

#: The edges of the ranges of l, and of n, in which each epoch's data are counted.
DEGREE_EDGES = (10, 40, 120, 200, 250)
ORDER_EDGES = (1, 4, 10, 16, 22)
#: A range is ignored if no epoch has this many data in it.
FEWEST_IN_RANGE = 20
#: Every epoch needs these fractions of the fullest epoch's data: in each range, and in total. Fits of one
#: instrument lose modes here and there, but keep more than this. Such losses hardly change the blurring,
#: whereas few of the best modes are in every epoch of a long series.
FRACTION_IN_RANGE = 0.5
FRACTION_IN_TOTAL = 0.75
#: The epochs are not cut down to less than this fraction of the fullest one's modes.
LEAST_FRACTION_LEFT = 0.25


def make_comparable(workflow: Workflow, epochs: list[Epoch], origin: Origin) -> list[Epoch]:
    """Return the epochs cut down to the data that they share, so that their inversions blur alike.

    All get the same number of a-coefficients, and the same modes if one lacks many of the others'. Any such
    difference is warned of, and noted in ``origin``, the record of how the inputs were read. Nothing is cut
    if a method in two dimensions is going to refuse a file for lack of a₃.
    """
    if len(epochs) < 2:
        return epochs
    counts = [epoch.splittings.summable for epoch in epochs if not epoch.splittings.ready]
    has_ready_splittings = len(counts) < len(epochs)

    # A method in two dimensions will refuse a file without a₃ by name. Cutting all to a₁ would hide which.
    if workflow.has_2d_method and (has_ready_splittings or min(counts) == 1):
        return epochs

    if has_ready_splittings and counts:
        origin.warn(
            "Some files hold ready splittings and others a-coefficients. They may not measure the same "
            "average of the rotation, so a change between the two kinds need not be the Sun's."
        )
    if len(set(counts)) > 1:
        epochs = _cut_to_common_coefficients(epochs, min(counts), origin)

    wanted_count = min(counts) if workflow.has_2d_method else workflow.observations.summed
    used_count = min(wanted_count, *(epoch.splittings.summable for epoch in epochs))
    return _cut_to_common_modes(epochs, used_count, origin)


def _cut_to_common_coefficients(epochs: list[Epoch], count: int, origin: Origin) -> list[Epoch]:
    """Return the epochs with only their first ``count`` odd coefficients, the most that all have.

    A warning names a file that has no more, and is noted in ``origin``, the record of how the inputs were
    read.
    """
    shortest = next(
        epoch for epoch in epochs if epoch.splittings.summable == count and not epoch.splittings.ready
    )
    origin.corrections.add("all epochs are cut to the same coefficients")
    origin.warn(
        f"{shortest.splittings.path.name} stops at a{2 * count - 1}, so no epoch uses more coefficients. "
        "Fits of different numbers of coefficients have different systematic errors, so a change between "
        "such files need not be the Sun's."
    )
    return [replace(epoch, splittings=epoch.splittings.up_to(count)) for epoch in epochs]


def _cut_to_common_modes(epochs: list[Epoch], count: int, origin: Origin) -> list[Epoch]:
    """Return the epochs with only the data that all have, if one lacks much of the others' data.

    The first ``count`` odd coefficients of each mode are compared. If too little would be left, nothing is
    cut. Either way a warning names the poorest file, and is noted in ``origin``, the record of how the inputs
    were read.
    """
    l, n = all_selected_modes(epochs)
    has_datum = np.array([_usable_coefficients(epoch, l, n, count) for epoch in epochs])
    poorest = _poorest_epoch(has_datum, l, n)
    if poorest is None:
        return epochs

    # A mode is common if every epoch has its a₁.
    is_common_datum = np.asarray(has_datum.all(axis=0))
    is_common_mode = is_common_datum[:, 0]
    cut_epochs = [
        _restrict_epoch(epoch, l[is_common_mode], n[is_common_mode], is_common_datum[is_common_mode])
        for epoch in epochs
    ]

    name = epochs[poorest].splittings.path.name
    most_modes = has_datum[..., 0].sum(axis=1).max()
    modes_left = len(cut_epochs[0].summed[0].l)
    if modes_left < max(MIN_MODES, LEAST_FRACTION_LEFT * most_modes):
        origin.warn(
            f"{name} lacks much of the other files' data, and too few modes are in all of them to use only "
            "those. The epochs blur the Sun differently, so a change between them need not be the Sun's."
        )
        return epochs

    origin.corrections.add("all epochs are cut to the same modes")
    origin.warn(
        f"{name} lacks much of the other files' data. So that the epochs can be compared, each uses only "
        f"what all have: {is_common_mode.sum():,} of up to {most_modes:,} modes. Leave that file out to use "
        "more."
    )
    return cut_epochs


def _usable_coefficients(epoch: Epoch, l: Ints, n: Ints, count: int) -> Bools:
    """Return a mask (modes, count) of the a₁, a₃, … that an epoch can use for the modes (l, n).

    An entry is true if the epoch selects that mode, and its file gives that coefficient an error above 0. The
    modes (l, n) must include all that it selects.
    """
    splittings = epoch.splittings
    selected = epoch.selected
    rows_in_file = mode_rows(splittings.l, splittings.n, selected.l, selected.n)
    rows_in_result = mode_rows(l, n, selected.l, selected.n)

    is_usable = np.zeros((len(l), count), bool)
    is_usable[rows_in_result] = splittings.errors[rows_in_file, : 2 * count : 2] > 0
    return is_usable


def _poorest_epoch(has_datum: Bools, l: Ints, n: Ints) -> int | None:
    """Return the index of the epoch that lacks the most a-coefficients, or None if all have enough.

    ``has_datum``, shape (epochs, modes, coefficients), marks those that each epoch has, for the modes of
    degree ``l`` and order ``n``. For each coefficient, enough is a set fraction of the fullest epoch's count,
    in each range of l, in each range of n, and in total.
    """
    groups = [*_range_masks(l, DEGREE_EDGES), *_range_masks(n, ORDER_EDGES)]
    fractions = [FRACTION_IN_RANGE] * len(groups)
    groups.append(np.full(len(l), True))
    fractions.append(FRACTION_IN_TOTAL)

    # The axes of these arrays are (group of modes, epoch, coefficient).
    counts = np.array([has_datum[:, group].sum(axis=1) for group in groups])
    fullest = counts.max(axis=1, keepdims=True)
    needed = np.where(fullest >= FEWEST_IN_RANGE, np.array(fractions)[:, None, None] * fullest, 0)

    shortfall = np.maximum(needed - counts, 0).sum(axis=(0, 2))
    return int(shortfall.argmax()) if shortfall.any() else None


def _range_masks(values: Ints, edges: tuple[int, ...]) -> list[Bools]:
    """Make a mask of the values in each range between the ``edges``, and in the two open ends."""
    range_index = np.digitize(values, edges)
    return [range_index == index for index in range(len(edges) + 1)]


def _restrict_epoch(epoch: Epoch, l: Ints, n: Ints, kept: Bools) -> Epoch:
    """A copy of an epoch that uses only the modes (l, n), and only some of their first odd coefficients.

    ``kept`` has shape (modes, count). A coefficient for which it is false counts as not determined.
    """
    splittings = epoch.splittings
    rows = mode_rows(splittings.l, splittings.n, l, n)
    mask = np.ones(splittings.errors.shape, bool)
    mask[rows, : 2 * kept.shape[1] : 2] = kept

    masked = replace(splittings, coefficients=splittings.coefficients * mask, errors=splittings.errors * mask)
    return replace(epoch, splittings=masked, common_modes=(l, n))
