"""Figures of an inversion over several epochs or latitudes."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.selection import text
from mcflow.report.cells import spaced_indices
from mcflow.report.figures import marks, style
from mcflow.report.figures.style import axis_label
from mcflow.report.figures.view import ALL_LABELS, NotDrawable, StoreView
from mcflow.store.opening import Store

#: An axis or a section has room to label so many latitudes.
MAX_LABELLED_LATITUDES = 10
#: The section is interpolated to so many even latitudes, which makes its contours smooth.
SECTION_LATITUDES = 46


def time_series(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the tachocline's jump, centre and width against time, from an inversion of several epochs.

    There is a column of panels for each of up to four latitudes.
    """
    view = StoreView.select(store, "inversion", keep={"epoch": ALL_LABELS, "latitude": 4})
    view.require_several("epoch")
    epochs = view["epoch"]
    columns = view.size("latitude")

    # Names on the x axis need more height than dates.
    has_dates = epochs.dtype.kind == "M"
    figure, axes = style.panel_grid(figure, 3, columns, height=6 if has_dates else 7)

    # Only the widths share a scale. The jump and the centre differ too much between latitudes.
    for ax in axes[-1, 1:]:
        ax.sharey(axes[-1, 0])

    for column, cell in zip(axes.T, view.along("latitude"), strict=True):
        x = marks.set_epoch_axis(column[-1], epochs, columns)
        _draw_jump_centre_and_width(column, x, cell)
        column[0].set_title(f"latitude {text(cell['latitude'])}°", fontsize="medium")
    _label_jump_centre_and_width(axes[:, 0], view)
    return style.finish_grid(figure, axes, view, handleheight=marks.ARROW_LEGEND_HEIGHT)


def latitudes(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the tachocline's jump, centre and width against latitude, from an inversion at several.

    Up to eight epochs stand side by side at each latitude, in their order.
    """
    view = StoreView.select(store, "inversion", keep={"epoch": 8, "latitude": ALL_LABELS})
    view.require_several("latitude")
    figure, axes = style.panel_grid(figure, 3, 1, height=6)
    latitude = view["latitude"]

    # The epochs take up to 60% of the gap between two latitudes, and lie at most 10% of it apart.
    epoch_count = view.size("epoch")
    places = np.arange(epoch_count) - (epoch_count - 1) / 2
    offsets = places * 0.6 * np.diff(latitude).min() / max(epoch_count, 6)
    for offset, epoch in zip(offsets, view.along("epoch"), strict=True):
        _draw_jump_centre_and_width(axes[:, 0], latitude + offset, epoch)

    axes[0, 0].axhline(0, color="black", lw=0.6)
    axes[-1, 0].set_xlabel("latitude [degrees]")
    if len(latitude) <= MAX_LABELLED_LATITUDES:
        axes[-1, 0].set_xticks(latitude)
    _label_jump_centre_and_width(axes[:, 0], view)
    return style.finish_grid(figure, axes, view, handleheight=marks.ARROW_LEGEND_HEIGHT)


def _draw_jump_centre_and_width(column: np.ndarray, x: np.ndarray, view: StoreView) -> None:
    """Draw the tachocline's jump, centre and width with their errors, on a ``column`` of three axes.

    ``view`` holds the results, one for each position ``x``, such as an epoch's date or a latitude.
    """
    jump_ax, centre_ax, width_ax = column
    has_failed = view.flagged(FAILED)

    # A jump that is not significant is still a measurement, but it leaves the centre undetermined.
    for ax, name, is_shown in ((jump_ax, "jump", ~has_failed), (centre_ax, "r_c", ~view.flagged(SERIOUS))):
        value = view[f"{name}_fit"][is_shown]
        error = view[f"{name}_error"][is_shown] if f"{name}_error" in view else np.nan
        marks.draw_points(ax, x[is_shown], value, value - error, value + error)
        marks.mark_undetermined(ax, x[~is_shown & ~has_failed])
        marks.mark_failed(ax, x[has_failed])
    marks.draw_widths(width_ax, x, view)


def _label_jump_centre_and_width(column: np.ndarray, view: StoreView) -> None:
    """Label the y axes of a ``column`` of three panels of jump, centre and width. The width's starts at 0."""
    jump_ax, centre_ax, width_ax = column
    jump_ax.set_ylabel(axis_label("jump", view, "jump_fit"))
    centre_ax.set_ylabel(axis_label("$r_c$", view, "r_c_fit"))
    width_name = "true width" if "width_lower" in view else "fitted width"
    width_ax.set_ylabel(axis_label(width_name, view, "width_fit"))
    width_ax.set_ylim(0, 1.08 * max(width_ax.get_ylim()[1], 0.01))


def meridional_section(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the rotation rate over the meridional plane, from separate inversions at several latitudes.

    The profiles are averaged over the epochs, and interpolated linearly in latitude. For a true inversion
    in two dimensions, use `rotation_map`.
    """
    keep = {"epoch": ALL_LABELS, "latitude": ALL_LABELS}
    view = StoreView.select(store, "inversion", keep=keep, variable="omega")
    view.require_several("latitude")
    if view.has_values("omega_map"):
        raise NotDrawable(view.data, "it has a map in two dimensions, which rotation_map draws")

    inverted_latitudes, profiles = _mean_profiles_by_latitude(view)
    is_shown = view["radius"] >= view.fit_window[0]
    radius = view["radius"][is_shown]

    # Interpolate in latitude, at each radius.
    even_latitudes = np.linspace(inverted_latitudes[0], inverted_latitudes[-1], SECTION_LATITUDES)
    latitude = np.union1d(inverted_latitudes, even_latitudes)
    omega = np.array([np.interp(latitude, inverted_latitudes, shell) for shell in profiles.T[is_shown]])

    ax = style.single_panel(ax, height=4.1)
    x = np.outer(radius, np.cos(np.radians(latitude)))
    y = np.outer(radius, np.sin(np.radians(latitude)))
    contours = ax.contourf(x, y, omega, levels=20, cmap="viridis")
    ax.contour(contours, colors="black", linewidths=0.25)
    ax.figure.colorbar(contours, ax=ax, label=style.profile_label(view), shrink=0.85)
    _draw_surface_and_rays(ax, radius, inverted_latitudes)
    style.set_meridional_axes(ax, view, "radius", 1.12 * radius[-1])

    if view.size("epoch") > 1:
        view = view.with_notes("mean of the epochs")
    if view.flagged(FAILED).any():
        view = view.with_notes("failed inversions left out")
    return style.finish(ax, view)


def _mean_profiles_by_latitude(view: StoreView) -> tuple[np.ndarray, np.ndarray]:
    """Average an inversion's profiles over the epochs that did not fail, at each latitude.

    Returns the rising absolute latitudes in degrees, and the profiles with shape (latitudes, radius).
    Raises NotDrawable if fewer than two latitudes are left.
    """
    profile_by_latitude = {}
    for cell in view.along("latitude"):
        is_usable = np.atleast_1d(~cell.flagged(FAILED))
        if is_usable.any():
            latitude = abs(float(cell["latitude"]))  # the splittings cannot tell north from south
            profile_by_latitude[latitude] = np.atleast_2d(cell["omega"])[is_usable].mean(axis=0)
    if len(profile_by_latitude) < 2:
        raise NotDrawable(view.data, "a section needs usable profiles at two distances from the equator")

    rising = sorted(profile_by_latitude)
    return np.array(rising), np.array([profile_by_latitude[latitude] for latitude in rising])


def _draw_surface_and_rays(ax: Axes, radius: np.ndarray, ray_latitudes: np.ndarray) -> None:
    """Draw the Sun's surface on a meridional section, and labelled rays at ``ray_latitudes`` (deg).

    ``radius`` is the rising radial grid: the rays span it, and its last point is the surface. Many rays are
    thinned.
    """
    surface = radius[-1]
    arc = np.linspace(0, np.pi / 2, 91)
    ax.plot(surface * np.cos(arc), surface * np.sin(arc), color="black", lw=0.8)

    for latitude in ray_latitudes[spaced_indices(ray_latitudes, MAX_LABELLED_LATITUDES)]:
        direction = np.array([np.cos(np.radians(latitude)), np.sin(np.radians(latitude))])
        x, y = np.outer(direction, radius[[0, -1]])
        ax.plot(x, y, ":", color="white", lw=0.8)

        offset = 3 + 9 * direction  # in points, to just outside the surface
        label = f"{latitude:g}°"
        ax.annotate(label, direction * surface, offset, textcoords="offset points", ha="center", size="small")
