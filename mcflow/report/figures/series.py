"""Figures of an inversion over several epochs or latitudes."""

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.analysis.selection import text
from mcflow.report.figures import style as c
from mcflow.report.figures.view import NotDrawable, View, spaced
from mcflow.store.opening import Store

EVERY = 10_000


def time_series(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The jump, position and width against the epoch, with a column for each of up to four latitudes."""
    view = View.of(store, "inversion", keep={"epoch": EVERY, "latitude": 4})
    view.need_several("epoch")
    epochs = view["epoch"]
    dated = epochs.dtype.kind == "M"
    figure, axes = c.panels(figure, 3, view.count("latitude"), 6 if dated else 7)
    for ax in axes[-1, 1:]:  # the jump and the position differ too much between latitudes to share a scale
        ax.sharey(axes[-1, 0])
    for column, one in zip(axes.T, view.each("latitude"), strict=True):
        _parameters(column, epoch_axis(column[-1], epochs, axes.shape[1]), one)
        column[0].set_title(f"latitude {text(one['latitude'])}°", fontsize="medium")
    _label_parameters(axes[:, 0], view)
    return c.finish_panels(figure, axes, view, handleheight=2.2)


def epoch_axis(ax: Axes, epochs: np.ndarray, columns: int) -> np.ndarray:
    """Label an axis with dates or with names, and give each epoch's place on it."""
    if epochs.dtype.kind == "M":
        locator = AutoDateLocator(minticks=2, maxticks=4 if columns > 2 else 7)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        ax.set_xlabel("date")
        return epochs
    places = spaced(epochs, 24 // columns)
    names = [c.plain(c.shortened(str(name), 20)) for name in epochs[places]]
    ax.set_xticks(places, names, rotation=90, fontsize="small")
    ax.set_xlabel("data set")
    return np.arange(len(epochs))


def latitudes(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The jump, position and width against latitude. Epochs stand side by side, in their order."""
    view = View.of(store, "inversion", keep={"epoch": 8, "latitude": EVERY})
    view.need_several("latitude")
    figure, axes = c.panels(figure, 3, 1, 6)
    latitude, count = view["latitude"], view.count("epoch")
    offsets = (np.arange(count) - (count - 1) / 2) * 0.6 * np.diff(latitude).min() / max(count, 6)
    for offset, one in zip(offsets, view.each("epoch"), strict=True):
        _parameters(axes[:, 0], latitude + offset, one)
    axes[0, 0].axhline(0, color="black", lw=0.6)
    axes[-1, 0].set_xlabel("latitude [degrees]")
    if len(latitude) <= 10:
        axes[-1, 0].set_xticks(latitude)
    _label_parameters(axes[:, 0], view)
    return c.finish_panels(figure, axes, view, handleheight=2.2)


def _parameters(column: np.ndarray, x: np.ndarray, view: View) -> None:
    """Three panels, for a view with one dimension."""
    jump, position, width = column
    failed, sound = view.flagged(FAILED), ~view.flagged(SERIOUS)
    for ax, name, shown in ((jump, "jump", ~failed), (position, "r_c", sound)):
        value = view[f"{name}_fit"]
        error = view[f"{name}_error"] if f"{name}_error" in view else np.nan * value
        draw_points(ax, x[shown], value[shown], (value - error)[shown], (value + error)[shown])
        mark_without_value(ax, x[~shown & ~failed], x[failed])
    draw_widths(width, x, view)


def draw_widths(width: Axes, x: np.ndarray, view: View) -> None:
    """Intervals, limits or fitted widths, whichever each result has."""
    failed, sound = view.flagged(FAILED), ~view.flagged(SERIOUS)
    if "width_lower" in view:
        at = next(view.each("level"))
        low, high = at["width_lower"], at["width_upper"]
        above, below = sound & (low > 0), sound & np.isfinite(high)
        both, sound = above & below, above | below
        draw_points(width, x[both], view["width_estimate"][both], low[both], high[both])
        _limits(width, x[below & ~both], high[below & ~both], "↓", "upper limit")
        _limits(width, x[above & ~both], low[above & ~both], "↑", "lower limit")
    else:
        width.plot(x[sound], view["width_fit"][sound], "o", ms=3.5, color=c.BLUE)
    mark_without_value(width, x[~sound & ~failed], x[failed])


def draw_points(ax: Axes, x: np.ndarray, value: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    if len(x):
        has_errors = np.isfinite(low).any()
        ax.plot(
            x, value, "o", ms=3.5, color=c.BLUE, label="value, 68.3% errors" if has_errors else "no errors"
        )
        ax.vlines(x, low, high, color=c.BLUE, lw=0.9)


def _limits(ax: Axes, x: np.ndarray, value: np.ndarray, direction: str, name: str) -> None:
    """Arrows that start at the limit."""
    if len(x):
        arrow = np.array([(-2, 0), (2, 0), (0, 0), (0, 7), (-2, 4), (0, 7), (2, 4), (0, 7), (0, 0)], float)
        arrow[:, 1] *= 1 if direction == "↑" else -1
        ax.plot(x, value, ls="", marker=arrow, ms=18, mew=0.9, mfc="none", color=c.GREEN, label=name)


def mark_without_value(ax: Axes, undetermined: np.ndarray, failed: np.ndarray) -> None:
    """Marks along the lower edge, where they cannot be read as values."""
    for x, marker, colour, name in (
        (undetermined, "o", c.GREY, "undetermined"),
        (failed, "x", c.RED, "failed"),
    ):
        if len(x):
            edge = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 4}
            ax.plot(x, np.zeros(len(x)), marker, ms=4.5, mfc="white", color=colour, label=name, **edge)  # type: ignore[arg-type]


def _label_parameters(column: np.ndarray, view: View) -> None:
    width = "true width" if "width_lower" in view else "fitted width"
    for ax, words, name in zip(column, ("jump", "$r_c$", width), ("jump", "r_c", "width"), strict=True):
        ax.set_ylabel(c.labelled(words, view, f"{name}_fit"))
    column[-1].set_ylim(0, 1.08 * max(column[-1].get_ylim()[1], 0.01))


def meridional_section(store: Store, *, ax: Axes | None = None) -> Figure:
    """Ω over radius and latitude, between the latitudes inverted. Over several epochs, their mean."""
    view = View.of(store, "inversion", keep={"epoch": EVERY, "latitude": EVERY}, about="omega")
    view.need_several("latitude")
    if view.has("omega_map"):
        raise NotDrawable(view.data, "it has a map in two dimensions, which rotation_map draws")
    inside = view["radius"] >= view.fit["window"][0]
    found = {}  # the splittings cannot tell north from south
    for one in view.each("latitude"):
        sound = np.atleast_1d(~one.flagged(FAILED))
        if sound.any():
            found[abs(float(one["latitude"]))] = np.atleast_2d(one["omega"])[sound].mean(axis=0)[inside]
    if len(found) < 2:
        raise NotDrawable(view.data, "a section needs sound profiles at two distances from the equator")
    known, r = np.array(sorted(found)), view["radius"][inside]
    fine = np.union1d(known, np.linspace(known[0], known[-1], 46))
    omega = np.array([np.interp(fine, known, row) for row in np.transpose([found[key] for key in known])])

    ax, angle = c.one_panel(ax, 4.1), np.radians(fine)
    x, y = np.outer(r, np.cos(angle)), np.outer(r, np.sin(angle))
    filled = ax.contourf(x, y, omega, levels=20, cmap="viridis")
    ax.contour(filled, colors="black", linewidths=0.25)
    ax.figure.colorbar(filled, ax=ax, label=c.labelled(c.profile_symbol(view), view, "omega"), shrink=0.85)
    arc = np.linspace(0, np.pi / 2, 91)
    ax.plot(r[-1] * np.cos(arc), r[-1] * np.sin(arc), color="black", lw=0.8)
    for latitude in known[spaced(known, 10)]:
        ray = np.array([np.cos(np.radians(latitude)), np.sin(np.radians(latitude))])
        ax.plot(*np.outer(ray, r[[0, -1]]), ":", color="white", lw=0.8)
        words = f"{latitude:g}°"
        ax.annotate(words, ray * r[-1], 3 + 9 * ray, textcoords="offset points", ha="center", size="small")
    c.meridian(ax, view, "radius", 1.12 * r[-1])
    notes = ["mean of the epochs"] * (view.count("epoch") > 1)
    notes += ["failed inversions left out"] * bool(view.flagged(FAILED).any())
    return c.finish(ax, replace(view, notes=(*view.notes, *notes)))
