"""Sorting and matching lists of modes. A list is two arrays of shape (mode,): degrees l and orders n."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from mcflow.common.arrays import Floats, Ints


def mode_keys(l: Ints | Floats, n: Ints | Floats) -> NDArray[np.complexfloating]:
    """One number for each mode (l, n), which numpy can compare, and sorts by l and then by n."""
    # Complex numbers sort by their real part first, and put no limit on the range of l or n.
    return l + 1j * n


def union_of_modes(mode_lists: Iterable[tuple[Ints, Ints]]) -> tuple[Ints, Ints]:
    """The l and n of every mode that is in any of the lists (l, n): each once, sorted by l and then n."""
    keys = [mode_keys(l, n) for l, n in mode_lists]
    distinct = np.unique(np.concatenate([[], *keys]))  # the empty list allows for no lists at all
    return distinct.real.astype(np.int64), distinct.imag.astype(np.int64)


def mode_rows(table_l: Ints | Floats, table_n: Ints | Floats, l: Ints | Floats, n: Ints | Floats) -> Ints:
    """The row of each wanted mode (l, n) in a table of modes (table_l, table_n), or −1 if it is not there."""
    table_keys = mode_keys(table_l, table_n)
    wanted_keys = mode_keys(l, n)
    if not len(table_keys):
        return np.full(len(wanted_keys), -1)

    by_key = np.argsort(table_keys)
    places = np.searchsorted(table_keys[by_key], wanted_keys).clip(max=len(table_keys) - 1)
    rows = by_key[places]
    return np.where(table_keys[rows] == wanted_keys, rows, -1)
