"""What all figures share: their size, colours, labels and legends. Nothing here touches pyplot."""

import io
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcflow.analysis.selection import text
from mcflow.report.figures.view import StoreView
from mcflow.report.formatting import printable

# The widths of figures, in inches. Text of 10 points is still 7 points when they shrink to a journal's
# column and page.
COLUMN_WIDTH = 4.8
PAGE_WIDTH = 8.4
# So many characters of the grey notes fit on one line, over a figure of each width.
_COLUMN_CHARACTERS = 58
_PAGE_CHARACTERS = 110

# From the palette of Okabe and Ito, whose colours stay apart for colour-blind readers.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
GREY = "#666666"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
MARKERS = ("o", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

# The fills of the intervals at 68.3% and at 95%.
DARK_SHADE = "#8FC0DC"
LIGHT_SHADE = "#D9EAF3"
LEVEL_SHADES = (DARK_SHADE, LIGHT_SHADE)

LAMBDA = r"$\bar\lambda$"
PARAMETER_SYMBOLS = {"omega0": r"$\Omega_0$", "omega1": r"$\Omega_1$", "r_c": "$r_c$", "alpha": r"$\alpha$"}

#: Stored units and how an axis writes them. The replacements are made in this order.
_UNIT_SYMBOLS = {
    "R_sun^0.5": r"$R_\odot^{1/2}$",
    "R_sun": r"$R_\odot$",
    ")^2": ")²",
    "(nHz)²": "nHz²",
}
_NO_BREAK_SPACE = "\xa0"

Item = TypeVar("Item")


class NotebookFigure(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        """The figure as a PNG image. Jupyter calls this to display it."""
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def single_panel(ax: Axes | None, height: float = 3.9) -> Axes:
    """Return the user's ``ax`` or, if that is None, the axes of a new figure ``height`` inches high."""
    if ax is not None:
        return ax
    return NotebookFigure((COLUMN_WIDTH, height), layout="constrained").add_subplot()


def panel_grid(
    figure: FigureBase | None,
    rows: int,
    columns: int,
    *,
    height: float,
    width: float | None = None,
    sharex: bool = True,
    sharey: bool = False,
) -> tuple[FigureBase, np.ndarray]:
    """Make a grid of axes on the user's ``figure`` or, if that is None, on a new one.

    The sizes are in inches. By default one column of axes is as wide as a journal's column, and several are
    as wide as its page. Returns the figure, and the axes with shape (rows, columns).
    """
    if width is None:
        width = COLUMN_WIDTH if columns == 1 else PAGE_WIDTH
    if figure is None:
        figure = NotebookFigure((width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, sharex=sharex, sharey=sharey, squeeze=False)


def finish(ax: Axes, view: StoreView, legend_columns: int = 2) -> Figure:
    """Add a title and a legend to a figure of one panel, and return the whole figure.

    The title has the notes of ``view``, such as "δ = 100", which say what part of the results is drawn.
    """
    if view.notes:
        ax.set_title(_notes_as_title(view, _COLUMN_CHARACTERS), fontsize="small", color=GREY, loc="left")

    handles_by_label = _legend_entries([ax])
    if handles_by_label:
        ax.legend(
            handles_by_label.values(),
            handles_by_label.keys(),
            ncols=legend_columns,
            frameon=False,
            fontsize="small",
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.2,  # in font sizes: enough to clear the x axis's labels
        )
    return cast(Figure, ax.figure.figure)


def finish_grid(figure: FigureBase, axes: np.ndarray, view: StoreView, **legend_options: Any) -> Figure:
    """Add a title and one shared legend to a grid of ``axes``, and return the whole figure.

    The title has the notes of ``view``, such as "δ = 100", which say what part of the results is drawn.
    ``legend_options`` go to matplotlib's legend.
    """
    is_wide = axes.shape[1] > 1
    if view.notes:
        line_length = _PAGE_CHARACTERS if is_wide else _COLUMN_CHARACTERS
        figure.suptitle(_notes_as_title(view, line_length), fontsize="small", color=GREY)

    handles_by_label = _legend_entries(axes.flat)
    if handles_by_label:
        options: dict[str, Any] = {"ncols": 4 if is_wide else 2, "frameon": False, "fontsize": "small"}
        options |= legend_options
        figure.legend(
            handles_by_label.values(), handles_by_label.keys(), loc="outside lower center", **options
        )
    figure.align_ylabels(list(axes.flat))
    return cast(Figure, figure.figure)


def _legend_entries(axes: Iterable[Axes]) -> dict[str, Any]:
    """Collect the legend handles of some axes by label, so that a label in several panels is listed once."""
    handles_by_label: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))
    return handles_by_label


def _notes_as_title(view: StoreView, line_length: int) -> str:
    """Make a figure's title from the notes of ``view``, such as "δ = 100" and "unfinished".

    They are joined with commas into lines of ``line_length`` characters, broken only between notes.
    """
    unbreakable_notes = [shorten(note, line_length).replace(" ", _NO_BREAK_SPACE) for note in view.notes]
    lines = textwrap.wrap(", ".join(unbreakable_notes), line_length + 1)  # one more, for the comma
    return "\n".join(escape(line.replace(_NO_BREAK_SPACE, " ")) for line in lines)


def with_line_styles(items: Iterable[Item]) -> Iterator[tuple[Item, str, Any]]:
    """Yield (item, colour, dash pattern) for each of up to five curves that should be told apart."""
    return zip(items, COLOURS, DASHES, strict=False)


def with_marker_styles(items: Iterable[Item]) -> Iterator[tuple[Item, str, str]]:
    """Yield (item, colour, marker) for each of up to six series of points that should be told apart."""
    return zip(items, COLOURS, MARKERS, strict=False)


def escape(user_text: str) -> str:
    """Make a user's text, such as a file name, safe to draw: matplotlib must not take it for mathematics."""
    return printable(user_text).replace("$", r"\$")


def shorten(name: str, max_length: int) -> str:
    """Cut the middle out of a text that is too long. File names differ at their ends."""
    if len(name) <= max_length:
        return name
    half = max_length // 2
    return f"{name[: half - 1]}…{name[-half:]}"


def axis_label(quantity: str, view: StoreView, variable: str) -> str:
    """Return a label such as "radius [R☉]": the text ``quantity``, and ``view[variable]``'s units."""
    units = escape(str(view.data[variable].attrs.get("units", "1")).removesuffix("/1"))
    if units in ("1", "(1)^2"):
        return quantity
    for stored, symbol in _UNIT_SYMBOLS.items():
        units = units.replace(stored, symbol)
    return f"{quantity} [{units}]"


def profile_label(view: StoreView, variable: str = "omega") -> str:
    """The axis label for an inverted profile: Ω/2π for the Sun, and else "profile", with its units."""
    return axis_label(r"$\Omega/2\pi$" if view.is_solar else "profile", view, variable)


def strategy_name(view: StoreView) -> str:
    """The name, safe to draw, of the rule that chose the smoothing weight λ̄, such as "gcv".

    ``view`` must hold the results of just one such rule.
    """
    return escape(text(view["lambda_strategy"]))


def set_meridional_axes(ax: Axes, view: StoreView, variable: str, limit: float) -> None:
    """Set up axes for one quadrant of the Sun's meridional plane, from 0 to ``limit`` each way.

    The labels have the units of the view's ``variable``.
    """
    ax.set(aspect="equal", xlim=(0, limit), ylim=(0, limit))
    ax.set_xlabel(axis_label("distance from the axis", view, variable))
    ax.set_ylabel(axis_label("height above the equator", view, variable))
    ax.spines[["top", "right"]].set_visible(False)


def set_log_x(ax: Axes) -> None:
    """Make the x axis logarithmic, with plain numbers if its range is short. Draw the data first."""
    ax.set_xscale("log")
    ax.xaxis.set_minor_formatter(NullFormatter())
    low, high = ax.get_xlim()
    if high / low >= 1000:
        return  # powers of ten read well over three decades

    # Label as many ticks per decade as there is room for.
    multiples: tuple[int, ...]
    if high / low < 20:
        multiples = (1, 2, 5)
    elif low > 0.05:
        multiples = (1, 3)
    else:  # small numbers have long labels
        multiples = (1,)
    ax.xaxis.set_major_locator(LogLocator(subs=multiples))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def fit_y_range(ax: Axes, *curves: np.ndarray, margin: float = 0.08) -> None:
    """Set the y range to hold just these values, plus the fraction ``margin`` of their span at each end."""
    values = np.concatenate([np.ravel(curve) for curve in curves])
    values = values[np.isfinite(values)]
    span = np.ptp(values) if values.size else 0
    if span > 0:
        ax.set_ylim(values.min() - margin * span, values.max() + margin * span)


def set_radius_axis(ax: Axes, view: StoreView, ylabel: str) -> None:
    """Label the axes of a plot against radius, and limit x to the radii of ``view`` outside the core."""
    radius = view["radius"][is_radius_shown(view)]
    ax.set(xlim=(radius[0], radius[-1]), xlabel=axis_label("radius", view, "radius"), ylabel=ylabel)


def is_radius_shown(view: StoreView) -> np.ndarray:
    """Return a mask over the radii in ``view``: True for those to plot, outside the Sun's core.

    Few modes reach the core, so its errors are huge.
    """
    core_radius = 0.2
    lowest = min(core_radius, view.fit_window[0]) if view.is_solar else -np.inf
    return view["radius"] >= lowest
