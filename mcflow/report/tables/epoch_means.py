"""The table of an inversion's results averaged over its epochs."""

import numpy as np
import xarray as xr

from mcflow.analysis.constancy import error_from_noise
from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.mc_error import mc_error_of
from mcflow.analysis.selection import text
from mcflow.report.cells import iter_cells
from mcflow.report.formatting import (
    MISSING,
    display_units,
    format_measurement,
    format_number,
    format_percent,
    format_settled,
)
from mcflow.report.tables.text import Table


def epoch_means_table(series: xr.Dataset) -> Table:
    """Tabulate the mean jump and centre and the median width over an inversion's epochs, per latitude."""
    median_headings = {"width_fit": "median fitted width"}
    if "width_upper_limit" in series:
        series = series.isel(level=-1)
        median_headings["width_upper_limit"] = f"median {format_percent(series.level)} limit"

    other_dims = [dim for dim in series.status.dims if dim != "epoch"]
    rows = [_means_row(cell, list(median_headings)) for cell in iter_cells(series, other_dims)]

    radius_units = display_units(series.width_fit)
    header = ["latitude", f"jump, {display_units(series.jump_fit)}", "usable epochs"]
    header += [f"{heading}, {radius_units}" for heading in ("r_c", *median_headings.values())]
    note = (
        "An epoch is usable if it has no serious flag. The errors cover noise alone: a bias that the epochs "
        "share does not average out. For an interval on the width from all epochs together, use "
        "`mcflow tachocline`."
    )
    return Table("Means over the epochs", header, rows, [note])


def _means_row(series: xr.Dataset, median_names: list[str]) -> list[str]:
    """Make the table row that averages an inversion's ``series`` of epochs at one latitude.

    It has the latitude, the mean jump, the count of epochs with no serious flag, their mean centre r_c, and
    their median of each variable in ``median_names``. Unless most epochs count, r_c and the medians are
    "undetermined".
    """
    status = series.status.values
    is_usable = (status & SERIOUS.value) == 0
    has_profile = (status & FAILED.value) == 0  # a jump that is not significant still counts in its mean

    row = [
        f"{text(series.latitude.values)}°",
        _format_mean(series, "jump", has_profile),
        f"{is_usable.sum()} of {len(is_usable)}",
    ]
    if is_usable.mean() > 0.5:
        row.append(_format_mean(series, "r_c", is_usable))
        row += [_format_median(series, name, is_usable) for name in median_names]
    else:  # the few epochs in which noise made the jump significant are no fair sample
        row += ["undetermined"] * (1 + len(median_names))
    return row


def _format_median(series: xr.Dataset, name: str, is_used: np.ndarray) -> str:
    """Write the median of the variable ``name`` over the epochs of ``series`` in the mask ``is_used``.

    Digits that are lost in its Monte-Carlo error are dropped. That error is taken as a typical epoch's, since
    the epochs' simulations share their noise.
    """
    median = float(np.median(series[name][is_used]))
    mc_error = float(np.median(mc_error_of(series, name)[is_used]))
    return format_settled(median, mc_error)


def _format_mean(series: xr.Dataset, name: str, is_used: np.ndarray) -> str:
    """Write the mean of a fitted parameter ``name``, such as "jump", over a ``series`` of epochs.

    The mask ``is_used`` picks the epochs. If they all have errors, the mean is weighted by the inverse
    variances, and written with its own error.
    """
    values = series[f"{name}_fit"].values[is_used]
    if not len(values):
        return MISSING

    if f"{name}_error" in series:
        from_noise = error_from_noise(series, name)
        errors = from_noise.values[is_used]
        if (errors > 0).all():
            weights = errors**-2
            error = weights.sum() ** -0.5
            mc_shares = mc_error_of(series, str(from_noise.name)).values[is_used] / errors
            mc_error = error * np.average(mc_shares, weights=weights)
            return format_measurement(np.average(values, weights=weights), error, mc_error=mc_error)
    return format_number(values.mean())
