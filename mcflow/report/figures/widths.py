"""Figures of what a fitted width says about the true one."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.selection import text
from mcflow.analysis.width_bounds import belt_of
from mcflow.report.figures import style
from mcflow.report.figures.style import BLUE, GREY, RED, axis_label
from mcflow.report.figures.view import NotDrawable, StoreView
from mcflow.report.formatting import MISSING, format_percent
from mcflow.store.opening import Store, as_dataset

#: The cells of the bias map have room for their numbers if there are no more columns than this in all.
MAX_ANNOTATED_COLUMNS = 6
HISTOGRAM_BINS = 40
#: Each histogram's peak fills this fraction of the height of its row.
HISTOGRAM_HEIGHT = 0.85


class _WidthSeries(NamedTuple):
    """One series of points in `inferred_width`."""

    label: str
    summary: xr.Dataset  #: the statistics of the fitted width, over the true widths
    colour: str
    marker: str
    fill_colour: str


def inferred_width(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot the fitted width against the true width, as in Fig. 4 of Corbard et al. (1999).

    Symbols are means over the realizations, and bars hold their central 68.3%. There is a series for each
    method or, with one method, for each strategy for choosing λ̄ and for Tikhonov's deconvolved width.
    The store must be a cube or a calibrated inversion, with several true widths.
    """
    has_several_methods = as_dataset(store).sizes.get("method", 1) > 1
    series_dim = "method" if has_several_methods else "lambda_strategy"
    max_series = len(style.COLOURS) if has_several_methods else 4
    view = StoreView.select_simulations(store, {"width": 25, series_dim: max_series})
    view.require_several("width")

    cells = list(view.along(series_dim))
    all_series = [
        _WidthSeries(_method_and_strategy(cell), cell.summary("width"), colour, marker, fill_colour=colour)
        for cell, colour, marker in style.with_marker_styles(cells)
    ]
    if not has_several_methods:
        all_series += _deconvolved_tikhonov_series(cells)

    # Set the series slightly apart sideways: by about a symbol's width, if the true widths leave room.
    ax = style.single_panel(ax, height=4.6)
    true_width = view["width"]
    spacing = min(np.diff(true_width).min() / (len(all_series) + 1), np.ptp(true_width) / 55)
    for index, (label, summary, colour, marker, fill_colour) in enumerate(all_series):
        x = true_width + spacing * (index - (len(all_series) - 1) / 2)
        ax.vlines(x, summary.lower, summary.upper, color=colour, lw=1.1)
        ax.plot(x, summary["mean"], marker, ms=4.5, color=colour, mfc=fill_colour, label=label)

    start = (true_width[0], true_width[0])
    ax.axline(start, slope=1, color="black", lw=0.7, ls="--", zorder=0, label="no bias")
    ax.set_ylim(bottom=0)
    ax.set_xlabel(axis_label("true width", view, "width"))
    ax.set_ylabel(axis_label("inferred width", view, "width"))
    return style.finish(ax, view)


def _strategy_if_any(cell: StoreView) -> str:
    """The name of the rule that chose the smoothing weight λ̄, such as "gcv"; "" if there is no λ̄.

    ``cell`` holds the results of one inversion method and one such rule.
    """
    return style.strategy_name(cell) if cell.has_values("lambda_value") else ""


def _method_and_strategy(cell: StoreView) -> str:
    """A legend's label with the inversion method and its rule for the smoothing, as "ARTUR, gcv".

    ``cell`` holds the results of just that pair. A method that has no smoothing weight to choose is named
    alone.
    """
    strategy = _strategy_if_any(cell)
    return f"{cell.method}, {strategy}" if strategy else cell.method


def _deconvolved_tikhonov_series(cells: list[StoreView]) -> list[_WidthSeries]:
    """Prepare the points that plot Tikhonov's width, corrected for blur, against the true width.

    ``cells`` has the simulations for each rule that chooses the smoothing weight λ̄. GCV's are used if they
    are there, and else the first. Returns a list of one series (label, statistics and style), or an empty one
    if the store lacks that width.
    """
    cell = next((cell for cell in cells if _strategy_if_any(cell) == "gcv"), cells[0])
    if not cell.has_values("tikhonov_width_deconvolved"):
        return []
    label = f"Tikhonov deconvolved, {_strategy_if_any(cell)}"
    return [_WidthSeries(label, cell.summary("tikhonov_width_deconvolved"), GREY, "s", fill_colour="white")]


def bias_map(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the bias of the fitted width as colours, over the true width and ARTUR's threshold δ.

    There is a panel for each of up to three strategies for choosing λ̄. The store must be a cube or a
    calibrated inversion, with several true widths and several δ.
    """
    view = StoreView.select_simulations(store, {"width": 16, "delta": 9, "lambda_strategy": 3})
    view.require_several("width")
    view.require_several("delta")
    view.require("lambda_value")

    biases = [
        cell.summary("width").bias.transpose("width", "delta") for cell in view.along("lambda_strategy")
    ]
    colour_limit = float(np.nanmax(np.abs(biases))) or 1.0
    is_crowded = view.size("delta") * len(biases) > MAX_ANNOTATED_COLUMNS

    figure, axes = style.panel_grid(figure, 1, len(biases), height=3.8, sharey=True)
    for ax, bias in zip(axes.flat, biases, strict=True):
        mesh = _draw_bias_panel(ax, bias, colour_limit)
        if not is_crowded:
            _write_values_in_cells(ax, bias.values, colour_limit)
        ax.tick_params("x", labelrotation=60 if is_crowded else 0)
        ax.set_xlabel(axis_label("δ", view, "delta"))

    axes[0, 0].set_ylabel(axis_label("true width", view, "width"))
    figure.colorbar(mesh, ax=axes, label=axis_label("mean fitted − true width", view, "width"))
    return style.finish_grid(figure, axes, view)


def _draw_bias_panel(ax: Axes, bias: xr.DataArray, colour_limit: float) -> QuadMesh:
    """Draw the ``bias`` of the fitted width as coloured squares, over the true width and δ.

    ``bias`` has the shape (width, delta), and is for one rule of choosing the smoothing. The colours span
    ±``colour_limit``. Returns the mesh, for a colour bar.
    """
    mesh = ax.pcolormesh(bias.values, cmap="RdBu_r", vmin=-colour_limit, vmax=colour_limit)
    ax.set_facecolor("0.75")  # grey shows through where a cell is not computed
    for axis, labels in ((ax.xaxis, bias.delta.values), (ax.yaxis, bias.width.values)):
        axis.set_ticks(np.arange(len(labels)) + 0.5, [f"{label:.4g}" for label in labels])
    ax.set_title(f"{style.LAMBDA}: {style.escape(text(bias.lambda_strategy.values))}", fontsize="medium")
    return mesh


def _write_values_in_cells(ax: Axes, values: np.ndarray, colour_limit: float) -> None:
    """Write each of the ``values`` in its square of a colour map that spans ±``colour_limit``.

    The text is white where the colour is dark.
    """
    for (row, column), value in np.ndenumerate(values):
        number = f"{value:+.3f}".replace("-", "−") if np.isfinite(value) else MISSING
        colour = "white" if abs(value) > 0.6 * colour_limit else "black"
        ax.text(column + 0.5, row + 0.5, number, color=colour, ha="center", va="center", fontsize="small")


def width_distributions(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot histograms of the fitted width, one above the other, for up to eight true widths.

    The store must be a cube or a calibrated inversion. An inversion's own fitted width is marked.
    """
    view = StoreView.select_simulations(store, {"width": 8})
    ax = style.single_panel(ax, height=4.6)
    true_widths = np.atleast_1d(view["width"])
    samples_by_width = [cell.samples("width_fit") for cell in view.along("width")]
    observed = _observed_view(store)

    # The bins reach past 99% of the samples, and past every width that is marked.
    widest = max(np.quantile(np.concatenate(samples_by_width), 0.99), *true_widths)
    if observed is not None:
        widest = max(widest, float(observed["width_fit"]))
    edges = np.linspace(0, 1.05 * widest, HISTOGRAM_BINS + 1)

    for row, samples in enumerate(samples_by_width):
        if len(samples):
            counts, _ = np.histogram(np.minimum(samples, edges[-1]), edges)  # the last bin takes the tail
            heights = row + HISTOGRAM_HEIGHT * counts / counts.max()
            ax.stairs(heights, edges, baseline=row, fill=True, color=BLUE, alpha=0.55, label="simulated")
        ax.axhline(row, color=GREY, lw=0.4)

    rows = np.arange(len(true_widths))
    ax.vlines(true_widths, rows, rows + HISTOGRAM_HEIGHT, color="black", lw=1.3, label="true width")
    if observed is not None:
        ax.axvline(float(observed["width_fit"]), color=RED, ls="--", label="observed")

    ax.set_yticks(rows + 0.4, [f"{width:.4g}" for width in true_widths])
    ax.tick_params("y", length=0)
    ax.set(xlim=(-0.01 * edges[-1], edges[-1]), ylim=(0, len(true_widths)))
    ax.set_xlabel(axis_label("fitted width", view, "width"))
    ax.set_ylabel(axis_label("true width", view, "width"))
    return style.finish(ax, view, legend_columns=3)


def belt(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot Neyman's confidence belts at 68.3% and 95%: the range of fitted widths at each true width.

    The store must be a cube or a calibrated inversion, with several true widths. For an inversion, its
    fitted width and the resulting intervals on the true width are drawn too.
    """
    view = StoreView.select_simulations(store, {"width": 1000})
    view.require_several("width")
    inner, outer = (belt_of(view.data, level)[0] for level in LEVELS)
    if inner is None or outer is None:
        raise NotDrawable(view.data, "a belt needs two realizations or more at every true width")

    ax = style.single_panel(ax, height=4.6)
    for band, level, shade in zip((inner, outer), LEVELS, style.LEVEL_SHADES, strict=True):
        label = f"{format_percent(level)} belt"
        lower = np.maximum(band.low, 0)
        ax.fill_between(band.width, lower, band.high, color=shade, lw=0, zorder=1 - level, label=label)
    ax.plot(inner.width, inner.median, color=BLUE, label="median")

    observed = _observed_view(store)
    if observed is not None:
        _draw_observed_intervals(ax, observed, right_edge=inner.width[-1])

    # Start a little under 0, so that a fitted width of 0 can be seen.
    ax.set(xlim=(inner.width[0], inner.width[-1]), ylim=(-0.025 * ax.get_ylim()[1], None))
    ax.set_xlabel(axis_label("true width", view, "width"))
    ax.set_ylabel(axis_label("fitted width", view, "width"))
    return style.finish(ax, view, legend_columns=3)


def _draw_observed_intervals(ax: Axes, observed: StoreView, right_edge: float) -> None:
    """Draw the ``observed`` fitted width as a horizontal line, on a plot of fitted against true.

    The line is thickened over the confidence intervals on the true width. One with no upper bound ends at the
    true width ``right_edge``.
    """
    fitted = float(observed["width_fit"])
    ax.axhline(fitted, color=RED, ls="--", lw=0.8, label="observed")
    if "width_lower" not in observed or observed.flagged(SERIOUS):
        return

    for at_level, thickness in zip(observed.along("level"), (5, 2), strict=False):
        bounds = [float(at_level["width_lower"]), min(float(at_level["width_upper"]), right_edge)]
        label = f"{format_percent(float(at_level['level']))} interval"
        ax.plot(bounds, [fitted, fitted], color=RED, lw=thickness, solid_capstyle="butt", label=label)


def choices(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot an inversion's fitted width when each of the analyst's choices, such as δ, is changed in turn."""
    view = StoreView.select(store, "inversion", variable="width_by_choice")
    ax = style.single_panel(ax)
    widths = view["width_by_choice"]
    rows = np.arange(len(widths))
    is_flagged = (view["status_by_choice"] & SERIOUS.value) != 0

    ax.axvline(widths[0], color=GREY, lw=0.7, ls="--")  # the first row changes nothing
    if not is_flagged.all():
        ax.plot(widths[~is_flagged], rows[~is_flagged], "o", color=BLUE, label="fitted width")
    if is_flagged.any():
        ax.plot(widths[is_flagged], rows[is_flagged], "x", color=RED, label="with a serious flag")

    names = [
        str(name).replace("lambda_strategy", "λ strategy").replace("delta", "δ") for name in view["choice"]
    ]
    ax.set_yticks(rows, [style.escape(name) for name in names])
    ax.grid(axis="y", color="0.9")
    ax.set(xlim=(0, 1.08 * np.nanmax(widths)), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(axis_label("fitted width", view, "width_fit"))
    return style.finish(ax, view)


def _observed_view(store: Store) -> StoreView | None:
    """Select for drawing the result from observed data in a store of `mcflow invert`.

    Of several settings, epochs or latitudes, the default one to show is taken. Any other kind of store, such
    as a Monte-Carlo cube, gives None.
    """
    dataset = as_dataset(store)
    if dataset.attrs["kind"] != "inversion":
        return None
    return StoreView.select(dataset, "inversion")
