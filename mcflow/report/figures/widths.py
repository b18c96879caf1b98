"""Figures of what a fitted width says about the true one."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.analysis.belt import LEVELS
from mcflow.analysis.flags import SERIOUS
from mcflow.analysis.intervals import belt_of
from mcflow.analysis.selection import text
from mcflow.report.figures import style as c
from mcflow.report.figures.view import NotDrawable, View
from mcflow.report.tables.text import percent
from mcflow.store.opening import Store, opened


def inferred_width(store: Store, *, ax: Axes | None = None) -> Figure:
    """The mean fitted width and its 68.3% range against the true width, with Tikhonov's deconvolved width.

    An inversion stands for its calibration, here and in `width_distributions` and `belt`.
    """
    several = opened(store).sizes.get("method", 1) > 1
    view = View.simulated(
        store, {"width": 25, **({"method": len(c.COLOURS)} if several else {"lambda_strategy": 4})}
    )
    view.need_several("width")
    cells = list(view.each("method" if several else "lambda_strategy"))
    strategies = [c.plain(text(one["lambda_strategy"])) if one.has("lambda_value") else "" for one in cells]
    series = [
        (", ".join(filter(None, [one.method, strategy])), one.summary("width"), colour, marker)
        for strategy, one, colour, marker in zip(strategies, cells, c.COLOURS, c.MARKERS, strict=False)
    ]
    linear, deconvolved = strategies.index("gcv") if "gcv" in strategies else 0, None
    if not several and cells[linear].has("tikhonov_width_deconvolved"):
        deconvolved = cells[linear].summary("tikhonov_width_deconvolved")
        series.append((f"Tikhonov deconvolved, {strategies[linear]}", deconvolved, c.GREY, "s"))

    ax, true = c.one_panel(ax, 4.6), view["width"]
    gap = min(np.diff(true).min() / (len(series) + 1), np.ptp(true) / 55)
    for place, (name, summary, colour, marker) in enumerate(series):
        x = true + gap * (place - (len(series) - 1) / 2)
        ax.vlines(x, summary.lower, summary.upper, color=colour, lw=1.1)
        face = "white" if summary is deconvolved else colour
        ax.plot(x, summary["mean"], marker, ms=4.5, color=colour, mfc=face, label=name)
    ax.axline((true[0], true[0]), slope=1, color="black", lw=0.7, ls="--", zorder=0, label="no bias")
    ax.set_ylim(bottom=0)
    ax.set(xlabel=c.labelled("true width", view, "width"), ylabel=c.labelled("inferred width", view, "width"))
    return c.finish(ax, view)


def bias_map(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """The fitted width's bias over true width × δ, with a panel for each λ̄ strategy."""
    view = View.simulated(store, {"width": 16, "delta": 9, "lambda_strategy": 3})
    view.need_several("width")
    view.need_several("delta")
    view.need("lambda_value")
    maps = [one.summary("width").bias.transpose("width", "delta") for one in view.each("lambda_strategy")]
    reach = float(np.nanmax(np.abs(maps))) or 1.0
    figure, axes = c.panels(figure, 1, len(maps), 3.8, sharey=True)
    crowded = view.count("delta") * len(maps) > 6
    for ax, bias in zip(axes.flat, maps, strict=True):
        mesh = ax.pcolormesh(bias.values, cmap="RdBu_r", vmin=-reach, vmax=reach)
        for (row, column), value in np.ndenumerate(bias.values) if not crowded else ():
            words = f"{value:+.3f}".replace("-", "−") if np.isfinite(value) else "–"
            ink = "white" if abs(value) > 0.6 * reach else "black"
            ax.text(column + 0.5, row + 0.5, words, color=ink, ha="center", va="center", fontsize="small")
        for axis, dim in ((ax.xaxis, "delta"), (ax.yaxis, "width")):
            axis.set_ticks(np.arange(view.count(dim)) + 0.5, [f"{value:.4g}" for value in view[dim]])
        ax.tick_params("x", labelrotation=60 if crowded else 0)
        ax.set_title(f"{c.LAMBDA}: {c.plain(text(bias.lambda_strategy.values))}", fontsize="medium")
        ax.set(xlabel=c.labelled("δ", view, "delta"), facecolor="0.75")
    axes[0, 0].set_ylabel(c.labelled("true width", view, "width"))
    figure.colorbar(mesh, ax=axes, label=c.labelled("mean fitted − true width", view, "width"))
    return c.finish_panels(figure, axes, view)


def width_distributions(store: Store, *, ax: Axes | None = None) -> Figure:
    """Histograms of the fitted width, one above the other for up to eight true widths."""
    view = View.simulated(store, {"width": 8})
    ax, true = c.one_panel(ax, 4.6), np.atleast_1d(view["width"])
    samples = [one.samples("width_fit") for one in view.each("width")]
    observed = _observed(store)
    marks = [*true, *([float(observed["width_fit"])] if observed else [])]
    edges = np.linspace(0, 1.05 * max(np.quantile(np.concatenate(samples), 0.99), *marks), 41)
    for row, values in enumerate(samples):
        if len(values):
            counts = np.histogram(np.minimum(values, edges[-1]), edges)[0]
            heights = row + 0.85 * counts / counts.max()
            ax.stairs(heights, edges, baseline=row, fill=True, color=c.BLUE, alpha=0.55, label="simulated")
        ax.axhline(row, color=c.GREY, lw=0.4)
    rows = np.arange(len(true))
    ax.vlines(true, rows, rows + 0.85, color="black", lw=1.3, label="true width")
    if observed:
        ax.axvline(float(observed["width_fit"]), color=c.RED, ls="--", label="observed")
    ax.set_yticks(rows + 0.4, [f"{width:.4g}" for width in true])
    ax.tick_params("y", length=0)
    ax.set(xlim=(-0.01 * edges[-1], edges[-1]), ylim=(0, len(true)))
    ax.set(xlabel=c.labelled("fitted width", view, "width"), ylabel=c.labelled("true width", view, "width"))
    return c.finish(ax, view, columns=3)


def belt(store: Store, *, ax: Axes | None = None) -> Figure:
    """Neyman's confidence belts at 68.3% and 95%. For an inversion, its fitted width and intervals too."""
    view = View.simulated(store, {"width": 1000})
    view.need_several("width")
    inner, outer = (belt_of(view.data, level)[0] for level in LEVELS)
    if inner is None or outer is None:
        raise NotDrawable(view.data, "a belt needs two realizations or more at every true width")
    ax = c.one_panel(ax, 4.6)
    for each, level, shade in zip((inner, outer), LEVELS, ("#8FC0DC", "#D9EAF3"), strict=True):
        name = f"{percent(level)} belt"
        low = np.maximum(each.low, 0)
        ax.fill_between(each.width, low, each.high, color=shade, lw=0, zorder=1 - level, label=name)
    ax.plot(inner.width, inner.median, color=c.BLUE, label="median")
    if observed := _observed(store):
        fitted = float(observed["width_fit"])
        ax.axhline(fitted, color=c.RED, ls="--", lw=0.8, label="observed")
        if "width_lower" in observed and not observed.flagged(SERIOUS):
            for at, thickness in zip(observed.each("level"), (5, 2), strict=False):
                ends = [float(at["width_lower"]), min(float(at["width_upper"]), inner.width[-1])]
                name = f"{percent(float(at['level']))} interval"
                ax.plot(ends, [fitted] * 2, color=c.RED, lw=thickness, solid_capstyle="butt", label=name)
    ax.set(xlim=(inner.width[0], inner.width[-1]), ylim=(-0.025 * ax.get_ylim()[1], None))
    ax.set(xlabel=c.labelled("true width", view, "width"), ylabel=c.labelled("fitted width", view, "width"))
    return c.finish(ax, view, columns=3)


def choices(store: Store, *, ax: Axes | None = None) -> Figure:
    """An inversion's fitted width when one of the analyst's choices is changed."""
    view = View.of(store, "inversion", about="width_by_choice")
    ax, widths = c.one_panel(ax), view["width_by_choice"]
    rows, doubtful = np.arange(len(widths)), (view["status_by_choice"] & SERIOUS.value) != 0
    ax.axvline(widths[0], color=c.GREY, lw=0.7, ls="--")
    if not doubtful.all():
        ax.plot(widths[~doubtful], rows[~doubtful], "o", color=c.BLUE, label="fitted width")
    if doubtful.any():
        ax.plot(widths[doubtful], rows[doubtful], "x", color=c.RED, label="with a serious flag")
    names = [
        str(name).replace("lambda_strategy", "λ strategy").replace("delta", "δ") for name in view["choice"]
    ]
    ax.set_yticks(rows, [c.plain(name) for name in names])
    ax.grid(axis="y", color="0.9")
    ax.set(xlim=(0, 1.08 * np.nanmax(widths)), ylim=(len(rows) - 0.5, -0.5))
    ax.set_xlabel(c.labelled("fitted width", view, "width_fit"))
    return c.finish(ax, view)


def _observed(store: Store) -> View | None:
    dataset = opened(store)
    return View.of(dataset, "inversion") if dataset.attrs["kind"] == "inversion" else None
