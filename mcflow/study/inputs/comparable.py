"""Epochs that will be compared, cut down to the data that they have in common.

An inversion blurs the Sun in a way that depends on its data, so other data look like a change of the Sun.
"""

from dataclasses import replace

import numpy as np

from mcflow.common.arrays import Bools, Ints
from mcflow.study.inputs.data_sets import MIN_MODES, all_modes
from mcflow.study.inputs.records import Epoch, Origin
from mcflow.sun.oscillations.kernels import mode_rows
from mcflow.workflow.schema import Workflow

#: The ranges of l and of n in which the epochs' data are counted, and the fewest that are worth counting.
DEGREES, ORDERS, FEWEST = (10, 40, 120, 200, 250), (1, 4, 10, 16, 22), 20
#: The shares of the fullest epoch's data that every other needs, in each range and in all. Fits of one
#: instrument lose modes here and there, but keep more than this. That hardly changes the blurring, whereas
#: few of the best modes are in every epoch of a long series.
IN_A_RANGE, IN_ALL = 0.5, 0.75
#: The epochs are not cut down to less than this share of the fullest one's modes.
LEAST_LEFT = 0.25


def comparable(workflow: Workflow, epochs: list[Epoch], origin: Origin) -> list[Epoch]:
    """With the same coefficients, and modes over the same ranges. ``origin`` is told of any difference."""
    counts = [each.splittings.summable for each in epochs if not each.splittings.ready]
    if len(epochs) < 2 or (workflow.has_2d_method and (len(counts) < len(epochs) or min(counts) == 1)):
        return epochs  # a method in two dimensions refuses such a file by name
    if 0 < len(counts) < len(epochs):
        origin.doubt(
            "Some files hold ready splittings and others a-coefficients. They may not measure the same "
            "average of the rotation, so a change between the two kinds need not be the Sun's."
        )
    if len(set(counts)) > 1:
        epochs = _with_common_coefficients(epochs, min(counts), origin)
    used = min(counts) if workflow.has_2d_method else workflow.observations.summed
    return _with_common_modes(epochs, min(used, *(each.splittings.summable for each in epochs)), origin)


def _with_common_coefficients(epochs: list[Epoch], count: int, origin: Origin) -> list[Epoch]:
    shortest = next(
        each for each in epochs if each.splittings.summable == count and not each.splittings.ready
    )
    origin.corrections.add("all epochs are cut to the same coefficients")
    origin.doubt(
        f"{shortest.splittings.path.name} stops at a{2 * count - 1}, so no epoch uses more coefficients. "
        "Fits of different numbers of coefficients have different systematic errors, so a change between "
        "such files need not be the Sun's."
    )
    return [replace(each, splittings=each.splittings.up_to(count)) for each in epochs]


def _with_common_modes(epochs: list[Epoch], count: int, origin: Origin) -> list[Epoch]:
    l, n = all_modes([each.selected for each in epochs])
    has = np.array([_determined(each, l, n, count) for each in epochs])
    if (poorest := _lacks_a_range(has, l, n)) is None:
        return epochs
    name, common = epochs[poorest].splittings.path.name, np.asarray(has.all(axis=0))
    shared, most = common[:, 0], has[..., 0].sum(axis=1).max()
    cut = [_only(each, l[shared], n[shared], common[shared]) for each in epochs]
    if len(cut[0].summed[0].l) < max(MIN_MODES, LEAST_LEFT * most):
        origin.doubt(
            f"{name} lacks much of the other files' data, and too few modes are in all of them to use only "
            "those. The epochs blur the Sun differently, so a change between them need not be the Sun's."
        )
        return epochs
    origin.corrections.add("all epochs are cut to the same modes")
    origin.doubt(
        f"{name} lacks much of the other files' data. So that the epochs can be compared, each uses only "
        f"what all have: {shared.sum():,} of up to {most:,} modes. Leave that file out to use more."
    )
    return cut


def _determined(epoch: Epoch, l: Ints, n: Ints, count: int) -> Bools:
    """Which odd coefficients of these modes the epoch has and selects, shape (modes, count)."""
    splittings, selected, found = epoch.splittings, epoch.selected, np.zeros((len(l), count), bool)
    rows = mode_rows(splittings.l, splittings.n, selected.l, selected.n)
    found[mode_rows(l, n, selected.l, selected.n)] = splittings.errors[rows, : 2 * count : 2] > 0
    return found


def _lacks_a_range(has: Bools, l: Ints, n: Ints) -> int | None:
    """The epoch that falls furthest short of the fullest, if any does."""
    ranges = [
        np.digitize(values, edges) == each
        for values, edges in ((l, DEGREES), (n, ORDERS))
        for each in range(len(edges) + 1)
    ]
    counts = np.array([*(has[:, inside].sum(axis=1) for inside in ranges), has.sum(axis=1)])
    fullest = counts.max(axis=1, keepdims=True)
    needed = np.array([*[IN_A_RANGE] * len(ranges), IN_ALL])[:, None, None] * fullest * (fullest >= FEWEST)
    short = np.maximum(needed - counts, 0).sum(axis=(0, 2))
    return int(short.argmax()) if short.any() else None


def _only(epoch: Epoch, l: Ints, n: Ints, kept: Bools) -> Epoch:
    """With these modes, and those of their odd coefficients that are ``kept``."""
    splittings, mask = epoch.splittings, np.ones(epoch.splittings.errors.shape, bool)
    mask[mode_rows(splittings.l, splittings.n, l, n), : 2 * kept.shape[1] : 2] = kept
    masked = replace(splittings, coefficients=splittings.coefficients * mask, errors=splittings.errors * mask)
    return replace(epoch, splittings=masked, shared=(l, n))
