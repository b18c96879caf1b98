"""Figures of what a fit leaves of the rotational splittings."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from mcflow.common.flags import OUTLIER_SIGMAS
from mcflow.report.figures import style
from mcflow.report.figures.marks import neighbour_groups
from mcflow.report.figures.style import BLUE, GREY, RED, axis_label
from mcflow.report.figures.tachocline import answer_view
from mcflow.report.figures.view import NotDrawable, StoreView
from mcflow.store.opening import Store

#: Against turning point, residuals are averaged over at most this many groups of modes.
MAX_GROUPS = 20
#: Against frequency, they are averaged in bins of so many µHz.
FREQUENCY_BIN = 100
#: A fitted tachocline has a panel for each of its first so many odd coefficients.
MAX_COEFFICIENTS = 3


def residuals(store: Store, *, ax: Axes | None = None) -> Figure:
    """Plot an inversion's residuals, in units of their errors, against the modes' lower turning points.

    Data that are not solar modes are drawn in their own order. Outliers are circled.
    """
    view = StoreView.select(store, "inversion", variable="residual")
    ax = style.single_panel(ax)
    residual = view["residual"]
    if "turning_point" in view:
        x = view["turning_point"]
        ax.set_xlabel(axis_label("lower turning point", view, "turning_point"))
    else:
        x = np.arange(len(residual))
        ax.set_xlabel("datum")

    _draw_residuals(ax, x, residual)
    is_outlier = view["outlier"].astype(bool)
    if is_outlier.any():
        label = f"outliers past {OUTLIER_SIGMAS:g}σ"
        ax.plot(x[is_outlier], residual[is_outlier], "o", mfc="none", color=RED, label=label)
    ax.set_ylabel("(observed − predicted) / σ")
    return style.finish(ax, view, legend_columns=3)


def layer_residuals(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot a fitted tachocline's residuals of a₁, a₃ and a₅ against the modes' lower turning points.

    The residuals are in units of their errors. The store must come from ``mcflow tachocline``.
    """
    view = answer_view(store)
    figure, axes = _panel_per_coefficient(figure, view, sharey=True)
    for ax, coefficient in zip(axes[:, 0], view.along("coefficient"), strict=False):
        _draw_residuals(ax, view["turning_point"], coefficient["residual"])
        ax.set_ylabel(f"{_coefficient_symbol(coefficient)} residual / σ")
    axes[-1, 0].set_xlabel(axis_label("lower turning point", view, "turning_point"))
    return style.finish_grid(figure, axes, view)


def _draw_residuals(ax: Axes, x: np.ndarray, residual: np.ndarray) -> None:
    """Draw residuals, in units of their errors, as dots against ``x``, with the means of neighbouring ones.

    Both arrays have one value per datum. A datum that was not used has a residual of NaN.
    """
    is_used = np.isfinite(residual)
    ax.axhline(0, color="black", lw=0.6)
    ax.plot(x[is_used], residual[is_used], ".", ms=2.5, mew=0, color=GREY, rasterized=True, label="data")

    groups = neighbour_groups(x, is_used, MAX_GROUPS)
    if groups:
        centres = np.array([x[group].mean() for group in groups], float)
        means = np.array([residual[group].mean() for group in groups], float)
        errors = [len(group) ** -0.5 for group in groups]  # each residual has unit variance
        ax.errorbar(centres, means, errors, fmt="s", ms=3.5, color=BLUE, zorder=3, label="group means")


def systematic_error(store: Store, *, figure: FigureBase | None = None) -> Figure:
    """Plot the systematic error of a₁, a₃ and a₅ against frequency, as a fit of the tachocline finds it.

    Points are the data minus the fitted rotation, as weighted means over 100 µHz. The curve is the fitted
    systematic error. The store must come from ``mcflow tachocline``.
    """
    view = answer_view(store)
    if "systematic_fit" not in view:
        raise NotDrawable(view.data, "it was fitted with no systematic error", "repeat it with `--overwrite`")

    figure, axes = _panel_per_coefficient(figure, view, sharey=False)
    for ax, coefficient in zip(axes[:, 0], view.along("coefficient"), strict=False):
        _draw_systematic_error(ax, coefficient)
        ax.set_ylabel(axis_label(_coefficient_symbol(coefficient), view, "systematic_fit"))
    axes[-1, 0].set_xlabel(axis_label("frequency", view, "frequency"))
    return style.finish_grid(figure, axes, view)


def _draw_systematic_error(ax: Axes, coefficient: StoreView) -> None:
    """Draw the systematic error of one splitting coefficient, such as a₃, against frequency.

    ``coefficient`` holds the tachocline fit's results for it. Points are the data minus the fitted rotation,
    binned in frequency, and the curve is the fitted systematic error.
    """
    frequency = coefficient["frequency"]
    sigma = coefficient["stated_error"]
    systematic = coefficient["systematic_fit"]
    # The stored residual is in units of sigma, and has the systematic error taken out too.
    data_minus_rotation = coefficient["residual"] * sigma + systematic

    # Take means in bins of frequency, weighted by the inverse variances. Unused modes are NaN.
    bins = ((frequency - frequency.min()) // FREQUENCY_BIN).astype(int)
    bin_weights = np.bincount(bins, np.nan_to_num(1 / sigma**2))
    has_data = bin_weights > 0

    def mean_per_bin(values: np.ndarray) -> np.ndarray:
        """Turn one value per mode into its weighted mean in each frequency bin that has data."""
        weighted_sums = np.bincount(bins, np.nan_to_num(values / sigma**2))
        return np.asarray(weighted_sums[has_data] / bin_weights[has_data])

    centres = mean_per_bin(frequency)
    means = mean_per_bin(data_minus_rotation)
    errors = bin_weights[has_data] ** -0.5
    ax.axhline(0, color="black", lw=0.6)
    ax.errorbar(centres, means, errors, fmt="o", ms=2.5, lw=0.7, color=BLUE, label="residuals")

    # The errors rise a thousandfold at the highest frequencies, so scale to the precise bins alone.
    is_precise = errors < 5 * np.median(errors)
    limit = 1.5 * (abs(means) + errors)[is_precise].max()
    ax.set_ylim(-limit, limit)
    ax.plot(centres, mean_per_bin(systematic), color=RED, lw=1.3, label="fitted systematic error")


def _panel_per_coefficient(
    figure: FigureBase | None, view: StoreView, sharey: bool
) -> tuple[FigureBase, np.ndarray]:
    """Make a column of axes, one for each of the first few coefficients a₁, a₃, … in ``view``.

    A ``figure`` of None makes a new one. Returns the figure, and the axes with shape (coefficients, 1).
    """
    count = min(MAX_COEFFICIENTS, view.size("coefficient"))
    return style.panel_grid(figure, count, 1, height=1.2 + 1.6 * count, sharey=sharey)


def _coefficient_symbol(coefficient: StoreView) -> str:
    """The symbol, such as a₃, of the one splitting coefficient in a view, as matplotlib mathematics."""
    return f"$a_{{{coefficient['coefficient']}}}$"
