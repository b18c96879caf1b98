"""Drawing helpers that several figures share: error bars, limits, the axis of epochs, and binning."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from mcflow.analysis.flags import FAILED, SERIOUS
from mcflow.report.cells import spaced_indices
from mcflow.report.figures import style
from mcflow.report.figures.style import BLUE, GREEN, GREY, RED
from mcflow.report.figures.view import StoreView

#: A legend's rows must be so many font sizes high to hold the arrow of a limit.
ARROW_LEGEND_HEIGHT = 2.2
#: The path of a marker: a bar through the origin, and an arrow that points up from it.
_UP_ARROW = np.array([(-2, 0), (2, 0), (0, 0), (0, 7), (-2, 4), (0, 7), (2, 4), (0, 7), (0, 0)], float)

#: The width of a figure has room for so many names of epochs, each of so many characters.
_MAX_EPOCH_NAMES = 24
_MAX_NAME_LENGTH = 20

#: A mean of residuals is taken over at least this many data.
_MIN_GROUP_SIZE = 10


def set_epoch_axis(ax: Axes, epochs: np.ndarray, columns: int = 1) -> np.ndarray:
    """Label an x axis with the epochs' dates or names, and return the x coordinate of each epoch.

    ``columns`` is the number of panels side by side. With more, each gets fewer ticks.
    """
    if epochs.dtype.kind == "M":  # dates
        locator = AutoDateLocator(minticks=2, maxticks=4 if columns > 2 else 7)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        ax.set_xlabel("date")
        return epochs

    ticks = spaced_indices(epochs, _MAX_EPOCH_NAMES // columns)
    names = [style.escape(style.shorten(str(name), _MAX_NAME_LENGTH)) for name in epochs[ticks]]
    ax.set_xticks(ticks, names, rotation=90, fontsize="small")
    ax.set_xlabel("data set")
    return np.arange(len(epochs))


def draw_points(ax: Axes, x: np.ndarray, value: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Draw values as dots, with 68.3% error bars from ``lower`` to ``upper``. Those are NaN if unknown."""
    if not len(x):
        return
    label = "value, 68.3% errors" if np.isfinite(lower).any() else "no errors"
    ax.plot(x, value, "o", ms=3.5, color=BLUE, label=label)
    ax.vlines(x, lower, upper, color=BLUE, lw=0.9)


def draw_widths(ax: Axes, x: np.ndarray, view: StoreView) -> None:
    """Draw the tachocline's width for the results in ``view``, such as epochs, one at each ``x``.

    A result whose errors were simulated gets its 68.3% interval, or an arrow if that has only one bound.
    Without simulations it gets its fitted width. One that failed, or is undetermined, is marked on the lower
    edge.
    """
    is_usable = ~view.flagged(SERIOUS)
    if "width_lower" in view:
        first_level = next(view.along("level"))
        lower = first_level["width_lower"]
        upper = first_level["width_upper"]
        has_lower = is_usable & (lower > 0)
        has_upper = is_usable & np.isfinite(upper)

        has_both = has_lower & has_upper
        draw_points(ax, x[has_both], view["width_estimate"][has_both], lower[has_both], upper[has_both])
        _draw_limits(ax, x[has_upper & ~has_lower], upper[has_upper & ~has_lower], "upper")
        _draw_limits(ax, x[has_lower & ~has_upper], lower[has_lower & ~has_upper], "lower")
        is_drawn = has_lower | has_upper
    else:
        ax.plot(x[is_usable], view["width_fit"][is_usable], "o", ms=3.5, color=BLUE)
        is_drawn = is_usable

    has_failed = view.flagged(FAILED)
    mark_undetermined(ax, x[~is_drawn & ~has_failed])
    mark_failed(ax, x[has_failed])


def _draw_limits(ax: Axes, x: np.ndarray, limit: np.ndarray, side: Literal["upper", "lower"]) -> None:
    """Draw one-sided limits as arrows, which start at the limit and point to the allowed values."""
    if not len(x):
        return
    arrow = _UP_ARROW if side == "lower" else _UP_ARROW * [1, -1]
    ax.plot(x, limit, ls="", marker=arrow, ms=18, mew=0.9, mfc="none", color=GREEN, label=f"{side} limit")


def mark_undetermined(ax: Axes, x: np.ndarray) -> None:
    """Put a circle on a panel's lower edge at each ``x`` where the data do not determine the value."""
    _mark_lower_edge(ax, x, "o", GREY, "undetermined")


def mark_failed(ax: Axes, x: np.ndarray) -> None:
    """Put a cross on a panel's lower edge at each ``x`` where the inversion failed."""
    _mark_lower_edge(ax, x, "x", RED, "failed")


def _mark_lower_edge(ax: Axes, x: np.ndarray, marker: str, colour: str, label: str) -> None:
    """Put a marker at each ``x`` on a panel's lower edge, where it cannot be read as a value."""
    if not len(x):
        return
    on_edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False, "zorder": 4}
    ax.plot(x, np.zeros(len(x)), marker, ms=4.5, mfc="white", color=colour, label=label, **on_edge)


def neighbour_groups(x: np.ndarray, is_used: np.ndarray, max_groups: int) -> list[np.ndarray]:
    """Sort the data in the mask ``is_used`` by ``x``, and split them into up to ``max_groups`` bins.

    The bins have equal counts. Returns the indices in each, or an empty list if the data are too few for one.
    """
    group_count = min(max_groups, int(is_used.sum()) // _MIN_GROUP_SIZE)
    if not group_count:
        return []
    sorted_indices = np.flatnonzero(is_used)[np.argsort(x[is_used])]
    return np.array_split(sorted_indices, group_count)
