"""Figures of ARTUR's iteration. Its first step is Tikhonov's solution, and each later one reweights it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import LogLocator

from mcflow.analysis.selection import text
from mcflow.report.figures import style
from mcflow.report.figures.style import BLUE, GREY, RED, axis_label
from mcflow.report.figures.view import StoreView
from mcflow.store.opening import Store


def artur_steps(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot an inversion's profile at each step of ARTUR's iteration, inside the window of the erf fit."""
    view = StoreView.select(store, "inversion", variable="omega_by_step")
    ax = style.single_panel(ax)
    radius = view["radius"]

    # The steps after convergence are NaN.
    profiles = view["omega_by_step"]
    was_taken = np.isfinite(profiles).all(axis=1)
    profiles = profiles[was_taken]
    steps = view["step"][was_taken]

    # Colour each profile by its step. The scale needs a range even if there was only one.
    curves = [np.column_stack([radius, omega]) for omega in profiles]
    lines = LineCollection(curves, array=steps, cmap="viridis", norm=LogNorm(1, max(steps[-1], 2)), lw=0.7)
    ax.add_collection(lines)
    ax.figure.colorbar(lines, ax=ax, label="step", ticks=LogLocator(subs=(1, 3)), format="%g")
    ax.plot(radius, profiles[0], "--", color="black", lw=1.2, label="first step (Tikhonov)")
    ax.plot(radius, profiles[-1], color=RED, lw=1.4, label="last step")

    low, high = view.fit_window
    style.fit_y_range(ax, profiles[:, (radius >= low) & (radius <= high)])
    style.set_radius_axis(ax, view, style.profile_label(view))
    ax.set_xlim(low, high)
    return style.finish(ax, view)


def gradient(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the gradient of an inversion's first step, and the smoothing weights that ARTUR takes from it.

    The upper panel has the absolute gradient of Tikhonov's profile, with a line at the threshold δ. The
    lower one has the weights of the second step. Up to three values of δ are shown.
    """
    view = StoreView.select(store, "inversion", keep={"delta": 3}, variable="weight")
    figure, axes = style.panel_grid(figure, 2, 1, height=4.6)
    gradient_ax, weight_ax = axes[:, 0]
    radius = view["midpoint"]
    steepness = np.abs(view["gradient"])

    gradient_ax.plot(radius, steepness, color="black", lw=1.2)
    for cell, colour, dashes in style.with_line_styles(view.along("delta")):
        gradient_ax.axhline(float(cell["delta"]), color=colour, ls=dashes, lw=0.8)
        weight_ax.plot(radius, cell["weight"], color=colour, ls=dashes, label=f"δ = {text(cell['delta'])}")

    # Scale to the fit's window. The surface's shear is far steeper than the tachocline, and would flatten it.
    low, high = view.fit_window
    steepest_in_window = steepness[(radius >= low) & (radius <= high)].max(initial=0)
    gradient_ax.set_ylim(0, 1.3 * max(steepest_in_window, view["delta"].min()))
    if view["derivative"] == 1:
        gradient_ax.set_ylabel(axis_label("|gradient|", view, "gradient"))
    else:
        gradient_ax.set_ylabel("|second derivative|")

    weight_ax.set_ylim(bottom=0)
    style.set_radius_axis(weight_ax, view, "weight")
    return style.finish_grid(figure, axes, view)


def convergence(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot an inversion's fitted width and χ² at each step of ARTUR's iteration, beside the stored result."""
    view = StoreView.select(store, "inversion", variable="width_by_step")
    figure, axes = style.panel_grid(figure, 2, 1, height=4.6)
    width_ax, chi2_ax = axes[:, 0]

    # Use the χ² of the modes that turn near the tachocline, if the data are modes.
    if np.isfinite(view["tachocline_chi2"]):
        chi2_name = "tachocline_chi2"
        chi2_label = "χ² per mode\nturning at 0.6–0.8"
    else:
        chi2_name = "chi2"
        chi2_label = "χ² of all data"

    _draw_against_step(width_ax, view["step"], view["width_by_step"], float(view["width_fit"]))
    width_ax.set_ylabel(axis_label("fitted width", view, "width_fit"))
    width_ax.set_ylim(0, 1.08 * width_ax.get_ylim()[1])

    _draw_against_step(chi2_ax, view["step"], view[f"{chi2_name}_by_step"], float(view[chi2_name]))
    chi2_ax.set(xlabel="step", ylabel=chi2_label)
    chi2_ax.ticklabel_format(axis="y", useOffset=False)
    style.set_log_x(chi2_ax)
    return style.finish_grid(figure, axes, view)


def _draw_against_step(ax: Axes, steps: np.ndarray, values: np.ndarray, stored_value: float) -> None:
    """Draw a quantity at each step of ARTUR, with a dotted line at the value that the store gives for it."""
    ax.plot(steps, values, "o-", ms=2.5, lw=1, color=BLUE, label="ARTUR's steps")
    ax.axhline(stored_value, color=GREY, ls=":", label="stored result")
