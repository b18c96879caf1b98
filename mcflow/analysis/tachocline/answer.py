"""The answer in a store of `mcflow tachocline`, and how firm it is."""

import xarray as xr

from mcflow.store.opening import JOINT


def answer_of(store: xr.Dataset) -> xr.Dataset:
    """The results of the one data set or, of several, the joint ones without their prefix."""
    return _without_prefix(store, f"{JOINT}_")


def groups_of(store: xr.Dataset) -> xr.Dataset:
    """Those of the groups of epochs."""
    return _without_prefix(store, "group_")


def _without_prefix(store: xr.Dataset, prefix: str) -> xr.Dataset:
    names = {name: str(name).removeprefix(prefix) for name in store if str(name).startswith(prefix)}
    replaced = [*names.values(), "epoch", "file", "modes_left_out"]
    return store.drop_vars(replaced, errors="ignore").rename(names) if names else store
