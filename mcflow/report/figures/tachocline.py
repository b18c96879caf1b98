"""Figures of a direct fit of the tachocline. Those of its residuals are in `residuals.py`."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.analysis.tachocline.answer import answer_of, groups_of
from mcflow.inversion.erf import W_OVER_WD
from mcflow.report.figures import marks, style
from mcflow.report.figures.style import BLUE, DARK_SHADE, GREY, LIGHT_SHADE, RED, axis_label
from mcflow.report.figures.view import ALL_LABELS, NotDrawable, StoreView
from mcflow.report.formatting import format_percent
from mcflow.store.opening import Store, as_dataset

#: Few modes reach past this latitude, in degrees, so the layer is faded out there.
MAX_OBSERVED_LATITUDE = 65
#: The likelihood is drawn up to this rise in χ², and at least out to this width in R☉.
MAX_DELTA_CHI2 = 12
MIN_WIDTH_RANGE = 0.06
#: An interval with no upper bound is drawn up to this, in R☉, which is off any panel.
OFF_SCALE = 1


class _FitParameter(NamedTuple):
    """One parameter of a fitted tachocline, which has a panel to itself."""

    view: StoreView  #: the fit, at one latitude if the parameter varies with that
    name: str  #: "r_c", "prolateness" or "width"
    label: str


def answer_view(store: Store) -> StoreView:
    """Open the results of `mcflow tachocline`, and select for drawing the one fit that is quoted.

    That is the joint fit to all the epochs, or the fit to the only data set. Raises NotDrawable for any other
    kind of store.
    """
    data = as_dataset(store)
    StoreView.select(data, "tachocline")  # only to refuse any other kind of store
    view = StoreView(answer_of(data))
    if "joint_status" in data:
        view = view.with_notes("all the epochs together")
    return view


def width_likelihood(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the profile likelihood of the tachocline's width, over its calibrated confidence intervals.

    The curve is the rise in χ² when the width is held fixed and all else is fitted. The store must come
    from ``mcflow tachocline``.
    """
    view = answer_view(store)
    ax = style.single_panel(ax, height=4.2)
    width = view["trial_width"]
    delta_chi2 = view["width_delta_chi2"]

    if "width_lower" in view:
        for at_level, shade in zip(view.along("level"), style.LEVEL_SHADES, strict=False):
            level = float(at_level["level"])
            lower = float(at_level["width_lower"])
            upper = min(float(at_level["width_upper"]), OFF_SCALE)
            label = f"{format_percent(level)} interval"
            ax.axvspan(lower, upper, color=shade, lw=0, zorder=-level, label=label)
    ax.plot(width, delta_chi2, color="black", lw=1.4, label="profile likelihood")
    ax.plot(view["width_fit"], 0, "o", color=RED, clip_on=False, zorder=4, label="best fit")

    widest_in_range = width[delta_chi2 < MAX_DELTA_CHI2][-1]
    ax.set(xlim=(0, 1.05 * max(widest_in_range, MIN_WIDTH_RANGE)), ylim=(0, MAX_DELTA_CHI2))
    ax.set_xlabel(axis_label("width $w$", view, "width_fit"))
    ax.set_ylabel(r"$\Delta\chi^2 = -2 \ln (L / L_\mathrm{max})$")

    # The upper axis gives the same as the half-width of a logistic step.
    conversions = (lambda w: np.divide(w, W_OVER_WD), lambda w_d: np.multiply(w_d, W_OVER_WD))
    upper_axis = ax.secondary_xaxis("top", functions=conversions)
    upper_axis.set_xlabel(axis_label("half-width $w_d$", view, "width_fit"))
    return style.finish(ax, view)


def layer_shape(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the fitted tachocline's centre and width, beside the base of the convection zone.

    The left panel is the meridional plane, and the right one has radius against latitude. The store must
    come from ``mcflow tachocline``.
    """
    view = answer_view(store)
    if view.flagged(SERIOUS):
        raise NotDrawable(view.data, "the data show no layer to draw")
    figure, axes = style.panel_grid(figure, 1, 2, height=4.3, sharex=False)
    _draw_layer_in_meridian(axes[0, 0], view)
    _draw_layer_against_latitude(axes[0, 1], view)
    return style.finish_grid(figure, axes, view, ncols=3)


def _layer_bands(view: StoreView) -> list[tuple[np.ndarray, str, str]]:
    """List the shaded bands to draw around the fitted tachocline's centre, widest first.

    Each is (half-width in R☉ at each latitude, colour, legend label). One shows the fitted width. If the
    width's 68.3% interval has an upper end, another shows that.
    """
    half_width = view["outline_width"] / 2
    bands = []
    if "width_upper" in view and np.isfinite(view["width_upper"][0]):
        widest_half_width = np.maximum(half_width, view["width_upper"][0] / 2)
        bands.append((widest_half_width, LIGHT_SHADE, "widest at 68.3%"))
    bands.append((half_width, DARK_SHADE, "fitted width"))
    return bands


def _draw_layer_in_meridian(ax: Axes, view: StoreView) -> None:
    """Draw the fitted tachocline in ``view`` over one quadrant of the Sun's meridional plane.

    Its centre is a line, its width is shaded, and the base of the convection zone is dashed.
    """
    latitude = view["outline_latitude"]
    centre = view["outline_r_c"]
    # Unit vectors (x, y) along each latitude, with shape (2, latitudes).
    directions = np.array([np.cos(np.radians(latitude)), np.sin(np.radians(latitude))])

    # Each band's outline runs up its outer edge, and back down its inner one.
    for half_width, shade, _ in _layer_bands(view):
        outer_edge = directions * (centre + half_width)
        inner_edge = directions * (centre - half_width)
        ax.fill(*np.hstack([outer_edge, inner_edge[:, ::-1]]), color=shade, lw=0)
    ax.plot(*(directions * centre), color=BLUE, lw=1)
    ax.plot(*(directions * view["convection_base"]), color=RED, ls="--", lw=1)

    # Fade the polar wedge, up to just inside the surface.
    origin = np.zeros((2, 1))
    polar_arc = 0.99 * directions[:, latitude >= MAX_OBSERVED_LATITUDE]
    ax.fill(*np.hstack([origin, polar_arc]), color="white", alpha=0.65, lw=0, zorder=3)

    ax.plot(*directions, color="black", lw=0.8)  # the surface
    style.set_meridional_axes(ax, view, "outline_r_c", 1.03)


def _draw_layer_against_latitude(ax: Axes, view: StoreView) -> None:
    """Draw the fitted tachocline in ``view`` as radius against latitude, with its width shaded.

    Any error of the centre is dotted, and the base of the convection zone is dashed.
    """
    latitude = view["outline_latitude"]
    centre = view["outline_r_c"]
    base = np.full(len(latitude), view["convection_base"])

    for half_width, shade, label in _layer_bands(view):
        ax.fill_between(latitude, centre - half_width, centre + half_width, color=shade, lw=0, label=label)
    ax.plot(latitude, centre, color=BLUE, lw=1.4, label="centre")
    ax.plot(latitude, base, color=RED, ls="--", lw=1.4, label="base of the convection zone")
    if "outline_r_c_error" in view:
        error = view["outline_r_c_error"]
        ax.plot(latitude, centre - error, ":", color=BLUE, lw=1.1, label="68.3% error of the centre")
        ax.plot(latitude, centre + error, ":", color=BLUE, lw=1.1)

    # Fade the polar latitudes, and say why near the lower edge.
    ax.axvspan(MAX_OBSERVED_LATITUDE, 90, color="white", alpha=0.65, lw=0, zorder=3)
    middle = (MAX_OBSERVED_LATITUDE + 90) / 2
    transform = ax.get_xaxis_transform()
    ax.text(
        middle, 0.03, "extrapolated", color=GREY, ha="center", size="small", transform=transform, zorder=4
    )

    ax.set(xlim=(0, 90), xticks=np.arange(0, 91, 15), xlabel="latitude [degrees]")
    ax.set_ylabel(axis_label("radius", view, "outline_r_c"))


def layer_choices(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the tachocline's fitted width and centre when each of the analyst's choices is changed in turn.

    The shading is the 68.3% interval with no choice changed. The store must come from ``mcflow tachocline``.
    """
    view = answer_view(store)
    parameters = [_FitParameter(view, "width", "fitted width"), *_centres_at_end_latitudes(view)]
    figure, axes = style.panel_grid(figure, 1, len(parameters), height=4.2, sharex=False, sharey=True)
    rows = np.arange(view.size("choice"))
    is_flagged = (view["status_by_choice"] & SERIOUS.value) != 0

    for ax, parameter in zip(axes[0], parameters, strict=True):
        interval = _confidence_interval(parameter)
        if np.isfinite(interval).all():
            ax.axvspan(*interval, color=LIGHT_SHADE, lw=0, label="68.3% interval, as set")

        values = parameter.view[f"{parameter.name}_by_choice"]
        ax.plot(values[~is_flagged], rows[~is_flagged], "o", color=BLUE, clip_on=False)
        if is_flagged.any():
            ax.plot(values[is_flagged], rows[is_flagged], "x", color=RED, label="with a serious flag")

        ax.set_xlabel(axis_label(parameter.label, view, "width_fit"))
        ax.locator_params("x", nbins=4)
        ax.grid(axis="y", color="0.9")

    axes[0, 0].set_yticks(rows, [style.escape(str(name)) for name in view["choice"]])
    axes[0, 0].set(xlim=(0, None), ylim=(len(rows) - 0.5, -0.5))
    return style.finish_grid(figure, axes, view)


def layer_time_series(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the tachocline's centre, prolateness and width against time, as fitted to each epoch.

    The shading is the 68.3% interval of the joint fit to all the epochs, and boxes are those of any groups
    of epochs. The store must come from ``mcflow tachocline``, with several epochs.
    """
    view = StoreView.select(store, "tachocline", keep={"epoch": ALL_LABELS})
    view.require_several("epoch")
    parameters = _time_series_parameters(view)
    joint_parameters = _time_series_parameters(answer_view(store))

    figure, axes = style.panel_grid(figure, len(parameters), 1, height=1.3 + 1.4 * len(parameters))
    x = marks.set_epoch_axis(axes[-1, 0], view["epoch"])
    if "group" in view:
        for group in StoreView(groups_of(as_dataset(store))).along("group"):
            _draw_group_boxes(axes[:, 0], x[view["epoch_group"] == group["group"]], group)

    for ax, parameter, joint_parameter in zip(axes[:, 0], parameters, joint_parameters, strict=True):
        joint_interval = _confidence_interval(joint_parameter)
        if np.isfinite(joint_interval).all():
            ax.axhspan(*joint_interval, color=LIGHT_SHADE, lw=0, label="joint fit, 68.3%")
        _draw_epochs(ax, x, parameter)
        ax.set_ylabel(axis_label(parameter.label, view, "width_fit"))

    axes[-1, 0].set_ylim(bottom=0)
    return style.finish_grid(figure, axes, view, handleheight=marks.ARROW_LEGEND_HEIGHT)


def _draw_group_boxes(column: np.ndarray, x: np.ndarray, group: StoreView) -> None:
    """Draw the 68.3% intervals of the tachocline fitted to one ``group`` of epochs, as boxes.

    ``column`` has an axes for each parameter: the centres, prolateness and width. The boxes span ``x``, the
    positions of the group's epochs on the time axis.
    """
    if not len(x) or group.flagged(SERIOUS):
        return
    for ax, parameter in zip(column, _time_series_parameters(group), strict=True):
        lower, upper = np.minimum(_confidence_interval(parameter), OFF_SCALE)
        ax.fill_between(x[[0, -1]], lower, upper, fc="none", ec=RED, lw=1, zorder=3, label="group, 68.3%")


def _draw_epochs(ax: Axes, x: np.ndarray, parameter: _FitParameter) -> None:
    """Draw the tachocline's centre, prolateness or width for each epoch, with its 68.3% interval.

    ``parameter`` has the name of one of those, and the epochs' fits. ``x`` has their places on the time axis.
    """
    if parameter.name == "width":
        marks.draw_widths(ax, x, parameter.view)
        return

    is_usable = ~parameter.view.flagged(SERIOUS)
    values = parameter.view[f"{parameter.name}_fit"][is_usable]
    lower, upper = _confidence_interval(parameter)[:, is_usable]
    marks.draw_points(ax, x[is_usable], values, lower, upper)
    marks.mark_undetermined(ax, x[~is_usable])


def _time_series_parameters(view: StoreView) -> list[_FitParameter]:
    """List the fitted tachocline's parameters that get a panel against time, from top to bottom.

    They are the centre at the first and last latitude, the prolateness and the width. Each entry has the part
    of ``view`` that holds it, its name and its axis label.
    """
    return [
        *_centres_at_end_latitudes(view),
        _FitParameter(view, "prolateness", "prolateness"),
        _FitParameter(view, "width", "width"),
    ]


def _centres_at_end_latitudes(view: StoreView) -> list[_FitParameter]:
    """Select the tachocline's fitted centre r_c at the first and the last latitude, for a panel each.

    Each entry has ``view`` at that latitude, the name "r_c" and an axis label. One latitude gives one entry.
    """
    cells = list(view.along("latitude"))
    if len(cells) > 1:
        cells = [cells[0], cells[-1]]
    return [_FitParameter(cell, "r_c", f"$r_c$ at {text(cell['latitude'])}°") for cell in cells]


def _confidence_interval(parameter: _FitParameter) -> np.ndarray:
    """Return the 68.3% lower and upper bounds of the tachocline's centre, prolateness or width.

    ``parameter`` has the fit's results, and the name of one of those. The shape is (2, ...), where the rest
    is that of the fitted values. The bounds are NaN if no simulations have measured the errors.
    """
    view, name, _ = parameter
    value = view[f"{name}_fit"]
    if "width_lower" not in view:
        return np.full((2, *value.shape), np.nan)
    if name == "width":
        return np.array([view["width_lower"][..., 0], view["width_upper"][..., 0]])
    error = view[f"{name}_error"]
    return np.array([value - error, value + error])
