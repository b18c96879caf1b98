"""One self-contained HTML page about a store."""

import base64
import io
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import jinja2
import matplotlib
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mcflow.common.errors import McflowError, McflowWarning
from mcflow.report.figures import catalogue
from mcflow.report.figures.style import COLUMN
from mcflow.report.figures.view import NotDrawable
from mcflow.report.findings.common import Findings, provenance_tables
from mcflow.report.findings.cube import cube_findings, is_about_profiles
from mcflow.report.findings.inversion import inversion_findings
from mcflow.report.findings.tachocline import tachocline_findings
from mcflow.store.opening import name_of

Format = Literal["pdf", "png", "svg"]

#: Journals refuse the Type 3 fonts that are matplotlib's default. The salt keeps a page the same each time.
_SAVING: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "path", "svg.hashsalt": "mcflow"}
DPI = 250

#: For each kind of store, its page's subject and what finds its words.
_KINDS: dict[Any, tuple[str, Callable[[xr.Dataset], Findings]]] = {
    "cube": ("Monte-Carlo study", cube_findings),
    "inversion": ("Inversion", inversion_findings),
    "tachocline": ("The tachocline", tachocline_findings),
}


@dataclass(frozen=True)
class Picture:
    """A figure as it is on the page."""

    name: str
    entry: catalogue.Captioned
    svg: str  #: in base64
    wide: bool


def render_report(
    dataset: xr.Dataset, figures_folder: Path | None = None, figure_format: Format = "pdf"
) -> str:
    """The page. Its figures are also saved in ``figures_folder``, each named for its function."""
    kind = dataset.attrs.get("kind")
    if kind not in _KINDS:
        raise McflowError(
            f"{name_of(dataset)}: it holds {'kernels' if kind == 'kernels' else 'no results'}, and a report "
            "needs a store from `mcflow run`, `mcflow invert` or `mcflow tachocline`"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", McflowWarning)  # the page opens with these
        warnings.filterwarnings("ignore", "Glyph .* missing from font")  # the tables have the labels whole
        findings = _KINDS[kind][1](dataset)
        pictures, missing = _pictures(findings.shown, figures_folder, figure_format)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("mcflow.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    page = environment.get_template("report.html").render(
        title=_title(dataset),
        subject=_KINDS[kind][0],
        findings=findings,
        pictures=pictures,
        missing=missing,
        provenance=provenance_tables(dataset),
    )
    return "".join(c if c == "\n" or c.isprintable() else "\ufffd" for c in page)  # file names hold anything


def _title(dataset: xr.Dataset) -> str:
    if source := dataset.encoding.get("source"):
        return Path(source).name.removesuffix(".zarr")
    return str(json.loads(dataset.attrs["inputs"])["observations.file"][0]["name"])


def _entries(dataset: xr.Dataset) -> tuple[catalogue.Captioned, ...]:
    if dataset.attrs["kind"] == "cube":
        return catalogue.PROFILE_STUDY if is_about_profiles(dataset) else catalogue.WIDTH_STUDY
    if dataset.attrs["kind"] == "tachocline":
        return catalogue.TACHOCLINE
    is_series = any(dataset.sizes.get(dim, 1) > 1 for dim in ("epoch", "latitude"))
    return (*catalogue.MAPS, *(catalogue.SERIES if is_series else ()), *catalogue.INVERSION)


def _pictures(
    dataset: xr.Dataset, folder: Path | None, format: Format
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


def _image(figure: Figure, format: Format) -> bytes:
    image = io.BytesIO()
    with matplotlib.rc_context(_SAVING):
        figure.savefig(image, format=format, dpi=DPI, metadata={"Date": None} if format == "svg" else None)
    return image.getvalue()


def _save(image: bytes, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(image)
    except OSError as error:
        raise McflowError(f"{path}: cannot be written: {error.strerror or error}") from None
