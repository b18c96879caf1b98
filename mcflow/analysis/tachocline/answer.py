"""Picks out of a store of `mcflow tachocline` the joint results, or those of the groups of epochs."""

import xarray as xr

from mcflow.store.names import JOINT

#: These describe single epochs, and have no counterpart for several together.
OF_ONE_EPOCH = ("epoch", "file", "modes_left_out")


def answer_of(store: xr.Dataset) -> xr.Dataset:
    """A tachocline's main result: its one data set's, or the joint fit's with "joint_" off the names."""
    return _without_prefix(store, f"{JOINT}_")


def groups_of(store: xr.Dataset) -> xr.Dataset:
    """A tachocline's results for its groups of epochs, with "group_" taken off their names."""
    return _without_prefix(store, "group_")


def _without_prefix(store: xr.Dataset, prefix: str) -> xr.Dataset:
    """Rename each variable that starts with ``prefix`` to its plain name, in place of the epochs' variable.

    A store with no such variable is returned as it is.
    """
    new_names = {name: str(name).removeprefix(prefix) for name in store if str(name).startswith(prefix)}
    if not new_names:
        return store
    return store.drop_vars([*new_names.values(), *OF_ONE_EPOCH], errors="ignore").rename(new_names)
