"""Drawing the figures of a report's page, and turning them into images."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mcflow.common.errors import McflowError
from mcflow.report.figures.catalogue import CaptionedFigure, figures_for
from mcflow.report.figures.style import COLUMN_WIDTH
from mcflow.report.figures.view import NotDrawable

DPI = 250


@dataclass(frozen=True)
class Picture:
    """A figure that has been drawn, as the page's template needs it."""

    name: str  #: its id on the page, and the stem of its file
    title: str
    caption: str
    svg_base64: str
    is_wide: bool  #: whether it takes the page's whole width, with the caption below and not beside it


def draw_pictures(
    dataset: xr.Dataset, folder: Path | None, file_format: str
) -> tuple[list[Picture], dict[str, list[str]]]:
    """Draw every figure of the report on ``dataset``, and save each in ``folder`` if that is given.

    ``file_format`` is that of those files. Returns the figures as SVG with their titles and captions, and a
    dict of those that could not be drawn. Its keys say what the results lack and how to get it, and its
    values list the titles.
    """
    pictures: list[Picture] = []
    missing_figures: dict[str, list[str]] = {}
    for entry in figures_for(dataset):
        for name, version in entry.versions(dataset):
            try:
                figure = entry.draw(version)
            except NotDrawable as error:
                if error.advice:
                    explanation = f"{error.reason}; {error.advice}"
                    missing_figures.setdefault(explanation, []).append(entry.title)
                continue

            _freeze_layout(figure)
            pictures.append(_as_picture(figure, name, entry))
            if folder is not None:
                _write_image(_render(figure, file_format), folder / f"{name}.{file_format}")
    return pictures, missing_figures


def _as_picture(figure: Figure, name: str, entry: CaptionedFigure) -> Picture:
    """Render a ``figure`` as SVG for the report, and return it with its ``name``, title and caption.

    ``entry`` supplies the last two.
    """
    return Picture(
        name=name,
        title=entry.title,
        caption=entry.caption,
        svg_base64=base64.b64encode(_render(figure, "svg")).decode(),
        is_wide=figure.get_figwidth() > COLUMN_WIDTH,
    )


def _freeze_layout(figure: Figure) -> None:
    """Lay a figure out once, so that this is not done again each time that it is saved."""
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


def _render(figure: Figure, file_format: str) -> bytes:
    """The contents of a figure's image file, in the format "svg", "pdf" or "png"."""
    # A date in the SVG would make the page differ each time.
    metadata = {"Date": None} if file_format == "svg" else None
    image = io.BytesIO()
    figure.savefig(image, format=file_format, dpi=DPI, metadata=metadata)
    return image.getvalue()


def _write_image(image: bytes, path: Path) -> None:
    """Write an image file, making its folder if need be. A failure is raised as a McflowError."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(image)
    except OSError as error:
        raise McflowError(f"{path}: cannot be written: {error.strerror or error}") from None
