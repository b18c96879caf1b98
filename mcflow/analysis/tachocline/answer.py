"""Picks out of a store of `mcflow tachocline` the joint results, or those of the groups of epochs."""

from collections.abc import Container

import xarray as xr

from mcflow.store.names import CALIBRATION, JOINT, JOINT_CALIBRATION

#: These describe single epochs, and have no counterpart for several together.
OF_ONE_EPOCH = ("epoch", "file", "modes_left_out")


def answer_of(store: xr.Dataset) -> xr.Dataset:
    """Pick from the results of `mcflow tachocline` the one fit that is quoted.

    With several epochs it is the joint fit to them all, whose variables are renamed: joint_width_fit becomes
    width_fit, in place of the epochs' own. With one data set, ``store`` is returned as it is.
    """
    return _without_prefix(store, f"{JOINT}_")


def answer_folder(folders: Container[str]) -> str:
    """Name the folder of simulations that gives the errors of a tachocline's main fit.

    It is "joint_calibration", which simulates only the joint fit to all epochs, if that is among the store's
    ``folders``. Otherwise it is "calibration".
    """
    return JOINT_CALIBRATION if JOINT_CALIBRATION in folders else CALIBRATION


def groups_of(store: xr.Dataset) -> xr.Dataset:
    """Pick from the results of `mcflow tachocline` the fits to groups of consecutive epochs.

    Their variables are renamed: group_width_fit becomes width_fit, in place of the epochs' own. Without
    groups, ``store`` is returned as it is.
    """
    return _without_prefix(store, "group_")


def _without_prefix(store: xr.Dataset, prefix: str) -> xr.Dataset:
    """Return a tachocline's results with ``prefix``, such as "joint_", taken off their names.

    So joint_width_fit replaces width_fit, the single epochs' variable. The epochs' labels, files and counts
    of modes left out are dropped. A ``store`` with no such variable is returned as it is.
    """
    new_names = {name: str(name).removeprefix(prefix) for name in store if str(name).startswith(prefix)}
    if not new_names:
        return store
    return store.drop_vars([*new_names.values(), *OF_ONE_EPOCH], errors="ignore").rename(new_names)
