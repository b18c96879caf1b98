"""What all figures share: their size, colours, labels and legends. Nothing here touches pyplot."""

import io
import textwrap
from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from mcflow.report.figures.view import View

#: In inches. Text of 10 points is still 7 points when these shrink to a journal's column and page.
COLUMN, PAGE = 4.8, 8.4

#: From the palette of Okabe and Ito, whose colours stay apart for colour-blind readers.
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
COLOURS = (BLUE, RED, GREEN, PURPLE, ORANGE, SKY)
GREY = "#666666"
MARKERS = ("o", "^", "D", "v", "P", "X")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))

LAMBDA = r"$\bar\lambda$"
SYMBOLS = {"omega0": r"$\Omega_0$", "omega1": r"$\Omega_1$", "r_c": "$r_c$", "alpha": r"$\alpha$"}


class NotebookFigure(Figure):
    """A Figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=120)
        return image.getvalue()


def one_panel(ax: Axes | None, height: float = 3.9) -> Axes:
    return ax or NotebookFigure((COLUMN, height), layout="constrained").add_subplot()


def panels(
    figure: FigureBase | None,
    rows: int,
    columns: int,
    height: float,
    sharex: bool = True,
    width: float | None = None,
    **options: Any,
) -> tuple[FigureBase, np.ndarray]:
    """A grid of axes that share their x axis."""
    figure = figure or NotebookFigure(
        (width or (COLUMN if columns == 1 else PAGE), height), layout="constrained"
    )
    return figure, figure.subplots(rows, columns, sharex=sharex, squeeze=False, **options)


def finish(ax: Axes, view: View, columns: int = 2) -> Figure:
    """Say above the axes what is shown, and put the legend under them."""
    if view.notes:
        ax.set_title(_title(view, 58), fontsize="small", color=GREY, loc="left")
    if entries := _entries([ax]):
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 4.2}
        ax.legend(entries.values(), entries, ncols=columns, frameon=False, fontsize="small", **place)
    return cast(Figure, ax.figure.figure)


def finish_panels(figure: FigureBase, axes: np.ndarray, view: View, **legend: Any) -> Figure:
    """The same for a grid, which has one legend."""
    wide = axes.shape[1] > 1
    if view.notes:
        figure.suptitle(_title(view, 110 if wide else 58), fontsize="small", color=GREY)
    if entries := _entries(axes.flat):
        style: dict[str, Any] = {"ncols": 4 if wide else 2, "frameon": False, "fontsize": "small"}
        figure.legend(entries.values(), entries, loc="outside lower center", **style | legend)
    figure.align_ylabels(list(axes.flat))
    return cast(Figure, figure.figure)


def _entries(axes: Iterable[Axes]) -> dict[str, Any]:
    return {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }


def _title(view: View, width: int) -> str:
    unbroken = ", ".join(shortened(note, width).replace(" ", "\xa0") for note in view.notes)
    return "\n".join(plain(line.replace("\xa0", " ")) for line in textwrap.wrap(unbroken, width + 1))


def plain(words: str) -> str:
    """Users' text, which matplotlib must not take for mathematics."""
    return "".join(c if c.isprintable() else "\ufffd" for c in words).replace("$", r"\$")


def shortened(words: str, most: int) -> str:
    """File names differ at either end, so the middle goes."""
    return words if len(words) <= most else f"{words[: most // 2 - 1]}…{words[-(most // 2) :]}"


def labelled(words: str, view: View, name: str) -> str:
    """An axis label, with the units of one of the view's variables."""
    units = plain(str(view.data[name].attrs.get("units", "1")).removesuffix("/1"))
    if units in ("1", "(1)^2"):
        return words
    for stored, shown in (("R_sun^0.5", r"$R_\odot^{1/2}$"), ("R_sun", r"$R_\odot$"), (")^2", ")²")):
        units = units.replace(stored, shown).replace("(nHz)²", "nHz²")
    return f"{words} [{units}]"


def profile_symbol(view: View) -> str:
    """A problem given as arrays need not be about rotation."""
    return r"$\Omega/2\pi$" if "l" in view else "profile"


def meridian(ax: Axes, view: View, name: str, reach: float) -> None:
    """The axes of one quadrant of the Sun, in the units of one of the view's variables."""
    ax.set(aspect="equal", xlim=(0, reach), ylim=(0, reach))
    ax.set_xlabel(labelled("distance from the axis", view, name))
    ax.set_ylabel(labelled("height above the equator", view, name))
    ax.spines[["top", "right"]].set_visible(False)


def log_x(ax: Axes) -> None:
    """A logarithmic x axis with plain numbers on it, once its data are drawn."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    if high / low < 1e3:
        ax.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high / low < 20 else (1, 3) if low > 0.05 else (1,))
        )
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def frame(ax: Axes, *curves: np.ndarray, margin: float = 0.08) -> None:
    """Set the y range by these values alone."""
    values = np.concatenate([np.ravel(curve) for curve in curves])
    values = values[np.isfinite(values)]
    if values.size and (span := np.ptp(values)) > 0:
        ax.set_ylim(values.min() - margin * span, values.max() + margin * span)
