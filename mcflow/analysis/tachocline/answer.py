"""The answer in a store of `mcflow tachocline`, and how firm it is."""

import xarray as xr

from mcflow.analysis.flags import SERIOUS
from mcflow.store.opening import JOINT


def answer_of(store: xr.Dataset) -> xr.Dataset:
    """The results of the one data set or, of several, the joint ones without their prefix."""
    joint = {name: str(name).removeprefix(f"{JOINT}_") for name in store if str(name).startswith(f"{JOINT}_")}
    if not joint:
        return store
    return store.drop_vars([*joint.values(), "epoch", "file", "modes_left_out"], errors="ignore").rename(
        joint
    )


def choices_outside(answer: xr.Dataset) -> dict[str, list[str]]:
    """For the width and for the centre, the sound choices that move it past its 68.3% interval, if any do."""
    first, widths = answer.isel(level=0), answer.width_by_choice
    # The fit as it is set can itself lie on the interval's edge, or just past it.
    low, high = min(first.width_lower, answer.width_fit), max(first.width_upper, answer.width_fit)
    outside = {
        "width": (widths < low) | (widths > high),
        "centre": (abs(answer.r_c_by_choice - answer.r_c_fit) > answer.r_c_error).any("latitude"),
    }
    sound = (answer.status_by_choice & SERIOUS.value) == 0
    found = {name: answer.choice.values[(where & sound).values].tolist() for name, where in outside.items()}
    return {name: choices for name, choices in found.items() if choices}
