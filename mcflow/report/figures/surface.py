"""Figures of the shear under the Sun's surface."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.selection import text
from mcflow.report.cells import spaced_indices
from mcflow.report.figures import marks, style
from mcflow.report.figures.view import ALL_LABELS, NotDrawable, StoreView
from mcflow.report.findings.surface import NO_SHEAR, median_epoch
from mcflow.report.tables.surface import outermost_first, shell_name
from mcflow.store.opening import Store

SHEAR_LABEL = r"$d\ln\Omega\,/\,d\ln r$"
#: A figure has room for so many latitudes.
MOST_LATITUDES = 3
#: The profile is drawn down to this depth, in R☉, unless the shear ends deeper.
SHOWN_DEPTH = 0.09


def surface_shear(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the shear dlnΩ/dlnr against depth, and its mean in each shell against latitude, with the errors.

    Of several epochs, the medians are drawn. The store must come from ``mcflow invert --workflow surface``.
    """
    view = _select_epochs(store)
    if view.size("epoch") > 1:
        view = view.with_notes("median of the epochs")
        epoch = median_epoch(view.data)
    else:
        epoch = view.data.isel(epoch=0, missing_dims="ignore")

    figure, axes = style.panel_grid(figure, 1, 2, height=4.2, sharex=False, sharey=True)
    depth_ax, latitude_ax = axes[0]
    _draw_against_depth(depth_ax, epoch)
    _draw_against_latitude(latitude_ax, epoch.sortby("latitude"))
    for ax in axes.flat:
        ax.axhline(0, color="black", lw=0.5)
    return style.finish_grid(figure, axes, view)


def _select_epochs(store: Store) -> StoreView:
    """Open the results on the near-surface shear dlnΩ/dlnr, and select all their epochs for drawing.

    Raises NotDrawable for another kind of store, or if every epoch failed or cannot resolve the shear.
    """
    view = StoreView.select(store, "surface", keep={"epoch": ALL_LABELS}, variable="shear")
    if view.flagged(NO_SHEAR).all():
        raise NotDrawable(view.data, "it has no shear")
    return view


def _draw_against_depth(ax: Axes, epoch: xr.Dataset) -> None:
    """Draw one ``epoch``'s shear dlnΩ/dlnr against depth, with error bands, at up to three latitudes.

    A diamond marks the depth at which the near-surface shear layer ends.
    """
    epoch = epoch.isel(latitude=spaced_indices(epoch.latitude.values, MOST_LATITUDES))
    deepest = max(SHOWN_DEPTH, 1.1 * float(epoch.shear_depth.fillna(0).max()))
    epoch = epoch.sel(shear_radius=slice(1 - deepest, None))
    depth = 1 - epoch.shear_radius.values

    for index, colour, dashes in style.with_line_styles(range(epoch.sizes["latitude"])):
        place = epoch.isel(latitude=index)
        shear = place.shear_profile.values
        ax.plot(depth, shear, color=colour, ls=dashes, label=f"{text(place.latitude.values)}°")
        if "shear_profile_error" in place:
            error = place.shear_profile_error.values
            ax.fill_between(depth, shear - error, shear + error, color=colour, alpha=0.18, lw=0)

        end = float(place.shear_depth)
        at_end = np.interp(end, depth[::-1], shear[::-1])
        end_error = float(place.get("shear_depth_error", np.nan))
        ax.errorbar(end, at_end, xerr=end_error, fmt="D", ms=5, mfc="white", color=colour, lw=1.2, zorder=3)
    ax.set(xlim=(0, deepest), xlabel=r"depth [$R_\odot$]", ylabel=SHEAR_LABEL)


def _draw_against_latitude(ax: Axes, epoch: xr.Dataset) -> None:
    """Draw one ``epoch``'s near-surface shear dlnΩ/dlnr against latitude, with error bars.

    There is a curve for each shell, a range of radii over which the shear is averaged.
    """
    latitude = epoch.latitude.values

    # These colours follow those of the latitudes in the other panel, so that none has two meanings.
    colours = [*style.COLOURS[MOST_LATITUDES:], style.GREY]
    for shell, colour, marker in zip(outermost_first(epoch), colours, style.MARKERS, strict=False):
        if shell.shear.notnull().any():
            label = rf"{shell_name(shell)} $R_\odot$"
            error = shell.get("shear_error")
            ax.errorbar(latitude, shell.shear.values, error, marker=marker, ms=4.5, color=colour, label=label)
    ax.set_xlabel("latitude [degree]")


def shear_time_series(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot each epoch's shear, less the mean of all, in each shell and at up to three latitudes.

    The store must come from ``mcflow invert --workflow surface`` on several files.
    """
    view = _select_epochs(store)
    view.require_several("epoch")
    results = view.data.isel(latitude=spaced_indices(view["latitude"], MOST_LATITUDES))
    results["shear"] = results.shear.where(~xr.DataArray(view.flagged(NO_SHEAR), dims="epoch"))
    shells = outermost_first(results)
    columns = results.sizes["latitude"]

    figure, axes = style.panel_grid(figure, len(shells), columns, height=2 + 1.3 * len(shells), sharey=True)
    for index, column in enumerate(axes.T):
        x = marks.set_epoch_axis(column[-1], view["epoch"], columns)
        column[0].set_title(f"latitude {text(results.latitude.values[index])}°", fontsize="medium")
        for ax, shell in zip(column, shells, strict=True):
            place = shell.isel(latitude=index)
            change = (place.shear - place.shear.mean()).values
            noise = np.asarray(place.get("shear_noise", np.nan))
            marks.draw_points(ax, x, change, change - noise, change + noise)
            ax.axhline(0, color="black", lw=0.5)
    for ax, shell in zip(axes[:, 0], shells, strict=True):
        ax.set_ylabel(shell_name(shell))
    figure.supylabel(f"{SHEAR_LABEL} less its mean, by shell", fontsize="medium")
    return style.finish_grid(figure, axes, view)
