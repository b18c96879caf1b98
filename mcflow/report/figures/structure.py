"""Figures of an inversion for the Sun's structure, and of the study of the peak in the sound speed."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.selection import is_setting
from mcflow.analysis.structure.comparison import compare_estimators, is_peak_study
from mcflow.common.flags import Flag
from mcflow.report.figures import style
from mcflow.report.figures.marks import neighbour_groups
from mcflow.report.figures.style import BLUE, GREEN, GREY, ORANGE, PAGE_WIDTH, RED, SKY, axis_label
from mcflow.report.figures.view import NotDrawable, StoreView
from mcflow.store.opening import Store, as_dataset

PROFILE_SYMBOLS = {"sound_speed": r"$\delta c^2/c^2$", "density": r"$\delta\rho/\rho$"}
RADIUS_LABEL = r"$r/R_\odot$"

# The y range is set between these radii, in R☉. Outside them the data say little, and the curves swing.
INNER_RADIUS = 0.1
OUTER_RADIUS = 0.95
#: The kernels are drawn for these target radii, in R☉.
KERNEL_RADII = (0.3, 0.5, 0.675, 0.8, 0.9)
#: The Ledoux discriminant is drawn between these radii, in R☉.
LEDOUX_RANGE = (0.6, 0.76)

#: The residuals are averaged over at most this many groups of modes.
MAX_GROUPS = 25
#: How each mode is drawn. There are thousands, which would make a vector image large.
MODE_DOTS: dict[str, Any] = {"marker": ".", "ms": 2.5, "ls": "", "rasterized": True}


def structure_profiles(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the Sun's relative differences from the model, δc²/c² and δρ/ρ, against radius.

    Bands are the errors, and grey lines are the profiles when one of the analyst's choices is changed.
    The store must come from ``mcflow structure``.
    """
    view = StoreView.select(store, "structure")
    figure, axes = style.panel_grid(figure, 2, 1, height=6.2, width=PAGE_WIDTH)
    for ax, (name, symbol) in zip(axes.flat, PROFILE_SYMBOLS.items(), strict=True):
        _draw_difference(ax, view, f"{name}_difference")
        ax.set(xlim=(0, 1), ylabel=symbol)
    axes[-1, 0].set_xlabel(RADIUS_LABEL)
    return style.finish_grid(figure, axes, view, ncols=4)


def _draw_difference(ax: Axes, view: StoreView, name: str) -> None:
    """Draw the Sun's relative difference from the model against radius, with its error band.

    ``name`` is the variable of ``view`` to draw, such as "density_difference". Grey lines are the same
    profile with one setting of the analysis changed at a time.
    """
    radius = view["radius"]
    difference = view[name]
    lower = upper = difference
    if f"{name}_error" in view:
        lower = difference - view[f"{name}_error"]
        upper = difference + view[f"{name}_error"]
        ax.fill_between(radius, lower, upper, color=SKY, alpha=0.4, lw=0, label="error")

    # The first choice changes nothing.
    for index, alternative in enumerate(view[f"{name}_by_choice"][1:]):
        ax.plot(radius, alternative, color=GREY, lw=0.5, label="other choices" if index == 0 else None)
    ax.plot(radius, difference, color=BLUE, lw=1.6, label="Sun − model")
    ax.axhline(0, color="black", lw=0.5)
    base = float(view["convection_base"])
    ax.axvline(base, color="black", lw=0.8, ls=":", label="base of the model's convection zone")

    sets_range = (radius > INNER_RADIUS) & (radius < OUTER_RADIUS)
    style.fit_y_range(ax, lower[sets_range], upper[sets_range])


def structure_kernels(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the averaging and cross-term kernels of δc²/c² and δρ/ρ, for five target radii.

    The store must come from ``mcflow structure``.
    """
    view = StoreView.select(store, "structure")
    figure, axes = style.panel_grid(figure, 2, 2, height=5.4)
    for (upper_ax, lower_ax), (name, symbol) in zip(axes.T, PROFILE_SYMBOLS.items(), strict=True):
        _draw_kernels(upper_ax, view, f"{name}_averaging_kernel")
        upper_ax.set(title=symbol, ylabel="averaging kernel")
        _draw_kernels(lower_ax, view, f"{name}_cross_term_kernel")
        lower_ax.set(xlabel=RADIUS_LABEL, ylabel="cross-term kernel")
    return style.finish_grid(figure, axes, view, ncols=len(KERNEL_RADII))


def _draw_kernels(ax: Axes, view: StoreView, name: str) -> None:
    """Draw a structure inversion's averaging or cross-term kernels against r/R, for a few targets.

    ``name`` is the variable of ``view`` that holds them, shape (target radius, x). The targets nearest
    KERNEL_RADII are drawn.
    """
    x = view["x"]
    indices = [int(np.abs(view["radius"] - target).argmin()) for target in KERNEL_RADII]
    kernels = view[name][indices]
    for kernel, target, colour in zip(kernels, view["radius"][indices], style.COLOURS, strict=False):
        ax.plot(x, kernel, color=colour, lw=1, label=f"at {target:.2f}")
    ax.set_xlim(0, 1)
    style.fit_y_range(ax, kernels[:, x < OUTER_RADIUS])


def structure_residuals(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the observed minus the model's frequencies, and below them the inversion's residuals.

    Both are against frequency. The store must come from ``mcflow structure``.
    """
    view = StoreView.select(store, "structure")
    figure, axes = style.panel_grid(figure, 2, 1, height=5.6, width=PAGE_WIDTH)
    _draw_frequency_differences(axes[0, 0], view)
    _draw_frequency_residuals(axes[1, 0], view)
    return style.finish_grid(figure, axes, view, ncols=4, markerscale=2)


def _draw_frequency_differences(ax: Axes, view: StoreView) -> None:
    """Draw each mode's observed minus model frequency, coloured by whether the mode was inverted."""
    frequency = view["frequency"]
    difference = view["frequency_difference"]
    is_inverted = np.isfinite(view["residual"])
    is_clipped = view["outlier"]

    for is_member, colour, label in (
        (is_inverted, BLUE, "inverted"),
        (~is_inverted & ~is_clipped, ORANGE, "f modes, and those above the frequency limit"),
    ):
        if np.isfinite(difference[is_member]).any():
            ax.plot(frequency[is_member], difference[is_member], color=colour, label=label, **MODE_DOTS)
    if is_clipped.any():
        ax.plot(frequency[is_clipped], difference[is_clipped], "x", color=RED, label="clipped")
    ax.set_ylabel("observed − model [µHz]")


def _draw_frequency_residuals(ax: Axes, view: StoreView) -> None:
    """Draw a structure inversion's residuals against frequency, with the means of neighbouring modes."""
    frequency = view["frequency"]
    residual = view["residual"]
    ax.plot(frequency, residual, color=BLUE, **MODE_DOTS)

    groups = neighbour_groups(frequency, np.isfinite(residual), MAX_GROUPS)
    centres = [frequency[group].mean() for group in groups]
    means = [residual[group].mean() for group in groups]
    standard_errors = [residual[group].std() / len(group) ** 0.5 for group in groups]
    ax.errorbar(centres, means, standard_errors, fmt="o", ms=3, color="black", label="means")

    ax.axhline(0, color="black", lw=0.5)
    ax.set(xlabel="frequency [µHz]", ylabel="residual / σ")


def ledoux_discriminant(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the Ledoux discriminant near the base of the convection zone, where it falls to 0.

    The curves are the model's, the model's corrected by the inverted profiles, and the fit of the base and
    the mixing, if there is one. The store must come from ``mcflow structure``.
    """
    view = StoreView.select(store, "structure")
    ax = style.single_panel(ax, height=4.4)
    radius = view["layer_radius"]
    ax.plot(radius, view["ledoux_model"], color="black", lw=1, label="model")
    ax.plot(radius, view["ledoux_inverted"], color=GREEN, lw=1, ls="--", label="model plus profiles")

    if "ledoux_fit" in view and not view.flagged(Flag.BASE_UNDETERMINED):
        ax.fill_between(radius, view["ledoux_lower"], view["ledoux_upper"], color=SKY, alpha=0.4, lw=0)
        ax.plot(radius, view["ledoux_fit"], color=BLUE, lw=1.6, label="fitted base and mixing")
        base = float(view["r_cz_fit"])
        ax.axvline(base, color=RED, lw=0.8, label=r"$r_\mathrm{cz}$")
        if "r_cz_error" in view:
            error = view["r_cz_error"]
            ax.axvspan(base - error, base + error, color=RED, alpha=0.15, lw=0)

    ax.set(xlim=LEDOUX_RANGE, xlabel=RADIUS_LABEL, ylabel="Ledoux discriminant $A$")
    is_shown = radius > LEDOUX_RANGE[0]
    style.fit_y_range(ax, view["ledoux_model"][is_shown], view["ledoux_inverted"][is_shown], margin=0.15)
    return style.finish(ax, view)


def peak_widths(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the fitted against the true width of the peak in the sound speed, for three estimators.

    They are ARTUR, the linear inversion, and the linear inversion deconvolved, each at its best setting.
    The store must be a cube from ``mcflow run sound-speed``.
    """
    cube = as_dataset(store)
    if not is_peak_study(cube):
        raise NotDrawable(cube, "this figure needs a cube from `mcflow run sound-speed`")
    keep = {str(dim): size for dim, size in cube.status.sizes.items() if is_setting(dim) or dim == "width"}
    view = StoreView.select(cube, "cube", keep=keep)
    ax = style.single_panel(ax, height=4.4)

    comparison = compare_estimators(view.data)
    true_width = comparison.width.values
    for index, (name, colour, marker) in enumerate(style.with_marker_styles(comparison.estimator.values)):
        estimator = comparison.isel(estimator=index)
        x = true_width + 0.01 * (index - 1) * true_width.max()  # the three stand slightly apart
        ax.vlines(x, estimator.lower, estimator.upper, color=colour)
        ax.plot(x, estimator["mean"], marker, ms=4, color=colour, label=name)

    ax.axline((0, 0), slope=1, color=GREY, ls="--", lw=0.8)
    ax.set_xlabel(axis_label("true width", view, "width"))
    ax.set_ylabel(axis_label("fitted width", view, "width"))
    return style.finish(ax, view, legend_columns=3)
