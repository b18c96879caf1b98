"""The figures of a page, drawn and turned into images."""

import base64
import io
from dataclasses import dataclass
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mcflow.analysis.structure.comparison import is_peak_study
from mcflow.common.errors import McflowError
from mcflow.report.figures import catalogue
from mcflow.report.figures.style import COLUMN
from mcflow.report.figures.view import NotDrawable
from mcflow.report.findings.cube import is_about_profiles

DPI = 250


@dataclass(frozen=True)
class Picture:
    """A figure as it is on the page."""

    name: str
    entry: catalogue.Captioned
    svg: str  #: in base64
    wide: bool


def _entries(dataset: xr.Dataset) -> tuple[catalogue.Captioned, ...]:
    if is_peak_study(dataset):
        return catalogue.PEAK_STUDY
    if dataset.attrs["kind"] == "structure":
        return catalogue.STRUCTURE
    if dataset.attrs["kind"] == "cube":
        return catalogue.PROFILE_STUDY if is_about_profiles(dataset) else catalogue.WIDTH_STUDY
    if dataset.attrs["kind"] == "tachocline":
        return catalogue.TACHOCLINE
    is_series = any(dataset.sizes.get(dim, 1) > 1 for dim in ("epoch", "latitude"))
    return (*catalogue.MAPS, *(catalogue.SERIES if is_series else ()), *catalogue.INVERSION)


def draw_pictures(
    dataset: xr.Dataset, folder: Path | None, format: str
) -> tuple[list[Picture], dict[str, list[str]]]:
    """The figures that the store can give, and the titles of those that it cannot, by their remedy."""
    pictures: list[Picture] = []
    missing: dict[str, list[str]] = {}
    for entry in _entries(dataset):
        for name, version in entry.versions(dataset):
            try:
                figure = entry.draw(version)
            except NotDrawable as lack:
                if lack.advice:
                    missing.setdefault(f"{lack.reason}; {lack.advice}", []).append(entry.title)
                continue
            _settle(figure)
            svg = base64.b64encode(_image(figure, "svg")).decode()
            pictures.append(Picture(name, entry, svg, figure.get_figwidth() > COLUMN))
            if folder is not None:
                _save(_image(figure, format), folder / f"{name}.{format}")
    return pictures, missing


def _settle(figure: Figure) -> None:
    """Lay a figure out once, and not again each time that it is saved."""
    ConstrainedLayoutEngine().execute(figure)
    figure.set_layout_engine(None)


def _image(figure: Figure, format: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=format, dpi=DPI, metadata={"Date": None} if format == "svg" else None)
    return image.getvalue()


def _save(image: bytes, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(image)
    except OSError as error:
        raise McflowError(f"{path}: cannot be written: {error.strerror or error}") from None
